"""Finds the file that a spec names, and opens it by its suffix."""

import io
import os
import re
from contextlib import suppress
from pathlib import Path

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import Place, shorten
from pclpv.spec.files.contents import Contents
from pclpv.spec.files.delimited import read_csv
from pclpv.spec.files.mat import read_mat
from pclpv.spec.files.npz import read_npz
from pclpv.spec.files.sheet import Sheet, Wanted, loosely
from pclpv.spec.files.worksheets import read_worksheet
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.syntax.text import read_bytes

_WORKBOOKS = (".xlsx", ".xlsm")
_ARRAY_READERS = {".npz": read_npz, ".mat": read_mat}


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


def read_sheet(path: Path, page: str | None, wanted: Wanted) -> Sheet:
    """The sheet of a CSV file or a workbook. Its header is the early row with the most wanted headings."""
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise Place(str(path)).error(f"{path.suffix} files are not read", "Save the sheet as .xlsx or CSV.")
    return read_worksheet(path, page, wanted) if path.suffix.lower() in _WORKBOOKS else read_csv(path, wanted)


def read_column(path: Path, page: str | None, name: str) -> Array:
    headings, sought = f"a column named '{name}' (the key column chooses another)", loosely(name)
    sheet = read_sheet(
        path, page, Wanted(lambda cell: loosely(cell) == sought, headings, limits.LOGGED_VALUES, "Thin it.")
    )
    column = sheet.find(name)
    assert column is not None
    return sheet.numbers([column])[:, 0]


def open_arrays(path: Path, node: Node) -> Contents | None:
    """What a .npz or .mat file holds. Any other file is taken for a sheet, and gives None."""
    suffix, place = path.suffix.lower(), Place(str(path))
    if suffix in (".npy", ".pkl", ".pickle", ".h5", ".hdf5"):
        raise node.error(f"{suffix} files are not read", "Save the table as .csv, .xlsx, .npz or .mat.")
    if suffix not in _ARRAY_READERS:
        return None
    return Contents(_ARRAY_READERS[suffix](io.BytesIO(read_bytes(path, limits.FILE_BYTES)), place), place, suffix)
