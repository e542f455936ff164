"""What a target is asked to export, and what it has to tell the user."""

from dataclasses import dataclass, field
from typing import Any

from pclpv.base.errors import Place
from pclpv.export.check import find_mismatch
from pclpv.export.digital import DigitalVerdict
from pclpv.export.recipe import Recipe, recipe_of
from pclpv.results.design import Design


@dataclass
class Request:
    """A design and the options of `export`. A target may add `figures` for the JSON, and `tell` sentences."""

    design: Design
    period: float
    digital: DigitalVerdict
    grid: int | None = None
    is_single: bool = False
    force: bool = False
    figures: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tell(self, sentence: str, is_warning: bool = False) -> None:
        (self.warnings if is_warning else self.notes).append(sentence)

    def checked_recipe(self) -> Recipe:
        """The recipe for code in any language, once it is seen to agree with the design."""
        recipe, digital = recipe_of(self.design, self.period), self.digital
        if mismatch := find_mismatch(recipe):
            fault = mismatch.describe(recipe.spec)
            if not self.force:
                raise Place("trim" if mismatch.matrix in ("y0", "u0") else mismatch.matrix).error(
                    f"{fault}, so nothing was exported",
                    "Write the formula behind that entry so that it keeps its digits, with a 0/0 as f(rho)/rho^k, or "
                    "move the range off the point. To export it anyway, add --force.",
                )
            self.warnings.append(f"The verdict does not cover this code: {fault}.")
            recipe = recipe.saying(self.warnings[-1], is_warning=True)
        if digital.sentence and (recipe.timing or not digital.holds):  # a plain gain has no period to confirm
            recipe = recipe.saying(digital.sentence, is_warning=not digital.holds)
        return recipe
