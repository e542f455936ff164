"""`export`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pclpv.base.errors import Exit, Place
from pclpv.cli import terminal
from pclpv.cli.delivery import deliver, reopen
from pclpv.cli.periods import require_own_period, require_period
from pclpv.export.c import export_c
from pclpv.export.check import describe, find_mismatch
from pclpv.export.description import comment_lines
from pclpv.export.python import export_python
from pclpv.export.recipe import Recipe, recipe_of
from pclpv.results.design import Design, exit_status
from pclpv.synthesis.result import controller_of
from pclpv.verification.frozen.sampling import check_sample_time
from pclpv.wording import guarantees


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
        verdict = design.verdict or "without a certificate"
        remedy = "leave out --require-proof" if verdict == "checked" else "add --force"
        terminal.warn(
            f"the design is {verdict}, so nothing was exported. {guarantees.sentences(design)[0]} "
            f"To export it anyway, {remedy}.",
            "error",
        )
        return status
    files: Mapping[str, str | bytes]
    figures, finding = _sampling(design, sample_time)
    if target == "mat":
        from pclpv.export.matlab import export_mat  # imports much of SciPy

        files = export_mat(design, grid, sample_time)
    else:
        recipe = _checked_recipe(design, sample_time, force)
        if finding and (recipe.clocked or not figures["sample_time_ok"]):  # a plain gain has no period to confirm
            before, after = ([], [finding]) if figures["sample_time_ok"] else ([f"WARNING. {finding}"], [])
            recipe = replace(recipe, description=[*comment_lines(before), *recipe.description, *comment_lines(after)])
        files = (export_c if target == "c" else export_python)(design.spec, recipe)
    if finding and not figures["sample_time_ok"]:
        terminal.warn(finding)
    elif finding and not as_json:
        terminal.say(finding)
    deliver(design, folder, output, files, as_json, **figures)
    return Exit.DONE


def _checked_recipe(design: Design, period: float | None, force: bool) -> Recipe:
    recipe = recipe_of(design, period)
    if not (mismatch := find_mismatch(design.spec, recipe)):
        return recipe
    fault = describe(mismatch, design.spec)
    if not force:
        raise Place("trim" if mismatch.matrix in ("y0", "u0") else mismatch.matrix).error(
            f"{fault}, so nothing was exported",
            "Write the formula behind that entry so that it keeps its digits, with a 0/0 as f(rho)/rho^k, or move the "
            "range off the point. To export it anyway, add --force.",
        )
    terminal.warn(warning := f"The verdict does not cover this code: {fault}.")
    return replace(recipe, description=[*comment_lines([f"WARNING. {warning}"]), *recipe.description])


def _sampling(design: Design, period: float | None) -> tuple[dict[str, Any], str]:
    """The JSON keys, and what a search found. The verdict on a design with its own period leaves nothing to search."""
    spec = design.spec
    if own := spec.system.time.step:
        holds = design.verdict in ("proved", "checked")
        return {"sample_time": own, "spectral_radius": design.worst_radius, "sample_time_ok": holds}, ""
    if not period:
        return {}, ""
    found = check_sample_time(spec, controller_of(design), period)
    figures = {"sample_time": period, "spectral_radius": found.radius.value, "sample_time_ok": found.adequate}
    where = f"spectral radius {found.radius.value:.6g}" + f" at {spec.describe(found.radius.point)}" * bool(
        spec.parameters
    )
    if found.adequate:
        return (
            figures,
            f"Sample time {period:g}: a search found every frozen sampled loop stable; the worst has {where}.",
        )
    harm = "is unstable" if found.radius.value >= 1 else "loses more than a fifth of its decay rate"
    remedy = f"A sample time of {found.advised:.3g} passes." if found.advised else "Design a gain of lower bandwidth."
    return figures, f"The sample time {period:g} is too slow: a frozen sampled loop {harm} ({where}). {remedy}"
