"""A sheet from a CSV file, whose delimiter is the one that gives the best header."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from pclpv.base import limits
from pclpv.base.errors import Place, shorten
from pclpv.spec.files.numerals import are_units
from pclpv.spec.files.sheet import OPENING, Row, Sheet, Wanted, best_header, is_remark, under_header
from pclpv.spec.syntax.text import read_text

_LINE_WITH_A_DIGIT = re.compile(r"\n[^\n#0-9]*+[0-9]")


def read_csv(path: Path, wanted: Wanted) -> Sheet:
    text = read_text(path, limits.FILE_BYTES)
    opening = list(islice(_lines(text), OPENING + 1))  # with room for a row of units
    scores = {mark: best_header(_rows(opening[:OPENING], mark, path), wanted) for mark in ",;\t|"}
    delimiter = max(scores, key=scores.__getitem__)
    headings, width, negated_line = scores[delimiter]
    if not headings:
        first = shorten(next(filter(str.strip, opening), "").strip(), 200)
        raise wanted.not_found(str(path), f"the file starts with {first}")
    if width == 1:
        delimiter = ";"  # in a single column, a comma can only be part of a number
    if text.count("\n") > wanted.most_rows and _plainly_too_long(text, opening, -negated_line, wanted.most_rows):
        raise wanted.too_long(str(path))
    return under_header(str(path), _rows(_lines(text), delimiter, path), -negated_line, delimiter, wanted)


def _lines(text: str) -> Iterator[str]:
    """The lines of the text with their ends, made one at a time."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _plainly_too_long(text: str, opening: list[str], header_line: int, most_rows: int) -> bool:
    """Whether too many lines hold numbers. Counting them takes a tenth of the time of parsing them."""
    start = sum(map(len, opening[:header_line])) - 1
    header, below = opening[header_line - 1], "".join(opening[header_line:][:1])
    repeats = text.count(f"\n{header}", start) if _LINE_WITH_A_DIGIT.match(f"\n{header}") else 0
    has_units = bool(_LINE_WITH_A_DIGIT.match(f"\n{below}")) and are_units(re.split(r"[,;\t|]", below.replace('"', "")))
    return any(islice(_LINE_WITH_A_DIGIT.finditer(text, start), most_rows + repeats + has_units, None))


def _rows(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for number, row in enumerate(reader):
            cells = list(map(str.strip, row))
            if not number and len(cells) > 1:  # NumPy's savetxt puts "# " before a header
                cells[0] = cells[0].removeprefix("# ")
            if any(cells) and not is_remark(cells):
                yield reader.line_num, tuple(cells)  # a million lists would keep the garbage collector busy
    except csv.Error as error:
        raise Place(str(path), reader.line_num).error(f"this is not CSV ({error})", "Check its quotes.") from None
