"""`synth` on one spec, and `verify`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pclpv import store
from pclpv.batch import folders
from pclpv.batch.jobs import fingerprint
from pclpv.cli import terminal
from pclpv.design import (
    ALTERED,
    Design,
    controller_of,
    exit_status,
    files_of,
    has_gain,
    is_storable,
    load,
    load_spec,
    synthesize,
)
from pclpv.errors import Exit, Place, describe_os_error
from pclpv.files import write_files
from pclpv.output import wording
from pclpv.problem import Spec
from pclpv.verification.verdict import best_alpha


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


def show(design: Design, as_json: bool, more_figures: Sequence[tuple[str, str]] = ()) -> None:
    """With JSON, standard output is left to the caller, and only bad news goes to standard error."""
    if not as_json:
        outcome = design.verdict or ("no certificate" if has_gain(design) else design.status)
        terminal.title(design.spec.name, outcome, wording.headline(design))
        for sentence in wording.guarantees(design):
            terminal.say(sentence)
        terminal.pairs([*wording.overview(design), *wording.figures(design), *more_figures])
    elif design.verdict != "proved":
        terminal.warn(f"{design.spec.name}: {wording.guarantees(design)[0]}")
    for note in design.notes:
        terminal.warn(note)


def _pictures(design: Design) -> dict[str, Any]:
    from pclpv.output.design_plots import design_plot, phase_plot  # Matplotlib is slow to import

    drawn = {"design.png": design_plot(design), "phase.png": phase_plot(design)}
    return {name: picture for name, picture in drawn.items() if picture}


def synth(specs: Sequence[str], output: str | None, settings: Sequence[str], plot: bool, as_json: bool) -> int:
    spec = load_spec(specs[0], settings)
    design, folder = design_for(spec), output_folder(spec, specs[0], output)
    files = design_files(design, spec, specs[0], folder)
    written = write_files(folder, (_pictures(design) if plot else {}) | files) if files else []
    show(design, as_json, [("seconds", ", ".join(f"{phase} {value:.2f}" for phase, value in design.seconds.items()))])
    if as_json:
        terminal.emit(design.summary() | {"output": str(folder) if written else None})
    else:
        terminal.wrote(written)
    return exit_status(design)


def verify(target: str, output: str | None, settings: Sequence[str], plot: bool, as_json: bool) -> int:
    path, files = Path(target), {}
    is_stored = store.is_design(path)
    if is_stored:
        design, folder = _stored(path, settings), Path(output) if output else store.locate(path).parent
    else:
        spec = load_spec(path, settings)
        if not spec.plant.gain_is_fixed:
            raise spec.place("K").error(
                "the spec has no gain to verify", "Add K, or run pclpv synth and verify its folder."
            )
        design, folder = design_for(spec.for_analysis()), output_folder(spec, target, output)
        if not output and folders.holds_another(folder, fingerprint(spec.for_analysis())):
            folder /= "given"  # judging a gain must not cost the user a design
        files = design_files(design, spec.for_analysis(), target, folder)
    best = best_alpha(design.spec, controller_of(design), design.verdict) if has_gain(design) else None
    written = write_files(folder, files) if files else []
    if plot and has_gain(design) and (is_stored or files):
        try:
            written += write_files(folder, _pictures(design))
        except OSError as error:  # a design may be kept read-only, and the verdict stands without its picture
            terminal.warn(describe_os_error(error))
    show(design, as_json, [("best decay rate", wording.best_alpha(best))] if best else [])
    altered = ALTERED in design.notes
    if as_json:
        extra = {"best_alpha": best and best[0], "best_alpha_proved": best and best[1], "altered": altered}
        terminal.emit(design.summary() | extra | {"output": str(folder) if is_stored or files else None})
    else:
        terminal.wrote(written)
    if altered and exit_status(design) == Exit.DONE:
        raise Place(str(store.locate(path))).error(
            "the file was altered, although its certificate still holds",
            "Restore it from a copy, or run pclpv synth again.",
        )
    return exit_status(design)


def _stored(path: Path, settings: Sequence[str]) -> Design:
    if settings:
        raise Place("--set").error("a stored design cannot be changed", "Change its spec and run pclpv synth again.")
    with terminal.working(str(path)) as progress:
        progress("proving")
        design = load(path, verify=True)
    file = store.locate(path)
    for name in store.changed_tables(file.parent, store.read_record(file)):
        if (file.parent / name).exists():
            terminal.warn(f"{file.parent / name} was changed after it was written; the verdict does not cover it.")
    return design
