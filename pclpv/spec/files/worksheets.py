"""A sheet from an Excel workbook: the page that is named, or else the one that has the wanted columns."""

import warnings
from itertools import chain, islice
from pathlib import Path

from pclpv.base import limits
from pclpv.base.errors import Place, shorten, suggest
from pclpv.spec.files.sheet import OPENING, Row, Sheet, Wanted, best_header, is_remark, under_header
from pclpv.spec.files.workbooks import read_workbook
from pclpv.spec.syntax.text import read_bytes


def _header_in_workbook(rows: list[Row], wanted: Wanted) -> tuple[int, int, int]:
    """The score of the best header.

    A row that looks like a remark wins only with more headings, as under a column #.
    """
    plain = best_header((row for row in rows if not is_remark(row[1])), wanted)
    return max(plain, best_header(rows, wanted), key=lambda score: score[0])


def read_worksheet(path: Path, page: str | None, wanted: Wanted) -> Sheet:
    """The sheet of the named page, or of the only visible one with most of the wanted headings."""
    place = Place(str(path))
    pages = read_workbook(read_bytes(path, limits.FILE_BYTES), place)
    if page is not None:
        if page not in pages:
            raise place.error(f"there is no sheet {shorten(page)}", suggest(page, pages))
        pages = {page: pages[page]}
    openings = {name: list(islice(found.rows, OPENING)) for name, found in pages.items()}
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
    kept = ((line, cells) for line, cells in rows if line == header_line or not is_remark(cells))
    return under_header(file, kept, header_line, "", wanted)
