"""The objectives. Each solves at the workbench's current points and says what must hold between them.

Conditions are imposed with a margin and accepted with part of it. What is left is the room that the proof needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pclpv import frozen
from pclpv.arrays import Array, combine, inverse, whitener
from pclpv.chaos.rules import converge, finer_rules
from pclpv.controller import Controller
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal
from pclpv.lmi.program import Tolerances
from pclpv.synthesis.workbench import Answer, Task, Workbench
from pclpv.verification.claim import goal_of
from pclpv.verification.search import offenders, peaks

COST_TOLERANCE = 2e-4  # the share of X0 that may be lost between the points, and so the excess over the optimum
_BACK_OFFS = (0.005, 0.009, 0.05, 0.25)
_REGION_MARGIN = 2e-4
_LEAST_Y = 1e-5
_ROUGHLY = Tolerances(gap=1e-3)


class NoSolution(Exception):
    """The solver returned no point that satisfies the conditions."""


@dataclass(frozen=True)
class Candidate:
    values: dict[str, Array]
    accepted: list[Condition]


class Objective(ABC):
    def __init__(self, bench: Workbench) -> None:
        self.bench, self.spec = bench, bench.spec
        self.doubt = 0.0  # how far from the optimum the last answer may be, relatively
        self._alarm: float | None = None  # an objective this high suggests that the cuts are closing in on a pole
        self.decay_excess = 0.0  # the highest that the accepted decay condition was found to reach

    @abstractmethod
    def candidate(self) -> Candidate: ...

    @abstractmethod
    def finish(self, candidate: Candidate) -> tuple[Controller, float | None]:
        """The controller and the objective's value, in the user's units."""

    def yardstick(self, condition: Condition) -> Array | None:
        return None

    def goal(self, margin: float, gamma: float | str | None = None) -> Goal:
        """The user's goal, with its pole region shrunk by so many margins."""
        goal, shrink = goal_of(self.spec, self.bench.structure.varying, gamma), margin * _REGION_MARGIN
        damping = goal.damping and goal.damping + shrink * (1 - goal.damping)
        return replace(goal, damping=damping, frequency=goal.frequency and goal.frequency * (1 - shrink))

    def cut(self, candidate: Candidate) -> int:
        """Add the points at which the candidate is worst, if it fails there. Returns how many."""
        bench, added, self.decay_excess = self.bench, 0, -np.inf
        with bench.log.timing("verify"):
            for condition in candidate.accepted:
                if condition.name == "positive" and not bench.structure.varying:
                    continue
                claim = bench.claim(condition, candidate.values)
                height = partial(claim.height, yardstick=self.yardstick(condition))
                points, heights = peaks(height, claim.space, most=64, resolution=3e-4)
                points = points[heights > 0]
                if len(points) and len(self.spec.low) > 2:  # few peaks say little about many dimensions
                    bench.thin_points(condition, height)
                    points = np.vstack([points, offenders(height, claim.space, 60)])
                added += bench.add_points(condition, points)
                if condition.name == "decay":
                    self.decay_excess = max(self.decay_excess, heights[0])
        return added

    def solved(self, task: Task) -> Answer:
        answer = self.bench.solve(task)
        if not answer.solution.feasible:
            raise NoSolution
        return answer

    def optimum(self, task: Callable[[], Task]) -> Answer:
        """Solve; if the answer is doubtful or far from order one, rescale by it and see whether it improves."""
        bench, best, best_value, best_scaling, gain = self.bench, None, np.inf, self.bench.scaling, 0.0
        for _ in range(4):
            answer = bench.solve(task())
            if not answer.values or not (best or bench.known_feasible or not answer.solution.runs_away):
                break
            if answer.solution.feasible:
                value = answer.objective * bench.scaling.worth
                gain = 0.0 if best is None else (best_value - value) / max(abs(value), 1e-3 * best_scaling.worth)
                if best and gain < 1e-4 + best.solution.doubt < 2e-3:
                    break
                if best is None or gain > 0 or answer.solution.settled:
                    best, best_value, best_scaling = answer, value, bench.scaling
                sizes = np.append(np.linalg.eigvalsh(answer.values["Y"][0]), answer.objective)
                if answer.solution.settled and sizes.min() > 1e-3 and sizes.max() < 1e3:
                    gain = 0.0
                    break
            is_cost = self.spec.design.objective == "cost"
            bench.scaling = bench.scaling.refitted(answer.values["Y"][0], answer.objective, is_cost)
        bench.scaling = best_scaling
        if best is None:
            raise NoSolution
        if self._alarm is None or best_value > self._alarm > 0:
            if self._alarm and bench.unreachable():
                raise NoSolution
            self._alarm = 4 * best_value
        self.doubt = max(best.solution.doubt, gain)
        return best

    def constant(self, M: Array) -> Array:
        """M as the weight on the mean of an unknown."""
        return np.multiply.outer(np.arange(len(self.bench.basis)) == 0, M)


class Cost(Objective):
    """E[tr(Q Y) + tr(R W Y⁻¹ Wᵀ)] subject to L + X0 ⪯ 0."""

    def _conditions(self, share: float, margin: float) -> list[Condition]:
        bench = self.bench
        positive, *others = bench.conditions(replace(self.goal(margin), offset=share * self.spec.design.X0))
        if bench.structure.varying:
            return [positive.with_margin(margin * _LEAST_Y), *others]
        return others if len(bench.structure.W_members) else [positive, *others]  # the effort blocks imply Y ⪰ 0

    @cached_property
    def _Y_weights(self) -> Array:
        """E[φ_i (Q + Kᵀ R K)], where K is the given gain if there is one."""
        spec, basis, design = self.spec, self.bench.basis, self.spec.design
        if not spec.plant.has_gain:
            rule = self.bench.structure.effort_rule()
            return np.multiply.outer(np.average(rule.for_Y, axis=0, weights=rule.weights), design.Q)

        def integral(points: Array, weights: Array) -> Array:
            K = spec.plant.at(points).K
            return combine(basis(points).T * weights, design.Q + K.mT @ design.R @ K)

        return converge(integral, finer_rules(spec.laws, spec.edges, 5000, int(basis.indices.max()) + 3), 1e-8)[0]

    def task(self) -> Task:
        T, worth = self.bench.scaling.T, self.bench.scaling.worth
        return Task(self._conditions(1.0, 1.0), {"Y": T.T @ self._Y_weights @ T / worth}, effort=True)

    def candidate(self) -> Candidate:
        return Candidate(self.optimum(self.task).values, self._conditions(1 - COST_TOLERANCE, 0.5))

    def yardstick(self, condition: Condition) -> Array | None:
        offset = self.bench.scaling.goal(Goal(0.0, offset=self.spec.design.X0)).offset
        return whitener(offset) if condition.name == "decay" and offset is not None else None

    def finish(self, candidate: Candidate) -> tuple[Controller, float | None]:
        # L is homogeneous in Y and W, so a stretch wins back the share of X0 lost between the points.
        lost = np.clip(self.decay_excess + COST_TOLERANCE, 0.0, 0.5) if self.bench.structure.repairs else 0.0
        controller = self.bench.controller({name: X / (1 - lost) for name, X in candidate.values.items()})
        assert controller.Y is not None
        rule = self.bench.structure.effort_rule(fineness=2)
        Y, W = combine(rule.for_Y, controller.Y), combine(rule.for_W, controller.W)
        efforts = ((self.spec.design.R @ W) * (W @ inverse(Y))).sum(axis=(1, 2))
        return controller, float(np.vdot(self._Y_weights, controller.Y) + rule.weights @ efforts)


class Feasibility(Objective):
    """Any solution, with Y ⪰ I to fix the scale."""

    def _conditions(self, margin: float) -> list[Condition]:
        positive, *others = self.bench.conditions(self.goal(margin))
        strict = 1e-3 * margin if self.bench.structure.repairs else 0.0  # the paper's own LMI has no margin
        return [positive.with_margin(margin), *(each.with_margin(strict) for each in others)]

    def candidate(self) -> Candidate:
        return Candidate(self.solved(Task(self._conditions(1.0))).values, self._conditions(0.5))

    def finish(self, candidate: Candidate) -> tuple[Controller, float | None]:
        controller = self.bench.controller(candidate.values)
        assert controller.Y is not None
        least = 1 / np.linalg.eigvalsh(inverse(controller.Y[0]))[-1]
        return replace(controller, Y=controller.Y / least, W=controller.W / least), None


class L2Gain(Objective):
    """The least γ; then, at a γ slightly above it, the least effort that keeps half of the widest margin.

    With unweighted inputs the least γ may need an unbounded gain. Then the back-off grows, and a note says so.
    """

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._first_scaling = bench.scaling
        self._gamma = self._bound = 0.0
        self._level = self._rounds = 0

    def task(self) -> Task:
        return Task(self.bench.conditions(self.goal(1.0, "gamma")), {"gamma": self.constant(np.ones((1, 1)))})

    def _least_gamma(self) -> float:
        bench, gamma = self.bench, self._gamma
        for _ in range(20):
            answer = self.optimum(self.task)
            previous, gamma = gamma, answer.objective * bench.scaling.worth
            nearly = Candidate(answer.values, bench.conditions(self.goal(0.5, gamma * (1 + 1e-4))))
            if not bench.structure.repairs or gamma < previous * (1 + 1e-4 + self.doubt) or not self.cut(nearly):
                break
        return max(gamma, 0.0)

    def candidate(self) -> Candidate:
        self._rounds += 1
        if self._rounds % 15 == 0:
            self._retreat()
        if not self._level:
            self._gamma = self._least_gamma()
        while self._level < len(_BACK_OFFS):
            vanishing = self._level and self._gamma < 1e-2 * self._first_scaling.worth
            base = 1e-2 * self._first_scaling.worth if vanishing else self._gamma
            self._bound = float(base * (1 + _BACK_OFFS[self._level]))
            try:
                return self._calmest()
            except NoSolution:
                self._retreat()
        raise NoSolution

    def _retreat(self) -> None:
        self._level, self.bench.scaling = self._level + 1, self._first_scaling

    def _calmest(self) -> Candidate:
        bench, widest = self.bench, {"margin": self.constant(-np.ones((1, 1)))}
        answer = self.solved(Task(self._backed_off("margin"), widest, False, _ROUGHLY))
        margin, values = -answer.objective, answer.values
        if margin <= 0:
            raise NoSolution
        small_Y = {"Y": self.constant(1e-3 * np.eye(bench.plant.n))}
        for _ in range(3 if len(bench.structure.W_members) else 0):
            calm = bench.solve(Task(self._backed_off(margin / 2), small_Y, True, _ROUGHLY))
            if calm.solution.refuted:
                raise NoSolution
            values = calm.values if calm.solution.feasible else values
            if not calm.objective > 30:
                break
            # The margin does not depend on the inputs' units, so those are free to follow the effort.
            factor = np.sqrt(calm.objective)
            bench.scaling = replace(bench.scaling, S=bench.scaling.S * factor)
            values = values | {"W": values["W"] / factor}
        return Candidate(values, self._backed_off(margin / 4))

    def _backed_off(self, margin: float | str) -> list[Condition]:
        return [each.with_margin(margin) for each in self.bench.conditions(self.goal(1.0, self._bound))]

    def finish(self, candidate: Candidate) -> tuple[Controller, float | None]:
        controller = self.bench.controller(candidate.values, self._bound)
        fastest = frozen.highest_frequency(controller.closed_loop(self.spec.means[None]))[0]
        remedy = "Weigh the inputs with D, or set design.max_frequency."
        if self._bound > 1.01 * self._gamma:
            self.bench.log.note(f"No usable gain was found within 1 % of the optimal L2 gain. {remedy}")
        elif fastest > 1e4 * self._first_scaling.speed:
            self.bench.log.note(f"This L2 gain takes a very high K, with a pole at {fastest:.2g} rad/s. {remedy}")
        return controller, self._gamma


OBJECTIVES: dict[str, type[Objective]] = {"cost": Cost, "feasibility": Feasibility, "l2": L2Gain}
