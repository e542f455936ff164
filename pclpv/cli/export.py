"""`export`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pclpv.base.errors import Exit, Place
from pclpv.cli import terminal
from pclpv.cli.delivery import deliver, reopen
from pclpv.export.c import export_c
from pclpv.export.check import describe, find_mismatch
from pclpv.export.python import export_python
from pclpv.export.recipe import Recipe, comment_lines, recipe_of
from pclpv.output import wording
from pclpv.results.design import Design, controller_of, exit_status
from pclpv.verification.sampling import check_sample_time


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
    if sample_time is not None and not 0 < sample_time < 1e9:
        raise Place("--sample-time").error("this is not a positive time", "Give a period such as 0.01.")
    design = reopen(folder)
    if (status := exit_status(design, require_proof)) != Exit.DONE and not force:
        verdict = design.verdict or "without a certificate"
        remedy = "leave out --require-proof" if verdict == "checked" else "add --force"
        terminal.warn(
            f"the design is {verdict}, so nothing was exported. {wording.guarantees(design)[0]} "
            f"To export it anyway, {remedy}.",
            "error",
        )
        return status
    files: Mapping[str, str | bytes]
    if target == "mat":
        from pclpv.export.matlab import export_mat  # imports much of SciPy

        files = export_mat(design, grid)
    else:
        files = (export_c if target == "c" else export_python)(design.spec, _checked_recipe(design, force))
    deliver(design, folder, output, files, as_json, **_sampling(design, sample_time, as_json) if sample_time else {})
    return Exit.DONE


def _checked_recipe(design: Design, force: bool) -> Recipe:
    recipe = recipe_of(design)
    if not (mismatch := find_mismatch(recipe.gain, design.spec, controller_of(design))):
        return recipe
    fault = describe(mismatch, design.spec)
    if not force:
        raise Place("K").error(
            f"{fault}, so nothing was exported",
            "Write that entry so that it keeps its digits, with a 0/0 as f(rho)/rho^k, or move the range off the "
            "point. To export it anyway, add --force.",
        )
    terminal.warn(warning := f"The verdict does not cover this code: {fault}.")
    return replace(recipe, description=[*comment_lines([f"WARNING. {warning}"]), *recipe.description])


def _sampling(design: Design, period: float, as_json: bool) -> dict[str, Any]:
    found = check_sample_time(design.spec, controller_of(design), period)
    where = f"spectral radius {found.radius.value:.6g} at {design.spec.describe(found.radius.point)}"
    if not found.adequate:
        harm = "is unstable" if found.radius.value >= 1 else "loses more than a fifth of its decay rate"
        remedy = (
            f"A sample time of {found.advised:.3g} passes." if found.advised else "Design a gain of lower bandwidth."
        )
        terminal.warn(f"The sample time {period:g} is too slow: a frozen sampled loop {harm} ({where}). {remedy}")
    elif not as_json:
        terminal.say(f"Sample time {period:g}: a search found every frozen sampled loop stable; the worst has {where}.")
    return {"sample_time": period, "spectral_radius": found.radius.value, "sample_time_ok": found.adequate}
