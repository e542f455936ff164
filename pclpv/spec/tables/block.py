"""A table from a sheet that holds one matrix, with a label on each row and column."""

import re
from pathlib import Path

from pclpv.base import limits
from pclpv.spec.files.opening import read_sheet
from pclpv.spec.files.sheet import Sheet, Wanted
from pclpv.spec.tables.request import Request
from pclpv.spec.tables.table import Table


def _is_label(cell: str) -> bool:
    return not re.match(r"[-+−]?[.,]?[0-9]", cell)


def from_block(path: Path, page: str | None, request: Request) -> Table | None:
    """A table of the one matrix that the spec lacks, or None if the sheet is no labelled matrix."""
    sheet = read_sheet(path, page, Wanted(_is_label, "labels or columns such as A1_1", limits.TABLE_POINTS, "Cut it."))
    labels = [cells[0] for _, cells in sheet.rows]
    columns = [k for k, heading in enumerate(sheet.header) if k and heading]
    if not columns or sheet.header[0] and not all(map(_is_label, labels)):
        return None
    if len(request.lacking) != 1:
        raise sheet.at().error(
            "the sheet is one labelled matrix, and it is not clear which",
            "Give either A or B in the spec, and the sheet is the other; or use one row with columns A1_1, A1_2, ...",
        )
    name, headings = request.lacking[0], [sheet.header[k] for k in columns]
    orders = [labels, *([headings] if name == "A" else []), request.states]
    _require_one_order([order for order in orders if sorted(order) == sorted(labels)], sheet)
    return Table({}, {name: sheet.numbers(columns)})


def _require_one_order(orders: list[list[str]], sheet: Sheet) -> None:
    for other in (order for order in orders if order != orders[0]):
        raise sheet.at().error(
            f"the rows are {', '.join(orders[0])}, and elsewhere the states are {', '.join(other)}",
            "Put the rows, the columns and the spec's states in one order.",
        )
