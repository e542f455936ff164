"""Where the frozen poles must lie: the decay rate, and the regions of damping and frequency."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pclpv.base.arrays import Array, where_finite
from pclpv.classical.loops import FrozenLoops
from pclpv.lmi import conditions as lmis
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal
from pclpv.lmi.loops import Loop
from pclpv.model.clock import Clock
from pclpv.requirements.base import Requirement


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

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        values = cls.of_pole(np.linalg.eigvals(loops.A), loops.time)
        return values.min(axis=1) if cls.is_floor else values.max(axis=1)

    def on_poles(self, time: Clock) -> PoleBound:
        """As an upper bound, for which a floor and its figure are negated."""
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


class PoleRegion(PoleRequirement):
    """A region of the plane that one LMI keeps the frozen poles in. Its key is under `design`."""

    long_label: ClassVar[str]  # in the sentence that states the guarantee

    @abstractmethod
    def condition(self, loop: Loop, time: Clock) -> Condition:
        """Its LMI."""

    @abstractmethod
    def tightened(self, share: float) -> Self:
        """A region that is smaller by this share. Synthesis imposes that one, to leave the proof a margin."""

    def posed(self, goal: Goal) -> Goal:
        return replace(goal, regions=(*goal.regions, self))


class Damping(PoleRegion):
    name, label, long_label = "min_damping", "damping", "damping ratio"
    help = "Least damping ratio of the frozen poles."
    is_floor, largest_limit = True, 1
    conditions, subject = ("damping",), "damping"

    @staticmethod
    def of_pole(eigenvalues: Array, time: Clock) -> Array:
        return -np.cos(np.angle(time.poles(eigenvalues)))

    def condition(self, loop: Loop, time: Clock) -> Condition:
        return lmis.damping(loop, self.limit)

    def tightened(self, share: float) -> Self:
        return replace(self, limit=self.limit + share * (1 - self.limit))


class Frequency(PoleRegion):
    name, label, long_label = "max_frequency", "frequency", "natural frequency"
    help = "Largest natural frequency of the frozen poles, in rad per unit of time."
    conditions, subject = ("frequency",), "frequency limit"

    @staticmethod
    def of_pole(eigenvalues: Array, time: Clock) -> Array:
        return np.abs(time.poles(eigenvalues))

    def condition(self, loop: Loop, time: Clock) -> Condition:
        return lmis.frequency(loop, time.disc_within(self.limit))

    def tightened(self, share: float) -> Self:
        return replace(self, limit=self.limit * (1 - share))
