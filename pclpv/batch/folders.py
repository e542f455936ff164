"""Where a design goes, and whether it is there already."""

import json
import os
from pathlib import Path

from pclpv.base.errors import Exit, InputError
from pclpv.base.files import json_line, safe_name, write_files
from pclpv.batch.jobs import Job, Result
from pclpv.results import store

_SOURCE = ".source"  # the spec that owns the folder, as a path from the folder
_DERIVED = ("*_controller.*", "*_controller_test.c", "report.html")  # what gets deployed or handed on
_INFEASIBLE = "infeasible.json"


def folder_for(name: str, source: Path, parent: Path, taken: set[str] | None = None) -> Path:
    """The folder parent/NAME, unless another spec has that folder, in this batch or from an earlier run."""
    plain = safe_name(name)
    own = f"{plain}-{store.digest(os.fsencode(_path_from(parent, source)))[:8]}"
    free = plain.casefold() not in (taken or ()) and _owner(parent / plain) in (None, source.resolve())
    chosen = plain if free and not (parent / own).exists() else own
    if taken is not None:
        taken.add(chosen.casefold())
    return parent / chosen


def _path_from(folder: Path, source: Path) -> str:
    try:
        return os.path.relpath(source.resolve(), folder.resolve())
    except ValueError:  # another drive
        return str(source.resolve())


def _owner(folder: Path) -> Path | None:
    try:
        path = (folder.resolve() / os.fsdecode((folder / _SOURCE).read_bytes())).resolve()
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


def ownership(folder: Path, source: Path) -> dict[str, str | bytes]:
    """The file that marks a folder as this spec's."""
    return {_SOURCE: os.fsencode(_path_from(folder, source))}


def keep(job: Job, result: Result, source: Path) -> Result:
    """Write a job's files. Infeasibility is recorded too, so that a rerun need not find it again."""
    folder = Path(job.output)
    if result.files:
        notes = [*result.row["notes"], *filter(None, [outdated(folder, job.fingerprint)])]
        write_files(folder, ownership(folder, source) | result.files)
        (folder / _INFEASIBLE).unlink(missing_ok=True)
        return Result(result.row | {"output": job.output, "notes": notes}, result.exit)
    if result.exit == Exit.INFEASIBLE:
        record = json_line(result.row | {"fingerprint": job.fingerprint})
        write_files(folder, ownership(folder, source) | {_INFEASIBLE: record + "\n"})
    return result


def finished(job: Job) -> Result | None:
    """The stored result of this very job, if it is whole."""
    folder = Path(job.output)
    try:
        if (folder / _INFEASIBLE).exists():
            row = json.loads((folder / _INFEASIBLE).read_text("utf-8"))
            if row.pop("fingerprint") == job.fingerprint:
                return Result(row, Exit.INFEASIBLE)
        record = store.read_record(folder / store.FILE)
        if record["fingerprint"] != job.fingerprint or record["checksum"] != store.checksum(record):
            return None
        if store.changed_tables(folder, record):
            return None
        row = {key: value for key, value in record.items() if key not in store.NOT_RESULTS}
        return Result(row | {"output": job.output}, Exit.VIOLATED if row["verdict"] == "violated" else Exit.DONE)
    except (OSError, InputError, ValueError, KeyError, TypeError, AttributeError):
        return None


def holds_another(folder: Path, fingerprint: str) -> bool:
    """Whether the folder has a design that was made from a different spec."""
    try:
        return store.read_record(folder / store.FILE).get("fingerprint") != fingerprint
    except (OSError, InputError):
        return False


def outdated(folder: Path, fingerprint: str) -> str | None:
    """A warning if a different design is about to replace the one from which files in the folder were made."""
    derived = sorted({path.name for pattern in _DERIVED for path in folder.glob(pattern)})
    if not derived or not holds_another(folder, fingerprint):
        return None
    return f"The design in {folder} has changed, so remake what came from the old one: {', '.join(derived)}."
