"""What a design guarantees, in the same words on the terminal, in the report and in exported code."""

import math

from pclpv.base.lists import series
from pclpv.controllers.grids import peak_gain
from pclpv.model.motion import Rates, can_move
from pclpv.requirements import NORMS, pole_regions
from pclpv.spec import Spec
from pclpv.synthesis.result import Result, assessment_of, controller_of, has_gain, states_bound
from pclpv.verification.frozen.risks import CONFIDENCE, Probability
from pclpv.verification.verdict import Assessment
from pclpv.wording import velocity
from pclpv.wording.clocks import clock_words
from pclpv.wording.controllers import MOST_ENTRIES_SHOWN, controller_words
from pclpv.wording.limits import margin_lines, side
from pclpv.wording.numbers import bound, number
from pclpv.wording.region import safe_set
from pclpv.wording.scope import provisos

_FAR_FROM_FLOOR = 1.05


def headline(design: Result, origin: Result | None = None) -> str:
    """What was designed. `origin` is the continuous design that this one judges on a clock."""
    found = assessment_of(design)
    weaker = "; only while the parameters hold still within a sample" if found.within_sample == "still" else ""
    return controller_words((origin or design).spec).origin() + weaker


def range_sentence(spec: Spec) -> str:
    if not spec.parameters:
        return "The plant has no parameters."
    ends = zip(spec.parameter_names, spec.low, spec.high, strict=True)
    text = "Range: " + ", ".join(f"{name} in [{low:.6g}, {high:.6g}]" for name, low, high in ends) + "."
    if not spec.bounded:
        text += f" Unbounded laws are cut to the central box of probability {spec.design.coverage:g}."
    return f"{text} Nothing is claimed outside it."


def claim(design: Result) -> str:
    """The sentence that says what is proved, or only suggested by a search."""
    spec, options, found = design.spec, design.spec.design, assessment_of(design)
    # With α = 0 the claim is only V' ≤ 0, but a proof shows the strict inequality.
    decays = "the state decays" if spec.trim.is_zero else "the state returns to the trim"
    comes_to_rest = "the state decays to zero" if spec.trim.is_zero else decays
    if spec.in_velocity_form:
        decays, comes_to_rest = "the errors and the rates decay", "the errors and the rates decay to zero"
    stable = "the loop is stable" if found.verdict == "checked" else comes_to_rest
    claims = [f"{decays} at least as fast as exp(-{options.alpha / 2:g} t)" if options.alpha else stable]
    ports = "from the rate of w to that of z" if spec.in_velocity_form else "from w to z"
    claims += [f"the {label} {ports} is at most {bound(limit, math.ceil)}" for label, limit in _norms(found)]
    lead = "Proved at every point of the range:" if spec.parameters else "Proved:"
    if found.verdict == "checked":
        share = math.floor(1e4 * (found.proved_fraction or 0)) / 100
        lead = f"Not proved: the proof covered {min(share, 99.99):g} % of the range, "
        lead += "and a dense search elsewhere suggests that"
    motion = f", {_motion(design)}" if spec.parameters else ""
    return f"{lead} {series(claims)}{motion}."


def sentences(design: Result) -> list[str]:
    spec, found = design.spec, assessment_of(design)
    if found.verdict not in ("proved", "checked"):
        return [found.reason, range_sentence(spec)] if spec.parameters else [found.reason]
    said = [claim(design)]
    poles = [f"a {region.long_label} of {side(region)} {region.limit:g}" for region in pole_regions(spec)]
    if poles:
        said.append(f"Likewise, every frozen pole has {' and '.join(poles)}.")
    if found.verdict == "checked":
        said += [
            *_unproved(found.unproved),
            found.reason or "A larger design.proof_budget may complete the proof.",
        ]
    scope = [*provisos(spec, found), range_sentence(spec)] if spec.parameters else provisos(spec, found)
    if spec.in_velocity_form:
        return [*said, *velocity.set_points(spec, found), *scope, *velocity.safe_moves(spec, found)]
    return [*said, *scope, *safe_set(spec, found)]


def _norms(found: Assessment) -> list[tuple[str, float]]:
    """The label and the bound of each norm that was verified."""
    return [(kind.label, limit) for kind in NORMS if (limit := getattr(found, kind.name)) is not None]


def _motion(design: Result) -> str:
    """The motion of the parameters for which the claim holds."""
    spec, found, words = design.spec, assessment_of(design), clock_words(design.spec)
    at_all_times = words.covers_all_times(found)
    if spec.in_velocity_form and spec.moved_by_loop and not (found.set_points == "all" and at_all_times):
        return "near each set point"
    if found.motion == "any":
        return "however fast the parameters move" if at_all_times else "however the parameters jump at the samples"
    if found.motion == "frozen":
        return "for constant parameters only"
    bounds = [
        f"{name} is constant" if low == high else words.rate_bound(name, low, high, found)
        for name, (low, high) in found.rates.items()
    ]
    others = "; the other parameters may move freely" if len(bounds) < len(spec.parameters) else ""
    return f"while {series(bounds)}{others}"


def _unproved(boxes: list[dict[str, list[float]]]) -> list[str]:
    def sides(box: dict[str, list[float]]) -> str:
        ends = ((name, bound(low, math.floor), bound(high, math.ceil)) for name, (low, high) in box.items())
        return ", ".join(f"{name} in [{low}, {high}]" for name, low, high in ends)

    return [f"What is not proved lies within {'; or '.join(map(sides, boxes))}."] if any(boxes) else []


def probability(value: Probability) -> str:
    if not value.samples:
        return "0 (proved)"
    return f"{value.estimate:.3g} (at most {value.upper:.3g} with {CONFIDENCE:.0%} confidence, {value.samples} draws)"


def overview(design: Result) -> list[tuple[str, str]]:
    """The sizes as they were read, and a glimpse of the controller."""
    spec, found = design.spec, assessment_of(design)
    has_inputs = spec.plant.coefficients.B.any()
    rows = [
        ("plant", f"states {spec.physical.n}, inputs {spec.plant.m * has_inputs}, parameters {len(spec.parameters)}")
    ]
    if not has_gain(design) or not has_inputs:
        return rows
    if found.controller_order:
        fastest = found.controller_fastest_pole
        rows.append(
            ("controller", f"order {found.controller_order}" + (f", fastest pole {fastest:.3g}" if fastest else ""))
        )
    words, controller = controller_words(spec), controller_of(design)
    rows += words.coefficients()
    if (gain := controller.named_matrices.get("K")) is None:
        return rows
    if math.prod(gain.shape) <= MOST_ENTRIES_SHOWN:
        K = "; ".join(" ".join(number(entry, 4) for entry in row) for row in words.shown_gain(controller))
        rows.append(("K at the mean" if spec.parameters else "K", f"[{K}]"))
    return [*rows, ("largest entry of K", number(peak_gain(spec, controller), 4))]


def figures(design: Result) -> list[tuple[str, str]]:
    spec, found = design.spec, assessment_of(design)
    aside = "" if spec.system.minimises_cost else " (not the goal)"
    meaning = {"cost": " (a bound on the cost)" if states_bound(spec) else " (no bound)"}.get(spec.design.objective, "")
    bounds: dict[str, float | None] = {f"verified {label}": limit for label, limit in _norms(found)}
    bounds["bound on the cost"] = None if states_bound(spec) else found.cost_bound
    values = {
        "expected cost" + aside: found.expected_cost,
        "Riccati floor" + aside: found.riccati_floor,
        "worst abscissa": found.worst_abscissa,
        "worst radius": found.worst_radius,
        "least damping": found.least_damping,
        "highest frequency": found.highest_frequency,
    }
    chances = (
        {"P(unstable)": found.probability_unstable, "P(too slow)": found.probability_slow} if spec.parameters else {}
    )
    rows = [] if design.objective is None else [("objective", number(design.objective) + meaning)]
    rows += [(label, bound(value, math.ceil)) for label, value in bounds.items() if value is not None]
    rows += [(label, number(value)) for label, value in values.items() if value is not None]
    rows += margin_lines(found)
    return rows + [(label, probability(chance)) for label, chance in chances.items() if chance]


def suggestions(design: Result) -> list[str]:
    spec, found = design.spec, assessment_of(design)
    cost, floor = found.expected_cost, found.riccati_floor
    cheaper = controller_words(spec).cheaper_objective
    if not (states_bound(spec) and cheaper and cost and floor and _FAR_FROM_FLOOR * floor < cost < math.inf):
        return []
    excess = 100 * (cost / floor - 1)
    return [f"The expected cost is {excess:.0f} % above its floor; design.objective: {cheaper} may lower it."]


def best_alpha(design: Result, best: tuple[float, bool]) -> str:
    """The best decay rate of the design's certificate, and whether that figure is proved, in words."""
    alpha, proved = best
    how = f"{'proved' if proved else 'found by search'} for this certificate"
    if controller_of(design).certificate and assessment_of(design).sampled_alpha is not None:  # it covers less
        how += ", with no jitter and no motion within a sample"
    return f"alpha = {bound(alpha, math.floor)}, so states decay at {bound(alpha / 2, math.floor)} ({how})"


def longest_period(spec: Spec, longest: float | None, within_sample: str | None, rates: Rates) -> str:
    """The longest period in words. `rates` has the motion that its proof could assume."""
    if not longest:
        return "none was proved"
    if not spec.parameters:
        motion = ""
    elif not can_move(spec, rates):
        motion = ", for constant parameters only"
    else:
        moves = f"the parameters {'move' if within_sample == 'moving' else 'hold still'} within a sample"
        limits = [
            f"{spec.parameter_names[k]} {'keeps to its rate' if any(rates[k]) else 'is constant'}"
            for k in sorted(rates)
        ]
        motion = f", while {series([moves, *limits])}"
    return f"{longest:g} (the longest tried at which stability is proved{motion})"
