"""Follows the iterates of an interior-point run, keeps the best, and says when to stop.

A solver's own tests are norms of residuals, which depend on the unknowns' units, and once rounding holds one of them up
it wanders off. These are the tests by which its answer will be judged.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.lmi.cone import all_below
from pclpv.lmi.program import Iterate, Program, Tolerances

_WORTH_TESTING = 1e-2  # a doubt above which an iterate's feasibility is of no interest
_LEAST_ENTRY = 1e-2  # assumed of x*, or any duals would do for an iterate near 0
_NEAR_END = 1e-3
_PROGRESS = 0.5  # a stretch of iterations that leaves more than this share of the doubt has been idle
_PATIENCE_NEAR_END = 3  # the length of that stretch once only rounding can be in the way
LEEWAY = 20  # times the tolerance on residuals, within which an answer still counts as feasible


@dataclass(frozen=True)
class Bound:
    """Weak duality: c·x* ≥ value + (c + Gᵀz)·x*. The last term is estimated with some x in place of the unknown x*."""

    duals: list[Array]
    value: float
    gradient: Array

    @classmethod
    def of(cls, program: Program, duals: list[Array], gradient: Array) -> "Bound":
        return cls(duals, program.dual_objective(duals), gradient)

    def unexplained(self, slope: Array, x: Array, least: float = _LEAST_ENTRY) -> float:
        return float(np.abs(slope + self.gradient) @ np.maximum(np.abs(x), least))

    def doubt(self, program: Program, x: Array, tolerances: Tolerances) -> float:
        """How far the objective at x may be from the optimum, relatively."""
        slope = program.cost + program.bend(x)
        distance = abs(float(slope @ x) - self.value) + self.unexplained(slope, x)
        return distance / max(abs(program.objective(x)), tolerances.least_objective)


@dataclass(frozen=True)
class _Sighting:
    x: Array
    bound: Bound
    doubt: float


class Watch:
    def __init__(self, program: Program, tolerances: Tolerances) -> None:
        self.program, self.tolerances = program, tolerances
        self._feasible: _Sighting | None = None
        self._nearly_feasible: _Sighting | None = None  # for a run in which rounding keeps the residual up
        self._doubts: list[float] = []

    @property
    def best(self) -> Iterate | None:
        found = min(filter(None, (self._feasible, self._nearly_feasible)), key=_doubt_of, default=None)
        # A violation lowers the objective by about its own size, so a gain in doubt smaller than that is no gain.
        if self._is_done or self._feasible and self._feasible.doubt <= LEEWAY * self.tolerances.residual:
            found = self._feasible
        return Iterate(found.x, found.bound.duals) if found else None

    @property
    def _is_done(self) -> bool:
        return self._feasible is not None and self._feasible.doubt <= self.tolerances.gap

    @property
    def should_stop(self) -> bool:
        near_end = max(_NEAR_END, self.tolerances.passable)
        is_near_end = any(each and each.doubt < near_end for each in (self._feasible, self._nearly_feasible))
        patience = _PATIENCE_NEAR_END if is_near_end else self.tolerances.patience
        earlier, recent = self._doubts[-2 * patience : -patience], self._doubts[-patience:]
        return self._is_done or len(earlier) == patience and not min(recent) < _PROGRESS * min(earlier)

    def see(self, x: Array, linear_parts: list[Array], bound: Bound) -> None:
        # After a stall, x can go on improving while the duals decay, so the best duals so far are tried as well.
        bounds = [bound, *(each.bound for each in (self._feasible, self._nearly_feasible) if each)]
        now = min((_Sighting(x, each, each.doubt(self.program, x, self.tolerances)) for each in bounds), key=_doubt_of)
        self._doubts.append(now.doubt)
        if (
            not now.doubt < max(_WORTH_TESTING, self.tolerances.gap)
            or self._feasible
            and self._feasible.doubt < now.doubt
        ):
            return
        if self._is_within(linear_parts, self.tolerances.residual):
            self._feasible = now
        elif now.doubt < (self._nearly_feasible.doubt if self._nearly_feasible else _NEAR_END):
            is_near = self._is_within(linear_parts, LEEWAY * self.tolerances.residual)
            self._nearly_feasible = now if is_near else self._nearly_feasible

    def _is_within(self, linear_parts: list[Array], residual: float) -> bool:
        pairs = zip(self.program.groups, linear_parts, strict=True)
        return all(all_below(group.constant + F, residual) for group, F in pairs)


def _doubt_of(sighting: _Sighting) -> float:
    return sighting.doubt
