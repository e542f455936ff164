"""The table of requirements that opens a report: each with its limit, its worst value and how that is known."""

import math
from typing import NamedTuple

from pclpv.classical.loops import RunningLoop
from pclpv.requirements import ALWAYS_REPORTED, REQUIRE, norm_bounds, pole_regions
from pclpv.requirements.base import Check, Extreme, Requirement
from pclpv.requirements.cover import SafeStarts
from pclpv.requirements.poles import Decay
from pclpv.synthesis.result import Result, assessment_of, controller_of
from pclpv.verification.frozen.limits import worst
from pclpv.wording.limits import limit_in_words, place, where_worst, worst_value
from pclpv.wording.numbers import bound

MET, MISSED, NOT_SHOWN = "met", "missed", "not shown"
EXPLANATION = (
    "A frozen loop is the loop with its parameters held at one point. The worst values come from a search of those. "
    "A limit that is proved holds on the whole range; one that is searched holds at every point that was tried."
)


class Row(NamedTuple):
    requirement: str
    limit: str
    worst_value: str
    where: str
    basis: str
    outcome: str  # empty for a margin that has no limit


def table(design: Result) -> list[Row]:
    """What the certificate is about, then the limits under `require`, then the other margins."""
    spec, found = design.spec, assessment_of(design)
    rows = [_stability(design), *_pole_regions(design), *_norms(design)]
    if spec.design.cover:
        rows.append(_cover(design))
    rows += [_searched(check) for check in found.requirements]
    unlimited = [kind for kind in ALWAYS_REPORTED if kind.name in found.extremes and kind.name not in spec.require]
    return rows + [_row(design, kind, "none", found.extremes[kind.name], "searched", "") for kind in unlimited]


def _row(design: Result, kind: type[Requirement], limit: str, extreme: Extreme, basis: str, outcome: str) -> Row:
    where = place(design.spec.named(extreme.point)) if math.isfinite(extreme.value) else ""
    return Row(kind.label, limit, worst_value(kind, extreme.value), where, basis, outcome)


def _basis(design: Result) -> str:
    return "proved" if assessment_of(design).verdict == "proved" else "searched"


def _stability(design: Result) -> Row:
    """The row of the verdict itself, which covers moving parameters too, with the slowest frozen pole."""
    found, alpha = assessment_of(design), design.spec.design.alpha
    limit = f"real parts at most {-alpha / 2:g}" if alpha else "real parts below 0"
    outcome = {"proved": MET, "checked": MET, "violated": MISSED}.get(found.verdict or "", NOT_SHOWN)
    row = _row(design, Decay, limit, found.extremes[Decay.name], _basis(design), outcome)
    shown = "unknown" if found.worst_abscissa is None else row.worst_value
    return row._replace(requirement="certificate of decay" if alpha else "certificate of stability", worst_value=shown)


def _pole_regions(design: Result) -> list[Row]:
    found, rows = assessment_of(design), []
    for region in pole_regions(design.spec):
        kind, extreme = type(region), found.extremes[region.name]
        outcome = MET if found.verdict == "proved" or region.is_met_by(extreme.value) else MISSED
        row = _row(design, kind, limit_in_words(kind, region.limit), extreme, _basis(design), outcome)
        rows.append(row._replace(requirement=f"{region.long_label} of the poles"))
    return rows


def _norms(design: Result) -> list[Row]:
    """A row for each verified bound, beside the worst frozen norm."""
    found, loop, rows = assessment_of(design), RunningLoop(design.spec, controller_of(design)), []
    for norm in norm_bounds(loop.controller):
        if (verified := getattr(found, norm.name)) is not None:
            limit = f"at most {bound(verified, math.ceil)}"
            rows.append(_row(design, type(norm), limit, worst(loop, type(norm)), _basis(design), MET))
    return rows


def _cover(design: Result) -> Row:
    region = assessment_of(design).region
    if not region:
        return Row(SafeStarts.label, "all", "unknown", "", "", NOT_SHOWN)
    outcome = MET if SafeStarts().is_met_by(SafeStarts.share(region.contains_x0)) else MISSED
    inside = f"{sum(region.contains_x0)} of {len(region.contains_x0)}"
    return Row(SafeStarts.label, "all", inside, "", "proved" if region.rigorous else "searched", outcome)


def _searched(check: Check) -> Row:
    kind = REQUIRE[check.name]
    limit, value = limit_in_words(kind, check.limit), worst_value(kind, check.value, check.limit)
    return Row(kind.label, limit, value, where_worst(check), "searched", MET if check.met else MISSED)
