"""The objectives `l2` and `h2`: worst-case norms from w to z."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pclpv.controllers.controller import Controller
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal, Level
from pclpv.lmi.program import Tolerances
from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Aim, Formulation, Measure, Values
from pclpv.synthesis.objectives.base import Candidate, Objective
from pclpv.synthesis.outcomes import FarFromOptimum, NoSolution, Remark, Unsettled
from pclpv.synthesis.pointwise import Answer, Task
from pclpv.synthesis.rounds import once_per_formulation, optimum, rounds, watching_for_poles, within


@dataclass(frozen=True)
class Norm(Objective):
    """Minimises a norm in three stages, since at the optimum itself no condition has the margin that a proof needs.

    First comes the least norm. Then, a small back-off above it, the widest margin. Last, the calmest controller that
    keeps half of that margin. If the least norm needs an unbounded gain, the back-off grows, and a note says so.
    """

    power = 1  # of the norm, in which the conditions are linear

    @abstractmethod
    def bounded(self, goal: Goal, level: Level) -> Goal:
        """The goal with a bound on that power of the norm."""

    def design(self, formulation: Formulation) -> Candidate:
        least = self._least(formulation)
        while True:
            try:
                return self._above(least, formulation)
            except _Underestimated:
                least = self._least(least.formulation, least)

    def _above(self, least: Answer, first: Formulation) -> Candidate:
        """The candidate at the smallest back-off from the least norm that leaves a margin."""
        for back_off, formulation, level in self._ladder(least, first):
            try:
                widest = self._widest(formulation, level)
            except NoSolution:
                if self._has_risen(least):
                    raise _Underestimated from None
                continue
            norm, controller = max(least.value, 0.0) ** (1 / self.power), self._controller(widest, level)
            found = Candidate(formulation, controller, norm, self._remarks(least, back_off, first))
            return replace(found, again=partial(self._at_same_level, found, level, -widest.objective))
        raise NoSolution

    def _controller(self, widest: Answer, level: float) -> Controller:
        return widest.formulation.controller(self._calmest(widest, level), self.bounded(self.goal(0.0), level))

    def _at_same_level(self, found: Candidate, level: float, margin: float, formulation: Formulation) -> Candidate:
        """A candidate with the same bound under a stricter formulation, which must keep some of the margin."""
        widest = self._widest(formulation, level, max(thresholds.MARGIN_KEPT * margin, thresholds.NO_MARGIN))
        return replace(found, controller=self._controller(widest, level))

    def _ladder(self, least: Answer, first: Formulation) -> Iterator[tuple[float, Formulation, float]]:
        """Ever larger back-offs, each with the units to try it in and its level."""
        vanishing, is_zero = thresholds.VANISHING_NORM**self.power * first.worth, self._is_zero(least, first)
        for rung, back_off in list(enumerate(first.back_offs))[self.retreats :]:
            base = max(least.value, vanishing) if rung or is_zero else least.value
            for formulation in {id(each): each for each in (least.formulation, first)}.values():
                yield (
                    back_off if base == least.value else np.inf,
                    formulation,
                    float(base * (1 + back_off) ** self.power),
                )

    def _is_zero(self, least: Answer, first: Formulation) -> bool:
        """Whether the least norm kept falling with each change of units. No sensible gain nears that optimum."""
        is_small = least.value < thresholds.VANISHING_NORM**self.power * first.worth
        return is_small and least.objective < 1 / thresholds.WELL_SIZED

    def task(self, formulation: Formulation) -> Task:
        conditions = formulation.conditions(self.bounded(self.goal(1.0), "level"))
        return Task(formulation, conditions, Aim({"level": formulation.on_mean(np.ones((1, 1)))}))

    def _least(self, formulation: Formulation, near: Answer | None = None) -> Answer:
        """The solution with the least norm. Points are added until they no longer raise it."""
        pose = once_per_formulation(self.task)

        def step(tolerances: Tolerances | None, near: Answer | None) -> Answer:
            own = near.formulation if near else formulation
            return optimum(self.solver, pose, own, tolerances, near, self.insist, judge_sizes=False)

        def accept(answer: Answer) -> list[Condition]:
            level = answer.value * (1 + thresholds.STAGNATION / 2)
            return answer.formulation.conditions(self.bounded(self.goal(0.5), level))

        one_round = self.solver.points_suffice(pose(formulation))
        first, last = (None, None) if one_round else (within(thresholds.FIRST_GAP), within(thresholds.NORM_GAP))
        previous = -np.inf
        for each in watching_for_poles(self.solver, rounds(self.solver, "least norm", step, accept, first, last, near)):
            if each.holds or self._is_zero(each.answer, formulation):
                return each.answer
            if each.answer.value < previous * (1 + thresholds.STAGNATION):
                return each.answer if each.is_exact else step(last, each.answer)
            previous = each.answer.value
        raise NoSolution

    def _has_risen(self, least: Answer) -> bool:
        """Whether the points gathered since then raise the least norm."""
        if self.solver.points_suffice(self.task(least.formulation)):
            return False
        again = self.solver.solve(self.task(least.formulation), within(thresholds.NORM_GAP), least)
        return again.solution.settled and again.value > least.value * (1 + 5 * thresholds.STAGNATION)

    def _with_margin(self, formulation: Formulation, level: float, margin: Level) -> list[Condition]:
        return [each.with_margin(margin) for each in formulation.conditions(self.bounded(self.goal(1.0), level))]

    def _widest(self, formulation: Formulation, level: float, least_margin: float = thresholds.NO_MARGIN) -> Answer:
        """The solution with the widest margin at this level. Between the points it keeps half of that margin."""
        aim = Aim({"margin": formulation.on_mean(-np.ones((1, 1)))})
        task = Task(formulation, self._with_margin(formulation, level, "margin"), aim)

        def step(tolerances: Tolerances | None, near: Answer | None) -> Answer:
            answer = self.solver.solve(task, tolerances, near, insist=True)
            if not answer.solution.feasible or -answer.objective < least_margin:
                raise NoSolution
            return answer

        def accept(answer: Answer) -> list[Condition]:
            return self._with_margin(formulation, level, -answer.objective / 2)

        # Where no calmer solution follows, this one is the controller, so it is left to the more robust run.
        is_means = formulation.calm() is not None and not self.solver.points_suffice(task)
        rough = Tolerances(thresholds.ROUGH_GAP, 1e-6, least_objective=thresholds.NO_MARGIN)
        rough = replace(rough, direct_first=is_means, centred=formulation.needs_centre)
        last = next(each for each in rounds(self.solver, "widest margin", step, accept, rough, rough) if each.holds)
        if last.cut.violation > -last.answer.objective / 4:
            raise NoSolution
        return last.answer

    def _calmest(self, widest: Answer, level: float) -> Values:
        """The gentlest solution that is found with a quarter of the widest margin everywhere.

        The conditions are linear, so where it fails between the points, a step back towards the widest one mends it.
        """
        formulation, margin, aim = widest.formulation, -widest.objective, widest.formulation.calm()
        if aim is None:
            return widest.values
        task = Task(formulation, self._with_margin(formulation, level, margin / 2), aim)
        accepted = self._with_margin(formulation, level, margin / 4)

        def step(tolerances: Tolerances | None, near: Answer | None) -> Answer:
            answer = self.solver.solve(task, tolerances, near)
            if not answer.solution.feasible:
                raise NoSolution
            return answer

        rough = Tolerances(thresholds.FIRST_GAP, margin / 100, centred=formulation.needs_centre)
        rough = replace(rough, direct_first=not self.solver.points_suffice(task))
        best, best_share = widest.values, 0.0
        try:
            for each in rounds(self.solver, "calmest controller", step, lambda _: accepted, rough, rough):
                share = margin / 4 / (margin / 4 + max(each.cut.violation, 0.0))
                if share > best_share:
                    calm = each.answer.values
                    best = {name: X + share * (calm.get(name, X) - X) for name, X in widest.values.items()}
                    best_share = share
                if each.holds or share > thresholds.CALM_ENOUGH:
                    break
        except NoSolution:
            pass  # what was reached so far meets the goal
        return best

    def _remarks(self, least: Answer, back_off: float, first: Formulation) -> tuple[Remark, ...]:
        promised = 2 * first.back_offs[0] if first.back_offs[0] < 0.01 else 0.02
        if back_off > promised:
            return (FarFromOptimum(promised),)
        return (Unsettled(least.solution.doubt),) if least.solution.doubt > thresholds.NOTABLE_DOUBT else ()


class _Underestimated(Exception):
    """The least norm rose when more points came."""


@dataclass(frozen=True)
class L2Gain(Norm):
    measure = Measure.L2

    def bounded(self, goal: Goal, level: Level) -> Goal:
        return replace(goal, gamma=level)


@dataclass(frozen=True)
class H2Norm(Norm):
    measure, power = Measure.H2, 2

    def bounded(self, goal: Goal, level: Level) -> Goal:
        return replace(goal, variance=level)
