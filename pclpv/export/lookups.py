"""Lookup tables as plain arithmetic and two more operations: finding a cell, and reading an item of an array."""

import math
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.rules import spanning
from pclpv.functions.expression import Expression, constant, rewrite
from pclpv.functions.lookup import Along, Axis, Lookup

_SAMPLES = 200  # points at which an argument is seen to stay on its axis
_SINGLE_ROUNDING = 1e-6  # by this share, a clamped argument may pass the end of its axis in single precision
_SHORTEST_CHORD = 1e-30  # its reciprocal is a number in single precision too

# A weight, the knot whose value it multiplies, and the knot whose value is subtracted from that first, if any.
_Term = tuple[Expression, Expression, Expression | None]


@dataclass(frozen=True, eq=False)
class Cell:
    """The data of a node `cell`: the number of the last knot that is not above the argument, from 0 to len − 2."""

    array: Array

    def __call__(self, x: Array) -> Array:
        return np.searchsorted(self.array[1:-1].astype(x.dtype), x, side="right").astype(x.dtype)


@dataclass(frozen=True, eq=False)
class Item:
    """The data of a node `item`: the entry of the flattened array that the argument numbers."""

    array: Array

    def __call__(self, index: Array) -> Array:
        return self.array.ravel()[index.astype(int)].astype(index.dtype)


def without_lookups(function: Expression, low: Array, high: Array) -> Expression:
    """The function with its lookups written out, for parameters in this range."""
    samples = spanning(low, high, _SAMPLES)

    def written_out(node: Expression) -> Expression | None:
        if node.op != "lookup":
            return None
        arguments = [rewrite(argument, written_out) for argument in node.args]
        terms = [_terms(axis, kind, own, samples) for axis, kind, own in node.data.by_axis(arguments)]
        return _sum(node.data, terms, 0, constant(0))

    return rewrite(function, written_out)


def _sum(table: Lookup, terms: list[list[_Term]], axis: int, offset: Expression) -> Expression:
    """The interpolation over this axis and the later ones, for the part of the values that starts at `offset`."""
    if axis == len(terms):
        return _item(table.values, offset)
    stride = math.prod(table.values.shape[axis + 1 :])

    def at(knot: Expression) -> Expression:
        return _sum(table, terms, axis + 1, offset + knot * stride)

    return Expression("add", tuple(weight * (at(k) - at(base) if base else at(k)) for weight, k, base in terms[axis]))


def _terms(axis: Axis, kind: Along, own: list[Expression], samples: Array) -> list[_Term]:
    if kind is Along.CHORD:
        return _chord_terms(axis, Expression("min", tuple(own)), Expression("max", tuple(own)), samples)
    (x,), k = own, _cell(axis, own[0])
    if kind is Along.SLOPE:
        return [(_is_inside(axis, x, samples) * _per_width(axis, k), k + 1, k)]
    held, left, right = _held(axis, x), _item(axis.knots, k), _item(axis.knots, k + 1)
    return [((right - held) * _per_width(axis, k), k, None), ((held - left) * _per_width(axis, k), k + 1, None)]


def _chord_terms(axis: Axis, low: Expression, high: Expression, samples: Array) -> list[_Term]:
    """The rises over the first cell, the cells between and the last cell, as in `Axis.chord_terms`."""
    i, j, start, end = _cell(axis, low), _cell(axis, high), _held(axis, low), _held(axis, high)
    after_first = Expression("min", (i + 1, j))
    is_long = high - low - _SHORTEST_CHORD
    per_span = Expression("select", (is_long, (high - low) ** -1, constant(0)))
    first = (Expression("min", (end, _item(axis.knots, i + 1))) - start) * per_span
    first = Expression("select", (is_long, first, _is_inside(axis, low, samples)))
    last = (after_first - i) * (end - _item(axis.knots, j)) * per_span
    return [(first * _per_width(axis, i), i + 1, i), (per_span, j, after_first), (last * _per_width(axis, j), j + 1, j)]


def _is_inside(axis: Axis, x: Expression, samples: Array) -> Expression:
    """1 between the ends of the axis and 0 beyond. An argument that stays inside gets room for rounding."""
    (first, last), seen = axis.edges[[0, -1]], x.raw(samples)
    room = _SINGLE_ROUNDING * max(abs(first), abs(last))
    first, last = first - room if seen.min() >= first else first, last + room if seen.max() <= last else last
    return (x - float(first)).apply("step") * (constant(float(last)) - x).apply("step")


def _held(axis: Axis, x: Expression) -> Expression:
    return Expression("min", (Expression("max", (x, constant(float(axis.knots[0])))), constant(float(axis.knots[-1]))))


def _cell(axis: Axis, x: Expression) -> Expression:
    return Expression("cell", (x,), Cell(axis.knots))


def _item(array: Array, index: Expression) -> Expression:
    return Expression("item", (index,), Item(array))


def _per_width(axis: Axis, cell: Expression) -> Expression:
    return _item(1 / np.diff(axis.knots), cell)
