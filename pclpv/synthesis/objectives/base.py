"""What the objectives share.

Conditions are imposed at points with a margin, and accepted between them with part of it. What is left is the room that
the proof needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

from pclpv.controllers.controller import Controller
from pclpv.lmi.conditions import Goal
from pclpv.model.problem import Problem
from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Formulation, Measure
from pclpv.synthesis.outcomes import Remark
from pclpv.synthesis.pointwise import PointwiseSolver, Task
from pclpv.verification.proof.claim import goal_of
from pclpv.verification.verdict import Assessment


@dataclass(frozen=True)
class Candidate:
    """A controller that is yet to be proved, with the formulation whose units suit it.

    `again` designs under a formulation with further conditions, and raises NoSolution if they cost too much.
    """

    formulation: Formulation
    controller: Controller
    value: float | None
    remarks: tuple[Remark, ...] = ()
    again: Callable[[Formulation], "Candidate"] | None = None

    @property
    def bound(self) -> float:
        """The norm or the cost that its certificate is meant to guarantee; 0 if there is no objective."""
        return self.controller.l2_gain or self.controller.h2_norm or self.value or 0.0


@dataclass(frozen=True)
class Objective(ABC):
    """The steps by which one objective is designed.

    Each of the `retreats` widens the margins, which gives the proof more room. With `insist`, a solution is known to
    exist, so the solver does not give up early.
    """

    solver: PointwiseSolver
    retreats: int = 0
    insist: bool = False

    measure = Measure.COST

    @property
    def widening(self) -> float:
        """The factor on all margins."""
        return float(thresholds.WIDENING**self.retreats)

    @abstractmethod
    def design(self, formulation: Formulation) -> Candidate:
        """A candidate that meets its conditions wherever a search looks. Raises NoSolution."""

    @abstractmethod
    def task(self, formulation: Formulation) -> Task:
        """The first program that the objective solves."""

    @classmethod
    def reported(
        cls, problem: Problem, value: float | None, figures: Assessment, is_designed: bool
    ) -> tuple[float | None, list[Remark]]:
        """The objective to report, given the figures of the stored controller, and any doubts about it."""
        return value, []

    def goal(self, margin: float) -> Goal:
        """The user's goal, with its pole region shrunk by so many margins."""
        goal, shrink = goal_of(self.solver.problem, self.solver.structure.varying), margin * thresholds.REGION_MARGIN
        return replace(goal, regions=tuple(region.tightened(shrink) for region in goal.regions))
