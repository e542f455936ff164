"""What is known of the loop that exported code closes at its period."""

from dataclasses import dataclass, field
from typing import Any

from pclpv.results.design import Design
from pclpv.synthesis.result import controller_of
from pclpv.verification.frozen.sampling import check_sample_time


@dataclass(frozen=True)
class DigitalVerdict:
    """`figures` go into the JSON, and the `sentence` into the code and terminal, as a warning unless it `holds`."""

    figures: dict[str, Any] = field(default_factory=dict)
    sentence: str = ""
    holds: bool = True


def digital_verdict(design: Design, period: float | None) -> DigitalVerdict:
    """The verdict on a design with its own period leaves nothing to add."""
    spec = design.spec
    if own := spec.system.time.step:
        holds = design.verdict in ("proved", "checked")
        return DigitalVerdict({"sample_time": own, "spectral_radius": design.worst_radius, "sample_time_ok": holds})
    if not period:
        return DigitalVerdict()
    found = check_sample_time(spec, controller_of(design), period)
    figures = {"sample_time": period, "spectral_radius": found.radius.value, "sample_time_ok": found.adequate}
    where = f"spectral radius {found.radius.value:.6g}"
    if spec.parameters:
        where += f" at {spec.describe(found.radius.point)}"
    if found.adequate:
        sentence = f"Sample time {period:g}: a search found every frozen sampled loop stable; the worst has {where}."
        return DigitalVerdict(figures, sentence)
    harm = "is unstable" if found.radius.value >= 1 else "loses more than a fifth of its decay rate"
    remedy = f"A sample time of {found.advised:.3g} passes." if found.advised else "Design a gain of lower bandwidth."
    sentence = f"The sample time {period:g} is too slow: a frozen sampled loop {harm} ({where}). {remedy}"
    return DigitalVerdict(figures, sentence, holds=False)
