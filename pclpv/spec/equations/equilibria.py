"""A numerical search for an equilibrium near a guess. What it finds is only a suggestion, which callers check."""

from collections.abc import Callable, Sequence

import numpy as np

from pclpv.base.arrays import Array

_ITERATIONS = 40
_DIFFERENCE = 1e-7  # relative step of the Jacobian
_DAMPINGS = 0.5 ** np.arange(12)
_ZERO = 1e-13  # of a value's scale; what is less is rounding

Residuals = Callable[[Array], Array]  # a row of residuals for each row of states and inputs


def nearby_equilibrium(
    residuals: Residuals, start: Array, priority: Sequence[int], accepts: Callable[[Array], bool]
) -> Array | None:
    """An equilibrium near `start`, or None. Each entry in `priority`, in turn, is left as it is if that can be."""
    free, best = np.ones(len(start), bool), None
    for k in priority:
        free[k] = False
        guesses = [start] if best is None else [np.where(free, best, start), start]
        found = next(filter(accepts, (damped_newton(residuals, guess, free) for guess in guesses)), None)
        if found is None:
            free[k] = True
        else:
            best = found
    if best is None and accepts(found := damped_newton(residuals, start, free)):
        return found
    return best


@np.errstate(all="ignore")
def damped_newton(residuals: Residuals, start: Array, free: Array) -> Array:
    """Where Newton's method ends, moving only the `free` entries. Its steps are the shortest that serve."""
    point, scale = start, np.where(start == 0, 1.0, np.abs(start))
    moves = np.diag(scale)[free]
    for _ in range(_ITERATIONS if free.any() else 0):
        here = residuals(point[None])[0]
        jacobian = (residuals(point + _DIFFERENCE * moves) - here).T / _DIFFERENCE
        if not np.isfinite(jacobian).all():
            break
        units = np.abs(jacobian).max(axis=1)
        units[units == 0] = np.inf  # nothing that is free changes these rows
        step = np.linalg.lstsq(jacobian / units[:, None], -here / units, rcond=None)[0] @ moves
        trials = point + _DAMPINGS[:, None] * step
        is_better = np.linalg.norm(residuals(trials) / units, axis=1) < np.linalg.norm(here / units)
        if not is_better.any():
            break
        point = trials[is_better.argmax()]
    return np.where(free & (np.abs(point) < _ZERO * scale), 0.0, point)
