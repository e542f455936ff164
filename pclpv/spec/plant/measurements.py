"""The key `measurements`."""

import sympy

from pclpv.base.errors import shorten, suggest
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.layout import Rows
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.values import Computed
from pclpv.spec.plant.matrices import Layout
from pclpv.spec.plant.names import Signals, labels, listed, require_distinct
from pclpv.spec.syntax.nodes import Node


def read_measurements(
    node: Node, layout: Layout, signals: Signals, scope: Scope, domain: Domain
) -> tuple[list[str], dict[str, Rows]]:
    """The names of the measurements.

    Unless Cy is given, also the Cy and Dyw that pick those states and disturbances.
    """
    states = signals.states
    if not layout.sizes["measurement"]:
        return states, {}
    names = labels(node, "y", layout.sizes["measurement"]) if layout.has("Cy") else listed(node)
    require_distinct([(name, node) for name in names], {})
    if layout.has("Cy"):
        return names, {}
    disturbances = signals.disturbances or [f"w{k + 1}" for k in range(layout.sizes["disturbance"])]
    for name in (name for name in names if name not in states + disturbances):
        cause = f"{shorten(name)} is not a state{' or a disturbance' if disturbances else ''}"
        raise node.error(cause, suggest(name, states + disturbances, "Name states, or give Cy too."))

    zero, one = (Computed.of(sympy.Integer(value), "", node) for value in (0, 1))
    Cy: Rows = [[one if name == state else zero for state in states] for name in names]
    if set(names) <= set(states):
        return names, {"Cy": Cy}
    if layout.has("Dyw") and "Dyw" not in layout.entries:
        raise node.error("a disturbance cannot be named here if Dyw comes from a table", "Give Cy and Dyw in full.")
    Dyw = [list(row) for row in layout.entries.get("Dyw") or [[zero] * len(disturbances)] * len(names)]
    for row, name in zip(Dyw, names, strict=True):
        if (
            name not in states
            and scope.formula(row[k := disturbances.index(name)], domain.names, "a matrix entry") == 0
        ):
            row[k] = one  # any other entry is the sensor's gain
    return names, {"Cy": Cy, "Dyw": Dyw}
