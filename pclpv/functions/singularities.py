"""Where an expression stops being smooth: its poles, its non-real stretches and its kinks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from pclpv.base.arrays import Array, halve
from pclpv.functions.domains import realness
from pclpv.functions.expression import Expression
from pclpv.functions.intervals import Enclosure, Interval, magnitude
from pclpv.functions.lookup import Axis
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
    for lows, highs in _narrow_down(is_suspect, sorted(expression.variables), low, high):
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
    for lows, highs in _narrow_down(is_suspect, sorted(expression.variables), low, high):
        if not len(lows):
            return None
        point = (lows[0] + highs[0]) / 2
    return point


def _narrow_down(
    is_suspect: Callable[[Enclosure], Array], columns: list[int], low: Array, high: Array
) -> Iterator[tuple[Array, Array]]:
    """The suspect boxes, ever smaller."""
    lows, highs = low[None], high[None]
    for level in range(_HALVINGS * len(columns)):
        suspects = np.flatnonzero(is_suspect(Enclosure(lows, highs)))
        suspects = suspects[:: len(suspects) // _BOXES_KEPT + 1]
        yield lows[suspects], highs[suspects]
        lows, highs = halve(lows[suspects], highs[suspects], np.full(len(suspects), columns[level % len(columns)]))


def _growing(expression: Expression, suspects: Array, low: Array, high: Array) -> Singularity | None:
    """Tell a pole from a removable 0/0 by whether values keep growing on the way to it.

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


def kinks(expression: Expression, column: int, low: Array, high: Array) -> list[float]:
    """Values of one variable at which the expression has a corner or a jump whatever the others are."""
    found = grid_lines(expression, column, low, high)
    for node in expression.nodes():
        if node.variables != {column}:
            continue
        if node.op == "hat":
            found += list(node.data[0])
        elif node.op in ("abs", "sign", "step", "cbrt"):
            found += _roots(node.args[0], column, low, high)
        elif node.op in ("min", "max"):
            found += _roots(node.args[0] - node.args[1], column, low, high)
    return sorted({float(x) for x in found if low[column] < x < high[column]})


def grid_lines(expression: Expression, column: int, low: Array, high: Array) -> list[float]:
    """Values of one variable at which an argument of a lookup passes a knot, whatever the other variables are."""
    found: list[float] = []
    for node in (node for node in expression.nodes() if node.op == "lookup"):
        for axis, _, own in node.data.by_axis(node.args):
            for argument in (argument for argument in own if argument.variables == {column}):
                found += _passes(argument, axis, low[column], high[column])
    return found


@lru_cache(maxsize=1024)
def _passes(argument: Expression, axis: Axis, low: float, high: float) -> list[float]:
    """Where a function of one variable passes the knots, strictly between low and high."""
    if argument.op == "variable":
        return [float(x) for x in axis.knots if low < x < high]
    width = max(argument.variables) + 1
    mesh = np.repeat(np.linspace(low, high, 2049)[:, None], width, axis=1)
    cells = axis.cell(argument(mesh))
    steps = np.flatnonzero(cells[:-1] != cells[1:])
    left, right = mesh[steps], mesh[steps + 1]
    for _ in range(48):
        middle = (left + right) / 2
        same = (axis.cell(argument(middle)) == cells[steps])[:, None]
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return [float(x) for x in right[:, 0] if low < x < high]


def _roots(expression: Expression, column: int, low: Array, high: Array) -> list[float]:
    def positive(x: Array) -> Array:
        return expression(np.repeat(x[:, None], len(low), axis=1)) > 0

    mesh = np.linspace(low[column], high[column], 2049)
    signs = positive(mesh)
    crossings = np.flatnonzero(signs[:-1] != signs[1:])[:64]
    left, right = mesh[crossings], mesh[crossings + 1]
    for _ in range(42):
        middle = (left + right) / 2
        same = positive(middle) == signs[crossings]
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return list(right)
