"""Points that are listed one by one, in any order, put on their rectangular grid."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError


def rows_of_grid(
    coordinates: Sequence[tuple[str, Array]],
    twice: Callable[[str, int, int], InputError],
    missing: Callable[[str], InputError],
) -> Array:
    """For each point of the grid, the row that lists it. `coordinates` has each axis's name and column.

    `twice` makes the error for a point in words and its two rows, and `missing` that for a point which has none.
    """
    axes, positions = zip(*(np.unique(column, return_inverse=True) for _, column in coordinates), strict=True)

    def describe(at: tuple[int, ...]) -> str:
        return ", ".join(f"{name} = {knots[k]:.10g}" for (name, _), knots, k in zip(coordinates, axes, at, strict=True))

    row_at: dict[tuple[int, ...], int] = {}
    for row, at in enumerate(zip(*(each.tolist() for each in positions), strict=True)):
        if (first := row_at.setdefault(at, row)) != row:
            raise twice(describe(at), first, row)
    shape = tuple(map(len, axes))
    if len(row_at) < math.prod(shape):
        raise missing(describe(next(at for at in np.ndindex(*shape) if at not in row_at)))
    rows = np.empty(shape, int)
    rows[positions] = np.arange(len(row_at))
    return rows
