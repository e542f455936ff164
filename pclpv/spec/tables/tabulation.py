"""What a spec asks of its table, and the table's arrays as functions of the parameters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.functions.expression import Expression
from pclpv.functions.features import Feature, Features
from pclpv.model.plant import MATRICES
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.lowering import tabulated
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import MATRIX_FUNCTIONS, NAME, is_function
from pclpv.spec.formulas.symbolic import rational
from pclpv.spec.names import listed
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables import Table, read_table
from pclpv.spec.tables.steps import warn_of_other_step

_ARRAY = re.compile(rf"({NAME})(\.{NAME})*(\s*\(\s*[0-9]+\s*\))?")
_SLACK = 1e-9  # of a range, for ends that were rounded


def _arrays_among(nodes: Mapping[str, Node], scope: Scope) -> dict[str, Node]:
    """The values that name an array, such as X0(2) or lin.A, and mean nothing as formulas."""

    def is_array(node: Node) -> bool:
        match = _ARRAY.fullmatch(node.value.strip()) if isinstance(node.value, str) else None
        if not match or match[3] and (is_function(match[1]) or match[1] in (*MATRIX_FUNCTIONS, *scope.tables)):
            return False
        return bool(match[2] or match[3]) or not scope.knows(match[1])

    return {key: node for key, node in nodes.items() if is_array(node)}


def open_table(
    given: Mapping[str, Node], parameters: Mapping[str, Node], scope: Scope, folder: Path
) -> tuple[Table | None, dict[str, Node]]:
    """The table, and the spec's keys without those that only picked its arrays."""
    keys = (node.value for node in parameters.values())
    axes = {
        name: own["axis"] for name, own in zip(parameters, keys, strict=True) if isinstance(own, dict) and "axis" in own
    }
    axes = {name: node for name, node in axes.items() if node.value is not None}
    if "table" not in given:
        for node in [*axes.values(), *(given[key] for key in given.keys() & {"table_fit"})]:
            raise node.error("there is no table for this to apply to", "Add table: FILE, or remove it.")
        return None, dict(given)
    picks = _arrays_among({name: given[name] for name in (*MATRICES, "E") if name in given}, scope)
    vectors = _arrays_among(given["trim"].mapping("{x1: X0}") if "trim" in given else {}, scope)
    table = read_table(
        given["table"],
        list(parameters),
        folder,
        picks=picks,
        axes=axes,
        fit=given.get("table_fit"),
        vectors=vectors,
        lacking=[name for name in "AB" if name not in given and "dynamics" not in given],
        states=listed(given["states"]) if "states" in given else [],
    )
    if table.matrices.keys() & {"A", "B"}:
        warn_of_other_step(list(table.steps), scope.number(given["dt"]) if "dt" in given else None)
    return table, {key: node for key, node in given.items() if key not in picks}


@dataclass(frozen=True)
class Tabulation:
    """A table's arrays as functions of the parameters.

    M(ρ) = Σ_t features[t](ρ) · matrices[M][t], by interpolation or by a fit, and likewise for the vectors.
    """

    table: Table
    domain: Domain
    features: list[Feature]
    matrices: dict[str, Array]
    vectors: dict[str, Array]
    residual: Any = None

    @classmethod
    def of(cls, table: Table, parameters: Parameters, nodes: Mapping[str, Node]) -> "Tabulation":
        domain = parameters.domain
        if table.points is not None:
            fit = table.fitted(domain.names, domain.low, domain.high, [each.law for each in parameters.items])
            return cls(table, domain, fit.features, fit.matrices, fit.vectors, fit.residual)
        for name, knots in table.axes.items():
            low, high = (ends[domain.names.index(name)] for ends in (domain.low, domain.high))
            if low < knots[0] - _SLACK * (high - low) or high > knots[-1] + _SLACK * (high - low):
                raise nodes[name].error(
                    f"its range, {low:g} to {high:g}, is wider than the table's, {knots[0]:g} to {knots[-1]:g}",
                    "Narrow the range with min and max, or extend the table.",
                )
        matrices = {name: M.reshape(-1, *M.shape[-2:]) for name, M in table.matrices.items()}
        vectors = {name: values.ravel() for name, values in table.vectors.items()}
        return cls(table, domain, table.features(domain.names), matrices, vectors)

    def formula(self, label: str, coefficients: Array) -> Any:
        """One tabulated entry as a SymPy function of those parameters along which it changes."""
        features, axes = self.features, self.table.axes
        if self.table.points is None:
            values = coefficients.reshape([len(knots) for knots in axes.values()])
            changes = [bool(np.diff(values, axis=k).any()) for k in range(len(axes))]
            coefficients = np.ravel(values[tuple(slice(None) if moves else 0 for moves in changes)])
            kept = {name: axes[name] for name, moves in zip(axes, changes, strict=True) if moves}
            features = Table(kept, {}).features(self.domain.names)
        functions = Features(features, self.domain.low, self.domain.high).expressions()
        tree = Expression("add", tuple(f * float(c) for f, c in zip(functions, coefficients, strict=True) if c))
        return tabulated(label, tree, self.domain.names) if tree.variables else rational(float(coefficients[0]))

    @property
    def points(self) -> Array:
        """The table's own points within the range; other parameters are at their centres."""
        domain, axes = self.domain, self.table.axes
        own = grid(list(axes.values())) if self.table.points is None else self.table.points
        points = np.tile(domain.probes[0], (len(own), 1))
        points[:, [domain.names.index(name) for name in axes]] = own
        slack = _SLACK * (domain.high - domain.low)
        return points[((points >= domain.low - slack) & (points <= domain.high + slack)).all(axis=1)]
