"""What is known of the loop that exported code closes at its period."""

from dataclasses import dataclass, field
from typing import Any

from pclpv.results.design import Design
from pclpv.results.sampled import OnClock
from pclpv.synthesis.outcomes import Progress
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.verification.frozen.sampling import check_sample_time
from pclpv.verification.verdict import Assessment
from pclpv.wording import digital


@dataclass(frozen=True)
class DigitalVerdict:
    """The `figures` for the JSON, and a `sentence` for the code and the terminal: a warning unless it `holds`."""

    figures: dict[str, Any] = field(default_factory=dict)
    sentence: str = ""
    holds: bool = True


def digital_verdict(design: Design, period: float, progress: Progress = lambda _: None) -> DigitalVerdict:
    """The judge's verdict on the loop at this period, if there is one. A design for that period has it already."""
    spec = design.spec
    if not period:
        return DigitalVerdict()
    if period == spec.clock.step:
        holds = design.verdict in ("proved", "checked")
        figures = {"sample_time": period, "spectral_radius": design.worst_radius, "sample_time_ok": holds}
        return DigitalVerdict(figures | _verdict_keys(assessment_of(design)))
    frozen = check_sample_time(spec, controller_of(design), period)
    figures = {"sample_time": period, "spectral_radius": frozen.radius.value, "sample_time_ok": False}
    said = [] if frozen.adequate else [digital.too_slow(spec, period, frozen)]
    if not frozen.radius.value < 1:
        return DigitalVerdict(figures | _verdict_keys(Assessment("violated")), said[0], holds=False)
    judged = OnClock.of_design(design).judged(period, spec.design.alpha, progress)
    holds = judged.verdict == "proved" and frozen.adequate
    figures |= {"sample_time_ok": holds} | _verdict_keys(assessment_of(judged))
    return DigitalVerdict(figures, " ".join([*said, digital.verdict_at(judged)]), holds)


def _verdict_keys(found: Assessment) -> dict[str, Any]:
    return {
        "sampled_verdict": found.verdict,
        "within_sample": found.within_sample,
        "sampled_alpha": found.sampled_alpha,
    }
