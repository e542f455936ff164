"""`export`."""

from collections.abc import Mapping

from pclpv.base.errors import Exit, Place
from pclpv.cli import terminal
from pclpv.cli.delivery import deliver, reopen
from pclpv.cli.periods import require_own_period, require_period
from pclpv.export.c import export_c
from pclpv.export.check import describe, find_mismatch
from pclpv.export.digital import digital_verdict
from pclpv.export.python import export_python
from pclpv.export.recipe import Recipe, recipe_of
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
    force: bool,
    require_proof: bool,
    as_json: bool,
) -> int:
    require_period(sample_time)
    design = reopen(folder)
    require_own_period(design.spec, sample_time)
    if (status := exit_status(design, require_proof)) != Exit.DONE and not force:
        terminal.warn(_refusal(design, require_proof), "error")
        return status
    files: Mapping[str, str | bytes]
    digital = digital_verdict(design, sample_time)
    if target == "mat":
        from pclpv.export.matlab import export_mat  # imports much of SciPy

        files = export_mat(design, grid, sample_time)
    else:
        recipe = _checked(recipe_of(design, sample_time), force)
        if digital.sentence and (recipe.period or not digital.holds):  # a plain gain has no period to confirm
            recipe = recipe.saying(digital.sentence, is_warning=not digital.holds)
        files = export_c(recipe) if target == "c" else export_python(recipe)
    if not digital.holds:
        terminal.warn(digital.sentence)
    elif digital.sentence and not as_json:
        terminal.say(digital.sentence)
    deliver(design, folder, output, files, as_json, **digital.figures)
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


def _checked(recipe: Recipe, force: bool) -> Recipe:
    if not (mismatch := find_mismatch(recipe)):
        return recipe
    fault = describe(mismatch, recipe.spec)
    if not force:
        raise Place("trim" if mismatch.matrix in ("y0", "u0") else mismatch.matrix).error(
            f"{fault}, so nothing was exported",
            "Write the formula behind that entry so that it keeps its digits, with a 0/0 as f(rho)/rho^k, or move the "
            "range off the point. To export it anyway, add --force.",
        )
    terminal.warn(warning := f"The verdict does not cover this code: {fault}.")
    return recipe.saying(warning, is_warning=True)
