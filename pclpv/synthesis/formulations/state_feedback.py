"""State feedback u = K x, in the unknowns Y and W = K Y."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pclpv.base.arrays import Array, combine, inverse, whitener
from pclpv.chaos.rules import finer_rules
from pclpv.controllers.controller import Controller
from pclpv.controllers.feedback import Feedback
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal, Level
from pclpv.lmi.program import Variables
from pclpv.lmi.units import Units
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices, Plant
from pclpv.model.problem import Problem
from pclpv.model.response import resonant_gain
from pclpv.synthesis import scaling, thresholds
from pclpv.synthesis.cover import Cover
from pclpv.synthesis.formulations.base import Aim, Formulation, Measure, StoredCertificate, Values
from pclpv.synthesis.outcomes import FrozenDesignTaken, Obstacle, Remark
from pclpv.synthesis.scaling import Coordinates, Weights
from pclpv.synthesis.structure import Structure
from pclpv.synthesis.stuck_modes import stuck_mode

_FITTING_NODES = 300  # for a schedule of LQR gains; it is only a rival, so it need not be exact


@dataclass(frozen=True)
class StateFeedback(Formulation):
    coordinates: Coordinates

    @classmethod
    def variants(cls, structure: Structure, measure: Measure) -> list[Self]:
        blank = cls(structure, measure, 1.0, Coordinates(np.eye(0), np.eye(0), np.ones(1), 1.0))
        time, frozen = structure.system.time, blank.frozen(structure.pilots)
        weights = blank.cost_weights(frozen) if measure is Measure.COST else scaling.port_weights(frozen)
        coordinates, worth = first_coordinates(frozen, weights, time, measure)
        return [replace(blank, worth=worth, coordinates=coordinates)._with_inputs_for_cost()]

    @classmethod
    def restored(cls, problem: Problem, feedback: Feedback | None, stored: StoredCertificate) -> Controller:
        system = problem.system
        certificate = stored.of(cls.declared(system.posed, system.time, stored.measure))
        return Controller(system, stored.basis, certificate, *stored.norms)

    def cost_weights(self, frozen: Matrices) -> Weights:
        system = self.structure.system
        return Weights(system.Q, system.R, system.N, system.X0)

    def frozen(self, points: Array) -> Matrices:
        """The plants that must be stable for the goal's decay rate to hold."""
        return scaling.hastened(self.plant.at(points), self.structure.system.time, self.structure.problem.design.alpha)

    @property
    def plant(self) -> Plant:
        return self.structure.plant

    @cached_property
    def units(self) -> Units:
        own = self.coordinates
        return self._units(
            own.unknowns("Y", "W") | {"effort": (own.S, own.S)}, own.rows("plant") | {"input": inverse(own.S)}
        )

    @property
    def speed(self) -> float:
        return self.coordinates.speed

    @property
    def stiffness(self) -> float:
        return self.coordinates.stiffness

    def excited(self, goal: Goal, share: float) -> Goal:
        return replace(goal, offset=share * self.structure.system.X0)

    def conditions(self, goal: Goal) -> list[Condition]:
        cover = self.structure.cover
        return super().conditions(goal) + (self.covering(cover) if cover else [])

    def covering(self, cover: Cover, level: Level = "reach") -> list[Condition]:
        return cover.conditions(self.loop, self.coordinates, level=level)

    def at(self, values: Values, points: Array) -> tuple[Array, Array]:
        """Y and W at these points, in scaled units."""
        phi = self.structure.basis(points)
        return combine(phi, values["Y"]), combine(phi, values["W"])

    def selectors(self, variables: Variables, points: Array) -> tuple[Array, Array, slice]:
        """The matrices that give Y and W at each point from their coefficients stacked, and that stack's entries."""
        phi, (Y, W, *_) = self.structure.basis(points), self.unknowns
        for_Y, for_W = (np.kron(phi[:, None, own.members], np.eye(own.rows)) for own in (Y, W))
        padded = (
            np.pad(for_Y, ((0, 0), (0, 0), (0, for_W.shape[2]))),
            np.pad(for_W, ((0, 0), (0, 0), (for_Y.shape[2], 0))),
        )
        return *padded, slice(variables.spans["Y"].start, variables.spans["W"].stop)

    def calm(self) -> Aim | None:
        return Aim({"Y": self.on_mean(thresholds.SMALL_Y_WEIGHT * np.eye(self.plant.n))}, np.eye(self.plant.m))

    def refitted(self, values: Values, objective: float) -> Self:
        pilots, reach = self.structure.pilots, thresholds.REFIT_REACH
        Y, W = self.at(values, pilots)
        fitted = self.coordinates.refitted(
            self.frozen(pilots), values["Y"][0], W @ inverse(Y), self.structure.system.time, reach
        )
        worth = self.worth * float(np.clip(objective, 1 / reach, reach))
        return replace(self, coordinates=fitted, worth=worth)._with_inputs_for_cost()

    def _with_inputs_for_cost(self) -> Self:
        """This formulation, with the inputs in units in which a cost weighs them by the identity."""
        if self.measure is not Measure.COST:
            return self
        S = whitener(self.structure.system.R).T * np.sqrt(self.worth)
        return replace(self, coordinates=replace(self.coordinates, S=S))

    def controller(self, values: Values, goal: Goal) -> Controller:
        return Controller(self.structure.system, self.structure.basis, self.in_user_units(values), *self.norms(goal))

    def stuck_mode(self, suspects: Array) -> Obstacle | None:
        return stuck_mode(self.structure.problem, self.plant, suspects)

    def rivals(self) -> Iterator[tuple[Values, Remark]]:
        """The frozen LQR gains fitted in the basis, and the open loop, each certified by its mean Gramian."""
        structure, own, time = self.structure, self.coordinates, self.structure.system.time
        nodes, shares = list(finer_rules(structure.problem.laws, structure.problem.edges, _FITTING_NODES, 2))[0]
        phi, frozen, weights = (
            structure.basis(nodes),
            own.express(self.frozen(nodes)),
            self.cost_weights(self.frozen(nodes)),
        )
        into, members = inverse(own.T), structure.gain_members
        gains = {True: np.zeros(frozen.B.mT.shape)}
        if len(members):
            gains[False] = time.optimal_gain(
                frozen.A, frozen.B, own.T.T @ weights.Q @ own.T, weights.R, own.T.T @ weights.N
            )[1]
        for is_open_loop, K in gains.items():
            excitation = into @ weights.X0 @ into.T + thresholds.MARGIN_BETWEEN_POINTS * np.diag(1 / own.lingering)
            Y = np.tensordot(shares, time.lyapunov((frozen.A + frozen.B @ K).mT, excitation), 1)
            if np.isfinite(Y).all():
                W = np.zeros((len(structure.basis), *K.shape[1:]))
                fit = np.linalg.pinv(np.sqrt(shares)[:, None] * phi[:, members]) * np.sqrt(shares)
                W[members] = np.tensordot(fit, inverse(own.S) @ K @ Y, 1)
                yield {"Y": self.on_mean(Y), "W": W}, FrozenDesignTaken(is_open_loop)


def first_coordinates(frozen: Matrices, weights: Weights, time: Clock, measure: Measure) -> tuple[Coordinates, float]:
    """Coordinates and a unit for the objective, from LQR designs for a stack of frozen plants."""
    pilots = scaling.pilot_designs(frozen, weights, time)
    plant, coordinates, worth = pilots.plant, pilots.coordinates, pilots.worth
    if not len(plant.A):
        reach = np.linalg.norm(inverse(coordinates.T) @ frozen.B, axis=1).mean(axis=0)
        return replace(coordinates, S=np.diag(coordinates.speed / np.where(reach > 0, reach, coordinates.speed))), worth
    if measure is Measure.L2:
        worth = float(resonant_gain(pilots.loops, plant.Bw, plant.C + plant.D @ plant.K, plant.Dw, time).max()) or 1.0
        coordinates = scaling.balanced(pilots, weights, time)
    coordinates = replace(coordinates, is_guess=not pilots.all_stable)
    return coordinates.with_inputs_like(pilots.gains), worth * (time.noise_unit if measure is Measure.H2 else 1.0)
