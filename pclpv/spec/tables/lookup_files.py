"""The grid and the values of a lookup table, from the columns of a sheet or the arrays of a file."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place, shorten
from pclpv.spec.files.contents import Contents, Stored, sizes
from pclpv.spec.files.guards import require_size
from pclpv.spec.files.opening import locate, open_arrays, read_sheet
from pclpv.spec.files.sheet import Wanted, loosely
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.layouts import squeezed
from pclpv.spec.tables.points import rows_of_grid

_NAME = "the name of a column or an array of the file"


def read_grid(file: Node, axes: list[Node], values: Node, folder: Path) -> tuple[list[Array], Array]:
    """Rising axes, and values of their shape. `axes` and `values` hold names."""
    names = [node.text(_NAME) for node in (*axes, values)]
    for k, node in enumerate(axes):
        if names[k] in names[:k]:
            raise node.error(f"{shorten(names[k])} is given for two axes", "Name a different one for each.")
    path, page = locate(file, folder)
    if contents := open_arrays(path, file):
        return _from_arrays(contents, [*axes, values])
    return _from_sheet(path, page, [*axes, values])


def read_map(file: Node, folder: Path) -> tuple[list[Array], Array]:
    """Two axes and their values, from a sheet with one axis down its first column and the other along its top row."""
    path, page = locate(file, folder)
    if contents := open_arrays(path, file):
        raise file.error("the axes and values in this file are not named", f"Add axes and values. {contents.listing()}")
    wanted = Wanted(_is_number, "the values of an axis", limits.TABLE_POINTS, "Use a coarser grid.", first_column=1)
    sheet = read_sheet(path, page, wanted)
    top, width = sheet.at(), max(k for k, cell in enumerate(sheet.header, 1) if cell)
    if _is_number(sheet.header[0]) or not sheet.header[0] and not sheet.rows[0][1][0]:
        raise top.error(
            "this is not the top row of a map, which starts with a label or an empty cell above the first axis",
            "For a sheet with a row for each grid point, name its columns with axes and values.",
        )
    require_size(width * len(sheet.rows), limits.LOOKUP_VALUES, "values", top)
    with_top = replace(sheet, rows=[(sheet.header_line, ("0", *sheet.header[1:])), *sheet.rows])
    cells = with_top.numbers(list(range(width)))
    require_axis(cells[1:, 0], Place(sheet.file, key="the first column"))
    require_axis(cells[0, 1:], top)
    return [cells[1:, 0], cells[0, 1:]], cells[1:, 1:]


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", cell))


def require_axis(knots: Array, place: Place) -> None:
    if len(knots) < 2:
        raise place.error("an axis needs at least two values", "Add one, or leave this axis out.")
    require_size(len(knots), limits.TABLE_POINTS, "values", place)
    for k in np.flatnonzero(np.diff(knots) <= 0)[:1]:
        raise place.error(
            f"the axis is out of order: its value number {k + 2}, {knots[k + 1]:.10g}, is not above {knots[k]:.10g}",
            "List each grid value once, rising, and put the table's values in the same order.",
        )


def wrong_shape(found: tuple[int, ...], shape: tuple[int, ...], place: Place) -> InputError:
    is_permuted = sorted(found) == sorted(shape)
    return place.error(
        f"the values are {sizes(found)}, and the axes need {sizes(shape)}",
        "List the axes in the order of the values' dimensions." if is_permuted else "Give a value for each grid point.",
    )


def _from_sheet(path: Path, page: str | None, nodes: list[Node]) -> tuple[list[Array], Array]:
    names = [node.text(_NAME) for node in nodes]
    sought, headings = set(map(loosely, names)), f"the columns {', '.join(map(shorten, names))}"
    wanted = Wanted(lambda cell: loosely(cell) in sought, headings, limits.LOOKUP_VALUES, "Use a coarser grid.")
    sheet = read_sheet(path, page, wanted)
    columns = [sheet.require([name], node.place, "file") for name, node in zip(names, nodes, strict=True)]
    return _from_points(sheet.numbers(columns), names, sheet.at(), lambda row: f"line {sheet.rows[row][0]}")


def _from_arrays(contents: Contents, nodes: list[Node]) -> tuple[list[Array], Array]:
    names = [contents.require(node.text(_NAME), node.place) for node in nodes]
    *axes, values = arrays = [contents.numbers(name) for name in names]
    require_size(values.values.size, limits.LOOKUP_VALUES, "values", values.place)
    if len(axes) > 1 and len({squeezed(each.values.shape) for each in arrays}) == 1:  # as from ndgrid or meshgrid
        points = np.column_stack([each.values.ravel() for each in arrays])
        return _from_points(points, names, contents.place, lambda row: f"point number {row + 1}")
    knots = [_vector(axis) for axis in axes]
    if squeezed(values.values.shape) != (shape := tuple(map(len, knots))):
        raise wrong_shape(values.values.shape, shape, values.place)
    return knots, values.values.reshape(shape)


def _vector(axis: Stored) -> Array:
    if len(squeezed(axis.values.shape)) > 1:
        raise axis.place.error(
            f"this axis is {sizes(axis.values.shape)}", "Make it a vector, or give it the shape of the values."
        )
    require_axis(axis.values.ravel(), axis.place)
    return axis.values.ravel()


def _from_points(
    points: Array, names: list[str], place: Place, origin: Callable[[int], str]
) -> tuple[list[Array], Array]:
    """Axes and values, from rows of coordinates and a value in any order. `origin` has words for a row."""
    coordinates = list(zip(names[:-1], points.T, strict=False))
    axes = [np.unique(column) for _, column in coordinates]
    for name, knots in zip(names, axes, strict=False):
        require_axis(knots, Place(place.file, place.line, name))

    def twice(point: str, first: int, second: int) -> InputError:
        return Place(place.file).error(
            f"the grid point {point} is given twice, at {origin(first)} and {origin(second)}",
            "Remove one, or add the axis along which they differ.",
        )

    def missing(point: str) -> InputError:
        return place.error(f"the table has a hole at {point}", "Add that point: the grid must be rectangular.")

    return axes, points[rows_of_grid(coordinates, twice, missing), -1]
