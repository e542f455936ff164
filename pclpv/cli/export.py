"""`export`."""

from pclpv.base.errors import Exit, Place
from pclpv.cli import terminal
from pclpv.cli.delivery import deliver, reopen
from pclpv.cli.periods import require_own_period, require_period
from pclpv.export.digital import digital_verdict
from pclpv.export.targets import TARGETS, Request
from pclpv.results.design import Design, exit_status, falls_short
from pclpv.synthesis.result import assessment_of
from pclpv.wording import guarantees
from pclpv.wording.limits import missed_limits


def run(
    folder: str,
    target: str,
    output: str | None,
    sample_time: float | None,
    grid: int | None,
    precision: str,
    force: bool,
    require_proof: bool,
    as_json: bool,
) -> int:
    require_period(sample_time)
    if precision == "single" and target != "c":
        raise Place("--precision").error("only C is written in single precision", "Use --to c, or leave it out.")
    design = reopen(folder)
    require_own_period(design.spec, sample_time)
    if (status := exit_status(design, require_proof)) != Exit.DONE and not force:
        terminal.warn(_refusal(design, require_proof), "error")
        return status
    digital = digital_verdict(design, sample_time)
    export = TARGETS[target](Request(design, sample_time, digital, grid, precision == "single", force))
    if digital.sentence:
        (export.notes if digital.holds else export.warnings).insert(0, digital.sentence)
    for warning in export.warnings:
        terminal.warn(warning)
    for note in () if as_json else export.notes:
        terminal.say(note)
    deliver(design, folder, output, export.files, as_json, **digital.figures, **export.figures)
    return Exit.DONE


def _refusal(design: Design, require_proof: bool) -> str:
    missed = missed_limits(assessment_of(design))
    if missed and design.verdict and not falls_short(design.verdict, require_proof):
        return f"nothing was exported. {' '.join(missed)} To export the design anyway, add --force."
    remedy = "leave out --require-proof" if design.verdict == "checked" and not missed else "add --force"
    return (
        f"the design is {design.verdict or 'without a certificate'}, so nothing was exported. "
        f"{guarantees.sentences(design)[0]} To export it anyway, {remedy}."
    )
