"""A header with rows of cells under it, and how that header is found among the first rows of a file."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place, shorten, suggest
from pclpv.spec.files.numerals import are_units, numbers_in
from pclpv.spec.formulas.spelling import canonical

OPENING = 100  # the lines among which the header is sought
_MOST_LISTED = 80
_REMARK = re.compile(r"#(\s|$)|```")  # a comment, or the fence around pasted text
Row = tuple[int, tuple[str, ...]]  # a line number and its cells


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

    def at(self, heading: str = "") -> Place:
        """The place of the header, or of one column in it."""
        return Place(self.file, self.header_line, heading)

    def find(self, name: str) -> int | None:
        """The column with this heading; failing that, the one that differs only in case or by a (unit)."""
        for spell in (canonical, loosely):
            matches = [k for k, heading in enumerate(self.header) if spell(heading) == spell(name)]
            if len(matches) > 1:
                raise self.at(name).error("the column appears twice", "Remove or rename one.")
            if matches:
                return matches[0]
        return None

    def require(self, spellings: list[str], asked_at: Place, owner: str) -> int:
        """The column that has the first of these headings that any has. `owner` is what an error calls the sheet."""
        for spelling in spellings:
            if (column := self.find(spelling)) is not None:
                return column
        near = suggest(spellings[0], filter(None, self.header), "Correct the name.")
        raise asked_at.error(f"the {owner} has no column {shorten(spellings[0])}", f"{near} {self.listing()}")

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

        def place(position: int) -> Place:
            row, column = divmod(position, len(columns))
            return Place(self.file, self.rows[row][0], self.header[columns[column]])

        return numbers_in(cells, self.delimiter, place).reshape(len(self.rows), len(columns))


def loosely(heading: str) -> str:
    """A heading without its case and its (unit) or [unit]. An index, as in X0(2), is kept."""
    return re.sub(r"\s*(?!(?<=\S)\(\d+\))[(\[].*[)\]]$", "", canonical(heading)).casefold()


def best_header(rows: Iterable[Row], wanted: Wanted) -> tuple[int, int, int]:
    """The score of the best header among the rows: its wanted headings, its width and its negated line number."""
    return max(
        ((sum(map(wanted.is_heading, cells[wanted.first_column :])), len(cells), -line) for line, cells in rows),
        default=(0, 0, 0),
    )


def is_remark(cells: Iterable[str]) -> bool:
    return bool(_REMARK.match(next(filter(None, cells), "")))


def under_header(file: str, rows: Iterator[Row], header_line: int, delimiter: str, wanted: Wanted) -> Sheet:
    """The sheet that starts at this line, without a row of units or repeats of the header."""
    line, header = next(row for row in rows if row[0] >= header_line)
    width = max(k for k, heading in enumerate(header, 1) if heading)  # empty cells may follow on one row only
    data = list(islice((row for row in rows if row[1][:width] != header[:width]), wanted.most_rows + 2))
    if len(data) > 1 and are_units(data[0][1]):
        warnings.warn(f"{file}:{data.pop(0)[0]}: skipped a row without numbers, taking it for units.", stacklevel=2)
    if len(data) > wanted.most_rows:
        raise wanted.too_long(file)
    if not data:
        raise Place(file, line).error("there are no rows under the header", "Add the data.")
    return Sheet(file, line, header, data, delimiter)
