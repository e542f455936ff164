"""The target `c`: a header, a source file and a test of them, with what they ask of a processor."""

from dataclasses import asdict

from pclpv.export.c.footprint import footprint_of
from pclpv.export.c.precision import precision_loss
from pclpv.export.c.replay import export_replay
from pclpv.export.c.source import export_c
from pclpv.export.request import Request
from pclpv.wording import export as wording


def export(request: Request) -> dict[str, str]:
    recipe, is_single = request.checked_recipe(), request.is_single
    request.figures["precision"] = "single" if is_single else "double"
    if is_single:
        loss = precision_loss(recipe)
        where = recipe.spec.describe(loss.point)
        sentence = wording.precision_loss(loss.share, loss.input, where, loss.samples, loss.matters)
        request.tell(sentence, is_warning=loss.matters)
        request.figures |= {"precision_error": loss.share, "precision_ok": not loss.matters}
        recipe = recipe.saying(sentence, is_warning=loss.matters)
    files = export_c(recipe, is_single)
    footprint = asdict(footprint_of(recipe, files[f"{recipe.name}.c"], is_single))
    request.figures |= footprint
    request.tell(wording.footprint(**footprint))
    return files | export_replay(recipe, is_single)
