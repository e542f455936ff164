"""Numbers from CSV files and workbooks, as spreadsheets save them."""

import csv
import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place, shorten, suggest
from pclpv.spec.formulas.spelling import canonical, tidy
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.syntax.text import read_bytes, read_text
from pclpv.spec.tables.workbooks import Row, Typed, Uncalculated, read_workbook

_OPENING = 100  # the lines among which the header is sought
_MOST_LISTED = 80
_WORKBOOKS = (".xlsx", ".xlsm")
_REMARK = re.compile(r"#(\s|$)|```")  # a comment, or the fence around pasted text
_FAILED_NUMBER = re.compile(r"=|#[A-Z/0]+[!?]|#N/A")  # a formula, or a spreadsheet's word for its error
_LINE_WITH_A_DIGIT = re.compile(r"\n[^\n#0-9]*+[0-9]")
_SPACES_IN_NUMBER = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def locate(node: Node, folder: Path) -> tuple[Path, str | None]:
    """The file, and the sheet in `book.xlsx#Sheet`.

    A file named in a spec is relative to the spec; one named on the command line is first sought from here.
    """
    name, page = node.text("a file name"), None
    if match := re.fullmatch(r"(.*\.xls[xm])#(.+)", name, re.IGNORECASE):
        name, page = match.groups()
    here = [Path(name)] if node.place.is_setting else []
    spellings = [name, name.replace("\\", "/")]
    with suppress(UnicodeError):  # in an ASCII locale, names on disk are still UTF-8
        spellings.append(os.fsdecode(spellings[-1].encode()))
    for path in (*here, *(folder / spelling for spelling in spellings)):
        if "\0" not in name and path.is_file():
            return path, page
    raise node.error(f"there is no file {shorten(str(folder / name), 200)}", "Give its path relative to the spec.")


class NoHeader(InputError):
    """No row of the file has any of the wanted headings."""


@dataclass(frozen=True)
class Wanted:
    """How to know a sheet's header, and how many rows may follow it."""

    is_heading: Callable[[str], bool]
    headings: str  # in words
    most_rows: int
    if_too_long: str
    first_column: int = 0  # the first in which headings are sought

    def not_found(self, file: str, contents: str) -> NoHeader:
        return NoHeader(f"no row has {self.headings}", f"Correct the name or the header; {contents}.", Place(file))

    def too_long(self, file: str) -> InputError:
        return Place(file).error(f"there are more rows than the limit of {self.most_rows:,}", self.if_too_long)


@dataclass(frozen=True)
class Sheet:
    """The header and the data rows of a CSV file or a worksheet, as text."""

    file: str
    header_line: int
    header: tuple[str, ...]
    rows: list[Row]
    delimiter: str  # none in a workbook

    def find(self, name: str) -> int | None:
        """The column with this heading; failing that, the one that differs only in case or by a (unit)."""
        for spell in (canonical, loosely):
            matches = [k for k, heading in enumerate(self.header) if spell(heading) == spell(name)]
            if len(matches) > 1:
                raise Place(self.file, self.header_line, name).error(
                    "the column appears twice", "Remove or rename one."
                )
            if matches:
                return matches[0]
        return None

    def listing(self) -> str:
        headings = [shorten(heading, 30) for heading in self.header if heading]
        more = f" and {len(headings) - _MOST_LISTED:,} more" if len(headings) > _MOST_LISTED else ""
        return f"The columns are {', '.join(headings[:_MOST_LISTED])}{more}."

    def numbers(self, columns: list[int]) -> Array:
        """These columns as an array of finite numbers, with a row for each data row."""
        for line, row in self.rows if self.delimiter else ():  # in a workbook, a stray cell shifts no other
            if any(row[len(self.header) :]):
                raise Place(self.file, line).error(
                    f"the row has {len(row)} cells and the header has {len(self.header)}",
                    "Remove the extra cells. Decimal commas need semicolons between the columns.",
                )
        cells = [row[k] if k < len(row) else "" for _, row in self.rows for k in columns]
        with suppress(ValueError):  # most files hold plain numbers, and the rest of this is ten times slower
            values = np.array(list(map(float, cells)))
            if np.isfinite(values).all() and "_" not in "".join(cells):
                return values.reshape(len(self.rows), len(columns))

        def place(position: int) -> Place:
            return Place(
                self.file, self.rows[position // len(columns)][0], self.header[columns[position % len(columns)]]
            )

        for position in (k for k, cell in enumerate(cells) if isinstance(cell, Uncalculated)):
            raise place(position).error(
                f"the formula {shorten(cells[position])} was never calculated",
                "Open the workbook in a spreadsheet program, recalculate all of it and save it; or write numbers.",
            )
        cells = [cell if isinstance(cell, Typed) else _clean(cell) for cell in cells]
        decimal = self._decimal_mark(["" if isinstance(cell, Typed) else cell for cell in cells], place)
        values = np.array([float(cell) if isinstance(cell, Typed) else _number(cell, decimal) for cell in cells])
        for position in np.flatnonzero(~np.isfinite(values))[:1]:
            if not cells[position]:
                raise place(position).error("the cell is empty", "Fill it in, or remove the row.")
            raise place(position).error(
                f"{shorten(cells[position])} is not a finite number with '{decimal}' as its decimal mark",
                "Write a plain number, with the same decimal mark in the whole file.",
            )
        return values.reshape(len(self.rows), len(columns))

    def _decimal_mark(self, cells: list[str], place: Callable[[int], Place]) -> str:
        with_comma = [k for k, cell in enumerate(cells) if "," in cell]
        if not with_comma:
            return "."
        for cell in cells:
            last = max(".,", key=cell.rfind)
            if last in cell and not _GROUPED[last].fullmatch(cell):
                return last
        if self.delimiter == ";" and not any("." in cell for cell in cells):
            return ","
        raise place(with_comma[0]).error(
            f"the comma in {shorten(cells[with_comma[0]])} may mark decimals or thousands",
            "Save the numbers with a decimal point and no thousands separator.",
        )


def loosely(heading: str) -> str:
    """A heading without its case and its (unit) or [unit]. An index, as in X0(2), is kept."""
    return re.sub(r"\s*(?!(?<=\S)\(\d+\))[(\[].*[)\]]$", "", canonical(heading)).casefold()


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


def read_sheet(path: Path, page: str | None, wanted: Wanted) -> Sheet:
    """The sheet of a CSV file or a workbook. Its header is the early row with the most wanted headings."""
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise Place(str(path)).error(f"{path.suffix} files are not read", "Save the sheet as .xlsx or CSV.")
    return _from_workbook(path, page, wanted) if path.suffix.lower() in _WORKBOOKS else _from_text(path, wanted)


def _best_header(rows: Iterable[Row], wanted: Wanted) -> tuple[int, int, int]:
    """The score of the best header among the rows: its wanted headings, its width and its negated line number."""
    return max(
        ((sum(map(wanted.is_heading, cells[wanted.first_column :])), len(cells), -line) for line, cells in rows),
        default=(0, 0, 0),
    )


def _from_text(path: Path, wanted: Wanted) -> Sheet:
    text = read_text(path, limits.FILE_BYTES)
    opening = list(islice(_lines(text), _OPENING + 1))  # with room for a row of units
    scores = {mark: _best_header(_rows(opening[:_OPENING], mark, path), wanted) for mark in ",;\t|"}
    delimiter = max(scores, key=scores.__getitem__)
    headings, width, negated_line = scores[delimiter]
    if not headings:
        first = shorten(next(filter(str.strip, opening), "").strip(), 200)
        raise wanted.not_found(str(path), f"the file starts with {first}")
    if width == 1:
        delimiter = ";"  # in a single column, a comma can only be part of a number
    if text.count("\n") > wanted.most_rows and _plainly_too_long(text, opening, -negated_line, wanted.most_rows):
        raise wanted.too_long(str(path))
    return _under_header(str(path), _rows(_lines(text), delimiter, path), -negated_line, delimiter, wanted)


def _lines(text: str) -> Iterator[str]:
    """The lines of the text with their ends, made one at a time."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _plainly_too_long(text: str, opening: list[str], header_line: int, most_rows: int) -> bool:
    """Whether too many lines hold numbers. Counting them takes a tenth of the time of parsing them."""
    start = sum(map(len, opening[:header_line])) - 1
    header, below = opening[header_line - 1], "".join(opening[header_line:][:1])
    repeats = text.count(f"\n{header}", start) if _LINE_WITH_A_DIGIT.match(f"\n{header}") else 0
    has_units = bool(_LINE_WITH_A_DIGIT.match(f"\n{below}")) and _are_units(
        re.split(r"[,;\t|]", below.replace('"', ""))
    )
    return any(islice(_LINE_WITH_A_DIGIT.finditer(text, start), most_rows + repeats + has_units, None))


def _rows(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for number, row in enumerate(reader):
            cells = list(map(str.strip, row))
            if not number and len(cells) > 1:  # NumPy's savetxt puts "# " before a header
                cells[0] = cells[0].removeprefix("# ")
            if any(cells) and not _is_remark(cells):
                yield reader.line_num, tuple(cells)  # a million lists would keep the garbage collector busy
    except csv.Error as error:
        raise Place(str(path), reader.line_num).error(f"this is not CSV ({error})", "Check its quotes.") from None


def _is_remark(cells: Iterable[str]) -> bool:
    return bool(_REMARK.match(next(filter(None, cells), "")))


def _header_in_workbook(rows: list[Row], wanted: Wanted) -> tuple[int, int, int]:
    """The score of the best header.

    A row that looks like a remark wins only with more headings, as under a column #.
    """
    plain = _best_header((row for row in rows if not _is_remark(row[1])), wanted)
    return max(plain, _best_header(rows, wanted), key=lambda score: score[0])


def _from_workbook(path: Path, page: str | None, wanted: Wanted) -> Sheet:
    place = Place(str(path))
    pages = read_workbook(read_bytes(path, limits.FILE_BYTES), place)
    if page is not None:
        if page not in pages:
            raise place.error(f"there is no sheet {shorten(page)}", suggest(page, pages))
        pages = {page: pages[page]}
    openings = {name: list(islice(found.rows, _OPENING)) for name, found in pages.items()}
    scores = {name: _header_in_workbook(rows, wanted) for name, rows in openings.items()}
    most = max((headings for headings, _, _ in scores.values()), default=0)
    if not most:
        starts = (
            f"{shorten(name)} starts with {shorten(', '.join(filter(None, rows[0][1])), 200)}"
            for name, rows in openings.items()
            if rows
        )
        raise wanted.not_found(str(path), "; ".join(starts) or "the workbook is empty")
    # A sheet of notes may well name a column or two.
    candidates = [name for name, (headings, _, _) in scores.items() if 2 * headings > most]
    best, *rivals = [name for name in candidates if not pages[name].is_hidden] or candidates
    if page is None and pages[best].is_hidden and not rivals:
        warnings.warn(f"{place}: read the hidden sheet {shorten(best)}, as no other has the columns.", stacklevel=2)
    if rivals:
        raise place.error(
            f"the sheets {', '.join(map(shorten, [best, *rivals]))} all have {wanted.headings}",
            f"Choose one, like {path.name}#{best}.",
        )
    file, header_line = f"{path}#{best}", -scores[best][2]
    if pages[best].least_rows() > header_line + 1 + wanted.most_rows:  # one more for units
        raise wanted.too_long(file)
    rows = chain(openings[best], pages[best].rows)
    kept = ((line, cells) for line, cells in rows if line == header_line or not _is_remark(cells))
    return _under_header(file, kept, header_line, "", wanted)


def _are_units(cells: Iterable[str]) -> bool:
    return not any(re.match(r"[-+.,']*\d+(?![\d/])", _clean(cell)) or _FAILED_NUMBER.match(cell) for cell in cells)


def _under_header(file: str, rows: Iterator[Row], header_line: int, delimiter: str, wanted: Wanted) -> Sheet:
    line, header = next(row for row in rows if row[0] >= header_line)
    width = max(k for k, heading in enumerate(header, 1) if heading)  # empty cells may follow on one row only
    data = list(islice((row for row in rows if row[1][:width] != header[:width]), wanted.most_rows + 2))
    if len(data) > 1 and _are_units(data[0][1]):
        warnings.warn(f"{file}:{data.pop(0)[0]}: skipped a row without numbers, taking it for units.", stacklevel=2)
    if len(data) > wanted.most_rows:
        raise wanted.too_long(file)
    if not data:
        raise Place(file, line).error("there are no rows under the header", "Add the data.")
    return Sheet(file, line, header, data, delimiter)


def read_column(path: Path, page: str | None, name: str) -> Array:
    headings, sought = f"a column named '{name}' (the key column chooses another)", loosely(name)
    sheet = read_sheet(
        path, page, Wanted(lambda cell: loosely(cell) == sought, headings, limits.LOGGED_VALUES, "Thin it.")
    )
    column = sheet.find(name)
    assert column is not None
    return sheet.numbers([column])[:, 0]
