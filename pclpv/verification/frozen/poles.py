"""How far the worst frozen pole is from its limit, and whether that can be believed.

A computed pole can be far off: a k-fold one by the k-th root of the rounding, a slow one by the rounding of a fast
one, and any by the digits that a formula lost. So each figure has a doubt, and more digits settle those that matter.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pclpv.base.arrays import EPS, Array, in_chunks
from pclpv.controllers.controller import Controller
from pclpv.controllers.rounding import PreciseLoop, loop_error
from pclpv.functions.precise import Number, arithmetic
from pclpv.model.problem import Problem
from pclpv.requirements.poles import PoleBound
from pclpv.verification.frozen.figures import over_loops
from pclpv.verification.search import highest_points, near_best, range_space

_SHAKES = 3  # random changes of a loop, each of the size of its rounding
_SAFETY = 10  # a few random shakes can all fall short of the worst one
_FIGURE = 1e-4  # a figure with more relative doubt is computed again, where that is quick
_PROVED_FIGURE = 1e-6  # the share by which a search may fall short, where the verdict does not rest on it
_QUICK_STATES, _MOST_STATES = 8, 30  # mpmath takes a tenth of a second for the first, and ten for the second
_MOST_SETTLED = 4  # points


@dataclass(frozen=True)
class WorstPole:
    """The worst value of a pole bound, with its doubt. `delicate` says that double precision was not enough."""

    point: Array
    value: float
    doubt: float
    bound: float
    delicate: bool = False

    @property
    def violates(self) -> bool:
        return self.value == math.inf or self.value - self.bound > self.doubt

    @property
    def is_inside(self) -> bool:
        return self.bound - self.value > self.doubt


class Poles:
    """The frozen poles of a controller's loop."""

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self.problem, self.controller, self.precise_loop = problem, controller, PreciseLoop(problem, controller)
        self._states = controller.states

    def values(self, limit: PoleBound, points: Array, hold: bool = True) -> Array:
        """The figure of each point's worst pole. With `hold`, the gain keeps its edge value outside the range."""
        return over_loops(limit.of_loops, self.controller, hold)(points)

    def doubts(self, limit: PoleBound, points: Array, hold: bool = True) -> Array:
        """How far each value moves when the loop's entries are shaken by their rounding errors, with a margin."""

        def spread(some: Array) -> Array:
            A, error = self.controller.closed_loop(some, hold), loop_error(self.controller, some)
            poles = np.linalg.eigvals(np.nan_to_num(A, posinf=0, neginf=0))
            # LAPACK's own error is in proportion to the fastest pole.
            shift = EPS * np.abs(poles).max(axis=1, keepdims=True)
            shakes = np.random.default_rng(0).uniform(-1, 1, (_SHAKES, *A.shape[1:]))
            moved = [limit.of_loops(A + way * shake * error) for shake in shakes for way in (-1, 1)]
            moved += [limit.of_poles(poles + way * shift) for way in (-1, 1)]
            return _SAFETY * (np.abs(moved - limit.of_poles(poles)).max(axis=0) + EPS * abs(limit.bound))

        floats = len(self.controller.plant.features) + len(self.controller.basis) + 8 * self._states**2
        with np.errstate(all="ignore"):
            return in_chunks(spread, points, floats)

    def worst(self, limit: PoleBound, suspects: Array | None = None, proved: bool = False) -> WorstPole:
        """The worst pole that a search finds. With `proved`, a value inside the limit needs no confirming."""
        wanted = near_best(_PROVED_FIGURE) if proved else None
        points = highest_points(lambda some: self.values(limit, some), self.problem, suspects, wanted=wanted)[0]
        (top,) = self._estimates(limit, points[:1])
        undecided = not top.violates and not (top.value < top.bound if proved else top.is_inside)
        vague = top.doubt > _SAFETY * _FIGURE * abs(top.value) and self._states <= _QUICK_STATES
        if top.value == math.inf or not (undecided or vague):
            return top
        # Noise may have drawn the search away from the real worst point, so look again for what is certain.
        certain = highest_points(lambda some: self._least_values(limit, some), self.problem, suspects, 1e-2)[0]
        others = self._estimates(limit, np.vstack([points[1:], range_space(self.problem).corners(16)]))
        others.sort(key=lambda each: -each.value - each.doubt)
        found = [self.settled(limit, each) for each in (top, *self._estimates(limit, certain[:1]))]
        for each in others[: _MOST_SETTLED - len(found)]:
            if each.value + each.doubt > max(known.value for known in found):
                found.append(self.settled(limit, each))
        return max(found, key=lambda each: (each.violates, each.value))

    def _least_values(self, limit: PoleBound, points: Array) -> Array:
        """The values less their doubts."""
        return np.nan_to_num(self.values(limit, points) - self.doubts(limit, points), nan=-np.inf)

    def _estimates(self, limit: PoleBound, points: Array) -> list[WorstPole]:
        found = zip(points, self.values(limit, points), self.doubts(limit, points), strict=True)
        return [WorstPole(point, float(value), float(doubt), limit.bound) for point, value, doubt in found]

    def settled(self, limit: PoleBound, estimate: WorstPole) -> WorstPole:
        """The same figure from many digits. What doubt remains is that of the inputs, and of a repeated pole."""
        if (n := self._states) > _MOST_STATES:
            return estimate
        digits = 20 + 12 * min(n, _QUICK_STATES)  # an n-fold pole keeps an n-th of them
        loops = self.precise_loop(estimate.point), self.precise_loop(estimate.point, shaken=True)
        if not np.isfinite(np.array(loops, dtype=float)).all():
            return estimate
        poles, other = (_precise_poles(tuple(map(tuple, A)), digits - k * n) for k, A in enumerate(loops))
        if poles is None or other is None:
            return estimate
        value = float(limit.of_poles(poles))
        doubt = 2 * abs(value - float(limit.of_poles(other))) + 4 * EPS * abs(limit.bound)
        doubt += 10.0 ** (5 - digits) * float(np.abs(poles).max())
        is_on_limit = abs(value - limit.bound) <= doubt
        value = limit.bound + 0.0 if is_on_limit else value
        return replace(estimate, value=value, doubt=doubt, delicate=estimate.doubt > _FIGURE * abs(value - limit.bound))


@lru_cache(maxsize=16)
def _precise_poles(rows: tuple[tuple[Number, ...], ...], digits: int) -> Array | None:
    """The eigenvalues of a matrix, computed in so many digits; None if that fails."""
    if len(rows) == 1:
        return np.array([complex(rows[0][0])])
    mp = arithmetic(digits)
    try:
        return np.array([complex(pole) for pole in mp.eig(mp.matrix(rows), right=False)])
    except RuntimeError:  # the QR iteration did not converge
        return None
