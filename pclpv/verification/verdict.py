"""The verdict on a controller, the figures that go with it, and the finding behind a bad one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pclpv.base.arrays import Array, combine, largest_eigenvalue, whitener
from pclpv.model import frozen
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification import figures, findings
from pclpv.verification.claim import claims_of, goal_of
from pclpv.verification.figures import Probability
from pclpv.verification.proof import Proof, prove
from pclpv.verification.region import Region, safe_region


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
    finding: findings.Finding | None = None


def certify(spec: Spec, controller: Controller) -> Proof:
    return prove(claims_of(spec, controller), spec.design.proof_budget)


def assess(spec: Spec, controller: Controller, proof: Proof | None, suspects: Array | None = None) -> Assessment:
    """`proof` is None for a given gain without a certificate; `suspects` are points worth a close look."""
    design = spec.design
    if proof and proof.witness is not None:
        suspects = proof.witness[None]

    def worst(measure: Callable[[Array], Array], sign: float = 1.0) -> figures.Extreme:
        found = figures.highest(figures.over_loops(lambda A: sign * measure(A), controller), spec, suspects)
        return replace(found, value=sign * found.value)

    abscissa = worst(frozen.abscissa)
    damping = worst(frozen.least_damping, -1.0) if design.min_damping else None
    frequency = worst(frozen.highest_frequency) if design.max_frequency else None
    excess, tolerance = abscissa.value + design.alpha / 2, figures.pole_tolerance(spec, controller)
    # Frozen loops are checked apart from the certificate, and have the last word.
    finding: findings.Finding | None = None
    if excess > tolerance:
        indefinite = bool(proof and proof.failed and proof.failed.name == "positive")
        finding = findings.SlowPole(abscissa.point, abscissa.value, indefinite)
    elif damping and damping.value < (design.min_damping or 0) - 1e-9:
        finding = findings.LowDamping(damping.point, damping.value)
    elif frequency and frequency.value > (design.max_frequency or 0) * (1 + 1e-9):
        finding = findings.HighFrequency(frequency.point, frequency.value)
    elif proof and proof.witness is not None:
        finding = _broken_certificate(spec, controller, proof)
    verdict = "violated" if finding else proof.verdict if proof else None
    witness = spec.named(finding.point) if finding else None
    if finding:
        finding = replace(finding, other_sign_is_stable=_other_sign_is_stable(spec))
    elif verdict is None and excess >= -tolerance:
        finding = findings.PoleOnLimit(abscissa.point)
    holds = verdict in ("proved", "checked")
    motion, rates = _motion(spec, controller)
    unstable, slow = figures.risks(spec, controller, verdict == "proved")
    return Assessment(
        verdict=verdict,
        witness=witness,
        finding=finding,
        proved_fraction=proof.fraction if proof and holds else None,
        motion=motion if proof else None,
        rates=rates,
        expected_cost=math.inf if excess >= -tolerance else figures.expected_cost(spec, controller, abscissa.point),
        riccati_floor=figures.riccati_floor(spec),
        worst_abscissa=abscissa.value,
        least_damping=damping.value if damping else None,
        highest_frequency=frequency.value if frequency else None,
        l2_gain=controller.l2_gain if holds else None,
        probability_unstable=unstable,
        probability_slow=slow,
        region=safe_region(spec, controller) if holds else None,
    )


def _motion(spec: Spec, controller: Controller) -> tuple[str, dict[str, list[float]]]:
    corners = goal_of(spec, controller.varying_columns, None).rate_corners
    rates = {spec.parameters[k].name: [corners[:, k].min(), corners[:, k].max()] for k in controller.varying_columns}
    if not rates:
        return "any", {}
    return "frozen" if len(rates) == len(spec.parameters) and not corners.any() else "rates", rates


def _broken_certificate(spec: Spec, controller: Controller, proof: Proof) -> findings.Finding:
    assert proof.failed and proof.witness is not None and controller.Y is not None
    point = proof.witness
    if proof.failed.name == "positive":
        least = np.linalg.eigvalsh(combine(controller.basis(point[None]), controller.Y))[0, 0]
        return findings.IndefiniteLyapunov(point, float(least))
    if proof.failed.name == "decay":
        return findings.WeakDecay(point, float(local_alpha(spec, controller, point[None])[0]))
    return findings.BrokenCondition(point, proof.failed.name, float(proof.failed.height(point[None])[0]))


def _other_sign_is_stable(spec: Spec) -> bool:
    """For a gain pasted from lqr or place, whose convention is u = −K x."""
    if not spec.plant.has_gain:
        return False
    plant = spec.plant.at(np.linspace(spec.low, spec.high, 9))
    given, opposite = (frozen.abscissa(plant.A + sign * plant.B @ plant.K).max() for sign in (1, -1))
    return bool(opposite < 0 < given)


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
        if alpha > asked and prove(decays, spec.design.proof_budget // 10).verdict == "proved":
            return alpha, True
    return asked, True
