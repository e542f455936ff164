"""`export`."""

from importlib import import_module

from pclpv.base.errors import Exit, Place
from pclpv.cli import terminal
from pclpv.cli.designs import deliver, to_deliver
from pclpv.cli.periods import period_for, require_period
from pclpv.export import TARGETS
from pclpv.export.digital import digital_verdict
from pclpv.export.request import Request
from pclpv.results.design import exit_status, falls_short
from pclpv.wording.export import IDLE_GRID, refusal


def run(
    folder: str,
    target: str,
    output: str | None,
    sample_time: float | None,
    grid: int | None,
    precision: str,
    force: bool,
    require_proof: bool,
) -> int:
    require_period(sample_time)
    if precision == "single" and target != "c":
        raise Place("--precision").error("only C is written in single precision", "Use --to c, or leave it out.")
    if grid and target != "mat":
        terminal.warn(IDLE_GRID)
    design = to_deliver(folder)
    period = period_for(design.spec, sample_time)
    if (status := exit_status(design, require_proof)) != Exit.DONE and not force:
        terminal.warn(refusal(design, not falls_short(design.verdict, require_proof)), "error")
        return status
    digital = digital_verdict(design, period)
    request = Request(design, period, digital, grid, precision == "single", force)
    if digital.sentence:
        request.tell(digital.sentence, is_warning=not digital.holds)
    files = import_module(f"pclpv.export.{TARGETS[target]}").export(request)
    for warning in request.warnings:
        terminal.warn(warning)
    for note in request.notes:
        terminal.say(note)
    deliver(design, folder, output, files, **digital.figures, **request.figures)
    return Exit.DONE
