"""Solutions of equations, followed as their parameters move."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array

Residuals = Callable[[Array, Array], Array]  # (k, equations), at points (k, d) and values of the unknowns (k, unknowns)

# These three are shares of each unknown's size.
_DIFFERENCE = 1e-7  # the step of a Jacobian
_CONVERGED = 1e-9  # Newton's last step
_SAME = 1e-6  # two solutions that are one
_ITERATIONS = 8
_DAMPING = 1e-14  # keeps the normal equations solvable


@dataclass(frozen=True)
class Follower:
    """Newton's method at many points at once. `scale` is a typical size of each unknown."""

    residuals: Residuals
    scale: Array

    def follow(
        self, origins: Array, values: Array, targets: Array, longest: float, least: float
    ) -> tuple[Array, Array]:
        """Each solution, followed along a line from its origin, and the share of the way to its target that it went.

        Strides are shares of that way, from `least` to `longest`. A stride counts only if Newton's method also leads
        back over it, so a fold is not jumped.
        """
        values, done, stride = values.copy(), np.zeros(len(values)), np.full(len(values), longest)
        while len(moving := np.flatnonzero((done < 1) & (stride >= least))):
            further, way = np.minimum(done[moving] + stride[moving], 1.0), (targets - origins)[moving]
            here, there = (origins[moving] + share[:, None] * way for share in (done[moving], further))
            ahead = self.solve(there, values[moving])
            is_taken = (np.abs(self.solve(here, ahead) - values[moving]) <= _SAME * self._size(ahead)).all(axis=1)
            values[moving[is_taken]], done[moving[is_taken]] = ahead[is_taken], further[is_taken]
            stride[moving] = np.where(is_taken, np.minimum(2 * stride[moving], longest), stride[moving] / 4)
        return values, done

    @np.errstate(all="ignore")
    def solve(self, points: Array, starts: Array) -> Array:
        """The solution near each start, or NaN. Steps are least squares, so redundant equations do no harm."""
        values, open_rows = starts.copy(), np.flatnonzero(np.isfinite(starts).all(axis=1))
        for _ in range(_ITERATIONS):
            if not len(open_rows):
                break
            step = self._step(points[open_rows], values[open_rows])
            values[open_rows] += step
            open_rows = open_rows[(np.abs(step) > _CONVERGED * self._size(values[open_rows])).any(axis=1)]
        values[open_rows] = np.nan
        return values

    def linearised(self, points: Array, values: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobians, with each unknown in units of its size and each equation in its own."""
        count = len(self.scale)
        nudged = values[:, None] + _DIFFERENCE * self._size(values)[:, None] * np.eye(count + 1, count, -1)
        found = self.residuals(points.repeat(count + 1, axis=0), nudged.reshape(-1, count))
        found = found.reshape(len(values), count + 1, -1)
        jacobian = (found[:, 1:] - found[:, :1]).mT / _DIFFERENCE
        units = np.abs(jacobian).max(axis=2, keepdims=True)
        units[units == 0] = np.inf  # no unknown changes these equations
        return found[:, 0] / units[:, :, 0], jacobian / units

    def _size(self, values: Array) -> Array:
        return np.maximum(np.abs(values), self.scale)

    def _step(self, points: Array, values: Array) -> Array:
        residuals, jacobian = self.linearised(points, values)
        is_usable = np.asarray(np.isfinite(jacobian).all(axis=(1, 2)) & jacobian.any(axis=(1, 2)))
        J = np.where(is_usable[:, None, None], jacobian, 0.0)
        step = -np.linalg.solve(J.mT @ J + _DAMPING * np.eye(J.shape[2]), J.mT @ residuals[:, :, None])[:, :, 0]
        return np.where(is_usable[:, None], step * self._size(values), np.nan)
