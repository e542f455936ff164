"""What is said of the loop that exported code closes at its period."""

from pclpv.spec import Spec
from pclpv.synthesis.result import Result, assessment_of
from pclpv.verification.frozen.sampling import SampledLoop
from pclpv.wording.clocks import clock_words
from pclpv.wording.guarantees import claim
from pclpv.wording.region import safe_set
from pclpv.wording.velocity import set_points


def verdict_at(judged: Result) -> str:
    spec, found = judged.spec, assessment_of(judged)
    lead = f"Sample time {spec.design.sample_time:g}"
    if found.verdict not in ("proved", "checked"):
        return f"{lead}: the digital loop is not proved. {found.reason}"
    extent = set_points(spec, found) if spec.in_velocity_form else safe_set(spec, found)
    return " ".join([f"{lead}.", claim(judged), *clock_words(spec).scope(found), *extent])


def too_slow(spec: Spec, period: float, frozen: SampledLoop) -> str:
    where = f"spectral radius {frozen.radius.value:.6g}"
    if spec.parameters:
        where += f" at {spec.describe(frozen.radius.point)}"
    harm = "loses more than a fifth of its decay rate" if frozen.radius.value < 1 else "is unstable"
    remedy = f"A sample time of {frozen.advised:.3g} passes." if frozen.advised else "Design a gain of lower bandwidth."
    return f"The sample time {period:g} is too slow: a frozen sampled loop {harm} ({where}). {remedy}"
