"""What a verdict is about, where that is not simply the plant as it was written."""

from pclpv.base.lists import counted, series
from pclpv.spec import Spec
from pclpv.verification.verdict import Assessment
from pclpv.wording.references import searched_references
from pclpv.wording.trims import sampled_trim, unknown_trim


def provisos(spec: Spec, found: Assessment) -> list[str]:
    return [
        *sampling(spec, found),
        *_linearisation(spec),
        *_interpolation(spec),
        *sampled_trim(spec),
        *unknown_trim(spec),
        *_fit(spec),
        *_tracking(spec),
        *searched_references(found),
    ]


def sampling(spec: Spec, found: Assessment) -> list[str]:
    design = spec.design
    if not design.sample_time:
        return []
    if holds_between_samples(spec, found):
        return [f"This is for the loop with {_hold(spec, design.jitter)}{_within_sample(spec, found)}."]
    still = (
        ", while the parameters hold still within each sample" if found.motion != "frozen" and spec.parameters else ""
    )
    said = [f"This is for the samples of the loop with {_hold(spec, None)}{still}."]
    if design.objective in ("l2", "h2"):
        said.append("The norm is from a held w to the samples of z.")
    if design.objective == "h2":
        said.append(f"Each sample of w has the variance 1/{design.sample_time:g}, as unit white noise would.")
    if (alpha := found.sampled_alpha) is not None:
        claim = f"the state decays at least as fast as exp(-{alpha / 2:g} t)" if alpha else "the loop is stable"
        lead = "if the trim is an equilibrium, it is proved that" if spec.trim.unproved else "it is proved that"
        said.append(f"With {_hold(spec, design.jitter)}{_within_sample(spec, found)}, {lead} {claim}.")
    return [" ".join(said)]


def holds_between_samples(spec: Spec, found: Assessment) -> bool:
    """Whether all that the verdict claims was also proved for the loop as it runs between the samples."""
    return found.sampled_alpha == spec.design.alpha and found.l2_gain is None and found.h2_norm is None


def _hold(spec: Spec, jitter: float | None) -> str:
    period, delay = spec.design.sample_time or 0.0, spec.design.delay
    held = f"any time from {period - jitter:g} to {period + jitter:g}" if jitter else f"{period:g}"
    return f"u held for {held} and a delay of {counted(delay, 'sample')}" if delay else f"u held for {held}"


def _within_sample(spec: Spec, found: Assessment) -> str:
    if not spec.parameters or found.motion == "frozen":
        return ""
    if found.within_sample == "still":
        return ", while the parameters hold still within each sample"
    has_rates = any(map(any, found.rates.values()))
    which = "the parameters that are not constant" if found.rates and not has_rates else "the parameters"
    return f", while {which} move within each sample too" + (", at those rates" if has_rates else "")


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
