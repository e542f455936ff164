"""BFGS with a weak Wolfe line search, which copes with kinks and with infinite values (Lewis and Overton, 2013).

SciPy's BFGS asks for the strong Wolfe conditions, which no step across a kink can meet.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array

# A value, and what computes the gradient there. Many trial steps are refused before it is needed.
Function = Callable[[Array], tuple[float, Callable[[], Array]]]

_DECREASE, _FLATTENING = 1e-4, 0.9  # the two Wolfe conditions
_MOST_TRIALS = 25
_FIRST_STEP = 0.3  # the variables are of size one
_PATIENCE = 8  # iterations over which progress is measured


@dataclass(frozen=True)
class Descent:
    """Where a descent stands. `curvature` is the inverse Hessian so far, from which a like function can go on."""

    x: Array
    value: float = np.inf
    curvature: Array | None = None


def descend(function: Function, start: Descent, iterations: int, tolerance: float) -> Descent:
    """The last point, once the value has fallen by less than the tolerance in several iterations."""
    x, H = start.x, start.curvature
    value, slope = function(x)
    if not np.isfinite(value):
        return Descent(x)
    gradient, values = slope(), [value]
    for _ in range(iterations):
        direction = -gradient * _FIRST_STEP / np.linalg.norm(gradient) if H is None else -H @ gradient
        found = _line_search(function, x, value, float(gradient @ direction), direction)
        if not found and H is None:
            break
        if not found:
            H = None
            continue
        step, value, change = found[0], found[1], found[2] - gradient
        x, gradient, H = x + step, found[2], _updated(H, step, change)
        values.append(value)
        if len(values) > _PATIENCE and values[-1 - _PATIENCE] - value < tolerance:
            break
    return Descent(x, value, H)


def _line_search(
    function: Function, x: Array, value: float, rate: float, direction: Array
) -> tuple[Array, float, Array] | None:
    """A step that lowers the value enough, with the value and the gradient after it."""
    short, long, length, best = 0.0, np.inf, 1.0, None
    for _ in range(_MOST_TRIALS if rate < 0 else 0):
        there, slope = function(x + length * direction)
        if there < value + _DECREASE * length * rate and np.isfinite(gradient := slope()).all():
            short, best = length, (length * direction, there, gradient)
            if gradient @ direction >= _FLATTENING * rate:
                break
        else:
            long = length
        if not short:
            length /= 4
        else:
            length = 3 * length if np.isinf(long) else (short + long) / 2
    return best


def _updated(H: Array | None, step: Array, change: Array) -> Array | None:
    if not (bend := step @ change) > 0:
        return H
    H = bend / (change @ change) * np.eye(len(step)) if H is None else H
    pushed = H @ change
    cross = np.outer(step, pushed / bend)
    return H - cross - cross.T + np.outer(step, step * (1 + change @ pushed / bend) / bend)
