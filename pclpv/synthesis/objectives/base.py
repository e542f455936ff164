"""What the objectives share. Each solves at the workbench's current points and says what must hold between them.

Conditions are imposed with a margin and accepted with part of it. What is left is the room that the proof needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pclpv.base.arrays import Array
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal
from pclpv.model.controller import Controller
from pclpv.synthesis.workbench import Answer, Task, Workbench
from pclpv.verification.claim import goal_of
from pclpv.verification.search import offenders, peaks

_REGION_MARGIN = 2e-4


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

    def cautions(self, controller: Controller) -> list[str]:
        """What the user should know of the final controller."""
        return []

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
