"""Numbers from CSV files as spreadsheets save them."""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import Place, shorten
from pclpv.spec.formulas import canonical, tidy
from pclpv.spec.nodes import Node
from pclpv.spec.text import read_text

_Row = tuple[int, list[str]]  # a line number and its cells
_SPACES_IN_NUMBER = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def locate(node: Node, folder: Path) -> Path:
    """A file named in a spec is relative to the spec; one named on the command line is first sought from here."""
    name = node.text("a file name")
    here = [Path(name)] if node.place.is_setting else []
    for path in (*here, folder / name, folder / name.replace("\\", "/")):
        if "\0" not in name and path.is_file():
            return path
    raise node.error(f"there is no file {shorten(str(folder / name), 200)}", "Give its path relative to the spec.")


@dataclass(frozen=True)
class Sheet:
    file: str
    header_line: int
    header: list[str]
    rows: list[_Row]
    delimiter: str

    def find(self, name: str) -> int | None:
        """The column with this heading; failing that, the one that differs only in case or by a (unit)."""
        for spell in (canonical, _loosely):
            matches = [k for k, heading in enumerate(self.header) if spell(heading) == spell(name)]
            if len(matches) > 1:
                raise Place(self.file, self.header_line, name).error(
                    "the column appears twice", "Remove or rename one."
                )
            if matches:
                return matches[0]
        return None

    def numbers(self, columns: list[int]) -> Array:
        """(rows, columns) of finite numbers."""
        for line, cells in self.rows:
            if any(cells[len(self.header) :]):
                raise Place(self.file, line).error(
                    f"the row has {len(cells)} cells and the header has {len(self.header)}",
                    "Remove the extra cells. Decimal commas need semicolons between the columns.",
                )
        cells = [_clean(row[k]) if k < len(row) else "" for _, row in self.rows for k in columns]

        def place(position: int) -> Place:
            return Place(
                self.file, self.rows[position // len(columns)][0], self.header[columns[position % len(columns)]]
            )

        decimal = self._decimal_mark(cells, place)
        values = np.array([_number(cell, decimal) for cell in cells])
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


def _loosely(heading: str) -> str:
    return re.sub(r"\s*[(\[].*[)\]]$", "", canonical(heading)).casefold()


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


def read_sheet(path: Path, is_heading: Callable[[str], bool], wanted: str) -> Sheet:
    """The header is the early row in which, with the best delimiter, most cells pass `is_heading`."""
    text = read_text(path, limits.FILE_BYTES)
    opening = "\n".join(text.split("\n", 100)[:100])
    best = (0, 0, 0, ",")
    for delimiter in ",;\t|":
        for line, cells in _rows(opening, delimiter, path):
            headings = sum(is_heading(_loosely(cell)) for cell in cells)
            best = max(best, (headings, len(cells), -line, delimiter), key=lambda score: score[:3])
    headings, width, negated_line, delimiter = best
    if not headings:
        first = shorten(opening.strip().partition("\n")[0])
        raise Place(str(path)).error(
            f"no row has {wanted}", f"Correct the name or the header; the file starts with {first}."
        )
    if width == 1:
        delimiter = ";"  # in a single column, a comma can only be part of a number
    (line, header), *rows = (row for row in _rows(text, delimiter, path) if row[0] >= -negated_line)
    rows = [row for row in rows if row[1] != header]
    if len(rows) > 1 and not any(re.match(r"[-+.,']*\d+(?![\d/])", _clean(cell)) for cell in rows[0][1]):
        warnings.warn(f"{path}:{rows.pop(0)[0]}: skipped a row without numbers, taking it for units.", stacklevel=2)
    if not rows:
        raise Place(str(path), line).error("there are no rows under the header", "Add the data.")
    return Sheet(str(path), line, header, rows, delimiter)


def _rows(text: str, delimiter: str, path: Path) -> list[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise Place(str(path), reader.line_num).error(f"this is not CSV ({error})", "Check its quotes.") from None
    # NumPy's savetxt puts "# " before a header; any other such line is a comment.
    for _, cells in rows[:1]:
        cells[:1] = [cell.removeprefix("# ") for cell in cells[:1]] if len(cells) > 1 else cells[:1]
    return [(line, cells) for line, cells in rows if any(cells) and not re.match(r"#(\s|$)", cells[0])]


def read_column(path: Path, name: str) -> Array:
    sheet = read_sheet(path, _loosely(name).__eq__, f"a column named '{name}' (the key column chooses another)")
    column = sheet.find(name)
    assert column is not None
    return sheet.numbers([column])[:, 0]
