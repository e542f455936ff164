"""A table from a sheet with a row for each point."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import Place, shorten
from pclpv.spec.files.opening import read_sheet
from pclpv.spec.files.sheet import NoHeader, Sheet, Wanted, loosely
from pclpv.spec.formulas.spelling import canonical
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.block import from_block
from pclpv.spec.tables.request import ON_REQUEST, UNASKED, Request, how_to_pick, split_index
from pclpv.spec.tables.steps import steps_in_sheet
from pclpv.spec.tables.table import Table, assemble, needs_parameter

# What follows a matrix's name: 1_2, 12, (1,2) or [1,2], and then perhaps a unit.
_INDICES = r"(?:_?([0-9]+)[_,.]?|[(\[] ?([0-9]+)[_,.]? ?)([0-9]+)[)\]]?(?:[\s(\[].*)?"
_ONE_INDEX = r"(?:_?([0-9]+)|[(\[]([0-9]+)[)\]])(?:[\s(\[].*)?"
_ROWS = ("C", "Cy", "K", "Ck", "Dk")  # with one index, these are a row and the others a column


def from_columns(path: Path, page: str | None, request: Request) -> Table:
    picked = {name: request.name_of(node) for name, node in request.picks.items()}
    prefixes = picked | {name: name for name in UNASKED if name not in picked}
    vectors = [prefixes[name] for name in (*picked, *request.lacking)]
    names = {loosely(name) for name in (*request.parameters, *request.names)}

    def is_heading(cell: str) -> bool:
        is_entry = any(_match(prefix, cell) for prefix in prefixes.values())
        return is_entry or loosely(cell) in names or any(_match(prefix, cell, _ONE_INDEX) for prefix in vectors)

    wanted = Wanted(is_heading, "columns such as A1_1", limits.TABLE_POINTS, "Use fewer points.")
    try:
        sheet = read_sheet(path, page, wanted)
    except NoHeader:
        if request.parameters or request.picks or not (table := from_block(path, page, request)):
            raise
        return table
    header = sheet.at()
    axes = {
        name: _asked(request.axes[name], sheet, request) if name in request.axes else sheet.find(name)
        for name in request.parameters
    }
    axis_columns = {name: k for name, k in axes.items() if k is not None}
    vector_columns = {label: _asked(node, sheet, request) for label, node in request.vectors.items()}
    named = [*axis_columns.values(), *vector_columns.values()]
    entry_columns = _matrix_columns(sheet, prefixes, named, request)
    if not request.parameters and len(sheet.rows) > 1:
        raise needs_parameter(f"there are {len(sheet.rows)} rows, one for each operating point", header)
    if request.parameters and not axis_columns:
        raise header.error(
            f"the axis of {' or '.join(request.parameters)} is missing: the table has no grid values",
            f"Head a column with the parameter's name, or give the parameter axis: NAME. {sheet.listing()}",
        )
    used = list(dict.fromkeys([*named, *(k for columns in entry_columns.values() for k in columns.ravel().tolist())]))
    values = np.zeros((len(sheet.rows), len(sheet.header)))
    values[:, used] = sheet.numbers(used)
    _warn_of_ignored(sheet, set(used))
    table = assemble(
        {name: values[:, k] for name, k in axis_columns.items()},
        {name: values[:, columns] for name, columns in entry_columns.items()},
        {label: values[:, k] for label, k in vector_columns.items()},
        request,
        header,
        lambda row: (Place(sheet.file, sheet.rows[row][0]), f"on line {sheet.rows[row][0]}"),
    )
    return replace(table, steps=steps_in_sheet(sheet, request))


def _match(prefix: str, heading: str, indices: str = _INDICES) -> re.Match[str] | None:
    return re.fullmatch(re.escape(canonical(prefix)) + indices, canonical(heading), re.IGNORECASE | re.DOTALL)


def _asked(node: Node, sheet: Sheet, request: Request) -> int:
    name = request.name_of(node)
    array, index = split_index(name)
    spellings = [name] if index is None else [name, f"{array}_{index}", f"{array}{index}"]
    return sheet.require(spellings, node.place, "table")


def _matrix_columns(sheet: Sheet, prefixes: dict[str, str], named: list[int], request: Request) -> dict[str, Array]:
    """For each matrix in the sheet, the column that holds each entry."""
    found = {}
    for name, prefix in prefixes.items():
        is_needed = name in (*request.picks, *request.lacking)  # otherwise C1 and K1 may be anything
        if is_needed and name not in ("A", "E") and (vector := _vector_columns(sheet, prefix, named)):
            found[name] = np.array([vector] if name in _ROWS else [[k] for k in vector])
            continue
        longer = [other for other in prefixes.values() if len(other) > len(prefix)]  # B2_1_1 is an entry of B2
        entries: dict[tuple[int, int], int] = {}
        for k, heading in enumerate(sheet.header):
            if k in named or not (match := _match(prefix, heading)) or any(_match(other, heading) for other in longer):
                continue
            place = sheet.at(heading)
            if entries.setdefault(_position(match, place), k) != k:
                raise place.error("the column appears twice", "Remove one.")
        if entries:
            found[name] = _whole_matrix(prefix, entries, sheet)
        elif name in request.picks:
            raise request.picks[name].error(
                f"the table has no columns such as {shorten(prefix + '1_1')}", f"Correct the name. {sheet.listing()}"
            )
    if not found and not request.vectors:
        raise sheet.at().error(
            "the table has no columns such as A1_1",
            f"Rename them, or pick them in the spec: A: Ap takes Ap1_1, Ap1_2 and so on. {sheet.listing()}",
        )
    return found


def _vector_columns(sheet: Sheet, prefix: str, named: list[int]) -> list[int]:
    """The columns B1, B2, ... in order, if the matrix has these and no others."""
    numbered = []
    for k, heading in enumerate(sheet.header):
        if k not in named and (match := _match(prefix, heading, _ONE_INDEX)):
            numbered.append(((match[1] or match[2]).zfill(4), k))
        elif k not in named and _match(prefix, heading):
            return []
    numbered.sort()
    is_whole = all(number == f"{position:04}" for position, (number, _) in enumerate(numbered, 1))
    return [k for _, k in numbered] if is_whole else []


def _position(match: re.Match[str], place: Place) -> tuple[int, int]:
    """An entry's row and column, from 0. Digits that run together, as in A110, must split in one way only."""
    first = 1 if match[1] else 2
    digits, joined = match[first] + match[3], match.end(first) == match.start(3)
    cuts = range(1, len(digits)) if joined else [len(match[first])]
    splits = [(digits[:cut], digits[cut:]) for cut in cuts]
    valid = [pair for pair in splits if all(re.fullmatch("[1-9][0-9]{0,3}", number) for number in pair)]
    if len(valid) != 1:  # ignoring the column would change the plant
        cause = "this is not the name of an entry" if not valid else "its digits can be split in more than one way"
        raise place.error(cause, "Write row and column like A1_1, counting from 1.")
    return int(valid[0][0]) - 1, int(valid[0][1]) - 1


def _whole_matrix(prefix: str, entries: dict[tuple[int, int], int], sheet: Sheet) -> Array:
    shape = np.max(list(entries), axis=0) + 1
    for i, j in (at for at in np.ndindex(*shape) if at not in entries):
        raise sheet.at(f"{prefix}{i + 1}_{j + 1}").error(
            f"this entry of the {shape[0]}×{shape[1]} matrix {prefix} has no column", "Add it, with zeros if need be."
        )
    return np.array([entries[i, j] for i, j in np.ndindex(*shape)]).reshape(shape)


def _warn_of_ignored(sheet: Sheet, used: set[int]) -> None:
    if ignored := [heading for k, heading in enumerate(sheet.header) if heading and k not in used]:
        hints = [how_to_pick(name) for name in ON_REQUEST if any(_match(name, heading) for heading in ignored)]
        place = sheet.at()
        warnings.warn(
            " ".join([f"{place}: ignored the columns {', '.join(map(repr, ignored))}.", *hints]), stacklevel=2
        )
