"""Cells as numbers, in the ways that spreadsheets write them in different countries."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import Place, shorten
from pclpv.spec.formulas.spelling import canonical, tidy

_FAILED_NUMBER = re.compile(r"=|#[A-Z/0]+[!?]|#N/A")  # a formula, or a spreadsheet's word for its error
_SPACES_IN_NUMBER = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class Typed(str):
    """A cell that is stored as a number, so that no decimal mark applies to it."""

    __slots__ = ()


class Uncalculated(str):
    """The formula of a cell that has no saved result."""

    __slots__ = ()


def numbers_in(cells: list[str], delimiter: str, place: Callable[[int], Place]) -> Array:
    """The cells as finite numbers, with one decimal mark for all. `place` gives that of a cell by its index."""
    with suppress(ValueError):  # most files hold plain numbers, and the rest of this is ten times slower
        values = np.array(list(map(float, cells)))
        if np.isfinite(values).all() and "_" not in "".join(cells):
            return values

    for position in (k for k, cell in enumerate(cells) if isinstance(cell, Uncalculated)):
        raise place(position).error(
            f"the formula {shorten(cells[position])} was never calculated",
            "Open the workbook in a spreadsheet program, recalculate all of it and save it; or write numbers.",
        )
    cells = [cell if isinstance(cell, Typed) else _clean(cell) for cell in cells]
    decimal = _decimal_mark(["" if isinstance(cell, Typed) else cell for cell in cells], delimiter, place)
    values = np.array([float(cell) if isinstance(cell, Typed) else _number(cell, decimal) for cell in cells])
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        if not cells[position]:
            raise place(position).error("the cell is empty", "Fill it in, or remove the row.")
        raise place(position).error(
            f"{shorten(cells[position])} is not a finite number with '{decimal}' as its decimal mark",
            "Write a plain number, with the same decimal mark in the whole file.",
        )
    return values


def _decimal_mark(cells: list[str], delimiter: str, place: Callable[[int], Place]) -> str:
    """The point or the comma, by the first cell in which a mark cannot be one between thousands."""
    with_comma = [k for k, cell in enumerate(cells) if "," in cell]
    if not with_comma:
        return "."
    for cell in cells:
        last = max(".,", key=cell.rfind)
        if last in cell and not _GROUPED[last].fullmatch(cell):
            return last
    if delimiter == ";" and not any("." in cell for cell in cells):
        return ","
    raise place(with_comma[0]).error(
        f"the comma in {shorten(cells[with_comma[0]])} may mark decimals or thousands",
        "Save the numbers with a decimal point and no thousands separator.",
    )


def _clean(cell: str) -> str:
    return _SPACES_IN_NUMBER.sub("", canonical(tidy(cell))).lstrip("'")


def _number(cell: str, decimal: str) -> float:
    thousands = "," if decimal == "." else "."
    whole, mark, rest = cell.partition(decimal)
    if "_" in cell or thousands in rest or thousands in whole and not _GROUPED[thousands].fullmatch(whole):
        return math.nan
    try:
        return float(whole.replace(thousands, "") + "." * len(mark) + rest)
    except ValueError:
        return math.nan


def are_units(cells: Iterable[str]) -> bool:
    """Whether no cell holds a number, or a formula that failed to give one."""
    return not any(re.match(r"[-+.,']*\d+(?![\d/])", _clean(cell)) or _FAILED_NUMBER.match(cell) for cell in cells)
