"""`verify`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pclpv.base.errors import Exit, Place, describe_os_error
from pclpv.base.files import json_line, write_files
from pclpv.batch import folders
from pclpv.batch.jobs import fingerprint
from pclpv.cli import terminal
from pclpv.cli.designs import design_files, design_for, output_folder, pictures, proved_again, show
from pclpv.cli.periods import period_for, require_jitter, require_period
from pclpv.results import store
from pclpv.results.design import ALTERED, Design, controller_of, exit_status, load_spec
from pclpv.results.sampled import OnClock, given_on_clock, with_jitter
from pclpv.spec import Spec
from pclpv.spec.refusals.clock import require_bounded_growth, require_holdable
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
    jitter: float | None,
    no_longest: bool,
    require_proof: bool,
) -> int:
    require_period(sample_time)
    if sample_time is not None:
        require_jitter(jitter, sample_time)
    path = Path(target)
    stored = _stored(path, settings) if store.is_design(path) else None
    altered = bool(stored and ALTERED in stored.notes)
    if sample_time is None:
        design, folder, written = _as_it_is(path, settings, stored, output, plot)
        row = _shown(design, given_on_clock(design.spec), not no_longest) | {"altered": altered, "output": folder}
    else:
        clock = {"sample_time": sample_time, "delay": delay, "jitter": jitter}
        design, digital = _on_clock(path, settings, stored, clock)
        row = _shown(design, digital, not no_longest, stored) | {"altered": altered, "output": output}
        written = write_files(Path(output), {"sampled.json": json_line(row) + "\n"}) if output else []
    terminal.emit(row)
    terminal.wrote(written)
    if altered and exit_status(design) == Exit.DONE:
        raise Place(str(store.locate(path))).error(
            "the file was altered, although its certificate still holds",
            "Restore it from a copy, or run pclpv synth again.",
        )
    return exit_status(design, require_proof)


def _as_it_is(
    path: Path, settings: Sequence[str], stored: Design | None, output: str | None, plot: bool
) -> tuple[Design, str | None, list[Path]]:
    """The verdict on the design's own clock, the folder that has the design, and the files that were written."""
    if stored:
        design, folder, written = stored, Path(output) if output else store.locate(path).parent, []
    else:
        spec = _with_controller(path, settings).for_analysis()
        design, folder = design_for(spec), output_folder(spec.name, str(path), output)
        if not output and folders.holds_another(folder, fingerprint(spec)):
            folder /= "given"  # judging a gain must not cost the user a design
        if not (files := design_files(design, spec, str(path), folder)):
            return design, None, []
        written = write_files(folder, files)
    if plot and has_gain(design):
        try:
            written += write_files(folder, pictures(design))
        except OSError as error:  # a design may be kept read-only, and the verdict stands without its picture
            terminal.warn(describe_os_error(error))
    return design, str(folder), written


def _on_clock(
    path: Path, settings: Sequence[str], stored: Design | None, clock: Mapping[str, Any]
) -> tuple[Design, OnClock | None]:
    """The verdict on a clock, given by its keys under `design`, and the controller if it can run at other periods."""
    spec, period = stored.spec if stored else _with_controller(path, settings), clock["sample_time"]
    require_holdable(spec)
    require_bounded_growth(spec, period, Place("--sample-time"))
    if not stored:
        given = [f"design.{key}={value!r}" for key, value in clock.items() if value is not None]
        design = design_for(load_spec(path, [*settings, *given]).for_analysis())
    elif period_for(spec, period) == spec.clock.step:
        design = _on_own_clock(stored, clock)
    else:
        digital = OnClock.of_design(stored, clock["delay"] or 0, clock["jitter"])
        with terminal.working(spec.name) as progress:
            return digital.judged(period, spec.design.alpha, progress), digital
    return design, given_on_clock(design.spec)


def _on_own_clock(stored: Design, clock: Mapping[str, Any]) -> Design:
    """A design that was made for a clock. Only its jitter can be asked about anew."""
    own = stored.spec.design
    if clock["delay"] not in (None, own.delay):
        raise Place("--delay").error(
            f"the design is for a delay of {own.delay}", "Change design.delay and design again."
        )
    if clock["jitter"] in (None, own.jitter):
        return stored
    with terminal.working(stored.spec.name) as progress:
        return with_jitter(stored, clock["jitter"], progress)


def _shown(
    design: Design, digital: OnClock | None, seeks_longest: bool, origin: Design | None = None
) -> dict[str, Any]:
    """Prints the design with the figures that only `verify` has, and returns them all by their JSON keys."""
    best = best_alpha(design.spec, controller_of(design), design.verdict) if has_gain(design) else None
    figures = [("best decay rate", guarantees.best_alpha(design, best))] if best else []
    row = design.summary() | {"best_alpha": best and best[0], "best_alpha_proved": best and best[1]}
    if digital:
        row |= {"sample_time": design.spec.design.sample_time, "delay": digital.delay, "jitter": digital.jitter}
        row |= {"longest_period": None, "longest_period_within_sample": None}
    if digital and seeks_longest:
        with terminal.working(design.spec.name) as progress:
            longest = digital.longest_period(design, progress)
        row |= {"longest_period": longest.period, "longest_period_within_sample": longest.within_sample}
        said = guarantees.longest_period(design.spec, longest.period, longest.within_sample, longest.rates)
        figures.append(("longest period", said))
    show(design, figures, origin)
    return row


def _with_controller(path: Path, settings: Sequence[str]) -> Spec:
    spec = load_spec(path, settings)
    spec.require_controller()
    return spec


def _stored(path: Path, settings: Sequence[str]) -> Design:
    if settings:
        raise Place("--set").error("a stored design cannot be changed", "Change its spec and run pclpv synth again.")
    design, file = proved_again(path), store.locate(path)
    for name in store.changed_tables(file.parent, store.read_record(file)):
        if (file.parent / name).exists():
            terminal.warn(f"{file.parent / name} was changed after it was written; the verdict does not cover it.")
    return design
