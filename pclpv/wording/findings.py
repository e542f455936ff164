"""A finding as the `reason` of a design: where, what, and what to do about it."""

import math

from pclpv.base.lists import series
from pclpv.model.methods import Where
from pclpv.requirements import CERTIFIED
from pclpv.requirements.poles import Decay
from pclpv.spec import Spec
from pclpv.verification import findings
from pclpv.wording.limits import side

_SUBJECTS = {name: kind.subject for kind in CERTIFIED for name in kind.conditions}
_EXACT = 1e-12  # a pole with less doubt is as exact as the numbers of the spec
_SIGN_HINT = " The feedback here is u = +K x, and -K looks stable: check the sign."


def explain(finding: findings.Finding, spec: Spec) -> str:
    if isinstance(finding, findings.MaybeUnreal):
        return (
            f"An entry could not be shown to be real near {spec.describe(finding.point)}. "
            "Keep the argument of a root or logarithm clear of its edge, or write it as max(0, ...)."
        )
    if isinstance(finding, findings.UnprovedTrim):
        states = spec.trim.unproved
        equations = f"equations of {series(states)} vanish" if len(states) > 1 else f"equation of {states[0]} vanishes"
        return (
            f"The trim was only sampled: the {equations} there at every point that was tried, but bounds could not "
            "show that for the whole range. Leave the inputs out of the trim, or write it so that the terms cancel."
        )
    fault = _fault(finding, spec)
    sentence = f"At {spec.describe(finding.point)} {fault}" if spec.parameters else fault[0].upper() + fault[1:]
    hint = _SIGN_HINT if finding.other_sign_is_stable else ""
    return f"{sentence}. {_remedy(spec)}{hint}"


def _fault(finding: findings.Finding, spec: Spec) -> str:
    asked = spec.design
    match finding:
        case findings.PoleOutside(requirement=Decay(), value=real_part):
            fault = _slow_pole(real_part, asked.alpha, spec.system.time.step)
            return (
                f"{fault}; Y is not positive definite on the whole range" if finding.lyapunov_is_indefinite else fault
            )
        case findings.PoleOutside(requirement=region, value=value):
            return f"a frozen pole has {region.label} {value:.4g}, where {side(region)} {region.limit:g} was asked"
        case findings.PoleOnLimit(doubt=doubt) if doubt > _EXACT * max(asked.alpha, 1.0):
            return f"a frozen pole cannot be told from the limit, since rounding may move it by {doubt:.2g}"
        case findings.PoleOnLimit():
            return "a frozen pole lies exactly on the limit, so no certificate with a margin exists"
        case findings.UnstableInterval(interval=interval, radius=radius):
            return f"the frozen loop is unstable at a steady interval of {interval:g}, with the radius {radius:.6g}"
        case findings.IndefiniteLyapunov(eigenvalue=eigenvalue):
            return f"the Lyapunov matrix is not positive definite: Y has the eigenvalue {eigenvalue:.3g}"
        case findings.WeakDecay(alpha=alpha):
            return (
                "the frozen loop meets the goal, "
                f"but the certificate gives only alpha = {alpha:.4g} of the {asked.alpha:g} asked"
            )
        case findings.BrokenCondition(condition=condition, excess=excess):
            what = _SUBJECTS.get(condition.removeprefix("observer "), condition)
            return f"the certificate of the {what} fails, by {excess:.2g} of the condition's typical size"
    raise NotImplementedError(type(finding))


def _slow_pole(real_part: float, alpha: float, step: float) -> str:
    if not math.isfinite(real_part):
        return "the gain is not finite"
    state = "is unstable" if real_part > 0 else "decays too slowly"
    if step:
        radius, asked = (math.exp(min(step * each, 700)) for each in (real_part, -alpha / 2))
        return f"the frozen loop {state}, with a pole of radius {radius:.6g} where {asked:.6g} or less was asked"
    return (
        f"the frozen loop {state}, with a pole at real part {real_part:+.4g} where {0 - alpha / 2:g} or less was asked"
    )


def _remedy(spec: Spec) -> str:
    if spec.gives_controller:
        given = "K" if spec.plant.measures_state else "the controller"
        narrow = " there, narrow the range" if spec.parameters else ""
        faster = " sample faster," if spec.design.sample_time else ""
        return f"Change {given}{narrow},{faster} or ask for less."
    if spec.method.is_baseline:
        more = "Use more samples, or a" if spec.method.where is Where.DRAWS else "Use a"
        return f"{more} method that covers the whole range, such as theorem2."
    if spec.design.enforce == "galerkin":
        return "The Galerkin LMI holds only on average: set design.enforce to everywhere."
    if spec.design.sample_time:
        return "Sample faster, or make a design for this design.sample_time."
    changes = ["Ask for less", "raise design.order" if spec.parameters else "rescale the plant's units"]
    if spec.design.alpha:
        changes.append("lower design.alpha")
    return f"{series(changes, 'or')}."
