"""What a verdict on the velocity form says of set points, and of the runs that stay in range."""

import math

from pclpv.base.lists import series
from pclpv.model.problem import Problem
from pclpv.verification.region import Region
from pclpv.verification.verdict import Assessment
from pclpv.wording.numbers import bound


def set_points(spec: Problem, found: Assessment) -> list[str]:
    """Which references the claim covers, and what it takes to be constant."""
    free = [name for k, name in enumerate(spec.parameter_names) if k not in spec.moved_by_loop]
    references = "the references" if len(spec.tracked) > 1 else "the reference"
    constant = series([references, *spec.disturbances, *free])
    assumed = f"It takes {constant} to be constant."
    if found.set_points == "all":
        conditions = ["stays in range"] if spec.moved_by_loop else []
        if any(spec.parameter_names[k] in found.rates for k in spec.moved_by_loop):
            conditions.append("keeps to those rates")
        conditions += [] if spec.simulate.limits is None else ["does not saturate"]
        conditions += [] if spec.simulate.slew is None else ["reaches no slew limit"]
        run = f"a run that {series(conditions)}" if conditions else "every run"
        names = series(each.name for each in spec.tracked)
        return [f"The claim is for every set point: {run} comes to rest with no error in {names}. {assumed}"]
    if spec.linearised:
        return [f"The claim is for references near the trim. {assumed}"]
    moved = series(spec.parameter_names[k] for k in spec.moved_by_loop)
    return [
        f"The claim is for small upsets about each set point in range. It does not cover a move that changes {moved} "
        f"much, so simulate those. {assumed}"
    ]


def safe_moves(spec: Problem, found: Assessment) -> list[str]:
    """Which starts and which steps of the references are shown to keep the run in range."""
    region = found.region
    if region is None or region.travel is None or region.steps is None:
        is_bounded = spec.moved_by_loop or spec.simulate.limits is not None
        if not is_bounded:
            return []
        return [
            "No start is shown to keep the run in range and within its limits, so simulate that. "
            "Such a bound needs continuous time, and a Y that the state does not move."
        ]
    if not all(map(math.isfinite, region.travel.values())):
        return ["No start is shown to keep the run in range: the certificate has no decay to spare."]
    how = "bounded rigorously" if region.rigorous else "found by search, not proved"
    moves = [f"{name} by at most {bound(size, math.ceil, 3)} s" for name, size in region.travel.items()]
    steps = [f"{bound(size, math.ceil, 3)} for each unit of {name}" for name, size in region.steps.items()]
    return [
        f"A start with s^2 = xi'Y^-1 xi, where xi holds x' and the errors, moves {series(moves)} ({how}). "
        f"A change of a reference adds to s: {series(steps)}.",
        f"{_from_x0(region, region.steps)} {_starts(spec, region)}",
    ]


def _from_x0(region: Region, steps: dict[str, float]) -> str:
    assert region.binding
    limit = f"the {'range of' if region.binding.kind == 'range' else 'limit on'} {region.binding.name}"
    if not region.level:
        return f"The first start has no room within {limit}."
    radius = math.sqrt(region.level)
    largest = series((f"{bound(radius / size, math.floor, 3)} in {name}" for name, size in steps.items()), "or")
    return f"At x0, {limit} allows s = {bound(radius, math.floor, 3)}, which from rest is a step of {largest}."


def _starts(spec: Problem, region: Region) -> str:
    inside, count = sum(region.contains_x0), len(region.contains_x0)
    # The rates at the start, and so s, depend on the parameters that the run does not move.
    first = spec.at_start(spec.simulate.x0[:1])[0]
    free = [f"{name} = {first[k]:.6g}" for k, name in enumerate(spec.parameter_names) if k not in spec.moved_by_loop]
    provided = f", for {series(free)}" if free else ""
    if spec.simulate.disturbance:
        provided += ", while the disturbances keep their first values"
    if count > 1:
        return f"With the simulated reference, this covers {inside} of the {count} starts{provided}."
    if inside:
        return f"This covers x0 with the simulated reference{provided}."
    return "The simulated run asks for more, so only simulation shows whether it stays in range."
