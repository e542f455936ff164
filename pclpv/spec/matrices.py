"""The plant's matrices, from formulas and a table, checked for shape and for being real and finite on the range."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import Place, shorten
from pclpv.functions.expression import Expression
from pclpv.functions.features import Feature, Features
from pclpv.functions.singularities import find_singularity
from pclpv.model.plant import Matrices, Plant
from pclpv.spec.formulas import Scope
from pclpv.spec.layout import Rows, rows_of
from pclpv.spec.lowering import Expansion
from pclpv.spec.nodes import Node
from pclpv.spec.tables import Table

_AXES = {
    "A": ("state", "state"),
    "B": ("state", "input"),
    "Bw": ("state", "disturbance"),
    "C": ("output", "state"),
    "D": ("output", "input"),
    "Dw": ("output", "disturbance"),
    "K": ("input", "state"),
}


@dataclass(frozen=True)
class Layout:
    """The written matrices as rows of entries, and how many states, inputs, disturbances and outputs they imply."""

    written: dict[str, Rows]
    table: Table | None
    sizes: dict[str, int]
    place: Place

    def plain(self) -> dict[str, Any]:
        matrices = {name: [[entry.value for entry in row] for row in rows] for name, rows in self.written.items()}
        return matrices | ({"table": self.table.plain()} if self.table else {})


def lay_out(given: Mapping[str, Node], table: Table | None, root: Place) -> Layout:
    written: dict[str, Rows] = {}
    sizes: dict[str, int] = {}
    for name, axes in _AXES.items():
        wanted = [sizes.get(axis) for axis in axes]
        if table and name in table.matrices:
            if name in given:
                raise given[name].error(f"{name} is also in the table", "Keep one of the two.")
            shape, place = table.matrices[name].shape[-2:], replace(given["table"].place, key=f"table: {name}")
        elif name in given:
            written[name] = rows = _oriented(given[name], *wanted)
            shape, place = (len(rows), len(rows[0])), given[name].place
        elif name in ("A", "B"):
            hint = "Add it, or a table that holds it." + (" With no actuator, make it zero." if name == "B" else "")
            raise replace(root, key=name).error(f"the matrix {name} is missing", hint)
        else:
            continue
        if max(shape) > limits.STATES:
            raise place.error(
                f"it is {shape[0]}×{shape[1]} and the limit is {limits.STATES} a side", "Reduce the model."
            )
        needed = tuple(sizes.setdefault(axis, size) for axis, size in zip(axes, shape, strict=True))
        if shape != needed:
            raise place.error(
                f"{name} is {shape[0]}×{shape[1]} but must be {needed[0]}×{needed[1]}",
                f"Give it a row for each {axes[0]} and a column for each {axes[1]}.",
            )
    return Layout(
        written,
        table,
        {"disturbance": 0, "output": 0} | sizes,
        given.get("A", given.get("table", Node(None, root))).place,
    )


def _oriented(node: Node, rows: int | None, columns: int | None) -> Rows:
    """A flat list is a column where a row would not fit, and a lone 0 fills a known shape."""
    found = rows_of(node, columns)
    if rows and isinstance(node.value, str) and node.value.strip() in ("0", "0.0"):
        return [[node] * (columns or 1)] * rows
    flat = isinstance(node.value, list) and isinstance(node.value[0].value, str) and len(found) == 1
    return [[entry] for entry in found[0]] if flat and rows and rows > 1 and len(found[0]) == rows else found


def build_plant(layout: Layout, scope: Scope, names: list[str], low: Array, high: Array) -> Plant:
    expand = Expansion(names, low, high)
    checked: set[Expression] = set()
    slots = {Feature((0,) * len(names)): 0}
    entries: list[tuple[str, tuple[Any, ...], Any]] = []

    def terms_of(node: Node) -> dict[Feature, float]:
        try:
            terms = expand(scope.formula(node, names, "a matrix entry"))
        except OverflowError:
            terms = {Feature((0,) * len(names)): np.inf}
        if not max(map(abs, terms.values()), default=0) < 1e100:
            raise node.error(f"{shorten(str(node.value))} is too large to compute with", "Rescale the plant's units.")
        for atom in [atom for feature in terms for atom in feature.atoms if atom not in checked]:
            checked.add(atom)
            if found := find_singularity(atom, low, high):
                point = np.where(np.abs(found.point) < 1e-11 * (high - low), 0.0, found.point)
                where = ", ".join(f"{names[k]} = {point[k]:.6g}" for k in sorted(atom.variables))
                raise node.error(
                    f"{shorten(str(node.value))} {found.problem} at {where}, inside the range",
                    "Narrow the parameter's range, or change the formula.",
                )
        return terms

    for name, rows in layout.written.items():
        for i, row in enumerate(rows):
            for j, node in enumerate(row):
                entries += [(name, (slots.setdefault(f, len(slots)), i, j), c) for f, c in terms_of(node).items()]
    if layout.table:
        hats = [slots.setdefault(feature, len(slots)) for feature in layout.table.features(names)]
        entries += [(name, (hats,), M.reshape(-1, *M.shape[-2:])) for name, M in layout.table.matrices.items()]
    shapes = {name: tuple(layout.sizes[axis] for axis in _AXES[name]) for name in _AXES}
    if (count := len(slots) * sum(rows * columns for rows, columns in shapes.values())) > limits.COEFFICIENTS:
        raise layout.place.error(
            f"the plant has {len(slots):,} distinct functions of the parameters, which need {count:,} coefficients; "
            f"the limit is {limits.COEFFICIENTS:,}",
            "Use a coarser table or fewer distinct formulas.",
        )
    stacks = {name: np.zeros((len(slots), *shape)) for name, shape in shapes.items()}
    for name, at, value in entries:
        stacks[name][at] = value
    has_gain = "K" in layout.written or bool(layout.table and "K" in layout.table.matrices)
    return Plant(Features(list(slots), low, high), Matrices(**stacks), has_gain)
