"""What a design guarantees, in the same words on the terminal, in the report and in exported code."""

import math

from pclpv.model.problem import BASELINES, Spec
from pclpv.results.design import Design, assessment_of, has_gain
from pclpv.simulation.trajectory import Summary
from pclpv.verification.figures import CONFIDENCE, Probability
from pclpv.wording.numbers import bound, number
from pclpv.wording.region import safe_set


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
        sentences += [
            *_unproved(found.unproved),
            found.reason or "A larger design.proof_budget may complete the proof.",
        ]
    return [*sentences, range_sentence(spec), *safe_set(spec, found)]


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


def _unproved(boxes: list[dict[str, list[float]]]) -> list[str]:
    def sides(box: dict[str, list[float]]) -> str:
        ends = ((name, bound(low, math.floor), bound(high, math.ceil)) for name, (low, high) in box.items())
        return ", ".join(f"{name} in [{low}, {high}]" for name, low, high in ends)

    return [f"What is not proved lies within {'; or '.join(map(sides, boxes))}."] if any(boxes) else []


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
