"""The points at which a formula may change abruptly: its kinks, its tables' knots, and the zeros of its parts.

A kink, a jump, a 0/0, a narrow peak and a cancellation all sit at such a zero, however fine they are.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression
from pclpv.functions.halving import bisect
from pclpv.functions.lookup import Axis

_HAVE_ROOTS = ("variable", "add", "sin", "cos", "tan", "log")  # anything else is zero only where its argument is
_MESH, _FINE_MESH = 513, 2049  # points on a line
_MOST_KINKS = 64  # of one part
_MOST_ROOTS = 16  # of one part on one line
_MOST_PARTS = 200


def abrupt_points(expression: Expression, low: Array, high: Array) -> Array:
    """Points (k, d) of the range at which a part of the expression is zero.

    Each variable is searched in turn from the last finds, so that the roots of several parts combine.
    """
    parts = [node for node in expression.nodes() if node.op in _HAVE_ROOTS and node.variables][:_MOST_PARTS]
    parts += [node.args[0] - node.args[1] for node in expression.nodes() if node.op in ("min", "max")][:_MOST_PARTS]
    golden = (0.618034 * np.arange(1, len(low) + 1)) % 1  # a start that favours no symmetry
    starts, found = (low + golden * (high - low))[None], [np.empty((0, len(low)))]
    for column in sorted(expression.variables):
        own = [part for part in parts if column in part.variables]
        found.append(_roots_along(own, starts, column, low[column], high[column]))
        starts = np.vstack([starts[:1], found[-1][:: len(found[-1]) // _MOST_ROOTS + 1]])
    return np.vstack(found)


def _roots_along(parts: Sequence[Expression], starts: Array, column: int, low: float, high: float) -> Array:
    """Points on the lines through the starts: their ends, and each pair between which a part changes sign."""
    values = np.unique([*np.linspace(low, high, _MESH), np.clip(0.0, low, high)])
    mesh = np.repeat(starts[:, None], len(values), axis=1)
    mesh[:, :, column] = values
    found = [mesh[:, 0], mesh[:, -1]]
    for part in parts:
        signs = np.sign(part.raw(mesh.reshape(-1, starts.shape[1]))).reshape(len(starts), -1)
        found.append(mesh[signs == 0][: _MOST_ROOTS * len(starts)])
        lines, cells = (index[: _MOST_ROOTS * len(starts)] for index in np.nonzero(signs[:, :-1] * signs[:, 1:] < 0))
        found += crossings(part, mesh[lines, cells], mesh[lines, cells + 1]) if len(lines) else ()
    return np.unique(np.vstack(found), axis=0)


def crossings(part: Expression, start: Array, end: Array) -> tuple[Array, Array]:
    """The ends of very short pieces of the segments, on each of which the part changes sign."""
    return bisect(lambda points: np.sign(part.raw(points)), start, end, halvings=56)


def around(points: Array, columns: Sequence[int], low: Array, high: Array, count: int) -> Array:
    """The points, and others on each side along the given axes, at `count` distances from rounding up."""
    shares = np.outer([-1, 1], np.geomspace(1e-16, 1e-2, count)).reshape(-1, 1, 1)
    steps = (shares * np.diag(high - low)[list(columns)]).reshape(2 * count * len(columns), len(low))
    beside = (points[:, None] + steps).reshape(len(points) * len(steps), len(low))
    return np.vstack([points, np.clip(beside, low, high)])


def kinks(expression: Expression, column: int, low: Array, high: Array) -> list[float]:
    """Values of one variable at which the expression has a corner or a jump whatever the others are."""
    found = grid_lines(expression, column, low, high)
    for node in expression.nodes():
        if node.variables != {column}:
            continue
        if node.op == "hat":
            found += list(node.data[0])
        elif node.op in ("abs", "sign", "step", "cbrt"):
            found += _roots(node.args[0], low[column], high[column])
        elif node.op in ("min", "max"):
            found += _roots(node.args[0] - node.args[1], low[column], high[column])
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
    return [x for x in _changes(argument, axis.cell, low, high, halvings=48) if low < x < high]


def _roots(expression: Expression, low: float, high: float) -> list[float]:
    return _changes(expression, lambda values: values > 0, low, high, halvings=42, most=_MOST_KINKS)


def _changes(
    function: Expression, side: Callable[[Array], Array], low: float, high: float, halvings: int, most: int = _FINE_MESH
) -> list[float]:
    """The points just past those at which a function of one variable changes sides, as far as a mesh shows them."""
    mesh = np.repeat(np.linspace(low, high, _FINE_MESH)[:, None], max(function.variables, default=0) + 1, axis=1)
    sides = side(function(mesh))
    steps = np.flatnonzero(sides[:-1] != sides[1:])[:most]
    return bisect(lambda points: side(function(points)), mesh[steps], mesh[steps + 1], halvings)[1][:, 0].tolist()
