"""What `export` and `report` share. Both prove the design again rather than trust the verdict in its file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pclpv.base.files import write_files
from pclpv.cli import terminal
from pclpv.results import store
from pclpv.results.design import ALTERED, Design, load
from pclpv.wording import guarantees


def reopen(folder: str) -> Design:
    with terminal.working(folder) as progress:
        progress("proving")
        design = load(folder, verify=True)
    if ALTERED in design.notes:
        terminal.warn(ALTERED)
    return design


def deliver(
    design: Design, folder: str, output: str | None, files: Mapping[str, str | bytes], as_json: bool, **extra: Any
) -> None:
    written = write_files(Path(output) if output else store.locate(Path(folder)).parent, files)
    if design.verdict != "proved":
        terminal.warn(guarantees.sentences(design)[0])
    if as_json:
        terminal.emit(design.summary() | extra | {"output": str(written[0].parent), "files": list(map(str, written))})
    else:
        terminal.title(design.spec.name, design.verdict or "no certificate", guarantees.headline(design))
        terminal.wrote(written)
