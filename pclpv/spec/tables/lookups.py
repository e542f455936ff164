"""The section `lookup`: tables that formulas call as functions, written inline or taken from a file."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import shorten
from pclpv.functions.lookup import Lookup
from pclpv.spec import keys
from pclpv.spec.files.guards import require_size
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.layout import entries_of, rows_of
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import MATRIX_FUNCTIONS, canonical, is_function
from pclpv.spec.formulas.symbolic import Substitution, Undefined, text_of
from pclpv.spec.plant.names import require_identifiers
from pclpv.spec.sections.fields import given_fields
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.lookup_files import read_grid, read_map, require_axis, wrong_shape

_EXAMPLE = "{CL: {axes: [[0, 0.1, 0.2]], values: [0.3, 0.8, 1.1]}}"
_SLACK = 1e-9  # of an axis, for ends that were rounded


@np.errstate(all="ignore")  # an overflow is refused below
def read_lookups(section: Node, scope: Scope, folder: Path) -> None:
    """Adds each table to the scope, whose other names must have been declared."""
    nodes = section.mapping(_EXAMPLE)
    require_identifiers(list(nodes.items()))
    for name, node in nodes.items():
        if is_function(name) or name in MATRIX_FUNCTIONS:
            raise node.error(f"the name {shorten(name)} is taken by a built-in function", "Rename the table.")
        if scope.is_declared(name) or canonical(name) in scope.tables:
            raise node.error(f"the name {shorten(name)} has another meaning in this spec", "Rename the table.")
        given = given_fields(node, keys.LOOKUP)
        axes, values = _grid_of(given, node, scope, folder)
        steepest = np.ptp(values) / min(np.diff(knots).min() for knots in axes)
        if not max(steepest, np.abs(values).max(), *(np.abs(knots).max() for knots in axes)) < limits.MAGNITUDE:
            raise node.error("its numbers or slopes are too large to compute with", "Rescale its units.")
        scope.tables[canonical(name)] = Lookup.of(name, axes, values)


def _grid_of(given: Mapping[str, Node], node: Node, scope: Scope, folder: Path) -> tuple[list[Array], Array]:
    if given.keys() == {"file"}:
        return read_map(given["file"], folder)
    for key in (key for key in ("axes", "values") if key not in given):
        raise node.error(f"'{key}' is missing", f"Write it like {_EXAMPLE}, or give a file.")
    return _from_file(given, folder) if "file" in given else _inline(given, scope)


def _require_few_axes(count: int, node: Node) -> None:
    if not 1 <= count <= limits.LOOKUP_AXES:
        raise node.error(f"there are {count} axes", f"Give 1 to {limits.LOOKUP_AXES}, one for each argument.")


def _from_file(given: Mapping[str, Node], folder: Path) -> tuple[list[Array], Array]:
    names = given["axes"].value if isinstance(given["axes"].value, list) else [given["axes"]]
    _require_few_axes(len(names), given["axes"])
    return read_grid(given["file"], names, given["values"], folder)


def _inline(given: Mapping[str, Node], scope: Scope) -> tuple[list[Array], Array]:
    node = given["axes"]
    items = node.value if isinstance(node.value, list) else [node]
    for item in items:
        if isinstance(item.value, str) and item.value.isidentifier() and not _is_defined(item.value, scope):
            raise item.error(
                f"{shorten(item.value)} names a column, but no file is given",
                "Add file: FILE, or list the grid values, like axes: [[0, 1, 2]].",
            )
    is_one_axis = len(items) > 1 and all(isinstance(item.value, str) and "[" not in item.value for item in items)
    vectors = [node] if is_one_axis else items
    _require_few_axes(len(vectors), node)
    axes = [np.array([scope.number(entry) for entry in entries_of(vector)]) for vector in vectors]
    for knots, vector in zip(axes, vectors, strict=True):
        require_axis(knots, vector.place)
    shape = tuple(map(len, axes))
    require_size(math.prod(shape), limits.LOOKUP_VALUES, "values", node.place)
    if (written := _written_shape(given["values"])) != shape and sorted(written) == sorted(shape):
        raise wrong_shape(written, shape, given["values"].place)
    return axes, np.array(_values(given["values"], shape, 0, scope))


def _is_defined(name: str, scope: Scope) -> bool:
    return scope.knows(name) and canonical(name) not in scope.symbols


def _written_shape(node: Node) -> tuple[int, ...]:
    """The shape of nested lists, judged by the first item at each level."""
    return (len(node.value), *_written_shape(node.value[0])) if isinstance(node.value, list) and node.value else ()


def _values(node: Node, shape: tuple[int, ...], axis: int, scope: Scope) -> Any:
    """Nested lists of numbers, for this axis and those after it."""
    left = len(shape) - axis
    if not left and isinstance(node.value, list) and len(node.value) == 1:  # a vector was saved as a column
        node = node.value[0]
    if not left:
        if node.value is None or str(node.value).strip().lower().lstrip(".") in ("", "nan"):
            raise node.error("the table has a hole here", "Give a number for every point of the grid.")
        return scope.number(node)
    items = node.value if isinstance(node.value, list) else []
    if left <= 2 and node.value and not any(isinstance(item.value, list) or item.value is None for item in items):
        # MATLAB's notation
        items = entries_of(node) if left == 1 else [Node(row, row[0].place) for row in rows_of(node)]
    if len(items) != shape[axis]:
        raise node.error(
            f"this needs {shape[axis]} {'values' if left == 1 else 'rows'}, one for each value of axis {axis + 1}, "
            f"and has {len(items)}",
            "Nest the lists in the order of the axes, with the first axis outermost.",
        )
    return [_values(item, shape, axis + 1, scope) for item in items]


def plain_lookups(scope: Scope) -> dict[str, Any]:
    """The section as it would be written inline."""
    return {
        table.name: {"axes": [axis.knots.tolist() for axis in table.axes], "values": table.values.tolist()}
        for table in scope.tables.values()
    }


def warn_beyond_tables(scope: Scope, domain: Domain, trim: Mapping[str, Any]) -> None:
    """Warns once for each axis that an argument leaves on the range. A signal with no range stands at its trim."""
    at_trim = Substitution({sympy.Symbol(name): value for name, value in trim.items() if name not in domain.names})
    warned = set()
    for table, arguments, node in scope.table_calls:
        for k, (argument, axis) in enumerate(zip(arguments, table.axes, strict=True)):
            values, first, last = _values_on_range(argument, at_trim, domain), axis.knots[0], axis.knots[-1]
            beyond = np.maximum(first - values, values - last)
            if (table, k) in warned or not (beyond > _SLACK * (last - first)).any():
                continue
            warned.add((table, k))
            warnings.warn(
                f"{node.place}: {shorten(text_of(argument))} reaches {values[beyond.argmax()]:.6g}, but axis {k + 1} "
                f"of {table.name} runs from {first:g} to {last:g}. Beyond that, the table keeps its last value.",
                stacklevel=2,
            )


def _values_on_range(argument: Any, at_trim: Substitution, domain: Domain) -> Array:
    """An argument's values at the probes. There are none if it depends on time or on a disturbance."""
    try:
        formula = at_trim(argument)
    except Undefined:
        return np.empty(0)
    values = domain.values([formula])[:, 0] if formula.free_symbols <= set(domain.symbols) else np.empty(0)
    return values[~np.isnan(values)]
