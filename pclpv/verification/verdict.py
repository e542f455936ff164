"""The verdict on a controller, the figures that go with it, and the finding behind a bad one."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.control_law import ControlLaw, law_of
from pclpv.model.motion import Rates, stated_rates
from pclpv.model.problem import Problem
from pclpv.requirements import ALWAYS_REPORTED, pole_requirements
from pclpv.requirements.base import Check, Extreme
from pclpv.requirements.damping import Damping
from pclpv.requirements.frequency import Frequency
from pclpv.requirements.poles import Decay, PoleRequirement
from pclpv.verification import findings
from pclpv.verification.dissipation import broken_by_rounding, local_alpha
from pclpv.verification.frozen import cost, figures, limits
from pclpv.verification.frozen.equilibria import ReferenceSearch, search_references
from pclpv.verification.frozen.poles import Poles, WorstPole
from pclpv.verification.frozen.risks import Probability, risks
from pclpv.verification.proof.branch_and_bound import Proof, prove
from pclpv.verification.proof.claim import claims_of
from pclpv.verification.proof.open_boxes import Boxes
from pclpv.verification.region import Region, safe_region
from pclpv.verification.set_points import covered_set_points

_MOST_UNPROVED = 4  # boxes that are reported


@dataclass(frozen=True)
class Assessment:
    """A verdict with its figures. A given gain with fine frozen loops and no certificate has no verdict.

    The fields are the JSON keys, except the last two: a `Design` puts `finding` into words as the `reason`, and
    `extremes` has the worst point of each figure, for the report.
    """

    verdict: str | None = None
    witness: dict[str, float] | None = None
    reason: str = ""
    proved_fraction: float | None = None
    motion: str | None = None  # any, rates or frozen
    rates: dict[str, list[float]] = field(default_factory=dict)
    expected_cost: float | None = None
    riccati_floor: float | None = None
    worst_abscissa: float | None = None
    least_damping: float | None = None
    highest_frequency: float | None = None
    l2_gain: float | None = None
    probability_unstable: Probability | None = None
    probability_slow: Probability | None = None
    region: Region | None = None
    unproved: list[dict[str, list[float]]] = field(default_factory=list)  # boxes that hold all that is only checked
    cost_bound: float | None = None
    h2_norm: float | None = None
    worst_radius: float | None = None
    disk_margin: float | None = None
    delay_margin: float | None = None
    gain_margin: float | None = None
    phase_margin: float | None = None
    requirements: list[Check] = field(default_factory=list)
    controller_order: int = 0
    controller_fastest_pole: float | None = None
    within_sample: str | None = None  # moving or still, on a held clock
    sampled_alpha: float | None = None  # the decay rate that is proved between the samples too, with any jitter
    set_points: str | None = None  # with track: all or trim
    references: list[ReferenceSearch] = field(default_factory=list)
    finding: findings.Finding | None = None
    extremes: dict[str, Extreme] = field(default_factory=dict)


def certify(problem: Problem, controller: Controller) -> Proof:
    """The proof of the controller's own certificate."""
    return prove(claims_of(problem, controller), problem.design.proof_budget)


def assess(problem: Problem, controller: Controller, proof: Proof | None, suspects: Array | None = None) -> Assessment:
    """The verdict and the figures.

    `proof` is None for a given gain without a certificate; `suspects` are points worth a close look.
    """
    proof = proof and _on_proved_trim(proof, problem)
    design, poles, proved = problem.design, Poles(problem, controller), bool(proof and proof.verdict == "proved")
    time, law = problem.system.time, law_of(problem, controller)
    if proof and proof.witness is not None:
        suspects = proof.witness[None, : len(problem.low)]
    worst_poles = {each: poles.worst(each.on_poles(time), suspects, proved) for each in pole_requirements(problem)}
    slowest = worst_poles[Decay.at_rate(design.alpha)]
    # Frozen loops are checked apart from the certificate, and have the last word.
    violation = pole_outside(worst_poles, proof) or _broken_certificate(problem, controller, proof)
    if proof and proof.verdict == "checked" and not violation and not slowest.is_inside:
        proof = None  # a search that cannot tell a pole from its limit suggests nothing
    verdict = "violated" if violation else proof.verdict if proof else None
    stands = verdict in ("proved", "checked")
    motion, rates = motion_in_words(problem, stated_rates(problem, controller.varying_columns))
    unstable, slow = risks(poles, verdict == "proved")
    unproved = (
        proof.unproved.within(len(problem.low)).hulls(_MOST_UNPROVED, problem.high - problem.low)
        if stands and proof and proof.unproved
        else []
    )
    expected = _expected_cost(problem, controller, slowest, verdict == "proved")
    # Where rounding hides the poles of a loop that is proved, their figures would only contradict the proof.
    abscissa = None if verdict == "proved" and slowest.value >= 0 else slowest.value
    has_figures = abscissa is not None and problem.plant.has_inputs
    extremes = limits.worst_figures(problem, controller, slowest.point, slowest.value < 0) if has_figures else {}
    extremes |= {each.name: Extreme(each.sign() * pole.value, pole.point) for each, pole in worst_poles.items()}
    margins: dict[str, Any] = {kind.name: extremes[kind.name].value for kind in ALWAYS_REPORTED if has_figures}
    return Assessment(
        verdict=verdict,
        witness=problem.named(violation.point) if violation else None,
        proved_fraction=proof.fraction if proof and stands else None,
        motion=motion if proof else None,
        rates=rates,
        expected_cost=expected,
        cost_bound=cost.cost_bound(problem, controller, expected) if stands and problem.system.minimises_cost else None,
        riccati_floor=cost.riccati_floor(problem),
        worst_abscissa=abscissa,
        least_damping=_value(extremes.get(Damping.name)),
        highest_frequency=_value(extremes.get(Frequency.name)),
        l2_gain=controller.l2_gain if stands else None,
        h2_norm=controller.h2_norm if stands else None,
        worst_radius=None if abscissa is None else time.radius(abscissa),
        **margins,
        requirements=limits.checks(problem, extremes),
        extremes=extremes,
        controller_order=law.order,
        set_points=covered_set_points(problem, controller, stands),
        references=search_references(problem, controller) if stands else [],
        controller_fastest_pole=_fastest_own_pole(problem, law),
        probability_unstable=unstable,
        probability_slow=slow,
        region=safe_region(problem, controller, verdict == "proved") if stands else None,
        unproved=[dict(zip(problem.parameter_names, box.tolist(), strict=True)) for box in unproved],
        finding=_with_sign_hint(violation, problem, controller) if violation else _obstacle(problem, slowest, proof),
    )


def _on_proved_trim(proof: Proof, problem: Problem) -> Proof:
    """The proof, lowered to `checked` if the trim was only sampled."""
    if proof.verdict == "violated" or not problem.trim.unproved:
        return proof
    return replace(proof, verdict="checked", fraction=0.0, unproved=Boxes(problem.low[None], problem.high[None]))


def _expected_cost(problem: Problem, controller: Controller, slowest: WorstPole, proved: bool) -> float | None:
    """The expected cost of the frozen loops; None if it is finite but out of reach."""
    if not (proved or slowest.is_inside):
        return math.inf if slowest.violates or _is_on_limit(slowest) else None
    found = cost.expected_cost(problem, controller, slowest.point, slowest.delicate)
    passes_noise = controller.around(problem.system.cost_ports, slowest.point[None]).Dw.any()
    return None if math.isinf(found) and (proved or slowest.delicate) and not passes_noise else found


def _is_on_limit(pole: WorstPole) -> bool:
    return pole.value == pole.bound


def _value(extreme: Extreme | None) -> float | None:
    return extreme.value if extreme else None


def pole_outside(worst_poles: dict[PoleRequirement, WorstPole], proof: Proof | None) -> findings.PoleOutside | None:
    """The first of these poles that is past its limit."""
    is_indefinite = bool(proof and proof.failed and proof.failed.name == "positive")
    for requirement, pole in worst_poles.items():
        if pole.violates:
            return findings.PoleOutside(pole.point, requirement, requirement.sign() * pole.value, is_indefinite)
    return None


def _obstacle(problem: Problem, slowest: WorstPole, proof: Proof | None) -> findings.Finding | None:
    """What stood in the way of a proof, though nothing is violated."""
    if proof and problem.trim.unproved:
        return findings.UnprovedTrim(problem.means)
    if proof:
        return None if proof.maybe_unreal is None else findings.MaybeUnreal(proof.maybe_unreal)
    return None if slowest.is_inside else findings.PoleOnLimit(slowest.point, slowest.doubt)


def motion_in_words(problem: Problem, covered: Rates) -> tuple[str, dict[str, list[float]]]:
    """The JSON keys `motion` and `rates`."""
    rates = {problem.parameters[k].name: list(covered[k]) for k in sorted(covered)}
    if not rates:
        return "any", {}
    return "frozen" if len(rates) == len(problem.parameters) and not any(map(any, rates.values())) else "rates", rates


def _fastest_own_pole(problem: Problem, law: ControlLaw) -> float | None:
    if not law.order or problem.clock.bounds_poles:
        return None
    return figures.highest(lambda points: problem.system.time.highest_frequency(law.space.A(points)), problem).value


def _broken_certificate(problem: Problem, controller: Controller, proof: Proof | None) -> findings.Finding | None:
    if not proof or proof.witness is None:
        return broken_by_rounding(controller, problem) if proof else None
    assert proof.failed
    point, height = proof.witness[: len(problem.low)], float(proof.failed.height(proof.witness[None])[0])
    if proof.failed.name == "positive":
        least = np.linalg.eigvalsh(-proof.failed.at(proof.witness[None]))[0, 0]
        return findings.IndefiniteLyapunov(point, float(least))
    if (
        proof.failed.name == "decay"
        and (alpha := local_alpha(problem, controller, point[None])[0]) < problem.design.alpha
    ):
        return findings.WeakDecay(point, float(alpha))
    return findings.BrokenCondition(point, proof.failed.name, height)


def _with_sign_hint(finding: findings.Finding, problem: Problem, controller: Controller) -> findings.Finding:
    """The finding, marked if the gain looks pasted from lqr or place, whose convention is u = −K x."""
    return replace(finding, other_sign_is_stable=controller.looks_negated(np.linspace(problem.low, problem.high, 9)))
