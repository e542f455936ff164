"""What the safe level set promises."""

import math

from pclpv.base.lists import series
from pclpv.spec import Spec
from pclpv.verification.region import Region, state_scheduled
from pclpv.verification.region.limits import at_start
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
        return [_not_covered(spec, own, found)] if own else []
    if region.level < _NO_LEVEL:
        return [_no_start(region)]
    is_held = found.sampled_alpha is not None  # its set comes from a certificate that needs no rate, and bounds none
    kept = [f"{name} stays in range" if is_held else _stays(name, found) for name in own]
    if spec.simulate.limits is not None:
        kept.append("no input saturates")
    span = "" if region.until is None else f" up to t = {region.until:g}"
    claim = f"{series(kept)}{span} ({_how(region, found)})"
    if provisos := _provisos(spec, own, found):
        claim += f", provided that {series(provisos)}"
    later = " Later times were not searched; raise simulate.duration to cover them." if span else ""
    if is_held and (rated := [name for name in own if name in found.rates]):
        later += (
            f" The rate of {series(rated)} is not bounded there. "
            f"The loop is stable at any rate of {series(rated)}, but the rest of the claim may not hold."
        )
    if math.isinf(region.level):
        return [f"From every start, {claim}.{later}"]
    binding = region.binding
    binds = f" What binds is {_LIMITS[binding.kind][0].format(binding.name)}." if binding else ""
    level = bound(region.level, math.floor, 4)
    is_plain = spec.trim.is_zero and not found.controller_order
    meaning = "" if is_plain else ", where x is the loop's distance from the trim"
    if is_held:
        meaning += " (on a clock, Y^-1 is region.matrix in the JSON)"
    return [f"From starts with x'Y^-1 x <= {level}{meaning}, {claim}.{later}{binds} {_starts(spec, region)}"]


def _stays(name: str, found: Assessment) -> str:
    return f"{name} stays in range and within its rates" if name in found.rates else f"{name} stays in range"


def _provisos(spec: Spec, moved: list[str], found: Assessment) -> list[str]:
    """What the safe set takes for granted. `moved` names the parameters that the state moves."""
    run, plant = spec.simulate, spec.plant.coefficients
    takes_over = run.u0 is not None and found.controller_order and not spec.in_velocity_form
    applies = {
        "the certificate also holds where it is not proved": found.verdict == "checked",
        "the reference stays at the trim": spec.tracked,
        "the linearised plant is the true one": spec.linearised,
        "there is no disturbance": plant.Bw.any() or plant.Dyw.any(),
        "the sensors have no noise": run.noise is not None,
        "no input reaches its slew limit": run.slew is not None,
        "the controller starts at rest, not from u0": takes_over,
    }
    timed = [_stays(p.name, found) for p in spec.parameters if p.schedule and p.name not in moved]
    return [proviso for proviso, is_needed in applies.items() if is_needed] + timed


def _not_covered(spec: Spec, moved: list[str], found: Assessment) -> str:
    if found.within_sample != "still":
        return f"The state moves {series(moved)}, so this does not cover the nonlinear loop."
    cover = " design.cover was imposed on the held model, and is not verified for the nonlinear loop."
    return (
        f"The state moves {series(moved)} within each sample too, so this does not cover the nonlinear loop. "
        "It is a guide only while the period is short against that motion: simulate the loop."
    ) + (cover if spec.design.cover else "")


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


def _starts(spec: Spec, region: Region) -> str:
    """Which starts lie in the set. Where it moves with a parameter, they are judged as they are simulated."""
    inside, count = sum(region.contains_x0), len(region.contains_x0)
    moving = range(len(spec.parameters)) if region.matrix is None else spec.trim.columns
    first = at_start(spec, 1)[0]
    given = [f"{spec.parameter_names[k]} = {first[k]:.6g}" for k in moving if k not in state_scheduled(spec)]
    where = f" when the run starts at {series(given)}" if given else ""
    if count > 1:
        return f"{inside} of the {count} starts {'lies' if inside == 1 else 'lie'} inside{where}."
    return f"x0 lies inside{where}." if inside else f"x0 lies outside{where}, so its run is not covered."
