"""Where an expression has a pole, a 0/0 or no real value."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.domains import realness
from pclpv.functions.expression import Expression
from pclpv.functions.halving import narrow_down
from pclpv.functions.intervals import Enclosure, Interval, magnitude
from pclpv.functions.precise import PrecisePoint, as_written

_BOXES_KEPT = 256
_HALVINGS = 44
_MOST_CONFIRMED = 4  # points at each halving


@dataclass(frozen=True)
class Singularity:
    problem: str
    point: Array


def find_singularity(expression: Expression, low: Array, high: Array) -> Singularity | None:
    """A pole or a non-real value in the box. Interval bounds lead the search, so a narrow one is found too."""
    if found := _pole_or_nan(expression, low, high):
        return found
    point = realness(expression, low, high).unreal_point
    return None if point is None else Singularity("has no real value", point)


def _pole_or_nan(expression: Expression, low: Array, high: Array) -> Singularity | None:
    def is_suspect(enclosure: Enclosure) -> Array:
        enclosure(expression)
        return enclosure.clipped | enclosure.unbounded

    lows = highs = np.empty((0, len(low)))
    for lows, highs in _suspects(is_suspect, expression, low, high):
        if not len(lows):
            return None
        probes = np.vstack([(lows + highs) / 2, lows, highs])
        values = expression(probes)
        if np.isinf(values).any():
            return Singularity("has a pole or overflows", probes[np.isinf(values).argmax()])
        # Underflow and cancellation also give 0/0.
        for point in probes[np.isnan(values)][:_MOST_CONFIRMED]:
            if np.isnan(float(PrecisePoint([as_written(x) for x in point])(expression))):
                return Singularity("has no real value", point)
    return _growing(expression, (lows + highs) / 2, low, high)


def find_gap(expression: Expression, low: Array, high: Array) -> Array | None:
    """A point near which the expression has no bound. In a plant, which has no poles, that is an unmarked 0/0."""

    def is_suspect(enclosure: Enclosure) -> Array:
        return np.isinf(magnitude(enclosure(expression))[1])

    point = None
    for lows, highs in _suspects(is_suspect, expression, low, high):
        if not len(lows):
            return None
        point = (lows[0] + highs[0]) / 2
    return point


def _suspects(
    is_suspect: Callable[[Enclosure], Array], expression: Expression, low: Array, high: Array
) -> Iterator[tuple[Array, Array]]:
    """Ever smaller suspect boxes, thinned out evenly where there are many."""

    def choose(lows: Array, highs: Array) -> Array:
        found = np.flatnonzero(is_suspect(Enclosure(lows, highs)))
        return found[:: len(found) // _BOXES_KEPT + 1]

    return narrow_down(choose, sorted(expression.variables), low, high, _HALVINGS)


def _growing(expression: Expression, suspects: Array, low: Array, high: Array) -> Singularity | None:
    """A pole among the suspects. Values keep growing on the way to one, and not on the way to a removable 0/0.

    Bounds stand in for the values, so that the noise of a cancellation does not count as growth.
    """

    def size(offset: Array) -> Interval:
        points = np.clip(suspects + offset, low, high)
        return magnitude(Enclosure(points, points)(expression))

    # A weak pole, as in 1 + 1e-9/x, shows only from close by.
    for column, side, distance in product(expression.variables, (-1, 1), (1e-3, 1e-9)):
        step = side * distance * (high - low) * (np.arange(len(low)) == column)
        far, near, nearest = size(step), size(step / 32), size(step / 1000)
        grows = (near[0] > 1.1 * far[1]) & (nearest[0] > 1.1 * near[1])
        if grows.any():
            return Singularity("has a pole", suspects[grows.argmax()])
    return None
