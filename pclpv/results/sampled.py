"""A continuous state feedback judged as a sampled loop, and the longest period at which that is proved stable."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from pclpv.base.arrays import Array, combine, inverse
from pclpv.base.errors import Place
from pclpv.chaos.recurrence import Recurrence
from pclpv.functions.features import Feature, Features
from pclpv.model import frozen
from pclpv.model.control_law import law_of
from pclpv.model.controller import Controller
from pclpv.model.feedback import Feedback
from pclpv.model.fixed import FixedController
from pclpv.model.plant import Plant
from pclpv.model.problem import Spec
from pclpv.results.design import Design, design_of, one_thread
from pclpv.spec.clock import is_resolvable
from pclpv.synthesis.outcomes import Log
from pclpv.synthesis.pipeline import settle
from pclpv.synthesis.result import controller_of
from pclpv.verification.frozen.figures import highest, over_loops
from pclpv.verification.frozen.sampling import worst_radius
from pclpv.verification.proof.branch_and_bound import holds
from pclpv.verification.proof.claim import claims_of
from pclpv.verification.verdict import assess, certify
from pclpv.wording.findings import explain

_RESOLUTION = 1.02  # the ratio of periods at which bisection stops
_DROPS = (1.018, 1.25, 4.0, math.inf)  # from each period that failed to the next, until one passes
_SHORTEST, _LONGEST = 1e-3, 10.0  # periods that are tried, times the size of the loop's fastest and slowest pole
_STRIDE = 1.25  # short, since a resonance can make a band of periods unstable
_TRIAL_BUDGET = 5000  # boxes for a trial period; a proof that needs more is close to its limit anyway
_NOT_ITS_CERTIFICATE = (
    "The frozen sampled loops are fine, but the design's Lyapunov matrix does not prove this sampled loop, and no "
    "other is sought for a gain whose Y varies. Design with design.sample_time instead."
)
_SLOWER = "At this period the decay rate of the design, alpha = {:g}, is not proved; the verdict is on stability alone."


def require_state_feedback(spec: Spec) -> None:
    if not spec.physical.measures_state or spec.plant.n > spec.physical.n + len(spec.tracked):
        raise Place("--sample-time").error(
            "a dynamic controller cannot be proved as a sampled loop",
            "Use pclpv export --sample-time, which searches its frozen loops.",
        )
    if spec.dt or not spec.plant.coefficients.B.any():
        cause = "the plant is discrete already" if spec.dt else "no input acts, so nothing is held"
        raise Place("--sample-time").error(cause, "Leave the option out.")


@dataclass(frozen=True)
class SampledGain:
    """`spec` is in continuous time and asks for stability alone. It has K, unless one of the controllers does."""

    spec: Spec
    delay: int
    rational: Controller | None = None
    designed: Controller | None = None  # a polynomial K, with the certificate of its design

    @classmethod
    def of_spec(cls, spec: Spec) -> "SampledGain":
        return cls(_for_stability(spec), spec.design.delay)

    @classmethod
    def of_design(cls, design: Design, delay: int) -> "SampledGain":
        spec, controller = _for_stability(design.spec), controller_of(design)
        if spec.given:
            return cls(spec, delay)
        if controller.gain_coefficients is None:
            return cls(spec, delay, controller)
        return cls(spec, delay, designed=controller)

    def judged(self, period: float, alpha: float = 0.0) -> Design:
        """A continuous design has little decay to spare for sampling. Where `alpha` is lost, stability is judged."""
        if not is_resolvable(alpha, period):
            return self._for_stability_alone(period, alpha)
        if self.designed and not self.delay:  # its own certificate comes first, as that keeps its safe set
            own = _by_own_certificate(self.spec.with_design(sample_time=period, alpha=alpha), self.designed)
            if own.verdict == "proved":
                return own
        if alpha and (design := self._at(period, alpha=alpha)).verdict == "proved":
            return design
        return self._for_stability_alone(period, alpha)

    def _for_stability_alone(self, period: float, alpha: float) -> Design:
        design = self._at(period)
        is_slower = bool(alpha) and design.verdict in ("proved", "checked")
        return replace(design, notes=design.notes + (_SLOWER.format(alpha),) * is_slower)

    def longest_period(self, proved: float | None = None) -> float | None:
        """The longest of the periods tried at which stability is proved. `proved` is one that is known to pass.

        Bisection takes for granted that shorter periods pass too. That is usual, but only the result itself is proved.
        """
        with one_thread():
            shortest, failing = self._frozen_limit()
            # The frozen limit is often the answer, so look just below it first, and then ever further down.
            passing = proved
            for drop in _DROPS:
                period = _three_digits(max(failing / drop, shortest))
                if not (passing or 0) < period < failing:
                    break
                if self._is_proved(period):
                    passing = period
                    break
                failing = period
            while passing and failing > _RESOLUTION * passing:
                middle = _three_digits(math.sqrt(passing * failing))
                passing, failing = (middle, failing) if self._is_proved(middle) else (passing, middle)
        return passing

    @cached_property
    def feedback(self) -> Feedback:
        if self.designed is None or (K := self.designed.gain_coefficients) is None:
            assert self.spec.given
            return self.spec.given
        return _as_feedback(self.spec.plant, self.designed, K)

    def _is_proved(self, period: float) -> bool:
        budget = min(self.spec.design.proof_budget, _TRIAL_BUDGET)
        if self.rational:
            spec = self.spec.with_design(sample_time=period)
            return not self.delay and holds(claims_of(spec, replace(self.rational, system=spec.system)), budget)
        return self._at(period, proof_budget=budget).verdict == "proved"

    def _at(self, period: float, **goal: float) -> Design:
        spec = self.spec.with_design(sample_time=period, delay=self.delay, **goal)
        if self.rational:
            return _by_own_certificate(spec, self.rational)
        with one_thread():
            return design_of(settle(spec, self.feedback, log := Log()), log)

    def _frozen_limit(self) -> tuple[float, float]:
        """The shortest period worth trying, and about the first at which a frozen loop is unstable."""
        spec = self.spec
        controller = self.rational or self.designed or FixedController.of(spec, self.feedback)
        if not highest(over_loops(frozen.abscissa, controller), spec).value < 0:
            return 1.0, 0.0
        fastest = highest(over_loops(frozen.highest_frequency, controller), spec).value
        slowest = 1 / highest(over_loops(lambda A: frozen.highest_frequency(inverse(A)), controller), spec).value
        law = law_of(spec, controller)

        def is_stable(period: float) -> bool:
            return worst_radius(spec, law.every(period), self.delay).value < 1

        shortest = stable = _SHORTEST / fastest
        period = 1 / fastest / (1 + self.delay)
        while is_stable(period):
            if period > _LONGEST / slowest:
                return shortest, period
            stable, period = period, _STRIDE * period
        while period > math.sqrt(_RESOLUTION) * stable:
            middle = math.sqrt(stable * period)
            stable, period = (middle, period) if is_stable(middle) else (stable, middle)
        return shortest, period


def _three_digits(period: float) -> float:
    """So that the period which is printed is the one that was proved."""
    return float(f"{period:.3g}")


def _for_stability(spec: Spec) -> Spec:
    goals = {"objective": "feasibility", "alpha": 0.0, "min_damping": None, "max_frequency": None, "cover": False}
    return spec.with_design(**goals, sample_time=None, delay=0)


def _by_own_certificate(spec: Spec, continuous: Controller) -> Design:
    """Where that certificate fails, another may exist: only an unstable frozen loop is a violation."""
    added = spec.system.plant.n - continuous.plant.n
    W = np.pad(continuous.W, ((0, 0), (0, 0), (0, added)))
    Y = np.pad(continuous.certificate["Y"], ((0, 0), (0, added), (0, added)))
    Y[0] += np.diag(np.arange(len(Y[0])) >= continuous.plant.n)  # keeps K = W Y⁻¹, with zeros for the past inputs
    controller = Controller(spec.system, continuous.basis, {"Y": Y, "W": W})
    with one_thread(), np.errstate(all="ignore"):
        proof = None if added else certify(spec, controller)
        found = assess(spec, controller, proof if proof and proof.verdict != "violated" else None)
    if found.finding or not found.verdict:
        found = replace(found, reason=explain(found.finding, spec) if found.finding else _NOT_ITS_CERTIFICATE)
    status = "solved" if found.verdict in ("proved", "checked") else "infeasible"
    return Design(spec, status, None, controller, found)


def _as_feedback(plant: Plant, controller: Controller, K: Array) -> Feedback:
    """The polynomial Σ φ_i K[i], in monomials."""
    features, indices = plant.features, controller.basis.indices
    change = np.ones((len(indices), len(indices)))  # from the basis to the monomials with the same indices
    for k, recurrence in enumerate(controller.basis.recurrences):
        powers = _in_powers(recurrence, Polynomial([features.centre[k], features.radius[k]]))
        change *= powers[np.ix_(indices[:, k], indices[:, k])]
    monomials = [Feature(tuple(index)) for index in indices.tolist()]
    return Feedback.of_gain(Features(monomials, features.low, features.high), combine(change, K))


def _in_powers(r: Recurrence, x: Polynomial) -> Array:
    """Column j has the coefficients of p_j(x)."""
    z, p = (x - r.centre) / r.scale, [Polynomial([1.0])]
    for j in range(len(r.a) - 1):
        p.append(((z - r.a[j]) * p[j] - r.b[j] * p[max(j - 1, 0)]) / r.b[j + 1])
    return np.column_stack([np.pad(each.coef, (0, len(p) - len(each.coef))) for each in p])
