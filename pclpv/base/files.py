"""Writing to disk: whole files or none, and users' text that stays text."""

import csv
import io
import json
import math
import os
import platform
import re
import shutil
import sys
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DRAFT = re.compile(r"\.[0-9a-f]{32}(-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9}))?\.part")
_LONGEST_WRITE = 600  # seconds
_DEVICE = re.compile(
    r"^(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³])(?=\.|$)", re.IGNORECASE
)  # Windows ignores what follows


def write_files(folder: Path, contents: Mapping[str, str | bytes]) -> list[Path]:
    """Write all the files or none: under temporary names, then renamed in order, and undone on failure."""
    new_folders = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    targets = {folder / name: content for name, content in contents.items()}
    drafts, backups = ({target: folder / _draft_name() for target in targets} for _ in range(2))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned_drafts(folder)
        for target, content in targets.items():
            with _naming(target):
                drafts[target].write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
                if len(targets) > 1 and os.path.lexists(target):
                    shutil.copy2(target, backups[target], follow_symlinks=False)
        _replace_all(drafts, backups)
        new_folders = []
    finally:
        for leftover in (*drafts.values(), *backups.values()):
            with suppress(OSError):
                leftover.unlink()
        for path in new_folders:
            with suppress(OSError):
                path.rmdir()
    return list(targets)


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _draft_name() -> str:
    """A temporary name that says which process owns the file."""
    return f".{uuid.uuid4().hex}-{_machine()}-{os.getpid()}.part"


def _clear_abandoned_drafts(folder: Path) -> None:
    """Removes the temporary files of runs that were killed, and leaves those of runs that are still writing."""
    for path in folder.glob(".*.part"):
        with suppress(OSError):
            if (draft := _DRAFT.fullmatch(path.name)) and _is_abandoned(path, draft["machine"], draft["process"]):
                path.unlink()


def _is_abandoned(path: Path, machine: str | None, process: str | None) -> bool:
    if process is None:
        return True
    if machine != _machine() or os.name != "posix":  # the owner cannot be asked
        return time.time() - path.lstat().st_ctime > _LONGEST_WRITE
    try:
        os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    return False


def _replace_all(drafts: dict[Path, Path], backups: dict[Path, Path]) -> None:
    try:
        for target, draft in drafts.items():
            with _naming(target):
                os.replace(draft, target)
    except BaseException:  # an interrupt too
        replaced = [target for target, draft in drafts.items() if not draft.exists()]
        for target in replaced if len(replaced) < len(drafts) else ():
            if os.path.lexists(backups[target]):
                os.replace(backups[target], target)
            else:
                target.unlink()
        raise


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """A context in which an error names the user's file, not a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error


def safe_name(text: str) -> str:
    """One harmless path component on any system. Letters that file names cannot hold here are spelt as codes."""
    system = sys.getfilesystemencoding()
    name = re.sub(r"[^\w.=+-]+", "_", text).encode(system, "backslashreplace").decode(system).replace("\\", "")
    name = name.encode()[:100].decode(errors="ignore").strip("._-")
    return _DEVICE.sub(r"\1_", name) or "design"


def as_typed(argument: str) -> str:
    """The text as the user typed it.

    In an ASCII locale, the other letters of an argument or a file name arrive as escaped bytes of UTF-8.
    """
    return re.sub("[\udc80-\udcff]+", lambda run: os.fsencode(run[0]).decode(errors="replace"), argument)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return out.getvalue()


def _cell(value: Any) -> Any:
    """A CSV cell. Text that starts like a formula gets an apostrophe, or a spreadsheet would run it."""
    if not isinstance(value, str):
        return value
    text = re.sub(r"[\r\n]+", " ", value)
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(text) else text


def jsonable(value: Any) -> Any:
    """Plain data in which a non-finite number is None."""
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def json_line(value: Any) -> str:
    return json.dumps(jsonable(value), allow_nan=False)
