"""What a verdict is about, where that is not simply the plant as it was written."""

from pclpv.base.lists import series
from pclpv.spec import Spec
from pclpv.verification.verdict import Assessment
from pclpv.wording.clocks import clock_words
from pclpv.wording.references import searched_references
from pclpv.wording.trims import sampled_trim, unknown_trim


def provisos(spec: Spec, found: Assessment) -> list[str]:
    return [
        *clock_words(spec).scope(found),
        *_linearisation(spec),
        *_interpolation(spec),
        *sampled_trim(spec),
        *unknown_trim(spec),
        *_fit(spec),
        *_tracking(spec),
        *searched_references(found),
    ]


def _linearisation(spec: Spec) -> list[str]:
    if not spec.linearised:
        return []
    local = "The plant is linearised, so the claim is local: it holds only near the trim."
    nodes = (node for atom in spec.physical.features.atoms for node in atom.nodes())
    if any(node.op == "lookup" and not node.data.is_plain for node in nodes):
        return [f"{local} It leaves out a trim exactly on a grid line of a lookup table, which has a corner there."]
    return [local]


def _interpolation(spec: Spec) -> list[str]:
    if not spec.trim.is_interpolated:
        return []
    return [
        "The trim was checked only at the table's points, to four digits. "
        "The claim takes it for an equilibrium; where it is none, the state settles elsewhere."
    ]


def _fit(spec: Spec) -> list[str]:
    if not (worst := spec.fit_residual):
        return []
    where = ", ".join(f"{name} = {value:.6g}" for name, value in worst.point.items())
    return [
        f"The verdict is about the fit, not the table. It is furthest off in {worst.matrix}{list(worst.entry)} "
        f"at {where}: by {worst.absolute:.3g}, or {100 * worst.relative:.2g} % of that matrix's largest entry."
    ]


def _tracking(spec: Spec) -> list[str]:
    if not spec.tracked or spec.in_velocity_form:
        return []
    if not spec.integrated:  # whether an error is left is up to the formula
        return ["The claim is for the reference at the trim."]
    names, verb = series(each.name for each in spec.tracked), "have" if len(spec.tracked) > 1 else "has"
    return [
        f"The claim is for the reference at the trim. "
        f"For any other constant one, {names} {verb} no steady error if the loop settles."
    ]
