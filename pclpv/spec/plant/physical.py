"""The plant as the user gave it, from matrices, a table, vertices or equations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from pclpv.base.errors import shorten, suggest
from pclpv.controllers.feedback import Feedback
from pclpv.model.equations import Equations
from pclpv.model.plant import Plant
from pclpv.model.trim import Trim
from pclpv.spec.equations.dynamics import Dynamics, Signals
from pclpv.spec.equations.trims import Balance, TrimReader
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.layout import Rows
from pclpv.spec.formulas.mass_matrix import require_invertible, times_mass
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import text_of
from pclpv.spec.formulas.values import Computed
from pclpv.spec.names import labels, listed, require_distinct
from pclpv.spec.plant.coefficients import build_plant, solved_for_derivatives
from pclpv.spec.plant.matrices import Layout
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.plant.tracking import tracked_formulas
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.tabulation import Tabulation


@dataclass(frozen=True)
class Physical:
    plant: Plant
    given: Feedback | None
    entries: dict[str, Rows]  # of the matrices that are formulas
    trim: Trim
    trim_formulas: dict[str, Any]
    measurements: list[str]
    equations: Equations | None
    notes: list[str]


def read_physical(
    part: Mapping[str, Node],
    layout: Layout,
    signals: Signals,
    scope: Scope,
    parameters: Parameters,
    tabulation: Tabulation | None,
    linearise: bool,
    is_velocity: bool,
) -> Physical:
    """The plant with its trim and its measurements.

    `part` has a node for every key of the spec, given or not.
    """
    domain, discrete = parameters.domain, part["dt"].value is not None
    trim = TrimReader(part["trim"], signals.states, signals.inputs, scope, parameters, tabulation)
    equations: Equations | None = None
    notes: list[str] = []
    if part["dynamics"].value is not None:
        if layout.has("E") and "E" not in layout.entries:
            raise part["table"].error("beside dynamics, E cannot come from a table", "Write E as formulas.")
        dynamics = Dynamics(part["dynamics"], signals, layout.entries.get("E"), scope, domain, discrete)
        if not linearise and not is_velocity:
            dynamics.require_affine()
        require_invertible(scope, domain)
        tracked = [
            scope.formula(n, signals.states, "a tracked value") for n in tracked_formulas(part["track"]).values()
        ]
        if is_velocity and not linearise and not trim.nodes:
            trim.do_without()
        else:
            trim.settle(dynamics.balance(linearise), {symbol.name for each in tracked for symbol in each.free_symbols})
        if linearise:
            found, notes = dynamics.linearised(trim)
            require_invertible(scope, domain)  # E, at the trim
        else:
            found, notes = dynamics.jacobians() if is_velocity else dynamics.exact(trim)
        entries = {name: rows for name, rows in layout.entries.items() if name != "E"} | found
        equations = dynamics.as_written()
    else:
        entries = solved_for_derivatives(layout, scope, tabulation, domain)
        require_invertible(scope, domain)
        is_tabulated = tabulation and tabulation.matrices.keys() & {"A", "B", "E"}
        if linearise or is_tabulated or trim.is_zero:
            trim.on_trust()
        else:
            trim.settle(_linear_balance(layout.entries, scope, domain, discrete))
    notes += [
        f"The trim's {name} was solved for: {shorten(text_of(trim.values[name]), 200)[1:-1]}." for name in trim.solved
    ]
    if not trim.is_least:
        notes.append("That is the least solution that a search found; a smaller one was not ruled out.")
    measurements, selection = _measurements(part["measurements"], layout, signals, scope, domain)
    plant, given = build_plant(layout, entries | selection, tabulation, scope, domain)
    shown = {name: rows for name, rows in (entries | selection).items() if name != "E"}
    return Physical(plant, given, shown, trim.finished(), trim.values, measurements, equations, notes)


def _linear_balance(entries: Mapping[str, Rows], scope: Scope, domain: Domain, discrete: bool) -> Balance:
    """A x + B u, less E x for a discrete plant."""
    formulas = {
        name: [[scope.formula(entry, domain.names, "a matrix entry") for entry in row] for row in entries[name]]
        for name in ("A", "B", "E")
        if name in entries
    }
    AB = sympy.Matrix([a + b for a, b in zip(formulas["A"], formulas["B"], strict=True)])
    symbols = [sympy.Symbol(f"column {j}") for j in range(AB.cols)]  # no parameter has such a name
    left = times_mass(formulas.get("E"), [x * int(discrete) for x in symbols[: AB.rows]])
    rows = [right - own for right, own in zip(AB * sympy.Matrix(symbols), left, strict=True)]
    return Balance(rows, symbols, "Correct it; or, if A and B describe deviations from it, add linearise: true.")


def _measurements(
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
