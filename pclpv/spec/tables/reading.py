"""The key `table`: which arrays or columns the spec picks, and the table that they make."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pclpv.model.plant import MATRICES
from pclpv.spec.files.contents import Contents
from pclpv.spec.files.opening import locate, open_arrays
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import MATRIX_FUNCTIONS, NAME, is_function
from pclpv.spec.plant.names import listed
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.arrays import from_arrays, read_inline
from pclpv.spec.tables.columns import from_columns
from pclpv.spec.tables.request import Request
from pclpv.spec.tables.steps import warn_of_other_step
from pclpv.spec.tables.table import Table

_ARRAY = re.compile(rf"({NAME})(\.{NAME})*(\s*\(\s*[0-9]+\s*\))?")


def _arrays_among(nodes: Mapping[str, Node], scope: Scope) -> dict[str, Node]:
    """The values that name an array, such as X0(2) or lin.A, and mean nothing as formulas."""

    def is_array(node: Node) -> bool:
        match = _ARRAY.fullmatch(node.value.strip()) if isinstance(node.value, str) else None
        if not match or match[3] and (is_function(match[1]) or match[1] in (*MATRIX_FUNCTIONS, *scope.tables)):
            return False
        return bool(match[2] or match[3]) or not scope.knows(match[1])

    return {key: node for key, node in nodes.items() if is_array(node)}


def open_table(
    given: Mapping[str, Node], parameters: Mapping[str, Node], scope: Scope, folder: Path
) -> tuple[Table | None, dict[str, Node]]:
    """The table, and the spec's keys without those that only picked its arrays."""
    keys = (node.value for node in parameters.values())
    axes = {
        name: own["axis"] for name, own in zip(parameters, keys, strict=True) if isinstance(own, dict) and "axis" in own
    }
    axes = {name: node for name, node in axes.items() if node.value is not None}
    if "table" not in given:
        for node in [*axes.values(), *(given[key] for key in given.keys() & {"table_fit"})]:
            raise node.error("there is no table for this to apply to", "Add table: FILE, or remove it.")
        return None, dict(given)
    picks = _arrays_among({name: given[name] for name in (*MATRICES, "E") if name in given}, scope)
    vectors = _arrays_among(given["trim"].mapping("{x1: X0}") if "trim" in given else {}, scope)
    lacking = [name for name in "AB" if name not in given and "dynamics" not in given]
    states = listed(given["states"]) if "states" in given else []
    request = Request(list(parameters), picks, axes, vectors, given.get("table_fit"), lacking, states)
    table = read_table(given["table"], request, folder)
    if table.matrices.keys() & {"A", "B"}:
        warn_of_other_step(list(table.steps), scope.number(given["dt"]) if "dt" in given else None)
    return table, {key: node for key, node in given.items() if key not in picks}


def read_table(node: Node, request: Request, folder: Path) -> Table:
    """The table that the node names or holds. With no parameters, it is one operating point."""
    order = request.order
    if isinstance(node.value, dict):
        table = from_arrays(Contents(read_inline(node, request), node.place, "inline"), request)
    else:
        path, page = locate(node, folder)
        contents = open_arrays(path, node)
        table = from_arrays(contents, request) if contents else from_columns(path, page, request)
    sources = {label: request.name_of(source) for label, source in request.vectors.items()}
    return replace(table, sources=sources, order=order, place=(request.fit or node).place)
