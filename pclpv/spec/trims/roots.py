"""The solution of least norm of a few nonlinear equations. Local solvers find it; bounds rule out smaller ones."""

from collections.abc import Sequence

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression
from pclpv.functions.halving import narrow_down
from pclpv.functions.intervals import Enclosure
from pclpv.model.trim import stacked

_STARTS = (1.0, 1e3, 1e-3, -1.0)
_REACH = 1e9  # of the search, while no solution is known
_SMALLER = 0.999  # a solution must have less than this share of the best one's norm to matter
_DIGITS = 1e-11  # a solution is one if a relative change of this size would explain its residuals
_DUST = 1e-13
_BOXES_KEPT = 2000
_HALVINGS = 60
_HALVINGS_PER_TRY = 4
_HUGE = 1e100


@np.errstate(all="ignore")
def least_root(equations: Sequence[Expression], count: int) -> tuple[Array, bool]:
    """The least solution that was found, or else the nearest miss; and whether bounds show that none is smaller."""
    tries = [_solve(equations, np.full(count, start)) for start in _STARTS]
    best = next((u for u in tries if _is_root(equations, u)), None)
    radius = _REACH if best is None else _SMALLER * np.linalg.norm(best)
    is_complete = True

    def nearest_first(lows: Array, highs: Array) -> Array:
        nonlocal is_complete
        distances = np.linalg.norm(np.clip(0, lows, highs), axis=1)
        alive = np.flatnonzero(_may_vanish(equations, lows, highs) & (distances < radius))
        is_complete &= len(alive) <= _BOXES_KEPT
        return alive[np.argsort(distances[alive], kind="stable")[:_BOXES_KEPT]]

    corner = np.full(count, radius)
    for level, (lows, highs) in enumerate(narrow_down(nearest_first, range(count), -corner, corner, _HALVINGS), 1):
        if len(lows) and level % (_HALVINGS_PER_TRY * count) == 0:
            for start in (lows + highs)[[0, len(lows) // 2]] / 2:
                if np.linalg.norm(u := _solve(equations, start)) < radius and _is_root(equations, u):
                    best, radius = u, _SMALLER * np.linalg.norm(u)
    if best is None:
        return min(tries, key=lambda u: np.abs(_residuals(equations, u)).max()), False
    return best, is_complete and not len(lows)


def _residuals(equations: Sequence[Expression], u: Array) -> Array:
    return np.nan_to_num(stacked(equations, u[None])[0], nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)


def _may_vanish(equations: Sequence[Expression], lows: Array, highs: Array) -> Array:
    bounds = map(Enclosure(lows, highs), equations)
    return np.all([(least <= 0) & (most >= 0) for least, most in bounds], axis=0)


def _is_root(equations: Sequence[Expression], u: Array) -> bool:
    doubt = _DIGITS * np.abs(u[None])
    around = Enclosure(u - doubt, u + doubt)
    has_zero = all(least[0] <= 0 <= most[0] for least, most in map(around, equations))
    is_continuous = not any(
        np.ptp(around(node)) > 0.5 for each in equations for node in each.nodes() if node.op in ("sign", "step")
    )
    return has_zero and is_continuous and not around.unbounded[0] and np.abs(_residuals(equations, u)).max() < _HUGE


def _solve(equations: Sequence[Expression], start: Array) -> Array:
    """A solution near the start. Where the solutions form a surface, the nearest to the origin in that part of it."""
    from scipy.optimize import least_squares, minimize  # slow, and rarely needed

    def onto_solutions(u: Array) -> Array:
        u = least_squares(lambda v: _residuals(equations, v), u, x_scale="jac", ftol=1e-15, xtol=1e-15, gtol=None).x
        return np.where(np.abs(u) < _DUST * np.abs(u).max(), 0.0, u)

    found = onto_solutions(start)
    if len(equations) >= len(start) or not 0 < (size := np.linalg.norm(found)) < _HUGE:
        return found
    units = np.abs(_residuals(equations, found / 2)) + np.abs(_residuals(equations, 2 * found)) + 1 / _HUGE
    holds = {"type": "eq", "fun": lambda v: _residuals(equations, size * v) / units}
    least = minimize(lambda v: v @ v, found / size, jac=lambda v: 2 * v, constraints=holds, tol=1e-14).x
    if not np.linalg.norm(least) < 1:
        return found
    return nearer if _is_root(equations, nearer := onto_solutions(size * least)) else found
