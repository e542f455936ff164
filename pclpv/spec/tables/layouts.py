"""Which dimensions of a saved array are the grid's, and which are the matrix's.

NumPy users stack matrices along the first dimensions and MATLAB users along the last, and both lose dimensions of
size 1. So an array may have several readings. The sizes and the layout of the other arrays choose between them.
"""

import math
import warnings

import numpy as np

from pclpv.base.arrays import Array
from pclpv.spec.files.contents import Stored, sizes
from pclpv.spec.plant.matrices import AXES

Shape = tuple[int, ...]
Readings = dict[str, Array]  # by layout, each of the shape (*grid, rows, columns)

# A table's K is taken to have no columns for integrators.
_SIDES = AXES | {"K": ("input", "state")}
_ZERO_IF_ABSENT = ("D", "Dw", "Dyw")


def squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def readings_of(stored: Stored, grid: Shape) -> Readings:
    """Each way in which the array's shape fits the grid."""
    values, shape, d = stored.values, stored.values.shape, len(grid)
    if stored.cells:
        fits = squeezed(shape[: stored.cells]) == grid and len(shape) == stored.cells + 2
        return {"cells": values.reshape(grid + shape[-2:])} if fits else {}
    if not grid:
        return _at_one_point(values)
    found = {}
    if len(shape) in (0, 2):
        found["constant"] = np.broadcast_to(values, grid + (shape or (1, 1)))
    if squeezed(shape[:-2]) == grid:  # an array of models keeps its axes of one point
        found["first"] = values.reshape(grid + shape[-2:])
    if squeezed(shape[2:]) == grid:
        found["last"] = np.moveaxis(values.reshape(shape[:2] + grid), (0, 1), (-2, -1))
    if shape[:d] == grid and len(shape) < d + 2:
        found["first, as columns"] = values.reshape(*grid, -1, 1)
    if shape[1:] == grid:
        found["last, as columns"] = np.moveaxis(values, 0, -1)[..., None]
    return found


def _at_one_point(values: Array) -> Readings:
    shape = values.shape
    if len(shape) == 2 or values.size == 1:
        return {"constant": values.reshape(shape if len(shape) == 2 else (1, 1))}
    if len(shape) == 1:  # a column or a row
        return {"first": values.reshape(-1, 1), "last": values.reshape(1, -1)}
    layouts = {"first": shape[-2:], "last": shape[:2]}
    return {layout: values.reshape(sides) for layout, sides in layouts.items() if math.prod(sides) == values.size}


def lay_on_grid(arrays: dict[str, Stored], grid: Shape, format: str) -> tuple[dict[str, Array], str]:
    """Each matrix as (*grid, rows, columns), and whether the file puts the grid "first" or "last"."""
    zeros = [name for name, stored in arrays.items() if _is_lone_zero(stored, format)]
    options = {name: readings_of(stored, grid) for name, stored in arrays.items() if name not in zeros}
    for name in options:
        options[name] = _of_fitting_size(name, options)
    shown = {layout.partition(",")[0] for found in options.values() if len(found) == 1 for layout in found}
    shown &= {"first", "last"}
    habit = next(iter(shown)) if len(shown) == 1 else "last" if format == ".mat" else "first"
    matrices = {name: _choose(found, arrays[name], shown, habit, format) for name, found in options.items()}
    for name in zeros:
        known = _known_sizes({other: {"": values} for other, values in matrices.items()})
        rows, columns = (known.get(side) for side in _SIDES[name])
        if rows and columns or name not in _ZERO_IF_ABSENT:  # otherwise formulas give its size
            matrices[name] = np.broadcast_to(0.0, (*grid, rows or 1, columns or 1))
    return {name: matrices[name] for name in arrays if name in matrices}, habit


def _is_lone_zero(stored: Stored, format: str) -> bool:
    """Whether the array is a single 0. MATLAB saves that as a 1×1 matrix."""
    return stored.values.shape == ((1, 1) if format == ".mat" else ()) and not stored.values.any()


def _known_sizes(options: dict[str, Readings]) -> dict[str, int]:
    """The sizes on which all the readings of some matrix agree."""
    known: dict[str, int] = {}
    for name, found in options.items():
        for axis, side in zip((-2, -1), _SIDES[name], strict=True):
            if len(possible := {values.shape[axis] for values in found.values()}) == 1:
                known.setdefault(side, possible.pop())
    return known


def _of_fitting_size(name: str, options: dict[str, Readings]) -> Readings:
    """The readings that fit the other matrices. If none does, the plainest is kept, for the error about its size."""
    known = _known_sizes({other: found for other, found in options.items() if other != name})

    def fits(values: Array) -> bool:
        needed = dict(known)
        pairs = zip(_SIDES[name], values.shape[-2:], strict=True)
        return all(needed.setdefault(side, size) == size for side, size in pairs)

    found = options[name]
    return {layout: values for layout, values in found.items() if fits(values)} or dict(list(found.items())[:1])


def _choose(found: Readings, stored: Stored, shown: set[str], habit: str, format: str) -> Array:
    if "constant" in found:
        return _constant_or_columns(found, stored, shown, format)
    if len(found) == 1:
        return next(iter(found.values()))
    if not shown and "first, as columns" in found:
        raise stored.place.error(
            "its shape is ambiguous: it lacks a dimension of 1, and its grid axes could be the first or the last",
            f"Save every matrix as {_full_layout(found, format)}.",
        )
    if len(shown) > 1:
        raise stored.place.error(
            "its grid axes could be the first or the last, and the other arrays differ in this",
            "Lay all the arrays out in the same way.",
        )
    return next(values for layout, values in found.items() if layout.startswith(habit))


def _constant_or_columns(found: Readings, stored: Stored, shown: set[str], format: str) -> Array:
    """The constant reading of a matrix, with a warning or an error if it could be a column at each grid point."""
    columns = [values for layout, values in found.items() if layout != "constant"]
    if not columns or format == "inline":
        return found["constant"]
    doubt = (
        f"it could be one constant {sizes(stored.values.shape)} matrix, "
        f"or a {sizes(columns[0].shape[-2:])} matrix at each grid point"
    )
    layout = _full_layout(found, format)
    if format == ".mat" and "first, as columns" in found and shown != {"last"}:
        raise stored.place.error(
            f"its shape is ambiguous, since MATLAB drops a last dimension of 1: {doubt}",
            f"Save every matrix as {layout}, with permute, and with repmat for a constant.",
        )
    warnings.warn(
        f"{stored.place}: {doubt}. It was read as constant; save it as {layout} to settle this.", stacklevel=2
    )
    return found["constant"]


def _full_layout(found: Readings, format: str) -> str:
    grid = ", ".join(map(str, next(iter(found.values())).shape[:-2]))
    return f"(rows, columns, {grid})" if format == ".mat" else f"({grid}, rows, columns)"


def entry_on_grid(stored: Stored, index: int | None, grid: Shape, habit: str) -> Array | None:
    """A number for each grid point: the array's own, or one entry of its vectors. None if it does not fit the grid."""
    values = stored.values
    if values.size == 1 or squeezed(values.shape) == grid:
        stacks = [np.broadcast_to(values.squeeze(), grid)[..., None]]
    elif not grid:
        stacks = [values.ravel()] if len(squeezed(values.shape)) == 1 else []
    else:
        found = {name: M for name, M in readings_of(stored, grid).items() if name != "constant" and 1 in M.shape[-2:]}
        if "first" in found and "last" in found:
            found = {habit: found[habit]}
        stacks = [M.reshape(*grid, math.prod(M.shape[-2:])) for M in found.values()]
    if not stacks:
        return None
    if len(stacks) > 1:
        raise stored.place.error(
            "its grid axes could be the first or the last", "Save the entry that you need as an array of its own."
        )
    length = stacks[0].shape[-1]
    if index is None and length > 1 or index is not None and not 1 <= index <= length:
        raise stored.place.error(
            f"it has {length} {'entries' if length > 1 else 'entry'} at each grid point",
            f"Choose one, from (1) to ({length}), after its name.",
        )
    return stacks[0][..., (index or 1) - 1]
