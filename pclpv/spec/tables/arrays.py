"""A table from named arrays."""

import math
import warnings
from dataclasses import replace

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array, grid
from pclpv.base.errors import InputError, Place, suggest
from pclpv.spec.files.contents import Contents, Stored, Variable, sizes
from pclpv.spec.files.guards import require_size
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.layouts import Shape, entry_on_grid, lay_on_grid, readings_of, squeezed
from pclpv.spec.tables.request import ON_REQUEST, UNASKED, Request, how_to_pick, split_index
from pclpv.spec.tables.steps import steps_in_arrays
from pclpv.spec.tables.table import WHOLE, Table, assemble, needs_parameter


def from_arrays(contents: Contents, request: Request) -> Table:
    matrix_paths = _matrix_paths(contents, request)
    arrays = {name: contents.numbers(path) for name, path in matrix_paths.items()}
    sources = {label: _vector_source(node, contents, request) for label, node in request.vectors.items()}
    trims = {label: contents.numbers(path) for label, (path, _) in sources.items()}
    axis_paths = _axis_paths(contents, request, list(matrix_paths.values()), [path for path, _ in sources.values()])
    axes = {name: contents.numbers(path) for name, path in axis_paths.items()}
    if request.parameters and not axes:
        raise _missing_axis(request.parameters, "the table has no grid values", contents.place, contents)
    shape, coordinates = _points(axes, list(arrays.values()), list(trims.values()), request, contents.place)

    def misfit(stored: Stored) -> InputError:
        saved, wanted = stored.values.shape[: stored.cells or None], ", ".join(map(str, shape))
        if not axes:
            return needs_parameter(f"its shape {saved} is that of several operating points", stored.place)
        cause = f"its shape {saved} does not fit the grid of {', '.join(axes)}, which is {sizes(shape)}"
        if absent := [name for name in request.parameters if name not in axes]:
            room = len(squeezed(saved)) if stored.cells else len(saved) - 2
            if room > len(shape):
                return _missing_axis(absent, cause, stored.place, contents)
        layouts = (
            f"a {sizes(shape)} cell" if stored.cells else f"({wanted}, rows, columns) or (rows, columns, {wanted})"
        )
        return stored.place.error(cause, f"Use {layouts}, with the axes in the order of the parameters.")

    for stored in (stored for stored in arrays.values() if not readings_of(stored, shape)):
        raise misfit(stored)
    matrices, habit = lay_on_grid(arrays, shape, contents.format)
    require_size(sum(M.size for M in matrices.values()), limits.COEFFICIENTS, "coefficients", contents.place)
    vectors, axis_at = {}, {path: coordinates[name] for name, path in axis_paths.items()}
    for label, stored in trims.items():
        path, index = sources[label]
        values = axis_at.get(path) if index is None else None
        if values is None and (values := entry_on_grid(stored, index, shape, habit)) is None:
            raise misfit(stored)
        vectors[label] = values.ravel()
    listed = {name: M.reshape(-1, *M.shape[-2:]) for name, M in matrices.items()}
    table = assemble(
        coordinates, listed, vectors, request, contents.place, lambda k: (contents.place, f"point number {k + 1}")
    )
    return replace(table, steps=steps_in_arrays(contents, _homes(list(matrix_paths.values())), request))


def _homes(paths: list[str]) -> list[str]:
    """The top of the file, and the structs that hold these arrays, each as the start of a path."""
    return list(dict.fromkeys(["", *(path[: path.rfind(".") + 1] for path in paths)]))


def _asked(node: Node, contents: Contents, request: Request) -> str:
    return contents.require(request.name_of(node), node.place)


def _matrix_paths(contents: Contents, request: Request) -> dict[str, str]:
    """The path of each matrix: the one that the spec picks, or else an array of its own name."""
    picked = {name: _asked(node, contents, request) for name, node in request.picks.items()}
    other_uses = {request.name_of(node) for node in (*request.axes.values(), *request.vectors.values())}

    def is_matrix(name: str) -> bool:
        if name in picked or not (variable := contents.variables.get(name)):
            return False
        if name in request.parameters and name not in request.axes:
            most_for_an_axis = 1 if name in UNASKED else 2  # MATLAB's vectors have two dimensions
            if len(variable.shape) <= most_for_an_axis:
                return False
        if name in other_uses:
            return name + WHOLE in contents.variables
        if name in UNASKED and contents.is_unrelated(name):
            warnings.warn(f"{contents.at(name)}: ignored, as it is not a numeric array.", stacklevel=2)
            return False
        return True

    present = [name for name in (*UNASKED, *ON_REQUEST) if is_matrix(name)]
    paths = {name: name for name in present if name in UNASKED or contents.format == "inline"} | picked
    for name in (name for name in present if name not in paths and name not in paths.values()):
        warnings.warn(f"{contents.at(name)}: ignored this array. {how_to_pick(name)}", stacklevel=2)
    if paths or request.vectors:
        return paths
    homes = [path.removesuffix("A") for path in contents.everything if path.endswith(".A")]
    if len(homes) == 1:  # everything is in one struct
        return {name: homes[0] + name for name in UNASKED if homes[0] + name in contents.everything}
    contents.refuse_any_models()
    raise contents.place.error(
        f"the table has no array named {', '.join(UNASKED[:-1])} or {UNASKED[-1]}",
        f"Pick its arrays in the spec, like A: NAME. {contents.listing()}",
    )


def _vector_source(node: Node, contents: Contents, request: Request) -> tuple[str, int | None]:
    """The path of the array, and the entry of it that is meant."""
    name = request.name_of(node)
    for path, index in ((name + WHOLE, None), (name, None), split_index(name)):
        if contents.find(path):
            return path, index
    raise contents.absent(split_index(name)[0], node.place)


def _axis_paths(contents: Contents, request: Request, matrix_paths: list[str], trim_paths: list[str]) -> dict[str, str]:
    """The path of each parameter's axis.

    Unless it is picked, an axis has its parameter's name, at the top of the file or in the struct of a matrix.
    """
    homes = _homes(matrix_paths + trim_paths)
    paths = {}
    for name in request.parameters:
        if name in request.axes:
            paths[name] = _asked(request.axes[name], contents, request)
            continue
        found = [home + name for home in homes if contents.find(home + name) and not contents.is_unrelated(home + name)]
        found = [path for path in found if path not in matrix_paths]  # a parameter may share a matrix's name
        for other in found[1:]:
            if not np.array_equal(contents.numbers(found[0]).values.ravel(), contents.numbers(other).values.ravel()):
                raise contents.place.error(
                    f"the axis of {name} could be {found[0]} or {other}, and they differ",
                    f"Choose one with the parameter's axis: {other}.",
                )
        if found:
            paths[name] = found[0]
    return paths


def _missing_axis(absent: list[str], symptom: str, place: Place, contents: Contents) -> InputError:
    return place.error(
        f"the axis of {' or '.join(absent)} is missing: {symptom}",
        f"Save it under the parameter's name, or give the parameter axis: NAME. {contents.listing()}",
    )


def _points(
    axes: dict[str, Stored], matrices: list[Stored], trims: list[Stored], request: Request, place: Place
) -> tuple[Shape, dict[str, Array]]:
    """The shape in which the arrays list their points, and the coordinates of each point."""
    shapes = [squeezed(stored.values.shape) for stored in axes.values()]
    values = [stored.values.ravel() for stored in axes.values()]
    is_axis = [len(shape) == 1 and len(np.unique(x)) == len(x) for shape, x in zip(shapes, values, strict=True)]
    alike = len(set(shapes)) == 1 and bool(shapes[0])
    crossed, arrays = tuple(map(len, values)), matrices + trims

    def varies_over(stored: Stored, shape: Shape) -> bool:
        return squeezed(stored.values.shape) == shape or bool(
            {"first", "last", "cells"} & {*readings_of(stored, shape)}
        )

    def is_list_of_matrices(stored: Stored) -> bool:
        return bool({"first", "last"} & {*readings_of(stored, shapes[0])})

    # Coordinates may be listed point by point, as by ndgrid or for scattered points, instead of axis by axis.
    if alike and (len(axes) > 1 or request.order is not None):
        along_list = any(varies_over(stored, shapes[0]) for stored in arrays)
        # k columns of k rows look like a k × k grid of numbers.
        is_scattered = request.order is not None and bool(matrices) and all(map(is_list_of_matrices, matrices))
        may_be_crossed = not is_scattered and any(varies_over(stored, crossed) for stored in arrays)
        if not all(is_axis) or along_list and not may_be_crossed:
            return shapes[0], dict(zip(axes, values, strict=True))
    for stored in (stored for stored, good in zip(axes.values(), is_axis, strict=True) if not good):
        raise stored.place.error(
            "a grid axis must be a vector of at least two different values", "List each grid value once."
        )
    require_size(math.prod(crossed), limits.TABLE_POINTS, "grid points", place)
    return crossed, dict(zip(axes, grid(values).T, strict=True))


def read_inline(node: Node, request: Request) -> dict[str, Variable]:
    known, variables = [*request.parameters, *UNASKED, *ON_REQUEST, *sorted(request.names)], {}
    for key, item in node.mapping("").items():
        if key.removesuffix(WHOLE) not in known:
            raise item.error("this is neither a parameter nor a matrix", suggest(key, known))
        try:
            values = np.array(item.plain(), dtype=float)
        except (TypeError, ValueError):
            raise item.error("this is not a rectangular array of numbers", "Give every row the same length.") from None
        variables[key] = Variable("array", values.shape, values.view)
    return variables
