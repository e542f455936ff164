"""The formats of `export`. Each is a function from a request to files, with what the user is to be told of them."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pclpv.base.errors import Place
from pclpv.export.c import export_c
from pclpv.export.check import describe, find_mismatch
from pclpv.export.digital import DigitalVerdict
from pclpv.export.footprint import footprint_of
from pclpv.export.precision import precision_loss
from pclpv.export.python import export_python
from pclpv.export.recipe import Recipe, recipe_of
from pclpv.export.replay import export_replay
from pclpv.results.design import Design
from pclpv.wording import export as wording


@dataclass(frozen=True)
class Request:
    design: Design
    period: float | None
    digital: DigitalVerdict
    grid: int | None = None
    is_single: bool = False
    force: bool = False


@dataclass
class Export:
    """`figures` go into the JSON; `notes` are for the terminal alone, and `warnings` for standard error."""

    files: Mapping[str, str | bytes] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _to_c(request: Request) -> Export:
    recipe, export = _checked_recipe(request)
    export.figures["precision"] = "single" if request.is_single else "double"
    if request.is_single:
        loss = precision_loss(recipe)
        where = recipe.spec.describe(loss.point)
        sentence = wording.precision_loss(loss.share, loss.input, where, loss.samples, loss.matters)
        (export.warnings if loss.matters else export.notes).append(sentence)
        export.figures |= {"precision_error": loss.share, "precision_ok": not loss.matters}
        recipe = recipe.saying(sentence, is_warning=loss.matters)
    files = export_c(recipe, request.is_single)
    footprint = asdict(footprint_of(recipe, files[f"{recipe.name}.c"], request.is_single))
    export.figures |= footprint
    export.notes.append(wording.footprint(**footprint))
    return replace(export, files=files | export_replay(recipe, request.is_single))


def _to_python(request: Request) -> Export:
    recipe, export = _checked_recipe(request)
    return replace(export, files=export_python(recipe))


def _to_mat(request: Request) -> Export:
    from pclpv.export.matlab import export_mat  # imports much of SciPy

    return Export(export_mat(request.design, request.grid, request.period))


TARGETS: dict[str, Callable[[Request], Export]] = {"c": _to_c, "python": _to_python, "mat": _to_mat}


def _checked_recipe(request: Request) -> tuple[Recipe, Export]:
    """The recipe for code in any language, once it is seen to agree with the design, and an export without files."""
    recipe, export, digital = recipe_of(request.design, request.period), Export(), request.digital
    if mismatch := find_mismatch(recipe):
        fault = describe(mismatch, recipe.spec)
        if not request.force:
            raise Place("trim" if mismatch.matrix in ("y0", "u0") else mismatch.matrix).error(
                f"{fault}, so nothing was exported",
                "Write the formula behind that entry so that it keeps its digits, with a 0/0 as f(rho)/rho^k, or move "
                "the range off the point. To export it anyway, add --force.",
            )
        export.warnings.append(f"The verdict does not cover this code: {fault}.")
        recipe = recipe.saying(export.warnings[-1], is_warning=True)
    if digital.sentence and (recipe.period or not digital.holds):  # a plain gain has no period to confirm
        recipe = recipe.saying(digital.sentence, is_warning=not digital.holds)
    return recipe, export
