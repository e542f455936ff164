"""The cells of an Excel workbook."""

import importlib
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from pclpv.base import limits
from pclpv.base.errors import InputError, Place

Row = tuple[int, tuple[str, ...]]  # a line number and its cells


class Typed(str):
    """A cell that is stored as a number, so that no decimal mark applies to it."""

    __slots__ = ()


@dataclass(frozen=True)
class Page:
    rows: Iterator[Row]  # the filled ones, read as they are asked for
    least_rows: Callable[[], int]  # a quick lower bound on their number


def extra_module(name: str, what: str, otherwise: str, place: Place) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise place.error(
            f"reading {what} needs {name}, which is not installed", f"Run pip install 'pclpv[tables]', or {otherwise}."
        ) from None


def read_workbook(data: bytes, place: Place) -> dict[str, Page]:
    """The sheets by name. A formula gives its saved result."""
    openpyxl = extra_module("openpyxl", "an Excel workbook", "save the sheet as CSV", place)
    with _reading(place):
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in archive.infolist())
        if size > limits.EXPANDED_BYTES:
            raise place.error(
                f"the workbook expands to {size / 1e6:.1f} MB and the limit is {limits.EXPANDED_BYTES / 1e6:.0f} MB",
                "Save the one sheet that is needed, as CSV.",
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    return {
        sheet.title: Page(_rows(sheet, place), partial(_least_rows, archive, sheet, place)) for sheet in book.worksheets
    }


def _least_rows(archive: zipfile.ZipFile, sheet: Any, place: Place) -> int:
    """Those that end in a value. Parsing a sheet only to find it too long would take many seconds."""
    member = getattr(sheet, "_worksheet_path", None)
    with _reading(place):
        xml = archive.read(member) if member else b""
    return xml.count(b"</v></c></row>") - xml.count(b"<v></v></c></row>")


def _rows(sheet: Any, place: Place) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _reading(place):
            line, values = next(((line, values) for line, values in rows if any(map(_text, values))), (0, ()))
        if not line:
            return
        yield line, tuple(map(_text, values))


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Typed(repr(value))
    return "" if value is None else str(value).strip()


@contextmanager
def _reading(place: Place) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise place.error(
            f"this is not an Excel workbook, or it is damaged or has a password ({error})",
            "Save it again as .xlsx or CSV.",
        ) from None
