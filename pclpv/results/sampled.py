"""A finished design, judged anew on a clock."""

from dataclasses import replace
from functools import singledispatch

from pclpv.controllers.carried import Carried
from pclpv.controllers.fixed import FixedController
from pclpv.model.clock import Clock, Held
from pclpv.results.design import Design, design_of, one_thread
from pclpv.spec import Spec
from pclpv.spec.refusals.clock import is_resolvable
from pclpv.synthesis.held.longest import Longest, Periods
from pclpv.synthesis.judge import judge
from pclpv.synthesis.outcomes import Log, Progress
from pclpv.synthesis.pipeline import guarded
from pclpv.synthesis.result import assessment_of, controller_of


def with_jitter(design: Design, jitter: float, progress: Progress) -> Design:
    """A design that was made for a clock, judged anew under this jitter."""
    spec, log = design.spec.with_design(jitter=jitter), Log(progress)
    with one_thread():
        judged = design_of(guarded(spec, lambda: judge(spec, controller_of(design), log)), log)
    return replace(judged, objective=design.objective if judged.verdict == design.verdict else None)


class OnClock(Periods):
    """A continuous controller, with its verdicts at any period as designs."""

    @classmethod
    def of_design(cls, design: Design, delay: int = 0, jitter: float | None = None) -> "OnClock":
        return cls(_for_stability(design.spec), controller_of(design), delay, jitter)

    def judged(self, period: float, alpha: float = 0.0, progress: Progress = lambda _: None) -> Design:
        """The verdict at this period, for as much of the decay rate as is proved."""
        problem, log = self.at(period, alpha=alpha if is_resolvable(alpha, period) else 0.0), Log(progress)
        with one_thread():
            return design_of(guarded(problem, lambda: judge(problem, Carried.to_clock(problem, self.origin), log)), log)

    def longest_period(self, known: Design, progress: Progress = lambda _: None) -> Longest:
        """The longest period for the claim that holds on a design that was judged."""
        with one_thread():
            return self.longest(known.spec.clock.step, assessment_of(known), progress)


def given_on_clock(spec: Spec) -> OnClock | None:
    """The spec's own controller, if it is a continuous one that runs on a held clock."""
    return _given_on(spec.clock, spec)


@singledispatch
def _given_on(clock: Clock, spec: Spec) -> OnClock | None:
    return None


@_given_on.register
def _(clock: Held, spec: Spec) -> OnClock | None:
    if not spec.given:
        return None
    plain = _for_stability(spec)
    return OnClock(plain, FixedController.of(plain, spec.given), clock.delay, spec.design.jitter)


def _for_stability(spec: Spec) -> Spec:
    goals = {"objective": "feasibility", "alpha": 0.0, "regions": {}, "cover": False}
    return spec.in_continuous_time().with_design(**goals).for_analysis()
