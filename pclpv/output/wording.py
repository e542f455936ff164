"""What a design guarantees, in the same words on the terminal, in the report and in exported code."""

import math
from collections.abc import Callable

from pclpv.model.problem import BASELINES, Spec
from pclpv.results.design import Design, assessment_of, has_gain
from pclpv.simulation.trajectory import Summary
from pclpv.verification.figures import CONFIDENCE, Probability
from pclpv.verification.region import state_scheduled


def number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if math.isfinite(value) else "infinite"


def bound(value: float, rounding: Callable[[float], int], digits: int = 5) -> str:
    """A bound, rounded so that it stays one."""
    unit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits) if value and math.isfinite(value) else 0.0
    return f"{rounding(value / unit) * unit if unit else value:.{digits}g}"


def headline(design: Design) -> str:
    options = design.spec.design
    if design.spec.plant.has_gain:
        return f"given gain, {options.method} certificate"
    if options.method in BASELINES:
        return f"{options.method}{f', {options.samples} samples' * (options.method == 'sampled')}, {options.objective}"
    return f"{options.method}, order {options.order}, {options.objective}, {options.enforce}"


def range_sentence(spec: Spec) -> str:
    ends = zip(spec.parameter_names, spec.low, spec.high, strict=True)
    text = "Range: " + ", ".join(f"{name} in [{low:.6g}, {high:.6g}]" for name, low, high in ends) + "."
    if not spec.bounded:
        text += f" Unbounded laws are cut to the central box of probability {spec.design.coverage:g}."
    return f"{text} Nothing is claimed outside it."


def guarantees(design: Design) -> list[str]:
    spec, options, found = design.spec, design.spec.design, assessment_of(design)
    if found.verdict not in ("proved", "checked"):
        return [found.reason, range_sentence(spec)]
    # With α = 0 the claim is only V' ≤ 0, but a proof shows the strict inequality.
    stable = "the loop is stable" if found.verdict == "checked" else "the state decays to zero"
    claims = [f"the state decays at least as fast as exp(-{options.alpha / 2:g} t)" if options.alpha else stable]
    if found.l2_gain is not None:
        claims.append(f"the L2 gain from w to z is at most {bound(found.l2_gain, math.ceil)}")
    lead = "Proved at every point of the range"
    if found.verdict == "checked":
        share = math.floor(1e4 * (found.proved_fraction or 0)) / 100
        lead = f"Not proved: the proof covered {min(share, 99.99):g} % of the range, "
        lead += "and a dense search elsewhere suggests that"
    sentences = [f"{lead}{':' * (found.verdict == 'proved')} {' and '.join(claims)}, {_motion(design)}."]
    poles = [f"a damping ratio of at least {options.min_damping:g}"] if options.min_damping else []
    poles += [f"a natural frequency of at most {options.max_frequency:g}"] if options.max_frequency else []
    if poles:
        sentences.append(f"Likewise, every frozen pole has {' and '.join(poles)}.")
    if found.verdict == "checked":
        sentences.append("A larger design.proof_budget may complete the proof.")
    return [*sentences, range_sentence(spec), *_region(design)]


def _motion(design: Design) -> str:
    found = assessment_of(design)
    if found.motion == "any":
        return "however fast the parameters move"
    if found.motion == "frozen":
        return "for constant parameters only"
    bounds = [
        f"{name} is constant" if low == high else f"{low:g} <= d{name}/dt <= {high:g}"
        for name, (low, high) in found.rates.items()
    ]
    return f"while {' and '.join(bounds)}" + "; the other parameters may move freely" * (
        len(bounds) < len(design.spec.parameters)
    )


def _region(design: Design) -> list[str]:
    spec, found = design.spec, assessment_of(design)
    own = [spec.parameter_names[k] for k in state_scheduled(spec)]
    if not (region := found.region):
        return [f"The state moves {', '.join(own)}, so this does not cover the nonlinear loop."] if own else []
    kept = [f"{name} stays in range" + " and within its rates" * (name in found.rates) for name in own]
    kept += ["no input saturates"] if spec.simulate.limits is not None else []
    provisos = ["there is no disturbance"] if spec.plant.coefficients.Bw.any() else []
    provisos += [
        f"{p.name} stays in range" + " and within its rates" * (p.name in found.rates)
        for p in spec.parameters
        if p.schedule and p.name not in own
    ]
    how = "bounded rigorously" if region.rigorous else "found by search, not proved"
    claim = f"{' and '.join(kept)} ({how})" + f", provided that {' and '.join(provisos)}" * bool(provisos)
    if region.level < 1e-20:
        return ["No start is covered: arbitrarily near x = 0, a parameter leaves its range or an input saturates."]
    if math.isinf(region.level):
        return [f"From every start, {claim}."]
    inside, count = sum(region.contains_x0), len(region.contains_x0)
    starts = f"{inside} of the {count} starts lie inside." if count > 1 else "x0 lies inside."
    if count == 1 and not inside:
        starts = "x0 lies outside, so its run is not covered."
    return [f"From starts with x'Y^-1 x <= {bound(region.level, math.floor, 4)}, {claim}. {starts}"]


def probability(value: Probability) -> str:
    if not value.samples:
        return "0 (proved)"
    return f"{value.estimate:.3g} (at most {value.upper:.3g} with {CONFIDENCE:.0%} confidence, {value.samples} draws)"


def overview(design: Design) -> list[tuple[str, str]]:
    """The sizes as they were read, and a glimpse of the gain."""
    spec = design.spec
    rows = [("plant", f"states {spec.plant.n}, inputs {spec.plant.m}, parameters {len(spec.parameters)}")]
    if has_gain(design) and spec.plant.n * spec.plant.m <= 12:
        K = "; ".join(" ".join(number(entry, 4) for entry in row) for row in design.gain(spec.means[None])[0])
        rows.append(("K at the mean", f"[{K}]"))
    if has_gain(design):
        rows.append(("largest entry of K", number(design.summary()["peak_gain"], 4)))
    return rows


def figures(design: Design) -> list[tuple[str, str]]:
    found, rows = assessment_of(design), []
    aside = "" if design.spec.design.objective == "cost" else " (not the goal)"
    for label, value in (
        ("objective", design.objective),
        ("verified L2 gain", found.l2_gain),
        ("expected cost" + aside, found.expected_cost),
        ("Riccati floor" + aside, found.riccati_floor),
        ("worst abscissa", found.worst_abscissa),
        ("least damping", found.least_damping),
        ("highest frequency", found.highest_frequency),
    ):
        if value is not None:
            rows.append((label, bound(value, math.ceil) if label == "verified L2 gain" else number(value)))
    for label, chance in (("P(unstable)", found.probability_unstable), ("P(too slow)", found.probability_slow)):
        if chance:
            rows.append((label, probability(chance)))
    return rows


def best_alpha(best: tuple[float, bool]) -> str:
    alpha, proved = best
    how = f"{'proved' if proved else 'found by search'} for this certificate"
    return f"alpha = {bound(alpha, math.floor)}, so states decay at {bound(alpha / 2, math.floor)} ({how})"


def run_figures(run: Summary) -> list[tuple[str, str]]:
    rows = [
        ("simulated cost", number(run.simulated_cost)),
        ("settling time", "does not settle" if run.settling_time is None else number(run.settling_time, 4)),
        ("peak input", number(run.peak_input)),
        ("time outside range", number(run.time_outside, 4)),
    ]
    rows += [("time saturated", number(run.time_saturated, 4))] if run.time_saturated else []
    return rows + ([] if run.simulated_l2_gain is None else [("|z| / |w|", number(run.simulated_l2_gain))])


def run_warnings(run: Summary, spec: Spec) -> list[str]:
    sentences = []
    if run.outcome != "completed":
        sentences.append(f"The run {run.outcome} at t = {run.end_time:.4g}: {run.stop_reason}.")
    if run.time_outside:
        gain = "held its edge value" if spec.simulate.holds_gain else "was extrapolated"
        sentences.append(
            f"The parameters were outside the range for a total time of {run.time_outside:.3g}; the gain {gain}."
        )
    if run.time_over_rate:
        names = " or ".join(p.name for p in spec.parameters if p.rate and p.schedule)
        sentences.append(f"{names} broke its declared rate for a total time of {run.time_over_rate:.3g}.")
    return sentences
