"""What an objective may ask of a formulation. A formulation never changes: new units make a new one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Self

import numpy as np

from pclpv.base.arrays import Array, he
from pclpv.chaos.basis import Basis
from pclpv.controllers.controller import Controller
from pclpv.controllers.feedback import Feedback
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal, Level, conditions, effort, whole_loop
from pclpv.lmi.loops import Loop
from pclpv.lmi.program import Unknown
from pclpv.lmi.units import Units
from pclpv.model.clock import Clock
from pclpv.model.plant import Plant
from pclpv.model.problem import Problem
from pclpv.synthesis import thresholds
from pclpv.synthesis.cover import Cover
from pclpv.synthesis.outcomes import Obstacle, Remark
from pclpv.synthesis.structure import Structure
from pclpv.verification.proof.branch_and_bound import Proof

Values = Mapping[str, Array]  # each unknown's coefficients on the whole basis


class Measure(Enum):
    """What the size of a solution is to be judged by."""

    COST = auto()
    L2 = auto()
    H2 = auto()


@dataclass(frozen=True)
class Aim:
    """What a program minimises, and the further conditions that this needs. All is in scaled units.

    The objective is Σ_i ⟨weights[name][i], X_i⟩ + E ⟨effort, K Y Kᵀ⟩.
    """

    weights: Mapping[str, Array] = field(default_factory=dict)
    effort: Array | None = None
    conditions: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class StoredCertificate:
    """A stored design's numbers. `read` gives one unknown's coefficients, and raises ValueError if they do not fit."""

    basis: Basis
    measure: Measure
    read: Callable[[Unknown], Array]
    norms: tuple[float | None, float | None]  # the bounds on the L2 gain and on the H2 norm

    def of(self, unknowns: list[Unknown]) -> dict[str, Array]:
        return {unknown.name: self.read(unknown) for unknown in unknowns}


def declare(name: str, rows: int, columns: int, stack: str) -> Unknown:
    """An unknown that has no basis functions yet."""
    return Unknown(name, rows, columns, np.zeros(0, int), stack)


def declare_certificate(name: str, states: int, stack: str) -> Unknown:
    return replace(declare(name, states, states, stack), symmetric=True, role="certificate")


def own_speed(structure: Structure) -> float:
    """The plant's fastest frozen pole, plus the decay rate that is asked."""
    system = structure.system
    return float(system.time.highest_frequency(system.plant.at(structure.pilots).A).max()) + system.alpha


@dataclass(frozen=True)
class Formulation(ABC):
    """The unknowns of one kind of controller, their units, and the controller that their values stand for."""

    structure: Structure
    measure: Measure
    worth: float  # the objective's unit

    back_offs = thresholds.BACK_OFFS
    needs_centre = False  # whether a solution near the edge of those that meet a norm makes a worse controller

    @classmethod
    @abstractmethod
    def variants(cls, structure: Structure, measure: Measure) -> list[Self]:
        """The formulations of this kind that a design should try, in their first units."""

    @classmethod
    @abstractmethod
    def restored(cls, problem: Problem, feedback: Feedback | None, stored: StoredCertificate) -> Controller:
        """The controller of a stored design. Raises ValueError if no formulation of this kind has such values."""

    @classmethod
    def declared(cls, plant: Plant, time: Clock, measure: Measure) -> list[Unknown]:
        """The names and sizes of the unknowns. An H2 norm adds the bound Z on the covariance of z."""
        unknowns = [declare_certificate("Y", plant.n, "plant"), declare("W", plant.m, plant.n, "plant")]
        unknowns += cls._further_unknowns(plant, time)
        outputs = plant.coefficients.C.shape[1]
        Z = replace(declare("Z", outputs, outputs, "Z"), symmetric=True)
        return [*unknowns, Z] if measure is Measure.H2 else unknowns

    @classmethod
    def _further_unknowns(cls, plant: Plant, time: Clock) -> list[Unknown]:
        return []

    @cached_property
    def unknowns(self) -> list[Unknown]:
        declared = self.declared(self.plant, self.structure.system.time, self.measure)
        return [replace(unknown, members=self._members(unknown)) for unknown in declared]

    def _members(self, unknown: Unknown) -> Array:
        """The basis functions on which an unknown may draw. Z is no part of the controller, so it may use them all."""
        structure = self.structure
        if unknown.name == "Z":
            return np.arange(len(structure.basis))
        return structure.certificate_members if unknown.role == "certificate" else structure.gain_members

    @property
    @abstractmethod
    def plant(self) -> Plant:
        """The plant that the conditions are written for."""

    @property
    @abstractmethod
    def units(self) -> Units: ...

    @property
    @abstractmethod
    def speed(self) -> float:
        """The fastest pole of the frozen loops that the units were fitted to."""

    @property
    @abstractmethod
    def stiffness(self) -> float:
        """The ratio of `speed` to the slowest decay, or NaN if some frozen loop could not be stabilised."""

    @abstractmethod
    def excited(self, goal: Goal, share: float) -> Goal:
        """The goal under which the certificate bounds `share` times the covariance that the cost refers to."""

    @abstractmethod
    def calm(self) -> Aim | None:
        """The aim that picks a gentle controller among those that meet a norm; None if there is no choice."""

    @abstractmethod
    def refitted(self, values: Values, objective: float) -> Self:
        """This formulation in new units, in which the given solution and its objective are of size one."""

    @abstractmethod
    def controller(self, values: Values, goal: Goal) -> Controller:
        """The controller that a solution stands for. The values must meet the goal."""

    @abstractmethod
    def stuck_mode(self, suspects: Array) -> Obstacle | None:
        """The obstacle of a frozen point at which no controller can work; a breakdown if that is only nearly so."""

    def cost(self) -> Aim:
        """The aim that minimises the bound on the expected cost, E[tr(Q Y) + 2 tr(N W) + tr(R K Y Kᵀ)]."""
        system, means = self.structure.system, self.structure.gram[0]
        on_mean = {"Y": np.multiply.outer(means, system.Q), "W": np.multiply.outer(means, 2 * system.N.T)}
        return Aim(self.units.weights(on_mean), self.units.weights({"effort": system.R})["effort"])

    def rivals(self) -> Iterator[tuple[Values, Remark]]:
        """Solutions from frozen equations, which may or may not meet the conditions."""
        return iter(())

    @property
    def assumes(self) -> bool:
        """Whether its plant has noise or weights that the user's lacks."""
        return False

    def assuming_less(self) -> Iterator[Self]:
        """Formulations nearer to the plant as given, in the order in which to try them."""
        return iter(())

    def slowed(self, speed: float) -> Self:
        """This formulation with conditions that keep the controller's own poles, if any, near this speed."""
        return self

    @property
    def pace(self) -> float:
        """The speed of the plant and its goal, to which a controller's poles should be in proportion."""
        return own_speed(self.structure) or self.speed

    @property
    def may_be_too_fast(self) -> bool:
        """Whether nothing in the objective keeps the loop's poles in proportion to the plant."""
        return self.measure is not Measure.COST

    def for_another_try(self, fitted: "Formulation") -> "Formulation":
        """The formulation from which to design again, given the one that the last design ended in."""
        return fitted

    def fails_as_built(self, controller: Controller, proof: Proof) -> bool:
        """Whether the loop that the controller's matrices close breaks the goal, though the certificate does not."""
        return False

    def covering(self, cover: Cover, level: Level = "reach") -> list[Condition]:
        """The conditions under which a level set holds the starts and keeps within the limits, if it has any."""
        return []

    def remarks(self) -> list[Remark]:
        return []

    @property
    def certificates(self) -> list[str]:
        """The unknowns that make up the Lyapunov matrix."""
        return [unknown.name for unknown in self.unknowns if unknown.role == "certificate"]

    @property
    def loop(self) -> Loop:
        return whole_loop(self.plant.coefficients, self.structure.system.time)

    def norms(self, goal: Goal) -> tuple[float | None, float | None]:
        """The bounds on the L2 gain and on the H2 norm that a goal in numbers states."""
        l2_gain = None if goal.gamma is None else float(goal.gamma)
        h2_norm = None if goal.variance is None else float(goal.variance) ** 0.5
        return l2_gain, h2_norm

    def conditions(self, goal: Goal) -> list[Condition]:
        """The conditions of a goal, in scaled units. The first is Y ⪰ 0."""
        units = self.units
        return [units.scaled(condition) for condition in conditions(self.plant.coefficients, goal)]

    def homogeneous(self, goal: Goal) -> list[Condition]:
        """The conditions without their constant terms. They have a strict solution exactly if the goal can be met."""
        return Formulation.conditions(self, replace(goal, noise=None))

    def effort_condition(self) -> Condition:
        return self.units.scaled(effort(self.loop, self.structure.system.time))

    def sizes(self, values: Values) -> Array:
        """The eigenvalues of the mean certificates, which are all near one if the units suit this solution."""
        return np.concatenate([np.linalg.eigvalsh(values[name][0]) for name in self.certificates])

    def on_mean(self, M: Array) -> Array:
        """The coefficients on the basis of the constant matrix M. As weights, they act on an unknown's mean."""
        return np.multiply.outer(np.arange(len(self.structure.basis)) == 0, M)

    def in_user_units(self, values: Values) -> dict[str, Array]:
        """The values of the formulation's own unknowns, in the user's units."""
        restored, own = self.units.restore(values), [each for each in self.unknowns if each.name in values]
        return {X.name: he(restored[X.name]) / 2 if X.symmetric else restored[X.name] for X in own}

    def _units(self, unknowns: dict[str, tuple[Array, Array]], rows: Mapping[str, Array]) -> Units:
        """The given units, with those that all formulations share."""
        root, outputs = np.sqrt(self.worth), self.plant.coefficients.C.shape[1]
        ports = {"level": (root * np.eye(1),) * 2, "Z": (root * np.eye(outputs),) * 2}
        return Units({**unknowns, **ports}, {**rows, "port": 1 / root}, self.worth)
