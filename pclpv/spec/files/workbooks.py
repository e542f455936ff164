"""The cells of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from pclpv.base import limits
from pclpv.base.errors import Place
from pclpv.spec.files.guards import extra_module, unless_damaged
from pclpv.spec.files.numerals import Typed, Uncalculated
from pclpv.spec.files.sheet import Row

_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
# Libraries that write formulas set this, and save 0 or nothing as each result. Excel clears it when it calculates.
_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


@dataclass(frozen=True)
class Page:
    rows: Iterator[Row]  # the filled ones, read as they are asked for
    least_rows: Callable[[], int]  # a quick lower bound on their number
    is_hidden: bool


def read_workbook(data: bytes, place: Place) -> dict[str, Page]:
    """The sheets by name. A formula gives its saved result, and a merged cell holds for all its rows."""
    openpyxl = extra_module("openpyxl", "an Excel workbook", "save the sheet as CSV", place)
    with _reading(place):
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in archive.infolist())
        if size > limits.EXPANDED_BYTES:
            raise place.error(
                f"the workbook expands to {size / 1e6:.1f} MB and the limit is {limits.EXPANDED_BYTES / 1e6:.0f} MB",
                "Save the one sheet that is needed, as CSV.",
            )
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        book = load(io.BytesIO(data), data_only=True)
        settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    formulas = cache(lambda: load(io.BytesIO(data)))
    is_stale = bool(_AWAITS_CALCULATION.search(settings))

    def rows(sheet: Any) -> Iterator[Row]:
        xml = _xml(archive, sheet)
        cells = _with_formulas(sheet, formulas()[sheet.title], is_stale) if _FORMULA.search(xml) else _values(sheet)
        merged = [openpyxl.utils.range_boundaries(area.decode()) for area in _MERGED.findall(xml)]
        yield from _unmerged(((line, row) for line, row in enumerate(cells, 1) if any(row)), merged)

    return {
        sheet.title: Page(
            _guarded(rows(sheet), place), partial(_least_rows, archive, sheet, place), sheet.sheet_state != "visible"
        )
        for sheet in book.worksheets
    }


def _xml(archive: zipfile.ZipFile, sheet: Any) -> bytes:
    return archive.read(sheet._worksheet_path)


def _least_rows(archive: zipfile.ZipFile, sheet: Any, place: Place) -> int:
    """A quick lower bound on a sheet's filled rows. Parsing it only to find it too long would take many seconds."""
    with _reading(place):
        xml = _xml(archive, sheet)
    return xml.count(b"</v></c></row>") - xml.count(b"<v></v></c></row>")


def _all_rows(sheet: Any, values_only: bool = False) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
    return sheet.iter_rows(values_only=values_only)


def _values(sheet: Any) -> Iterator[tuple[str, ...]]:
    return (tuple(map(_text, values)) for values in _all_rows(sheet, values_only=True))


def _with_formulas(results: Any, formulas: Any, is_stale: bool) -> Iterator[tuple[str, ...]]:
    """A sheet's cells, from the view of its saved results and the view of its formulas."""

    def text(result: Any, formula: Any) -> str:
        is_missing = result.value is None and result.data_type != "str"  # a formula may well give empty text
        if formula.data_type == "f" and (is_missing or is_stale and not result.value):
            return Uncalculated(getattr(formula.value, "text", formula.value))
        return _text(result.value)

    return (tuple(map(text, *pair)) for pair in zip(_all_rows(results), _all_rows(formulas), strict=True))


def _unmerged(rows: Iterator[Row], areas: list[tuple[int, int, int, int]]) -> Iterator[Row]:
    """The rows with each merged cell repeated downwards, and a merged number sideways too."""
    starting = defaultdict(list)
    for left, top, right, bottom in areas:
        starting[top].append((left - 1, right, bottom))
    held: dict[int, tuple[str, int]] = {}  # by column: the cell and its last line
    for line, row in rows:
        for left, right, bottom in starting.get(line, ()):
            cell = row[left] if left < len(row) else ""
            held |= dict.fromkeys(range(left, right) if isinstance(cell, Typed) else [left], (cell, bottom))
        if held := {k: entry for k, entry in held.items() if line <= entry[1]}:
            padded = row + ("",) * (max(held) + 1 - len(row))
            row = tuple(held[k][0] if k in held else cell for k, cell in enumerate(padded))
        yield line, row


def _guarded(rows: Iterator[Row], place: Place) -> Iterator[Row]:
    while True:
        with _reading(place):
            row = next(rows, None)
        if row is None:
            return
        yield row


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Typed(repr(value))
    return "" if value is None else str(value).strip()


@contextmanager
def _reading(place: Place) -> Iterator[None]:
    cause = "this is not an Excel workbook, or it is damaged or has a password"
    # The warnings are about styles and extensions, which hold no values.
    with unless_damaged(place, cause, "Save it again as .xlsx or CSV."), warnings.catch_warnings(action="ignore"):
        yield
