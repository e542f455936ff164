"""Files as people save them, decoded to text."""

import codecs
import re
import warnings
from pathlib import Path

from pclpv.base.errors import Place

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        size = max(path.stat().st_size, len(data))
        raise Place(str(path)).error(
            f"the file has {size / 1e6:.1f} MB and the limit is {limit / 1e6:.0f} MB",
            "Check that it is the right file. Large matrices belong in a table, and a long log can be thinned.",
        )
    return data


def read_text(path: Path, limit: int) -> str:
    """The file's text with \\n line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 8:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text and _foreign_outside_comments(text):
            warnings.warn(f"{path} is not UTF-8 and was read as Windows-1252; check its names.", stacklevel=2)
    if "\0" in text:
        raise Place(str(path)).error("this is not a text file", "Save it as text in UTF-8.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _foreign_outside_comments(text: str) -> bool:
    for match in re.finditer(r"[^\x00-\x7f][^\r\n]*", text):
        line_start = text.rfind("\n", 0, match.start()) + 1
        if "#" not in text[line_start : match.start()].rpartition("\r")[2]:
            return True
    return False
