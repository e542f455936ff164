"""A bound on the expected quadratic cost."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pclpv.lmi.affine import Condition
from pclpv.lmi.program import Tolerances
from pclpv.model.problem import Problem
from pclpv.requirements import pole_regions
from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Formulation
from pclpv.synthesis.objectives.base import Candidate, Objective
from pclpv.synthesis.outcomes import NoBound, NoSolution, Remark, Unsettled
from pclpv.synthesis.pointwise import Answer, Task
from pclpv.synthesis.rounds import once_per_formulation, optimum, rounds, watching_for_poles, within
from pclpv.verification.frozen.cost import certified_cost
from pclpv.verification.verdict import Assessment


@dataclass(frozen=True)
class Cost(Objective):
    """Minimises E[tr(Q Y) + tr(R K Y Kᵀ)], where Y bounds the covariance of the state."""

    def design(self, formulation: Formulation) -> Candidate:
        try:
            answer = self.least_bound(formulation)
        except NoSolution:
            # If the average over the tails is to blame, the next try does without it.
            if not self.solver.structure.averages and (rival := self._best_rival(formulation, np.inf)):
                return rival
            raise
        found = self._candidate(answer)
        rival = self._best_rival(answer.formulation, found.bound * (1 - thresholds.NOTABLE_DOUBT))
        return rival or replace(found, again=partial(self._at_small_price, found.bound))

    def _candidate(self, answer: Answer) -> Candidate:
        doubt, value = answer.solution.doubt, answer.value * self.solver.problem.system.time.cost_unit
        remarks = (Unsettled(doubt),) if doubt > thresholds.NOTABLE_DOUBT else ()
        controller = answer.formulation.controller(answer.values, self.goal(0.0))
        return Candidate(answer.formulation, controller, value, remarks)

    def _at_small_price(self, least: float, formulation: Formulation) -> Candidate:
        """The best candidate under a stricter formulation. Raises NoSolution if it costs much more than `least`."""
        ceiling = least * (1 + thresholds.PRICE_OF_SLOWING) / self.solver.problem.system.time.cost_unit
        return self._candidate(self.least_bound(formulation, ceiling))

    @classmethod
    def reported(
        cls, problem: Problem, value: float | None, figures: Assessment, is_designed: bool
    ) -> tuple[float | None, list[Remark]]:
        if problem.method.is_baseline or problem.design.enforce == "galerkin" or figures.verdict == "violated":
            return value, []  # which is no bound, and is not called one
        if figures.cost_bound is None:
            return None, [NoBound()]
        # Where nothing varies and nothing else is asked, the optimum is the floor.
        is_plain = not problem.plant.varies and is_designed and not _has_side_conditions(problem)
        excess = figures.cost_bound / figures.riccati_floor - 1 if is_plain and figures.riccati_floor else 0.0
        return figures.cost_bound, [Unsettled(excess)] if excess > 2 * thresholds.NOTABLE_DOUBT else []

    def _best_rival(self, formulation: Formulation, to_beat: float) -> Candidate | None:
        """The design from frozen equations whose own certificate beats this bound, if the solver fell that short."""
        problem, best = self.solver.problem, None
        if not self.solver.structure.repairs or _has_side_conditions(problem):
            return None
        for values, remark in formulation.rivals():
            controller = formulation.controller(values, self.goal(0.0))
            if (
                certified_cost(problem, controller, self.solver.suspects) < to_beat
                and (value := certified_cost(problem, controller)) < to_beat
            ):
                best, to_beat = Candidate(formulation, controller, value, (remark,)), value
        return best

    def task(self, formulation: Formulation, slack: float = 0.0, margin: float = 0.0) -> Task:
        return Task(formulation, self._conditions(formulation, slack, margin), formulation.cost())

    def least_bound(self, formulation: Formulation, ceiling: float = np.inf) -> Answer:
        """The solution with the least bound on the cost. Raises NoSolution once that is seen to pass the ceiling."""
        one_round = self.solver.points_suffice(self.task(formulation))
        margin = self.widening * (thresholds.MARGIN_AT_CORNERS if one_round else thresholds.MARGIN_BETWEEN_POINTS)
        slack = 0.0 if one_round else thresholds.COST_SLACK

        pose = once_per_formulation(partial(self.task, slack=slack, margin=margin))
        accepted = once_per_formulation(partial(self._conditions, slack=0.0, margin=margin / 4, share=0.5))

        def step(tolerances: Tolerances | None, near: Answer | None) -> Answer:
            answer = optimum(
                self.solver, pose, near.formulation if near else formulation, tolerances, near, self.insist
            )
            if answer.value > ceiling * (1 + (tolerances.gap if tolerances else 0.0)):
                raise NoSolution
            return answer

        def accept(answer: Answer) -> Sequence[Condition]:
            return accepted(answer.formulation)

        first, last = (
            (None, None) if one_round else (within(thresholds.FIRST_GAP), within(thresholds.LAST_GAP, margin / 100))
        )
        all_rounds = watching_for_poles(self.solver, rounds(self.solver, "solving", step, accept, first, last))
        final = next(each for each in all_rounds if each.holds)
        if one_round and final.cut.violation > 0 and not self.retreats:
            # The solver's residual ate the margin, and where X0 is weak that costs far more than a wider one does.
            with suppress(NoSolution):
                return replace(self, retreats=1).least_bound(final.answer.formulation, ceiling)
        return final.answer

    def _conditions(self, formulation: Formulation, slack: float, margin: float, share: float = 1.0) -> list[Condition]:
        positive, *others = formulation.conditions(formulation.excited(self.goal(share), 1 + slack))
        others = [each.with_margin(margin) for each in others]
        if self.solver.structure.varying:
            return [positive.with_margin(share * thresholds.LEAST_Y), *others]
        has_effort_blocks = len(self.solver.structure.gain_members)  # which imply Y ⪰ 0
        return others if has_effort_blocks else [positive, *others]


def _has_side_conditions(problem: Problem) -> bool:
    return bool(pole_regions(problem) or problem.design.cover)
