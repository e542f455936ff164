"""Branch and bound on the size of an expression: whether it is small, or not zero, or invertible, on a whole range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, halve
from pclpv.functions.expression import Expression, entries_of, square, values_of
from pclpv.functions.halving import narrow_down
from pclpv.functions.intervals import Enclosure, Interval, magnitude
from pclpv.functions.linearise import linearise

_BOXES_KEPT = 512  # at each halving; those with the highest bounds lead to a narrow peak
_HALVINGS, _HALVINGS_TO_ZERO = 48, 40
_CLEARANCE = 1.001  # a value is clear of 0 if it is this many times its spread
_MOST_BOXES = 200_000  # about a second
_MOST_ENTRIES = 3e6  # of the matrices on all the boxes together, which take a few seconds
_BATCH = 2048
_THINNEST = 1e-12  # share of the range


@dataclass(frozen=True)
class Smallness:
    """Whether an expression is proved small; if not, `suspects` are points to try, the likeliest first."""

    proved: bool
    suspects: Array


def smallness(expression: Expression, allowed: Callable[[Array], Array], low: Array, high: Array) -> Smallness:
    """Whether |expression| is at most what is `allowed` at the centre of each box of some cover of the range."""
    is_complete = True

    def unsettled(lows: Array, highs: Array) -> Array:
        nonlocal is_complete
        value, spread, enclosure = _both_bounds(expression, lows, highs)
        with np.errstate(all="ignore"):
            bound = np.fmin(np.abs(value) + spread, magnitude(enclosure)[1])
            found = np.flatnonzero(~(bound <= allowed((lows + highs) / 2)))
        is_complete &= len(found) <= _BOXES_KEPT
        return found[np.argsort(-bound[found], kind="stable")[:_BOXES_KEPT]]

    columns, halvings = (sorted(expression.variables), _HALVINGS) if expression.variables else ([0], 1)
    suspects = [(lows + highs) / 2 for lows, highs in narrow_down(unsettled, columns, low, high, halvings)]
    return Smallness(is_complete and not len(suspects[-1]), np.vstack(suspects[::-1]))


def possible_zero(expression: Expression, low: Array, high: Array) -> Array | None:
    """A point where the expression may be 0; None if bounds show that there is none on the range."""
    if not expression.variables:
        return None if expression(low[None])[0] else (low + high) / 2

    def nearest_first(lows: Array, highs: Array) -> Array:
        value, spread, (least, most) = _both_bounds(expression, lows, highs)
        is_clear = (least > 0) | (most < 0) | (np.abs(value) > _CLEARANCE * spread)
        return np.flatnonzero(~is_clear)[np.argsort(np.abs(value[~is_clear]))]

    suspect, boxes = None, 0
    for lows, highs in narrow_down(nearest_first, sorted(expression.variables), low, high, _HALVINGS_TO_ZERO):
        suspect = (lows[0] + highs[0]) / 2 if len(lows) else None
        if (boxes := boxes + len(lows)) > _MOST_BOXES:
            break
    return suspect


def _both_bounds(expression: Expression, lows: Array, highs: Array) -> tuple[Array, Array, Interval]:
    """A value on each box and how far from it the slopes let the expression go; and its plain interval."""
    value, rise, remainder = (part[..., 0] for part in linearise((expression,), lows, highs))
    return value, np.abs(rise).sum(axis=1) + remainder, Enclosure(lows, highs)(expression)


def possible_singularity(inverse: Expression, low: Array, high: Array) -> Array | None:
    """A point where the inverse may be unbounded; None if it is bounded on a whole cover of the range."""
    lows, highs, columns, work = low[None], high[None], np.array(sorted(inverse.variables)), 0
    while len(lows):
        # The boxes with the least determinants come first, since they lead to a singular point if there is one.
        now, later = np.split(np.argsort(np.abs(determinants(inverse, (lows + highs) / 2))), [_BATCH])
        now = now[np.isinf(linearise((entries_of(inverse)[0][0],), lows[now], highs[now])[2][:, 0])]
        widths, work = ((highs - lows)[now] / (high - low))[:, columns], work + len(lows) * len(inverse.args)
        if len(now) and (widths[0].max() < _THINNEST or work > _MOST_ENTRIES):
            return (lows + highs)[now[0]] / 2
        halves = halve(lows[now], highs[now], columns[widths.argmax(axis=1)])
        lows, highs = np.vstack([lows[later], halves[0]]), np.vstack([highs[later], halves[1]])
    return None


def determinants(inverse: Expression, points: Array) -> Array:
    """The determinant at each point of the matrix that a node `inverse` inverts."""
    return np.linalg.det(square(list(values_of(inverse.args, points)), len(points), inverse.data))
