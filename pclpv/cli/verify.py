"""`verify`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pclpv.base.errors import Exit, Place, describe_os_error
from pclpv.base.files import json_line, write_files
from pclpv.batch import folders
from pclpv.batch.jobs import fingerprint
from pclpv.cli import terminal
from pclpv.cli.designs import design_files, design_for, output_folder, pictures, show
from pclpv.cli.periods import require_own_period, require_period
from pclpv.model.problem import Spec
from pclpv.results import store
from pclpv.results.design import (
    ALTERED,
    Design,
    controller_of,
    exit_status,
    load,
    load_spec,
)
from pclpv.results.sampled import SampledGain, require_state_feedback
from pclpv.spec.clock import require_bounded_growth
from pclpv.synthesis.result import has_gain
from pclpv.verification.dissipation import best_alpha
from pclpv.wording import guarantees


def run(
    target: str,
    output: str | None,
    settings: Sequence[str],
    plot: bool,
    sample_time: float | None,
    delay: int | None,
    require_proof: bool,
    as_json: bool,
) -> int:
    require_period(sample_time)
    if sample_time:
        return _at_period(Path(target), output, settings, sample_time, delay, require_proof, as_json)
    path, files = Path(target), {}
    is_stored = store.is_design(path)
    if is_stored:
        design, folder = _stored(path, settings), Path(output) if output else store.locate(path).parent
    else:
        spec = _with_gain(path, settings)
        design, folder = design_for(spec.for_analysis()), output_folder(spec, target, output)
        if not output and folders.holds_another(folder, fingerprint(spec.for_analysis())):
            folder /= "given"  # judging a gain must not cost the user a design
        files = design_files(design, spec.for_analysis(), target, folder)
    written = write_files(folder, files) if files else []
    if plot and has_gain(design) and (is_stored or files):
        try:
            written += write_files(folder, pictures(design))
        except OSError as error:  # a design may be kept read-only, and the verdict stands without its picture
            terminal.warn(describe_os_error(error))
    altered = ALTERED in design.notes
    row = _shown(design, _given_on_a_clock(design), as_json) | {"altered": altered}
    if as_json:
        terminal.emit(row | {"output": str(folder) if is_stored or files else None})
    else:
        terminal.wrote(written)
    return _status(design, path, altered, require_proof)


def _at_period(
    path: Path,
    output: str | None,
    settings: Sequence[str],
    period: float,
    delay: int | None,
    require_proof: bool,
    as_json: bool,
) -> int:
    """This is a question about a design, so it never writes one."""
    stored = _stored(path, settings) if store.is_design(path) else None
    spec = stored.spec if stored else _with_gain(path, settings)
    require_state_feedback(spec)
    require_bounded_growth(spec, period, Place("--sample-time"))
    if not stored:
        clock = [f"design.sample_time={period!r}", *[f"design.delay={delay}"] * (delay is not None)]
        design = design_for(load_spec(path, [*settings, *clock]).for_analysis())
        gain = _given_on_a_clock(design)
    elif spec.design.sample_time:
        require_own_period(spec, period)
        if delay not in (None, spec.design.delay):
            raise Place("--delay").error(
                f"the design is for a delay of {spec.design.delay}", "Change design.delay and design again."
            )
        design, gain = stored, _given_on_a_clock(stored)
    else:
        gain = SampledGain.of_design(stored, delay or 0)
        with terminal.working(spec.name) as progress:
            progress("proving the sampled loop")
            design = gain.judged(period, spec.design.alpha)
    altered = bool(stored and ALTERED in stored.notes)
    row = _shown(design, gain, as_json) | {"altered": altered, "output": output}
    written = write_files(Path(output), {"sampled.json": json_line(row) + "\n"}) if output else []
    if as_json:
        terminal.emit(row)
    else:
        terminal.wrote(written)
    return _status(design, path, altered, require_proof)


def _given_on_a_clock(design: Design) -> SampledGain | None:
    spec = design.spec
    return SampledGain.of_spec(spec) if spec.gives_controller and spec.design.sample_time else None


def _shown(design: Design, gain: SampledGain | None, as_json: bool) -> dict[str, Any]:
    """Prints the design with the figures that only `verify` has, and returns them all by their JSON keys."""
    best = best_alpha(design.spec, controller_of(design), design.verdict) if has_gain(design) else None
    figures = [("best decay rate", guarantees.best_alpha(best))] if best else []
    row = design.summary() | {"best_alpha": best and best[0], "best_alpha_proved": best and best[1]}
    if gain:
        period = design.spec.design.sample_time
        with terminal.working(design.spec.name) as progress:
            progress("seeking the longest period")
            longest = gain.longest_period(period if design.verdict == "proved" else None)
        row |= {"sample_time": period, "delay": gain.delay, "longest_period": longest}
        found = f"{longest:g} (the longest tried at which stability is proved)" if longest else "none was proved"
        figures.append(("longest period", found))
    show(design, as_json, figures)
    return row


def _status(design: Design, path: Path, altered: bool, require_proof: bool) -> int:
    if altered and exit_status(design) == Exit.DONE:
        raise Place(str(store.locate(path))).error(
            "the file was altered, although its certificate still holds",
            "Restore it from a copy, or run pclpv synth again.",
        )
    return exit_status(design, require_proof)


def _with_gain(path: Path, settings: Sequence[str]) -> Spec:
    spec = load_spec(path, settings)
    if not spec.gain_is_fixed:
        raise spec.place("K").error(
            "the spec has no gain to verify", "Add K, or run pclpv synth and verify its folder."
        )
    return spec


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
