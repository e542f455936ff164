"""Where the frozen poles must lie: the decay rate, and what all other regions have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pclpv.base.arrays import Array, where_finite
from pclpv.base.errors import InputError
from pclpv.classical.gradients.figures import Figure, of_poles
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal
from pclpv.lmi.loops import Loop
from pclpv.model.clock import Clock
from pclpv.model.problem import Problem
from pclpv.requirements.base import Requirement

ROOM = 0.02  # the share of each limit on the poles that the tuner leaves for the certificate


@dataclass(frozen=True)
class PoleBound:
    """The claim that `measure`, a function of each eigenvalue, is at most `bound`."""

    measure: Callable[[Array], Array]
    bound: float

    def of_poles(self, poles: Array) -> Array:
        return self.measure(poles).max(axis=-1)

    def of_loops(self, A: Array) -> Array:
        return where_finite(lambda finite: self.of_poles(np.linalg.eigvals(finite)), A)


class PoleRequirement(Requirement, ABC):
    """A limit on a figure of every frozen pole."""

    @staticmethod
    @abstractmethod
    def of_pole(eigenvalues: Array, time: Clock) -> Array:
        """The figure of each eigenvalue of a loop's A."""

    def on_poles(self, time: Clock) -> PoleBound:
        """The requirement as an upper bound, for which a floor and its figure are negated."""
        return PoleBound(lambda eigenvalues: self.sign() * self.of_pole(eigenvalues, time), self.sign() * self.limit)


class Decay(PoleRequirement):
    """V' ≤ −αV, however the parameters may move. Its limit is −α/2, on the real parts."""

    name, label = "alpha", "largest real part of a pole"
    help = "V' ≤ −alpha V, so states decay at alpha/2."
    conditions, subject = ("decay",), "decay rate"

    @classmethod
    def at_rate(cls, alpha: float) -> Self:
        return cls(-alpha / 2)

    @staticmethod
    def of_pole(eigenvalues: Array, time: Clock) -> Array:
        return time.poles(eigenvalues).real

    def posed(self, goal: Goal) -> Goal:
        return replace(goal, alpha=-2 * self.limit)

    def excess(self, loops: TunedLoops) -> Figure | None:
        """The excess over the decay that is asked; None for mere stability, which the tuner never leaves."""
        if not (decay := -self.limit):
            return None
        return of_poles(loops, loops.poles.real / decay + 1 + ROOM, 1 / decay + 0 * loops.poles)


class PoleRegion(PoleRequirement):
    """A region of the plane that one LMI keeps the frozen poles in. Its key is under `design`."""

    long_label: ClassVar[str]  # in the sentence that states the guarantee
    clocks: ClassVar[tuple[type[Clock], ...]] = (Clock,)  # on which its LMI holds; by default, in continuous time
    on_other_clocks: ClassVar[tuple[str, str]] = ("on this clock", "Remove it.")  # where it is refused, and the remedy

    @abstractmethod
    def condition(self, loop: Loop, time: Clock) -> Condition:
        """Its LMI, under a name in `conditions`."""

    def tightened(self, share: float) -> Self:
        """A region that is smaller by this share. Synthesis imposes that one, to leave the proof a margin."""
        return replace(self, limit=self.limit * (1 - self.sign() * share))

    def posed(self, goal: Goal) -> Goal:
        return replace(goal, regions=(*goal.regions, self))

    def refusals(self, problem: Problem) -> Iterator[InputError]:
        if type(problem.clock) not in self.clocks:
            where, remedy = self.on_other_clocks
            yield problem.place(f"design.{self.name}").error(f"{self.name} is not supported {where}", remedy)
