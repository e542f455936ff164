"""A table that has been read: its points, and the values at each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place
from pclpv.chaos.laws import Law
from pclpv.functions.expression import hat
from pclpv.functions.features import Feature
from pclpv.spec.tables.fitting import Fit, least_squares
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

    def fitted(self, names: list[str], low: Array, high: Array, laws: Sequence[Law]) -> Fit:
        """The least-squares polynomial through scattered points, in the features of the range [low, high]."""
        assert self.points is not None and self.order is not None
        coordinates = dict(zip(self.axes, self.points.T, strict=True))
        return least_squares(coordinates, self.matrices, self.vectors, self.order, names, low, high, laws, self.place)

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


def require_size(count: int, limit: int, what: str, place: Place) -> None:
    if count > limit:
        raise place.error(
            f"{'it' if place.key else 'the table'} has {count:,} {what} and the limit is {limit:,}",
            "Use a coarser grid.",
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
    rows = _rows_of_grid(axes, points, request, place, origin) if request.order is None else np.arange(len(points))
    for name in (name for name, knots in axes.items() if len(knots) < 2):
        raise Place(place.file, place.line, name).error("the column has one value only", "Tabulate at least two.")
    return Table(
        axes,
        {name: values[rows] for name, values in matrices.items()},
        {label: values[rows] for label, values in vectors.items()},
        None if request.order is None else points,
    )


def _rows_of_grid(
    axes: dict[str, Array], points: Array, request: Request, place: Place, origin: Callable[[int], tuple[Place, str]]
) -> Array:
    """For each point of the grid, its row of `points`."""

    def describe(at: tuple[int, ...]) -> str:
        return ", ".join(f"{name} = {knots[k]:.10g}" for (name, knots), k in zip(axes.items(), at, strict=True))

    positions = [np.searchsorted(knots, values).tolist() for knots, values in zip(axes.values(), points.T, strict=True)]
    row_at: dict[tuple[int, ...], int] = {}
    for row, at in enumerate(zip(*positions, strict=True)):
        if (first := row_at.setdefault(at, row)) == row:
            continue
        twice = f"the grid point {describe(at)} is also {origin(first)[1]}"
        if absent := [name for name in request.parameters if name not in axes]:
            raise origin(row)[0].error(
                f"{twice}, and the axis of {' and '.join(absent)} is missing",
                "Name it with the parameter's axis: NAME, or remove one of the two points.",
            )
        raise origin(row)[0].error(twice, "Remove one, or declare the parameter in which they differ.")
    shape = tuple(map(len, axes.values()))
    for at in (at for at in np.ndindex(*shape) if at not in row_at):
        raise place.error(f"there is no row for {describe(at)}", f"Add it: the grid must be rectangular. {_OR_FIT}")
    return np.reshape([row_at[at] for at in np.ndindex(*shape)], shape)
