"""The longest period at which a continuous controller is proved stable."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from pclpv.base.arrays import inverse
from pclpv.controllers.carried import Carried
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.control_law import law_of
from pclpv.model import frozen
from pclpv.model.methods import Varies
from pclpv.model.motion import Rates, stated_rates
from pclpv.model.problem import Problem
from pclpv.synthesis.held.judge import proves_stable
from pclpv.synthesis.outcomes import Log, NoSolution, Progress, breakdown_as_no_solution
from pclpv.verification.frozen.figures import highest, over_loops
from pclpv.verification.frozen.sampling import worst_radius
from pclpv.verification.verdict import Assessment

_RESOLUTION = 1.02  # the ratio of periods at which bisection stops
_DROPS = (1.018, 1.25, 2.0, 8.0, math.inf)  # from each period that failed to the next, until one passes
_SHORTEST, _LONGEST = 1e-3, 10.0  # periods that are tried, times the size of the loop's fastest and slowest pole
_STRIDE = 1.25  # short, since a resonance can make a band of periods unstable
_TRIAL_BUDGET = 5000  # boxes for a trial period; a proof that needs more is close to its limit anyway


@dataclass(frozen=True)
class Longest:
    """The longest period that was proved, if any, for `moving` or for `still` parameters within these `rates`."""

    period: float | None = None
    within_sample: str | None = None
    rates: Rates = field(default_factory=dict)


@dataclass(frozen=True)
class Periods:
    """A continuous controller at any period. `problem` has no clock, and asks for stability alone."""

    problem: Problem
    origin: Controller
    delay: int
    jitter: float | None

    def at(self, period: float, **goal: float) -> Problem:
        """The problem with its input held for this period."""
        return self.problem.with_design(sample_time=period, delay=self.delay, jitter=self.jitter, **goal)

    def longest(self, period: float, found: Assessment, progress: Progress) -> Longest:
        """The longest period for the claim that was `found` at this one; without one, for the strongest that holds."""
        is_proved = found.verdict == "proved"
        progress("seeking the longest period")
        shortest, failing = self._frozen_limit()
        rates = self._rates(found if is_proved else None)
        for claim in [str(found.within_sample)] if is_proved else ["moving", "still"]:
            test = partial(self._is_proved, claim, rates, progress)
            if longest := _bisected(test, shortest, failing, period if is_proved else None):
                return Longest(longest, claim, rates)
        return Longest()

    def _rates(self, proved: Assessment | None) -> Rates:
        """The motion that a verdict states; without one, that which the controller's own certificate is about."""
        problem = self.problem
        if proved:
            return {problem.parameter_names.index(name): (low, high) for name, (low, high) in proved.rates.items()}
        return stated_rates(problem, self.origin.varying_columns if self.origin.certificate else _with_rates(problem))

    def _is_proved(self, claim: str, rates: Rates, progress: Progress, period: float) -> bool:
        if period <= (self.jitter or 0.0):
            return False
        problem = self.at(period, proof_budget=min(self.problem.design.proof_budget, _TRIAL_BUDGET))
        log = Log(lambda _: progress(f"seeking the longest period: {period:g}"))
        with suppress(NoSolution), breakdown_as_no_solution():
            return proves_stable(problem, Carried.to_clock(problem, self.origin), claim, rates, log)
        return False

    def _frozen_limit(self) -> tuple[float, float]:
        """The shortest period worth trying, and about the first at which a frozen loop is unstable."""
        problem, controller, jitter = self.problem, self.origin, self.jitter or 0.0
        if problem.trim.unproved or not highest(over_loops(frozen.abscissa, controller), problem).value < 0:
            return 1.0, 0.0
        fastest = highest(over_loops(frozen.highest_frequency, controller), problem).value
        slowest = 1 / highest(over_loops(lambda A: frozen.highest_frequency(inverse(A)), controller), problem).value
        law = law_of(problem, controller)

        def is_stable(period: float) -> bool:
            return worst_radius(problem, law.every(period), self.delay).value < 1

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


def _with_rates(problem: Problem) -> list[int]:
    """The parameters whose rates a certificate that is sought for a given controller may use."""
    uses_rates = problem.method.varies is not Varies.NEVER
    return [k for k, parameter in enumerate(problem.parameters) if uses_rates and parameter.rate]


def _three_digits(period: float) -> float:
    """The period rounded as it is printed, so that what is printed is what was proved."""
    return float(f"{period:.3g}")
