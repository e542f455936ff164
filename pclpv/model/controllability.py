"""A search of the range for frozen plants that lose controllability."""

from collections.abc import Callable

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.rules import scattered

_FIRST_POINTS, _LATER_POINTS, _ROUNDS = 200, 40, 16  # each round looks at a box of half the size
_LOST = 1e-3  # of the usual distance from an uncontrollable pair
_ROUNDING = 1e-9


def losses(pair: Callable[[Array], tuple[Array, Array]], low: Array, high: Array, discrete: bool) -> tuple[bool, bool]:
    """Whether no input moves some unstable mode, and some mode at all, at a point. `pair` gives A and B at points."""
    import scipy.linalg  # slow, and needed only where there is a choice

    points = low + np.vstack([np.full(len(low), 0.5), scattered(_FIRST_POINTS, len(low))]) * (high - low)
    A, B = (np.abs(np.nan_to_num(M)).mean(axis=0) for M in pair(points))
    units = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0][:, None]
    speed, reach = np.linalg.norm(A * units.T / units) or 1.0, np.linalg.norm(B / units, axis=0) + 1e-300

    def distances(at: Array) -> Array:
        """The distances (2, k) from losing control by the Hautus test: over the unstable modes, and over all."""
        A, B = (np.nan_to_num(M, posinf=0, neginf=0) for M in pair(at))
        poles, n = np.linalg.eigvals(A), A.shape[1]
        shifted = ((A * units.T / units)[:, None] - poles[..., None, None] * np.eye(n)) / speed
        inputs = (B / units / reach)[:, None].repeat(n, axis=1)
        least = np.linalg.svd(np.concatenate([shifted, inputs], axis=3), compute_uv=False)[..., -1]
        growth = np.abs(poles) - 1 if discrete else poles.real
        return np.stack([np.where(growth > -_ROUNDING * speed, least, np.inf).min(axis=1), least.min(axis=1)])

    first, offsets = distances(points), np.vstack([np.zeros(len(low)), scattered(_LATER_POINTS, len(low)) - 0.5])

    def is_lost(row: int) -> bool:
        best, least = points[first[row].argmin()], first[row].min()
        for level in range(1, _ROUNDS):
            near = np.clip(best + offsets * (high - low) / 2**level, low, high)
            found = distances(near)[row]
            best, least = near[found.argmin()], found.min()
        return bool(least < max(_LOST * np.median(first[1]), _ROUNDING))

    return (True, True) if is_lost(0) else (False, is_lost(1))
