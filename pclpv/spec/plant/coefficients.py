"""From entries and tables to the coefficients of a Plant, checked for being real and finite on the range."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.controllers.feedback import Feedback
from pclpv.functions.expression import Expression
from pclpv.functions.features import Feature, Features
from pclpv.model.plant import CONTROLLER, MATRICES, PLANT, Matrices, Plant
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.layout import Rows
from pclpv.spec.formulas.lowering import Expansion
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.values import Computed, entries, quoted
from pclpv.spec.plant.mass_matrix import MassMatrix
from pclpv.spec.plant.matrices import AXES, Layout
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.tabulation import Tabulation

_BEHIND_E = ("A", "B", "Bw")


def solved_for_derivatives(
    layout: Layout, scope: Scope, tabulation: Tabulation | None, domain: Domain
) -> dict[str, Rows]:
    """The entries with E⁻¹ multiplied in, and under E the inverse itself, which a table's matrices still need."""
    found = dict(layout.entries)
    if tabulation and "E" in tabulation.matrices:
        source, stack = Node("E", layout.place), tabulation.matrices["E"]
        found["E"] = [
            [Computed.of(tabulation.formula(f"E{i}_{j}", values), "E", source) for j, values in enumerate(row, 1)]
            for i, row in enumerate(np.moveaxis(stack, 0, -1), 1)
        ]
    if "E" not in found:
        return found
    for entry in (entry for row in found["E"] for entry in row):
        scope.formula(entry, domain.names, "a matrix entry")
    algebra = scope.algebra("E", found["E"][0][0])
    mass = MassMatrix(scope.grid(found["E"]), algebra, domain)
    for name in found.keys() & _BEHIND_E:
        found[name] = entries(mass.solve(scope.grid(found[name])), Node(f"inv(E)*{name}", algebra.node.place))
    return found | {"E": entries(mass.inverse, Node("inv(E)", algebra.node.place))}


class Terms:
    """Entries as sums over features."""

    def __init__(self, scope: Scope, domain: Domain) -> None:
        self.scope, self.domain = scope, domain
        self.expand = Expansion(domain.names, domain.low, domain.high)
        self.checked: set[Expression] = set()

    def __call__(self, node: Node) -> dict[Feature, float]:
        try:
            terms = self.expand(self.scope.formula(node, self.domain.names, "a matrix entry"))
        except OverflowError:
            terms = {Feature(()): np.inf}
        if not max(map(abs, terms.values()), default=0) < limits.MAGNITUDE:
            raise node.error(f"{quoted(node)} is too large to compute with", "Rescale the plant's units.")
        for atom in [atom for feature in terms for atom in feature.atoms if atom not in self.checked]:
            self.checked.add(atom)
            self.domain.require_regular(atom, node)
        return terms

    def matrix(self, rows: Rows) -> dict[Feature, Array]:
        stack: dict[Feature, Array] = {}
        for i, row in enumerate(rows):
            for j, node in enumerate(row):
                for feature, value in self(node).items():
                    stack.setdefault(feature, np.zeros((len(rows), len(row))))[i, j] = value
        return stack


def build_plant(
    layout: Layout, found: Mapping[str, Rows], tabulation: Tabulation | None, scope: Scope, domain: Domain
) -> tuple[Plant, Feedback | None]:
    """The plant, and the controller if one is given. `found` is from `solved_for_derivatives`."""
    terms, slots = Terms(scope, domain), {Feature((0,) * len(domain.names)): 0}
    parts: list[tuple[str, tuple[Any, ...], Any]] = []
    for name in (name for name in MATRICES if name in found):
        for i, row in enumerate(found[name]):
            for j, node in enumerate(row):
                parts += [(name, (slots.setdefault(f, len(slots)), i, j), c) for f, c in terms(node).items()]
    shapes = {name: tuple(layout.sizes[axis] for axis in AXES[name]) for name in MATRICES}

    def require_room(functions: int) -> None:
        if (count := functions * sum(rows * columns for rows, columns in shapes.values())) > limits.COEFFICIENTS:
            raise layout.place.error(
                f"the plant has {functions:,} distinct functions of the parameters, which need {count:,} coefficients; "
                f"the limit is {limits.COEFFICIENTS:,}",
                "Use a coarser table or fewer distinct formulas.",
            )

    for name in (name for name in MATRICES if tabulation and name in tabulation.matrices):
        assert tabulation
        columns, stack = tabulation.features, tabulation.matrices[name]
        if name in _BEHIND_E and "E" in found:
            inverse = terms.matrix(found["E"])
            require_room(len(inverse) * len(columns))
            columns = [factor * feature for factor in inverse for feature in columns]
            stack = np.concatenate([np.zeros((0, *stack.shape[1:])), *(M @ stack for M in inverse.values())])
        parts.append((name, ([slots.setdefault(feature, len(slots)) for feature in columns],), stack))
    require_room(len(slots))
    stacks = {name: np.zeros((len(slots), *shape)) for name, shape in shapes.items()}
    for name, at, value in parts:
        if len(at) == 1:  # products of features may coincide
            np.add.at(stacks[name], at, value)
        else:
            stacks[name][at] = value
    features = Features(list(slots), domain.low, domain.high)
    plant = Plant(features, Matrices(**{name: stacks[name] for name in PLANT}))
    if not any(map(layout.has, ("K", *CONTROLLER))):
        return plant, None
    if plant.measures_state:
        return plant, Feedback.of_gain(features, stacks["K"])
    return plant, Feedback(features, stacks["Ak"], stacks["Bk"], stacks["Ck"], stacks["Dk"])
