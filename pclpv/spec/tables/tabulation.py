"""A table's arrays as functions of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.functions.expression import Expression
from pclpv.functions.features import Feature, Features
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.lowering import tabulated
from pclpv.spec.formulas.symbolic import rational
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.fitting import Residual, least_squares
from pclpv.spec.tables.table import Table

_SLACK = 1e-9  # of a range, for ends that were rounded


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
    residual: Residual | None = None

    @classmethod
    def of(cls, table: Table, parameters: Parameters, nodes: Mapping[str, Node]) -> "Tabulation":
        domain = parameters.domain
        if table.points is not None:
            fit = least_squares(table, domain, [each.law for each in parameters.items])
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
        points = domain.points(own, [domain.names.index(name) for name in axes])
        slack = _SLACK * (domain.high - domain.low)
        return points[((points >= domain.low - slack) & (points <= domain.high + slack)).all(axis=1)]
