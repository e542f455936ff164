"""What the commands that design, judge or hand on a controller share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pclpv.base.files import write_files
from pclpv.batch import folders
from pclpv.batch.jobs import fingerprint
from pclpv.cli import terminal
from pclpv.results import store
from pclpv.results.design import ALTERED, Design, files_of, is_storable, load, synthesize
from pclpv.spec import Spec
from pclpv.synthesis.result import assessment_of, has_gain
from pclpv.wording import guarantees, limits


def output_folder(name: str, source: str, output: str | None) -> Path:
    return Path(output) if output else folders.folder_for(name, Path(source), Path("out"))


def design_for(spec: Spec) -> Design:
    with terminal.working(spec.name) as progress:
        return synthesize(spec, progress)


def proved_again(folder: str | Path) -> Design:
    """A stored design, whose verdict is found anew rather than taken from its file."""
    with terminal.working(str(folder)) as progress:
        progress("proving")
        return load(folder, verify=True)


def design_files(design: Design, spec: Spec, source: str, folder: Path) -> dict[str, Any]:
    """The files to write. A design without a verdict has none, and an older one in the folder is left as it is."""
    if is_storable(design):
        if warning := folders.outdated(folder, fingerprint(spec)):
            terminal.warn(warning)
        return folders.ownership(folder, Path(source)) | files_of(design, str(folder), fingerprint(spec))
    if (folder / store.FILE).exists():
        terminal.warn(f"{folder / store.FILE} is from an earlier run and was not replaced.")
    return {}


def show(design: Design, more_figures: Sequence[tuple[str, str]] = (), origin: Design | None = None) -> None:
    """Prints the verdict with its sentences and figures."""
    if terminal.wants_json():
        show_briefly(design)
        return
    found = assessment_of(design)
    _title(design, origin)
    for sentence in guarantees.sentences(design):
        terminal.say(sentence)
    terminal.pairs([*guarantees.overview(design), *guarantees.figures(design), *more_figures])
    if found.requirements:
        terminal.say(limits.tally(found), "bold")
        terminal.pairs(limits.limit_lines(found))
    for sentence in guarantees.suggestions(design):
        terminal.say(sentence)
    for note in design.notes:
        terminal.warn(note)


def show_briefly(design: Design) -> None:
    """Prints the headline, and any bad news on standard error."""
    _title(design)
    if design.verdict != "proved":
        terminal.warn(f"{design.spec.name}: {guarantees.sentences(design)[0]}")
    for note in design.notes:
        terminal.warn(note)


def _title(design: Design, origin: Design | None = None) -> None:
    outcome = design.verdict or ("no certificate" if has_gain(design) else design.status)
    terminal.title(design.spec.name, outcome, guarantees.headline(design, origin))


def emit(design: Design, keys: Mapping[str, Any]) -> None:
    """With --json, prints the design's keys and these. The summary takes work, so it is made only then."""
    if terminal.wants_json():
        terminal.emit(design.summary() | dict(keys))


def to_deliver(folder: str) -> Design:
    """The stored design for `export` or `report`."""
    design = proved_again(folder)
    if ALTERED in design.notes:
        terminal.warn(ALTERED)
    return design


def deliver(design: Design, folder: str, output: str | None, files: Mapping[str, str | bytes], **keys: Any) -> None:
    """Writes files that were made from a stored design, and says so."""
    written = write_files(Path(output) if output else store.locate(Path(folder)).parent, files)
    if design.verdict != "proved":
        terminal.warn(guarantees.sentences(design)[0])
    emit(design, keys | {"output": str(written[0].parent), "files": list(map(str, written))})
    _title(design)
    terminal.wrote(written)


def pictures(design: Design) -> dict[str, Any]:
    from pclpv.output.design_plot import design_plot  # Matplotlib is slow to import
    from pclpv.output.phase_plot import phase_plot
    from pclpv.output.response_plot import response_plot

    drawn = {"design.png": design_plot(design), "phase.png": phase_plot(design)}
    drawn["response.png"] = response_plot(design) if design.spec.weights else None
    return {name: picture for name, picture in drawn.items() if picture}
