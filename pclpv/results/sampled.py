"""A continuous controller judged on a clock, and the longest period at which it is proved stable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pclpv.base.arrays import inverse
from pclpv.base.errors import Place
from pclpv.controllers.carried import Carried
from pclpv.controllers.controller import Controller
from pclpv.controllers.fixed import FixedController
from pclpv.controllers.running.control_law import law_of
from pclpv.model import frozen
from pclpv.model.methods import Varies
from pclpv.model.motion import Rates, can_move, stated_rates
from pclpv.results.design import Design, design_of, one_thread
from pclpv.spec import Spec
from pclpv.spec.clock import is_resolvable
from pclpv.synthesis.attempts import best_attempt
from pclpv.synthesis.held.between_samples import while_moving, while_still
from pclpv.synthesis.judge import judge
from pclpv.synthesis.outcomes import Log, NoSolution, breakdown_as_no_solution
from pclpv.synthesis.pipeline import guarded
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.verification.frozen.figures import highest, over_loops
from pclpv.verification.frozen.sampling import worst_radius
from pclpv.verification.proof.branch_and_bound import holds
from pclpv.verification.proof.claim import claims_of
from pclpv.verification.verdict import Assessment

Progress = Callable[[str], None]

_RESOLUTION = 1.02  # the ratio of periods at which bisection stops
_DROPS = (1.018, 1.25, 2.0, 8.0, math.inf)  # from each period that failed to the next, until one passes
_SHORTEST, _LONGEST = 1e-3, 10.0  # periods that are tried, times the size of the loop's fastest and slowest pole
_STRIDE = 1.25  # short, since a resonance can make a band of periods unstable
_TRIAL_BUDGET = 5000  # boxes for a trial period; a proof that needs more is close to its limit anyway


def require_holdable(spec: Spec) -> None:
    if spec.dt or not spec.plant.has_inputs:
        cause = "the plant is discrete already" if spec.dt else "no input acts, so nothing is held"
        raise Place("--sample-time").error(cause, "Leave the option out.")


def with_jitter(design: Design, jitter: float, progress: Progress) -> Design:
    """A design that was made for a clock, judged anew under this jitter."""
    spec, log = design.spec.with_design(jitter=jitter), Log(progress)
    with one_thread():
        judged = design_of(guarded(spec, lambda: judge(spec, controller_of(design), log)), log)
    return replace(judged, objective=design.objective if judged.verdict == design.verdict else None)


@dataclass(frozen=True)
class Longest:
    """The longest period that was proved, if any, for `moving` or for `still` parameters within these `rates`."""

    period: float | None = None
    within_sample: str | None = None
    rates: Rates = field(default_factory=dict)


@dataclass(frozen=True)
class OnClock:
    """A continuous controller, to be judged at any period. `spec` has no clock, and asks for stability alone."""

    spec: Spec
    origin: Controller
    delay: int
    jitter: float | None

    @classmethod
    def of_spec(cls, spec: Spec) -> "OnClock":
        assert spec.given
        plain = _for_stability(spec)
        return cls(plain, FixedController.of(plain, spec.given), spec.design.delay, spec.design.jitter)

    @classmethod
    def of_design(cls, design: Design, delay: int = 0, jitter: float | None = None) -> "OnClock":
        return cls(_for_stability(design.spec), controller_of(design), delay, jitter)

    def judged(self, period: float, alpha: float = 0.0, progress: Progress = lambda _: None) -> Design:
        """The verdict at this period, for as much of the decay rate as is proved."""
        problem, log = self._at(period, alpha=alpha if is_resolvable(alpha, period) else 0.0), Log(progress)
        with one_thread():
            return design_of(guarded(problem, lambda: judge(problem, Carried.to_clock(problem, self.origin), log)), log)

    def longest_period(self, known: Design, progress: Progress = lambda _: None) -> Longest:
        """For the claim that holds on a design that was judged; if it has none, for the strongest that holds at all."""
        found = assessment_of(known)
        is_proved = found.verdict == "proved"
        with one_thread():
            progress("seeking the longest period")
            shortest, failing = self._frozen_limit()
            rates = self._rates(found if is_proved else None)
            for claim in [str(found.within_sample)] if is_proved else ["moving", "still"]:
                proved = known.spec.design.sample_time if is_proved else None
                if period := _bisected(self._test_of(claim, rates, progress), shortest, failing, proved):
                    return Longest(period, claim, rates)
        return Longest()

    def _rates(self, proved: Assessment | None) -> Rates:
        """The motion that a verdict states; without one, that which the controller's own certificate is about."""
        spec = self.spec
        if proved:
            return {spec.parameter_names.index(name): (low, high) for name, (low, high) in proved.rates.items()}
        return stated_rates(spec, self.origin.varying_columns if self.origin.certificate else _with_rates(spec))

    def _at(self, period: float, **goal: float) -> Spec:
        return self.spec.with_design(sample_time=period, delay=self.delay, jitter=self.jitter, **goal)

    def _test_of(self, claim: str, rates: Rates, progress: Progress) -> Callable[[float], bool]:
        def is_proved(period: float) -> bool:
            log = Log(lambda text: progress(f"seeking the longest period: {period:g}"))
            try:
                with breakdown_as_no_solution():
                    return period > (self.jitter or 0.0) and self._is_proved(period, claim, rates, log)
            except NoSolution:
                return False

        return is_proved

    def _is_proved(self, period: float, claim: str, rates: Rates, log: Log) -> bool:
        budget = min(self.spec.design.proof_budget, _TRIAL_BUDGET)
        problem = self._at(period, proof_budget=budget)
        controller = Carried.to_clock(problem, self.origin)
        if claim == "moving" and (can_move(problem, rates) or self.jitter):
            return while_moving(problem, controller, rates, log, is_long=True) is not None
        if self.jitter:
            return while_still(problem, controller, log) is not None

        def assumes_no_more(certified: Controller) -> bool:
            return stated_rates(problem, certified.varying_columns).keys() <= rates.keys()

        own = controller.with_old_certificate
        if own and own.certificate and assumes_no_more(own) and holds(claims_of(problem, own), budget):
            return True
        found = best_attempt(problem.for_analysis(), log, controller.feedback)
        is_proved = found.proof is not None and found.proof.verdict == "proved"
        return is_proved and found.controller is not None and assumes_no_more(found.controller)

    def _frozen_limit(self) -> tuple[float, float]:
        """The shortest period worth trying, and about the first at which a frozen loop is unstable."""
        spec, controller, jitter = self.spec, self.origin, self.jitter or 0.0
        if spec.trim.unproved or not highest(over_loops(frozen.abscissa, controller), spec).value < 0:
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
                return shortest + jitter, period
            stable, period = period, _STRIDE * period
        while period > math.sqrt(_RESOLUTION) * stable:
            middle = math.sqrt(stable * period)
            stable, period = (middle, period) if is_stable(middle) else (stable, middle)
        return shortest + _RESOLUTION * jitter, period - (0.0 if law.order else jitter)


def _bisected(
    is_proved: Callable[[float], bool], shortest: float, failing: float, passing: float | None
) -> float | None:
    """The longest of the periods tried that is proved, given one that fails and perhaps one that passes.

    Bisection takes for granted that shorter periods pass too. That is usual, but only the result itself is proved.
    """
    # The frozen limit is often the answer, so look just below it first, and then ever further down.
    for drop in _DROPS:
        period = _three_digits(max(failing / drop, shortest))
        if not (passing or 0) < period < failing:
            break
        if is_proved(period):
            passing = period
            break
        failing = period
    while passing and failing > _RESOLUTION * passing:
        middle = _three_digits(math.sqrt(passing * failing))
        passing, failing = (middle, failing) if is_proved(middle) else (passing, middle)
    return passing


def _with_rates(spec: Spec) -> list[int]:
    """The parameters whose rates a certificate that is sought for a given controller may use."""
    uses_rates = spec.method.varies is not Varies.NEVER
    return [k for k, parameter in enumerate(spec.parameters) if uses_rates and parameter.rate]


def _three_digits(period: float) -> float:
    """So that the period which is printed is the one that was proved."""
    return float(f"{period:.3g}")


def _for_stability(spec: Spec) -> Spec:
    goals = {"objective": "feasibility", "alpha": 0.0, "min_damping": None, "max_frequency": None, "cover": False}
    return spec.in_continuous_time().with_design(**goals).for_analysis()
