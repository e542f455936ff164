"""What the commands that design or judge a gain share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pclpv.batch import folders
from pclpv.batch.jobs import fingerprint
from pclpv.cli import terminal
from pclpv.results import store
from pclpv.results.design import (
    Design,
    files_of,
    is_storable,
    synthesize,
)
from pclpv.spec import Spec
from pclpv.synthesis.result import assessment_of, has_gain
from pclpv.verification.verdict import Assessment
from pclpv.wording import guarantees, limits


def output_folder(spec: Spec, source: str, output: str | None) -> Path:
    return Path(output) if output else folders.folder_for(spec.name, Path(source), Path("out"))


def design_for(spec: Spec) -> Design:
    with terminal.working(spec.name) as progress:
        return synthesize(spec, progress)


def design_files(design: Design, spec: Spec, source: str, folder: Path) -> dict[str, Any]:
    """Nothing for a design without a verdict; then an older one in the folder is left as it is."""
    if is_storable(design):
        if warning := folders.outdated(folder, fingerprint(spec)):
            terminal.warn(warning)
        return folders.ownership(folder, Path(source)) | files_of(design, str(folder), fingerprint(spec))
    if (folder / store.FILE).exists():
        terminal.warn(f"{folder / store.FILE} is from an earlier run and was not replaced.")
    return {}


def show(
    design: Design,
    as_json: bool,
    more_figures: Sequence[tuple[str, str]] = (),
    briefly: bool = False,
    origin: Design | None = None,
) -> None:
    """With JSON, standard output is left to the caller. Then, or `briefly`, only bad news goes to standard error."""
    if not as_json:
        outcome = design.verdict or ("no certificate" if has_gain(design) else design.status)
        terminal.title(design.spec.name, outcome, guarantees.headline(design, origin))
    if not as_json and not briefly:
        for sentence in guarantees.sentences(design):
            terminal.say(sentence)
        terminal.pairs([*guarantees.overview(design), *guarantees.figures(design), *more_figures])
        _show_limits(assessment_of(design))
        for sentence in guarantees.suggestions(design):
            terminal.say(sentence)
    elif design.verdict != "proved":
        terminal.warn(f"{design.spec.name}: {guarantees.sentences(design)[0]}")
    for note in design.notes:
        terminal.warn(note)


def _show_limits(found: Assessment) -> None:
    if found.requirements:
        terminal.say(limits.tally(found), "bold")
        terminal.pairs(limits.limit_lines(found))


def pictures(design: Design) -> dict[str, Any]:
    from pclpv.output.design_plots import design_plot, phase_plot  # Matplotlib is slow to import
    from pclpv.output.response_plot import response_plot

    drawn = {"design.png": design_plot(design), "phase.png": phase_plot(design)}
    drawn["response.png"] = response_plot(design) if design.spec.weights else None
    return {name: picture for name, picture in drawn.items() if picture}
