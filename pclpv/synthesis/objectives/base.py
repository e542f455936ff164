"""What the objectives share.

Conditions are imposed at points with a margin, and accepted between them with part of it. What is left is the room that
the proof needs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from pclpv.lmi.conditions import Goal
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Formulation, Measure
from pclpv.synthesis.outcomes import Remark
from pclpv.synthesis.workbench import Task, Workbench
from pclpv.verification.claim import goal_of
from pclpv.verification.verdict import Assessment


@dataclass(frozen=True)
class Candidate:
    """A controller that is yet to be proved, with the formulation whose units suit it."""

    formulation: Formulation
    controller: Controller
    value: float | None
    remarks: tuple[Remark, ...] = ()


@dataclass(frozen=True)
class Objective(ABC):
    """All margins are `widening` times their usual size. With `insist`, a solution is known to exist."""

    bench: Workbench
    widening: float = 1.0
    insist: bool = False

    measure = Measure.COST

    @abstractmethod
    def design(self, formulation: Formulation) -> Candidate:
        """A candidate that meets its conditions wherever a search looks. Raises NoSolution."""

    @abstractmethod
    def task(self, formulation: Formulation) -> Task:
        """Its first program."""

    @classmethod
    def reported(cls, spec: Spec, value: float | None, figures: Assessment) -> tuple[float | None, list[Remark]]:
        """The objective as it is told, given the figures of the stored numbers, and any doubt that they raise."""
        return value, []

    def goal(self, margin: float) -> Goal:
        """The user's goal, with its pole region shrunk by so many margins."""
        goal, shrink = goal_of(self.bench.spec, self.bench.structure.varying), margin * thresholds.REGION_MARGIN
        damping = goal.damping and goal.damping + shrink * (1 - goal.damping)
        return replace(goal, damping=damping, frequency=goal.frequency and goal.frequency * (1 - shrink))
