"""What the safe level set promises."""

import math

from pclpv.model.problem import Spec
from pclpv.verification.region import Region, state_scheduled
from pclpv.verification.verdict import Assessment
from pclpv.wording.numbers import bound

_NO_LEVEL = 1e-20
_LIMITS = {
    "range": ("the range of {}", "{} leaves its range"),
    "rate": ("the rate of {}", "{} breaks its rate"),
    "jump": ("a jump in the schedule of {}", "the schedule of {} jumps or has a cusp, which no rate covers"),
    "saturation": ("the limit on {}", "{} saturates"),
}


def safe_set(spec: Spec, found: Assessment) -> list[str]:
    own = [spec.parameter_names[k] for k in state_scheduled(spec)]
    if not (region := found.region):
        return [f"The state moves {', '.join(own)}, so this does not cover the nonlinear loop."] if own else []
    if region.level < _NO_LEVEL:
        return [_no_start(region)]

    def stays(name: str) -> str:
        return f"{name} stays in range" + " and within its rates" * (name in found.rates)

    kept = [*map(stays, own), *["no input saturates"] * (spec.simulate.limits is not None)]
    provisos = ["the certificate also holds where it is not proved"] * (found.verdict == "checked")
    provisos += ["the reference stays at the trim"] * bool(spec.tracked)
    provisos += ["the linearised plant is the true one"] * spec.linearised
    provisos += ["the parameters hold still within each sample"] * bool(own and spec.design.sample_time)
    provisos += ["there is no disturbance"] * bool(spec.plant.coefficients.Bw.any())
    provisos += [stays(p.name) for p in spec.parameters if p.schedule and p.name not in own]
    span = "" if region.until is None else f" up to t = {region.until:g}"
    claim = f"{' and '.join(kept)}{span} ({_how(region, found)})"
    claim += f", provided that {' and '.join(provisos)}" * bool(provisos)
    later = " Later times were not searched; raise simulate.duration to cover them." * bool(span)
    if math.isinf(region.level):
        return [f"From every start, {claim}.{later}"]
    binding = region.binding
    binds = f" What binds is {_LIMITS[binding.kind][0].format(binding.name)}." if binding else ""
    level = bound(region.level, math.floor, 4)
    is_plain = spec.trim.is_zero and not found.controller_order
    meaning = "" if is_plain else ", where x is the loop's distance from the trim"
    return [f"From starts with x'Y^-1 x <= {level}{meaning}, {claim}.{later}{binds} {_starts(region)}"]


def _how(region: Region, found: Assessment) -> str:
    if found.verdict == "checked":
        return "not proved"
    return "bounded rigorously" if region.rigorous else "found by search, not proved"


def _no_start(region: Region) -> str:
    binding = region.binding
    what = "a parameter leaves its range or an input saturates"
    what = _LIMITS[binding.kind][1].format(binding.name) if binding else what
    if region.escape_time is not None:
        return f"No start is covered: at t = {region.escape_time:.4g}, even with x = 0, {what}."
    return f"No start is covered: arbitrarily near x = 0, {what}."


def _starts(region: Region) -> str:
    inside, count = sum(region.contains_x0), len(region.contains_x0)
    if count > 1:
        return f"{inside} of the {count} starts lie inside."
    return "x0 lies inside." if inside else "x0 lies outside, so its run is not covered."
