"""Lookup tables: multilinear functions on a grid, held at their ends, with their slopes and exact ranges over boxes."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pclpv.base.arrays import EPS, Array

Interval = tuple[Array, Array]

_END_SLACK = 64 * EPS  # a range that ends with the table may pass its end by rounding, and must keep the last slope
_ROUNDING = 8 * EPS  # for each axis, relative to the sum of the terms' sizes
_MOST_AT_ONCE = 100_000  # points
_MOST_PAIRS = 10_000  # of cells for one chord; past this, the range of the slopes stands in for its own


class Along(Enum):
    """What a lookup gives along one of its axes."""

    VALUE = 0
    SLOPE = 1
    CHORD = 2  # (f(a) − f(b))/(a − b), which takes two arguments, and is the slope where they are equal


@dataclass(frozen=True, eq=False)
class Axis:
    """Rising grid values. Cell k lies between knots k and k + 1; cells −1 and len(knots) − 1 lie beyond the ends."""

    knots: Array

    @cached_property
    def edges(self) -> Array:
        """The borders of the cells: the knots, with the two ends moved out by their rounding."""
        edges, slack = self.knots.copy(), _END_SLACK * np.abs(self.knots).max()
        edges[0], edges[-1] = edges[0] - slack, edges[-1] + slack
        return edges

    def cell(self, x: Array) -> Array:
        return np.searchsorted(self.edges, x, side="right") - 1

    def cells(self, x: Interval) -> tuple[Array, Array]:
        """The first and the last cell that an interval overlaps. One that it only touches does not count."""
        first = self.cell(x[0])
        return first, np.maximum(first, np.searchsorted(self.edges, x[1], side="left") - 1)

    def middle(self, cell: Array) -> Array:
        """A point inside each cell."""
        return np.r_[-np.inf, (self.knots[1:] + self.knots[:-1]) / 2, np.inf][cell + 1]

    def stops(self, x: Interval) -> Array:
        """(count, boxes): each interval's ends and the edges between them, padded with its upper end."""
        if (x[0] == x[1]).all():
            return x[0][None]
        first, last = self.cells(x)
        borders = np.r_[-np.inf, self.edges, np.inf]
        indices = first + 1 + np.arange((last - first).max() + 2)[:, None]
        return np.clip(borders[np.minimum(indices, len(borders) - 1)], *x)

    def _inner_cell(self, x: Array) -> Array:
        return np.clip(self.cell(x), 0, len(self.knots) - 2)

    def value_terms(self, x: Array) -> tuple[list[Array], list[Array]]:
        """Two knots, and the weights of their values."""
        x = np.clip(x, self.knots[0], self.knots[-1])
        k = self._inner_cell(x)
        left, right = self.knots[k], self.knots[k + 1]
        return [k, k + 1], [(right - x) / (right - left), (x - left) / (right - left)]

    def slope_terms(self, x: Array) -> tuple[list[Array], list[Array]]:
        """Two knots, and the weight of the difference of their values."""
        k = self._inner_cell(x)
        return [k, k + 1], [np.where(k == self.cell(x), 1 / (self.knots[k + 1] - self.knots[k]), 0)]

    def chord_terms(self, a: Array, b: Array) -> tuple[list[Array], list[Array]]:
        """Four knots, and the weights of the rises over the first cell, the cells between and the last cell.

        Nothing cancels in this form, however close a and b are.
        """
        knots, low, high = self.knots, np.minimum(a, b), np.maximum(a, b)
        start, end = (np.clip(x, self.edges[0], self.edges[-1]) for x in (low, high))
        i, j, span = self._inner_cell(low), self._inner_cell(high), np.where(high > low, high - low, 1)
        first = np.where(high > low, (np.where(j > i, knots[i + 1], end) - start) / span, start == low)
        between, last = np.where(j > i + 1, 1 / span, 0), np.where(j > i, (end - knots[j]) / span, 0)
        return [i, i + 1, j, j + 1], [first / (knots[i + 1] - knots[i]), between, last / (knots[j + 1] - knots[j])]


@dataclass(frozen=True, eq=False)
class Lookup:
    """A table as a function, or its slope or chord along some axes. At a knot, a slope is that of the next cell."""

    name: str
    axes: tuple[Axis, ...]
    values: Array
    along: tuple[Along, ...]

    @classmethod
    def of(cls, name: str, axes: Sequence[Array], values: Array) -> "Lookup":
        """From rising axes of at least two values each, and an array of their shape."""
        grid = tuple(Axis(np.asarray(knots, float)) for knots in axes)
        return cls(name, grid, np.asarray(values, float), (Along.VALUE,) * len(grid))

    def __repr__(self) -> str:
        """Plants are compared by their text, in which NumPy would leave out most of the numbers."""
        numbers = b"".join(each.tobytes() for each in (*(axis.knots for axis in self.axes), self.values))
        return f"Lookup({self.name}, {[kind.name for kind in self.along]}, {hashlib.sha256(numbers).hexdigest()})"

    @property
    def is_plain(self) -> bool:
        return all(kind is Along.VALUE for kind in self.along)

    def by_axis(self, arguments: Iterable[Any]) -> Iterator[tuple[Axis, Along, list[Any]]]:
        """Each axis, with its own one or two arguments."""
        waiting = iter(arguments)
        for axis, kind in zip(self.axes, self.along, strict=True):
            yield axis, kind, [next(waiting), next(waiting)] if kind is Along.CHORD else [next(waiting)]

    def __call__(self, *arguments: Array) -> Array:
        """Values at arguments that broadcast together."""
        is_undefined = np.isnan(sum(np.abs(argument) for argument in arguments))
        return np.where(is_undefined, np.nan, self._sum(arguments)[0])

    def precisely(self, arguments: Sequence[Any], number: Callable[[float], Any]) -> Any:
        """The value at one point, in the arithmetic to which `number` converts the table's floats."""
        convert = np.frompyfunc(number, 1, 1)
        exact = replace(self, axes=tuple(Axis(convert(axis.knots)) for axis in self.axes))
        return exact._sum([np.array([argument], object) for argument in arguments], convert)[0][0]

    @np.errstate(all="ignore")
    def _sum(self, arguments: Sequence[Array], convert: Callable[[Array], Array] = np.asarray) -> tuple[Array, Array]:
        """The values, and the sums of their terms' sizes. Differences come first, so that no weight is negative."""
        shape, d = np.broadcast_shapes(*map(np.shape, arguments)), len(self.axes)
        indices, weights = [], []
        for k, (axis, kind, own) in enumerate(self.by_axis(arguments)):
            terms = {Along.VALUE: axis.value_terms, Along.SLOPE: axis.slope_terms, Along.CHORD: axis.chord_terms}
            knots, factors = terms[kind](*own)  # type: ignore[operator]
            padding = (1,) * (d - 1 - k + len(shape) - knots[0].ndim)
            indices.append(np.reshape(knots, (len(knots), *padding, *knots[0].shape)))
            weights.append(factors)
        block: Any = convert(self.values[tuple(indices)])
        size: Any = np.abs(block)
        for count, k in enumerate(k for k, kind in enumerate(self.along) if kind is not Along.VALUE):
            block = np.diff(block, axis=k)
            size = np.delete(size, 0, axis=k) + np.delete(size, -1, axis=k) if count else np.abs(block)
        for factors in weights:
            block, size = (
                sum(rows * factor for rows, factor in zip(each, factors, strict=True)) for each in (block, size)
            )
        return block, size

    def enclose(self, arguments: Sequence[Interval]) -> Interval:
        """The range over each box of arguments, which is exact but for rounding."""
        ends = np.reshape(
            np.broadcast_arrays(*(np.atleast_1d(end) for x in arguments for end in x)), (len(arguments), 2, -1)
        )
        spans = [np.ptp(axis.cells(x), axis=0) for axis, _, own in self.by_axis(ends) for x in own]
        # Boxes that cover about as many cells are taken together, so that a large one does not slow the rest.
        scales = np.ceil(np.log2(np.array(spans) + 1)).astype(int)
        groups = np.ravel_multi_index(tuple(scales), tuple(scales.max(axis=1, initial=0) + 1))
        found = np.empty((2, len(groups)))
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            points = math.prod((2.0 ** scales[:, members[0]] + 1).tolist()) * len(members)
            for some in np.array_split(members, min(len(members), math.ceil(points / _MOST_AT_ONCE))):
                found[:, some] = self._range(ends[:, :, some])
        return found[0], found[1]

    def _range(self, ends: Array) -> Interval:
        """Between two stops the function is monotone in each argument, so its extremes are on the grid of stops."""
        arguments = []
        for k, (axis, kind, own) in enumerate(self.by_axis(ends)):
            stops = [axis.stops(own[0])] if kind is Along.VALUE else _slope_stops(axis, own)
            arguments += [each.reshape(len(each), *(1,) * (len(self.axes) - 1 - k), -1) for each in stops]
        values, sizes = (each.reshape(-1, ends.shape[2]) for each in self._sum(arguments))
        doubt = _ROUNDING * len(self.axes) * sizes
        return (values - doubt).min(axis=0), (values + doubt).max(axis=0)


def _slope_stops(axis: Axis, own: list[Any]) -> list[Array]:
    """Arguments (count, boxes) at which a slope or a chord takes its extremes, in the cells that it overlaps."""
    hull = np.min([x[0] for x in own], axis=0), np.max([x[1] for x in own], axis=0)
    first, last = axis.cells(hull)
    stops = [axis.stops(x) for x in own]
    if len(own) == 1 or len(stops[0]) * len(stops[1]) > _MOST_PAIRS:
        return [axis.middle(np.minimum(first + np.arange((last - first).max() + 1)[:, None], last))] * len(own)
    a, b = np.repeat(stops[0], len(stops[1]), axis=0), np.tile(stops[1], (len(stops[0]), 1))
    inside = axis.middle(np.clip(axis.cell(a), first, last))
    return [np.where(a == b, inside, a), np.where(a == b, inside, b)]


@lru_cache(maxsize=1024)
def with_axis(table: Lookup, k: int, kind: Along) -> Lookup:
    """The table's slope or chord along its axis k. It is one object each time, so that formulas can share it."""
    return replace(table, along=(*table.along[:k], kind, *table.along[k + 1 :]))
