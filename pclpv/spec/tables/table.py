"""A table that has been read: its points, and the values at each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place
from pclpv.functions.expression import hat
from pclpv.functions.features import Feature
from pclpv.spec.files.guards import require_size
from pclpv.spec.tables.points import rows_of_grid
from pclpv.spec.tables.request import ON_REQUEST, UNASKED, Request

WHOLE = "(:)"  # marks an inline vector whose plain name would be taken for a matrix or an axis
_OR_FIT = "For scattered points, add table_fit: 2 to the spec."


@dataclass(frozen=True)
class Table:
    """Matrices and vectors at a set of points.

    On a grid, matrices have the shape (*grid, rows, columns) and vectors that of the grid. At k scattered `points`,
    with a column for each axis, they have the shapes (k, rows, columns) and (k,).
    """

    axes: dict[str, Array]  # the different values of each tabulated parameter, rising
    matrices: dict[str, Array]
    vectors: dict[str, Array] = field(default_factory=dict)
    points: Array | None = None
    sources: dict[str, str] = field(default_factory=dict)  # each vector's name in the file
    order: int | None = None
    place: Place = Place()
    steps: Sequence[Any] = ()  # the sample times that the file states

    def features(self, names: list[str]) -> list[Feature]:
        """The weights of multilinear interpolation, one for each grid point."""
        assert self.points is None
        hats = [[hat(names.index(name), knots, k) for k in range(len(knots))] for name, knots in self.axes.items()]
        corners = np.ndindex(*map(len, hats))
        return [Feature((0,) * len(names), tuple(row[k] for row, k in zip(hats, at, strict=True))) for at in corners]

    def plain(self) -> dict[str, Any]:
        """The table as it would be written inline."""
        arrays = self.axes if self.points is None else dict(zip(self.axes, self.points.T, strict=True))
        arrays, taken = arrays | self.matrices, (*self.axes, *UNASKED, *ON_REQUEST)
        for label, source in self.sources.items():
            arrays[source + WHOLE if source in taken else source] = self.vectors[label]
        return {name: values.tolist() for name, values in arrays.items()}


def needs_parameter(cause: str, place: Place) -> InputError:
    return place.error(
        f"{cause}, so the table needs a parameter", "Declare the parameters along which it is tabulated."
    )


def assemble(
    coordinates: dict[str, Array],
    matrices: dict[str, Array],
    vectors: dict[str, Array],
    request: Request,
    place: Place,
    origin: Callable[[int], tuple[Place, str]],
) -> Table:
    """A table from values listed point by point, in any order. `origin` gives a point's place, and words for it."""
    axes = {name: np.unique(values) for name, values in coordinates.items()}
    if not axes:  # one operating point
        return Table({}, {name: M[0] for name, M in matrices.items()}, {name: v[0] for name, v in vectors.items()})
    points = np.column_stack(list(coordinates.values()))
    require_size(len(points), limits.TABLE_POINTS, "grid points", place)
    for name in axes.keys() & matrices.keys():
        raise place.error(f"{name} is both a parameter and a matrix of the table", "Rename the parameter.")

    def twice(point: str, first: int, second: int) -> InputError:
        cause = f"the grid point {point} is also {origin(first)[1]}"
        if absent := [name for name in request.parameters if name not in axes]:
            return origin(second)[0].error(
                f"{cause}, and the axis of {' and '.join(absent)} is missing",
                "Name it with the parameter's axis: NAME, or remove one of the two points.",
            )
        return origin(second)[0].error(cause, "Remove one, or declare the parameter in which they differ.")

    def missing(point: str) -> InputError:
        return place.error(f"there is no row for {point}", f"Add it: the grid must be rectangular. {_OR_FIT}")

    rows = rows_of_grid(list(coordinates.items()), twice, missing) if request.order is None else np.arange(len(points))
    for name in (name for name, knots in axes.items() if len(knots) < 2):
        raise Place(place.file, place.line, name).error("the column has one value only", "Tabulate at least two.")
    return Table(
        axes,
        {name: values[rows] for name, values in matrices.items()},
        {label: values[rows] for label, values in vectors.items()},
        None if request.order is None else points,
    )
