"""Lookup tables: multilinear functions on a grid, held at their ends, with their slopes and exact ranges over boxes."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from pclpv.base.arrays import EPS, Array

Interval = tuple[Array, Array]

_END_SLACK = 64 * EPS  # a range that ends with the table may pass its end by rounding, and must keep the last slope
_ROUNDING = 8 * EPS  # for each axis, relative to the sum of the terms' sizes
_FEW_POINTS, _MOST_AT_ONCE = 5000, 100_000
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
        return self.edges.searchsorted(x, side="right") - 1

    def cells(self, x: Interval) -> tuple[Array, Array]:
        """The first and the last cell that an interval overlaps. One that it only touches does not count."""
        first = self.cell(x[0])
        return first, np.maximum(first, self.edges.searchsorted(x[1], side="left") - 1)

    def middle(self, cell: Array) -> Array:
        """A point inside each cell."""
        return self._middles[cell + 1]

    @cached_property
    def _middles(self) -> Array:
        return np.r_[-np.inf, (self.knots[1:] + self.knots[:-1]) / 2, np.inf]

    def stops(self, x: Interval) -> Array:
        """Each interval's ends and the edges between them, as (count, boxes), padded with its upper end."""
        if (x[0] == x[1]).all():
            return x[0][None]
        first, last = self.cells(x)
        if (first == last).all():
            return np.array(x)
        borders = np.concatenate([[-np.inf], self.edges, [np.inf]])
        indices = first + 1 + np.arange((last - first).max() + 2)[:, None]
        return np.clip(borders[np.minimum(indices, len(borders) - 1)], *x)

    def _inner_cell(self, x: Array) -> Array:
        """The cell of x, or beyond the ends the nearest one."""
        return self.knots[1:-1].searchsorted(x, side="right")

    def value_terms(self, x: Array) -> tuple[list[Array], list[Array]]:
        """Two knots, and the weights of their values."""
        x = np.minimum(np.maximum(x, self.knots[0]), self.knots[-1])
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
        """The table with these rising axes, of at least two values each, and an array of their shape."""
        grid = tuple(Axis(np.asarray(knots, float)) for knots in axes)
        return cls(name, grid, np.asarray(values, float), (Along.VALUE,) * len(grid))

    def __repr__(self) -> str:
        """A text with a digest of all the numbers. Plants are compared by their text, and NumPy would cut it short."""
        numbers = b"".join(each.tobytes() for each in (*(axis.knots for axis in self.axes), self.values))
        return f"Lookup({self.name}, {[kind.name for kind in self.along]}, {hashlib.sha256(numbers).hexdigest()})"

    @cached_property
    def is_plain(self) -> bool:
        return all(kind is Along.VALUE for kind in self.along)

    def by_axis(self, arguments: Iterable[Any]) -> Iterator[tuple[Axis, Along, list[Any]]]:
        """Each axis, with its own one or two arguments."""
        waiting = iter(arguments)
        for axis, kind in zip(self.axes, self.along, strict=True):
            yield axis, kind, [next(waiting), next(waiting)] if kind is Along.CHORD else [next(waiting)]

    def __call__(self, *arguments: Array) -> Array:
        """Values at arguments that broadcast together."""
        with np.errstate(all="ignore"):
            values = self._weighted(*self._corners(arguments))
        if self.is_plain:  # its weights pass a NaN on
            return values
        return np.where(np.isnan(sum(np.abs(argument) for argument in arguments)), np.nan, values)

    def precisely(self, arguments: Sequence[Any], number: Callable[[float], Any]) -> Any:
        """The value at one point, in the arithmetic to which `number` converts the table's floats."""
        convert = np.frompyfunc(number, 1, 1)
        exact = replace(self, axes=tuple(Axis(convert(axis.knots)) for axis in self.axes))
        block, weights = exact._corners([np.array([argument], object) for argument in arguments])
        return self._weighted(convert(block), weights)[0]

    def _corners(self, arguments: Sequence[Array]) -> tuple[Array, list[list[Array]]]:
        """The table's values around each point, with a leading dimension for each axis, and each axis's weights."""
        dimensions = len(self.axes) + max(map(np.ndim, arguments))
        indices, weights = [], []
        for k, (axis, kind, own) in enumerate(self.by_axis(arguments)):
            knots, factors = _TERMS[kind](axis, *own)
            padding = (1,) * (dimensions - 1 - k - knots[0].ndim)
            indices.append(np.array(knots).reshape(len(knots), *padding, *knots[0].shape))
            weights.append(factors)
        return self.values[tuple(indices)], weights

    @cached_property
    def _differenced_axes(self) -> list[int]:
        return [k for k, kind in enumerate(self.along) if kind is not Along.VALUE]

    def _weighted(self, block: Array, weights: list[list[Array]]) -> Array:
        """The values from `_corners`. Differences are taken first, so that no weight is negative."""
        for k in self._differenced_axes:
            block = np.diff(block, axis=k)
        return _contracted(block, weights)

    def _rounding(self, block: Array, weights: list[list[Array]]) -> Array:
        """A bound on the error of `_weighted`. Only the first differences are of exact numbers."""
        size = np.abs(np.diff(block, axis=self._differenced_axes[0]) if self._differenced_axes else block)
        for k in self._differenced_axes[1:]:
            size = np.delete(size, 0, axis=k) + np.delete(size, -1, axis=k)
        return _ROUNDING * len(self.axes) * _contracted(size, weights)

    @np.errstate(all="ignore")
    def enclose(self, arguments: Sequence[Interval]) -> Interval:
        """The range over each box of arguments, which is exact but for rounding."""
        ends = np.empty((len(arguments), 2, *np.broadcast_shapes((1,), *(np.shape(x[0]) for x in arguments))))
        for row, (low, high) in zip(ends, arguments, strict=True):
            row[0], row[1] = low, high
        if (ends[:, 0] == ends[:, 1]).all():
            return self._hull(list(ends[:, :1]))
        cells = np.array([axis.cells(x) for axis, _, own in self.by_axis(ends) for x in own])
        spans = cells[:, 1] - cells[:, 0]
        if math.prod((spans.max(axis=1) + 2.0).tolist()) * spans.shape[1] <= _FEW_POINTS:
            return self._range(ends)
        # Boxes that cover about as many cells are taken together, so that a large one does not slow the rest.
        scales = np.ceil(np.log2(spans + 1)).astype(int)
        groups = np.ravel_multi_index(tuple(scales), tuple(scales.max(axis=1, initial=0) + 1))
        found = np.empty((2, len(groups)))
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            points = math.prod((2.0 ** scales[:, members[0]] + 1).tolist()) * len(members)
            for some in np.array_split(members, min(len(members), math.ceil(points / _MOST_AT_ONCE))):
                found[:, some] = self._range(ends[:, :, some])
        return found[0], found[1]

    def _range(self, ends: Array) -> Interval:
        """The range on each box, from its grid of stops, between which the function is monotone in each argument."""
        arguments = []
        for k, (axis, kind, own) in enumerate(self.by_axis(ends)):
            stops = [axis.stops(own[0])] if kind is Along.VALUE else _slope_stops(axis, own)
            arguments += [each.reshape(len(each), *(1,) * (len(self.axes) - 1 - k), -1) for each in stops]
        return self._hull(arguments)

    def _hull(self, arguments: Sequence[Array]) -> Interval:
        """Bounds on the values of each box. The last dimension of the arguments counts the boxes."""
        corners = self._corners(arguments)
        values, doubt = self._weighted(*corners), self._rounding(*corners)
        points = tuple(range(values.ndim - 1))
        return (values - doubt).min(axis=points), (values + doubt).max(axis=points)


_TERMS: dict[Along, Callable[..., tuple[list[Array], list[Array]]]] = {
    Along.VALUE: Axis.value_terms,
    Along.SLOPE: Axis.slope_terms,
    Along.CHORD: Axis.chord_terms,
}


def _contracted(block: Array, weights: list[list[Array]]) -> Array:
    """The weighted sum over each leading dimension in turn."""
    for factors in weights:
        block = reduce(np.add, map(np.multiply, block, factors))
    return block


def _slope_stops(axis: Axis, own: list[Any]) -> list[Array]:
    """Arguments (count, boxes) at which a slope or a chord takes its extremes, in the cells that it overlaps."""
    hull = np.min([x[0] for x in own], axis=0), np.max([x[1] for x in own], axis=0)
    first, last = axis.cells(hull)
    stops = [axis.stops(x) for x in own] if len(own) == 2 else []
    if not stops or len(stops[0]) * len(stops[1]) > _MOST_PAIRS:
        return [axis.middle(np.minimum(first + np.arange((last - first).max() + 1)[:, None], last))] * len(own)
    a, b = np.repeat(stops[0], len(stops[1]), axis=0), np.tile(stops[1], (len(stops[0]), 1))
    inside = axis.middle(np.clip(axis.cell(a), first, last))
    return [np.where(a == b, inside, a), np.where(a == b, inside, b)]


@lru_cache(maxsize=1024)
def with_axis(table: Lookup, k: int, kind: Along) -> Lookup:
    """The table's slope or chord along its axis k. It is one object each time, so that formulas can share it."""
    return replace(table, along=(*table.along[:k], kind, *table.along[k + 1 :]))
