"""The points at which a formula is most likely to do something abrupt: where one of its parts passes through zero.

A kink, a jump, a 0/0, a narrow peak and a cancellation all sit at such a point, however fine they are.
"""

from collections.abc import Sequence

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression

_HAVE_ROOTS = ("variable", "add", "sin", "cos", "tan", "log")  # anything else is zero only where its argument is
_MESH = 513
_MOST_ROOTS = 16  # of one part on one line
_MOST_PARTS = 200


def abrupt_points(expression: Expression, low: Array, high: Array) -> Array:
    """(k, d). Each variable is searched in turn from the last finds, so that the roots of several parts combine."""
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
    """On the lines through the starts: both ends, and the two numbers between which a part changes sign."""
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
    """Segments at whose ends the part has different signs, bisected until they have no length to speak of."""
    sign = np.sign(part.raw(start))
    for _ in range(56):
        middle = (start + end) / 2
        same = (np.sign(part.raw(middle)) == sign)[:, None]
        start, end = np.where(same, middle, start), np.where(same, end, middle)
    return start, end


def around(points: Array, columns: Sequence[int], low: Array, high: Array, count: int) -> Array:
    """The points, and others on each side along the given axes, at `count` distances from rounding up."""
    shares = np.outer([-1, 1], np.geomspace(1e-16, 1e-2, count)).reshape(-1, 1, 1)
    steps = (shares * np.diag(high - low)[list(columns)]).reshape(2 * count * len(columns), len(low))
    beside = (points[:, None] + steps).reshape(len(points) * len(steps), len(low))
    return np.vstack([points, np.clip(beside, low, high)])
