"""The verdict on a controller, the figures that go with it, and the finding behind a bad one."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pclpv.base.arrays import Array, combine, largest_eigenvalue, whitener
from pclpv.model import frozen
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification import figures, findings
from pclpv.verification.claim import claims_of, goal_of
from pclpv.verification.figures import Probability
from pclpv.verification.poles import Poles, WorstPole, damping_limit, decay_limit, frequency_limit
from pclpv.verification.proof import Proof, holds, prove
from pclpv.verification.region import Region, safe_region

_MOST_UNPROVED = 4  # boxes that are reported


@dataclass(frozen=True)
class Assessment:
    """A given gain with fine frozen loops and no certificate has no verdict.

    The fields are the JSON keys, except `finding`, which a `Design` puts into words as the `reason`.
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
    finding: findings.Finding | None = None


def certify(spec: Spec, controller: Controller) -> Proof:
    return prove(claims_of(spec, controller), spec.design.proof_budget)


def assess(spec: Spec, controller: Controller, proof: Proof | None, suspects: Array | None = None) -> Assessment:
    """`proof` is None for a given gain without a certificate; `suspects` are points worth a close look."""
    design, poles, proved = spec.design, Poles(spec, controller), bool(proof and proof.verdict == "proved")
    if proof and proof.witness is not None:
        suspects = proof.witness[None]
    slowest = poles.worst(decay_limit(design.alpha), suspects, proved)
    damping = poles.worst(damping_limit(design.min_damping), suspects, proved) if design.min_damping else None
    frequency = poles.worst(frequency_limit(design.max_frequency), suspects, proved) if design.max_frequency else None
    # Frozen loops are checked apart from the certificate, and have the last word.
    violation = _bad_pole(slowest, damping, frequency, proof) or _broken_certificate(spec, controller, proof)
    verdict = "violated" if violation else proof.verdict if proof else None
    stands = verdict in ("proved", "checked")
    motion, rates = _motion(spec, controller)
    unstable, slow = figures.risks(poles, verdict == "proved")
    unproved = proof.unproved.hulls(_MOST_UNPROVED, spec.high - spec.low) if stands and proof and proof.unproved else []
    return Assessment(
        verdict=verdict,
        witness=spec.named(violation.point) if violation else None,
        proved_fraction=proof.fraction if proof and stands else None,
        motion=motion if proof else None,
        rates=rates,
        expected_cost=_expected_cost(spec, controller, slowest, verdict == "proved"),
        riccati_floor=figures.riccati_floor(spec),
        worst_abscissa=slowest.value,
        least_damping=-damping.value if damping else None,
        highest_frequency=frequency.value if frequency else None,
        l2_gain=controller.l2_gain if stands else None,
        probability_unstable=unstable,
        probability_slow=slow,
        region=safe_region(spec, controller, verdict == "proved") if stands else None,
        unproved=[dict(zip(spec.parameter_names, box.tolist(), strict=True)) for box in unproved],
        finding=_with_sign_hint(violation, spec) if violation else _obstacle(slowest, proof),
    )


def _expected_cost(spec: Spec, controller: Controller, slowest: WorstPole, proved: bool) -> float | None:
    """None if it is finite but out of reach."""
    if not (proved or slowest.is_inside):
        return math.inf if slowest.violates or _is_on_limit(slowest) else None
    cost = figures.expected_cost(spec, controller, slowest.point, slowest.delicate)
    return None if math.isinf(cost) and (proved or slowest.delicate) else cost


def _is_on_limit(pole: WorstPole) -> bool:
    return pole.value == pole.bound


def _bad_pole(
    slowest: WorstPole, damping: WorstPole | None, frequency: WorstPole | None, proof: Proof | None
) -> findings.Finding | None:
    if slowest.violates:
        indefinite = bool(proof and proof.failed and proof.failed.name == "positive")
        return findings.SlowPole(slowest.point, slowest.value, indefinite)
    if damping and damping.violates:
        return findings.LowDamping(damping.point, -damping.value)
    if frequency and frequency.violates:
        return findings.HighFrequency(frequency.point, frequency.value)
    return None


def _obstacle(slowest: WorstPole, proof: Proof | None) -> findings.Finding | None:
    """What stood in the way of a proof, though nothing is violated."""
    if proof:
        return None if proof.maybe_unreal is None else findings.MaybeUnreal(proof.maybe_unreal)
    return None if slowest.is_inside else findings.PoleOnLimit(slowest.point, slowest.doubt)


def _motion(spec: Spec, controller: Controller) -> tuple[str, dict[str, list[float]]]:
    corners = goal_of(spec, controller.varying_columns, None).rate_corners
    rates = {spec.parameters[k].name: [corners[:, k].min(), corners[:, k].max()] for k in controller.varying_columns}
    if not rates:
        return "any", {}
    return "frozen" if len(rates) == len(spec.parameters) and not corners.any() else "rates", rates


def _broken_certificate(spec: Spec, controller: Controller, proof: Proof | None) -> findings.Finding | None:
    if not proof or proof.witness is None:
        return None
    assert proof.failed and controller.Y is not None
    point = proof.witness
    if proof.failed.name == "positive":
        least = np.linalg.eigvalsh(combine(controller.basis(point[None]), controller.Y))[0, 0]
        return findings.IndefiniteLyapunov(point, float(least))
    if proof.failed.name == "decay":
        return findings.WeakDecay(point, float(local_alpha(spec, controller, point[None])[0]))
    return findings.BrokenCondition(point, proof.failed.name, float(proof.failed.height(point[None])[0]))


def _with_sign_hint(finding: findings.Finding, spec: Spec) -> findings.Finding:
    """For a gain pasted from lqr or place, whose convention is u = −K x."""
    if not spec.plant.has_gain:
        return finding
    plant = spec.plant.at(np.linspace(spec.low, spec.high, 9))
    given, opposite = (frozen.abscissa(plant.A + sign * plant.B @ plant.K).max() for sign in (1, -1))
    return replace(finding, other_sign_is_stable=bool(opposite < 0 < given))


def local_alpha(spec: Spec, controller: Controller, points: Array) -> Array:
    """The largest α for which L ⪯ 0 at each point; −∞ where Y is not positive definite."""
    goal = replace(goal_of(spec, controller.varying_columns, None), alpha=0.0, damping=None, frequency=None)
    positive, *decays = claims_of(spec, controller, goal)
    Y = -positive.at(points)
    G = whitener(Y)
    alpha = -np.max([largest_eigenvalue(G @ claim.at(points) @ G.mT) for claim in decays], axis=0)
    return np.where(largest_eigenvalue(-G @ Y @ G.mT) < 0, alpha, -np.inf)


def best_alpha(spec: Spec, controller: Controller, verdict: str | None) -> tuple[float, bool] | None:
    """The largest α that the certificate supports on the whole range, and whether that figure is proved."""
    if verdict not in ("proved", "checked"):
        return None
    asked, goal = spec.design.alpha, goal_of(spec, controller.varying_columns, None)
    found = -figures.highest(lambda points: -local_alpha(spec, controller, points), spec).value
    if verdict == "checked":
        return found, False
    for share in (0.999, 0.99, 0.9, 0.5):
        alpha = asked + share * (found - asked)
        decays = claims_of(spec, controller, replace(goal, alpha=alpha, damping=None, frequency=None))[1:]
        if alpha > asked and holds(decays, spec.design.proof_budget // 10):
            return alpha, True
    return asked, True
