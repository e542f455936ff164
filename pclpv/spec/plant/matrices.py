"""The plant's matrices as they are written, checked for shape."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pclpv.base import limits
from pclpv.base.errors import Place
from pclpv.model.plant import CONTROLLER
from pclpv.spec.formulas.layout import Rows, plain_rows, written_rows
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.syntax.commas import decimal_hint, warn_of_decimals
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.table import Table

# What the rows and the columns of each matrix count.
AXES = {
    "A": ("state", "state"),
    "E": ("state", "state"),
    "B": ("state", "input"),
    "Bw": ("state", "disturbance"),
    "C": ("output", "state"),
    "D": ("output", "input"),
    "Dw": ("output", "disturbance"),
    "K": ("input", "state or integrator"),
    "Cy": ("measurement", "state"),
    "Dyw": ("measurement", "disturbance"),
    "Ak": ("controller state", "controller state"),
    "Bk": ("controller state", "measurement"),
    "Ck": ("input", "controller state"),
    "Dk": ("input", "measurement"),
}


@dataclass(frozen=True)
class Layout:
    """The matrices as written and as rows of scalar entries, and the number of states, inputs and so on."""

    written: dict[str, Rows]
    entries: dict[str, Rows]
    table: Table | None
    sizes: dict[str, int]
    place: Place

    def has(self, name: str) -> bool:
        return name in self.entries or bool(self.table and name in self.table.matrices)

    def plain(self) -> dict[str, Any]:
        matrices = {name: plain_rows(rows) for name, rows in self.written.items()}
        return matrices | ({"table": self.table.plain()} if self.table else {})


def lay_out(
    given: Mapping[str, Node], table: Table | None, root: Place, scope: Scope, known: Mapping[str, int]
) -> Layout:
    """The matrices of the spec and its table, checked to fit each other.

    `known` has the number of integrators, and any sizes that lists of names have settled.
    """
    written: dict[str, Rows] = {}
    entries: dict[str, Rows] = {}
    sizes = dict(known)
    for name, axes in AXES.items():
        if "state" in sizes:
            sizes["state or integrator"] = sizes["state"] + sizes["integrator"]
        if table and name in table.matrices:
            if name in given:
                raise given[name].error(f"{name} is also in the table", "Keep one of the two.")
            shape, place = table.matrices[name].shape[-2:], replace(given["table"].place, key=f"table: {name}")
        elif name in given:
            written[name], entries[name] = _oriented(given[name], scope, *(sizes.get(axis) for axis in axes))
            shape, place = (len(entries[name]), len(entries[name][0])), given[name].place
        elif name in ("A", "B") and "dynamics" not in given:
            hint = " With no actuator, make it zero." if name == "B" else " Or give the equations under dynamics."
            raise replace(root, key=name).error(
                f"the matrix {name} is missing", f"Add it, or a table that holds it.{hint}"
            )
        else:
            continue
        _require_place(name, place, "dynamics" in given, "measurement" in sizes)
        if max(shape) > limits.STATES:
            raise place.error(
                f"it is {shape[0]}×{shape[1]} and the limit is {limits.STATES} a side", "Reduce the model."
            )
        if name in written and axes[1] not in (*sizes, axes[0]) and shape[1] > 1:  # nothing would show a slip
            for node in scope.with_definitions(given[name]):
                warn_of_decimals(node, f"{name} was read with {shape[1]} columns, one for each {axes[1]}")
        needed = tuple(sizes.setdefault(axis, size) for axis, size in zip(axes, shape, strict=True))
        if shape != needed:
            columns = "state and each tracked name" if name == "K" and sizes["integrator"] else axes[1].split(" or ")[0]
            hint = decimal_hint(given[name]) if name in written and shape[1] > needed[1] else ""
            raise place.error(
                f"{name} is {shape[0]}×{shape[1]} but must be {needed[0]}×{needed[1]}",
                f"Give it a row for each {axes[0]} and a column for each {columns}.{hint}",
            )
    source = next((given[key].place for key in ("A", "table", "dynamics") if key in given), root)
    return Layout(written, entries, table, {axis: 0 for axes in AXES.values() for axis in axes} | sizes, source)


def _require_place(name: str, place: Place, has_equations: bool, has_measurements: bool) -> None:
    if has_equations and name in ("A", "B", "Bw"):
        raise place.error(
            f"dynamics already gives {name}", "Keep one of the two; name disturbances under disturbances."
        )
    if not has_measurements and name in ("Dyw", *CONTROLLER):
        raise place.error(
            f"{name} needs to know what is measured", "Add Cy, or measurements: [...] with states' names."
        )


def _oriented(node: Node, scope: Scope, rows: int | None, columns: int | None) -> tuple[Rows, Rows]:
    """A matrix as written, and as scalar entries.

    A flat list is a column where a row would not fit, and a lone 0 fills a known shape.
    """
    written = written_rows(node, columns)
    if rows and isinstance(node.value, str) and node.value.strip() in ("0", "0.0"):
        written = [[node] * (columns or 1)] * rows
    entries = scope.expand(written, node)
    is_computed = entries is not written
    is_flat = isinstance(node.value, list) and isinstance(node.value[0].value, str)
    if (is_flat or is_computed) and len(entries) == 1 and rows and rows > 1 and len(entries[0]) == rows:
        entries = [[entry] for entry in entries[0]]
    return written if is_computed else entries, entries
