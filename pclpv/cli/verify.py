"""`verify`."""

from collections.abc import Sequence
from pathlib import Path

from pclpv.base.errors import Exit, Place, describe_os_error
from pclpv.base.files import write_files
from pclpv.batch import folders
from pclpv.batch.jobs import fingerprint
from pclpv.cli import terminal
from pclpv.cli.designs import design_files, design_for, output_folder, pictures, show
from pclpv.output import wording
from pclpv.results import store
from pclpv.results.design import (
    ALTERED,
    Design,
    controller_of,
    exit_status,
    has_gain,
    load,
    load_spec,
)
from pclpv.verification.dissipation import best_alpha


def run(
    target: str, output: str | None, settings: Sequence[str], plot: bool, require_proof: bool, as_json: bool
) -> int:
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
            written += write_files(folder, pictures(design))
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
    return exit_status(design, require_proof)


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
