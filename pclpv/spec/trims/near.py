"""A trim that has no closed form: solved at the centre of the range, and then followed over all of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.base.lists import series
from pclpv.functions.continuation import Follower
from pclpv.functions.lookup import Lookup
from pclpv.model.trim import Sampling, stacked
from pclpv.spec.formulas.lookups import look_up
from pclpv.spec.formulas.symbolic import rational
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.trims.balance import Balance
from pclpv.spec.trims.branches import Branch, BranchEnds, tabulate_branch
from pclpv.spec.trims.offers import damped_newton

_MOST_AXES = 4
_LEVEL = 1e-9  # of an unknown's scale; a smaller change along an axis, or a smaller value, is rounding
_INDEPENDENT = 1e-6  # the least singular value of the scaled Jacobian, which differences give to about 1e-7


@dataclass(frozen=True)
class Solution:
    """A SymPy formula for each unknown. If any is a table, `knots` has its points and `sampling` its accuracy."""

    values: dict[str, Any]
    knots: Array | None = None
    sampling: Sampling | None = None


class TrimSolver:
    """Solves for the states and inputs that are not `known`."""

    def __init__(self, balance: Balance, known: Mapping[str, Any], node: Node) -> None:
        rows, names, domain = balance.trees, balance.names, balance.domain
        self.rows, self.names, self.domain, self.node = rows, names, domain, node
        self.known = {name: domain.lower(value) for name, value in known.items()}
        self.unknowns = [name for name in names if name not in known]
        used = {k for each in (*rows, *self.known.values()) for k in each.variables}
        self.columns = [k for k, name in enumerate(domain.names) if k in used and name not in names]

    def solve(self, near: Mapping[str, float]) -> Solution:
        """The branch through the solution near these values. Other unknowns start from 0, or failing that from 1."""
        follower, at_centre = self._at_centre(near)
        if not self.columns:
            return Solution(dict(zip(self.unknowns, map(rational, at_centre), strict=True)))
        if len(self.columns) > _MOST_AXES:
            raise self.node.error(
                f"the equations have {len(self.columns)} parameters, and a table has at most {_MOST_AXES} axes",
                "Give the trim as formulas, or use design.form: velocity, which needs none.",
            )
        try:
            branch = tabulate_branch(follower, self.domain.low[self.columns], self.domain.high[self.columns], at_centre)
        except BranchEnds as end:
            where = self.domain.where(self.domain.points(end.point[None], self.columns)[0], self.columns)
            raise self.node.error(
                f"the equilibria end{where}, with {self._named(end.values)}: the branch folds or stops there",
                "Narrow the range to stop short of that, or start on another branch with near.",
            ) from None
        values = {name: self._formula(name, branch, follower.scale) for name in self.unknowns}
        if not any(value.free_symbols for value in values.values()):
            return Solution(values)
        return Solution(values, self.domain.points(grid(branch.axes), self.columns), self._sampling(branch, values))

    def _residuals(self, own: Array, values: Array) -> Array:
        points, columns = self.domain.points(own, self.columns), dict(zip(self.unknowns, values.T, strict=True))
        columns |= {name: formula(points) for name, formula in self.known.items()}
        return stacked(self.rows, np.column_stack([points, *(columns[name] for name in self.names)]))

    def _named(self, values: Array) -> str:
        return series(f"{name} = {value:.6g}" for name, value in zip(self.unknowns, values, strict=True))

    def _at_centre(self, near: Mapping[str, float]) -> tuple[Follower, Array]:
        """The solution at the centre of the range, and a follower in its units."""
        centre = self.domain.probes[:1, self.columns]

        def residuals(values: Array) -> Array:
            return self._residuals(centre.repeat(len(values), axis=0), values)

        for default in (0.0, 1.0):
            start = np.array([near.get(name, default) for name in self.unknowns])
            rough = damped_newton(residuals, start, np.ones(len(start), bool))
            scale = np.maximum(np.abs(start), np.abs(rough))
            follower = Follower(self._residuals, np.where(scale > 0, scale, 1.0))
            if np.isfinite(found := follower.solve(centre, rough[None])).all():
                self._require_one_solution(follower.linearised(centre, found)[1][0])
                return follower, np.where(np.abs(found[0]) < _LEVEL * follower.scale, 0.0, found[0])
        where = self.domain.where(self.domain.probes[0], self.columns)
        raise self.node.error(
            f"no equilibrium was found{where}; the search ended at {self._named(rough)}",
            "Give near a value closer to the equilibrium, or let more states be solved for.",
        )

    def _require_one_solution(self, jacobian: Array) -> None:
        if spare := len(self.unknowns) - np.linalg.matrix_rank(jacobian, _INDEPENDENT):
            raise self.node.error(
                f"the equations do not fix all of {series(self.unknowns)}", f"Give {spare} of them a value under trim."
            )

    def _formula(self, name: str, branch: Branch, scale: Array) -> Any:
        """A table of only those parameters along which the unknown changes."""
        j = self.unknowns.index(name)
        values, dust = branch.values[..., j], _LEVEL * scale[j]
        moves = [bool(np.ptp(values, axis=k).max() > dust) for k in range(values.ndim)]
        values = values[tuple(slice(None) if is_moving else 0 for is_moving in moves)]
        if not any(moves):
            return rational(float(values) if abs(values) > dust else 0.0)
        kept = np.flatnonzero(moves)
        table = Lookup.of(f"trim_{name}", [branch.axes[k] for k in kept], values)
        return look_up(table, [self.domain.symbols[self.columns[k]] for k in kept])

    def _sampling(self, branch: Branch, values: Mapping[str, Any]) -> Sampling:
        """The worst residual in the middles of the cells, and at scattered points."""
        middles = grid([(knots[1:] + knots[:-1]) / 2 for knots in branch.axes])
        own = np.vstack([middles, self.domain.probes[:, self.columns]])
        points = self.domain.points(own, self.columns)
        residuals = np.abs(self._residuals(own, self.domain.values(list(values.values()), points)))
        worst, row = np.unravel_index(np.nan_to_num(residuals, nan=np.inf).argmax(), residuals.shape)
        errors = {
            name: float(error) for name, error in zip(values, branch.errors, strict=True) if values[name].free_symbols
        }
        return Sampling(
            branch.values[..., 0].size, float(residuals[worst, row]), self.names[row], points[worst], errors
        )
