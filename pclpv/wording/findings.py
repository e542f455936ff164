"""A finding as the `reason` of a design: where, what, and what to do about it."""

import math

from pclpv.base.lists import series
from pclpv.requirements import CERTIFIED
from pclpv.requirements.poles import Decay
from pclpv.spec import Spec
from pclpv.verification import findings
from pclpv.wording.clocks import clock_words
from pclpv.wording.controllers import controller_words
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
    return f"{sentence}. {controller_words(spec).remedy()}{hint}"


def _fault(finding: findings.Finding, spec: Spec) -> str:
    asked = spec.design
    match finding:
        case findings.PoleOutside(requirement=Decay(), value=real_part):
            fault = _slow_pole(real_part, spec)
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


def _slow_pole(real_part: float, spec: Spec) -> str:
    if not math.isfinite(real_part):
        return "the gain is not finite"
    state = "is unstable" if real_part > 0 else "decays too slowly"
    return f"the frozen loop {state}, with {clock_words(spec).pole(real_part, 0 - spec.design.alpha / 2)}"
