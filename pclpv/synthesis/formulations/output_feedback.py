"""A full-order controller from y to u: state feedback in Y and W, an observer in X and L, and their coupling."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pclpv.base.arrays import Array, combine, he, inverse, whitener
from pclpv.controllers.controller import Controller
from pclpv.controllers.observer import Observer, direct_sensors
from pclpv.lmi import loops
from pclpv.lmi.affine import Condition, block
from pclpv.lmi.conditions import Goal, Level, conditions, frequency
from pclpv.lmi.program import Unknown
from pclpv.lmi.units import Units
from pclpv.model.clock import Clock, stage_weight
from pclpv.model.plant import Matrices, Plant
from pclpv.model.response import resonant_gain
from pclpv.synthesis import scaling, thresholds
from pclpv.synthesis.formulations.base import Aim, Formulation, Measure, Values, own_speed
from pclpv.synthesis.outcomes import Obstacle, Regularised, Remark, StuckMode
from pclpv.synthesis.scaling import Coordinates, Pilots, Weights
from pclpv.synthesis.singular import regularised
from pclpv.synthesis.structure import Structure
from pclpv.synthesis.stuck_modes import stuck_mode


@dataclass(frozen=True)
class OutputFeedback(Formulation):
    """The design of a full-order controller from the measurements.

    Only the certificate named in `varies` depends on the parameters, or the controller would need their rates.
    `regular` is the plant with the noise and weights that `added` describes, if it lacked any.
    """

    regular: Plant
    added: Regularised | None
    varies: str
    control: Coordinates
    estimation: Coordinates
    first_pace: float
    speed_limit: float | None = None

    back_offs = thresholds.OBSERVER_BACK_OFFS

    @classmethod
    def of(cls, structure: Structure, measure: Measure, varies: str, share: float = thresholds.FIRST_SHARE) -> Self:
        system, pilots = structure.system, structure.pilots
        has_ports = system.poses_lqg or measure is not Measure.COST
        is_delayed = bool(structure.problem.design.delay)
        plant, added = regularised(system.posed, pilots, share, is_delayed) if has_ports else (system.posed, None)
        for_units = plant if has_ports else regularised(system.cost_ports, pilots, share)[0]
        frozen = scaling.hastened(for_units.at(pilots), system.time, system.alpha)
        excited = _with_unsure_commands(frozen, system.time) if is_delayed else frozen
        control, estimation, worth = _first_coordinates(excited, structure, measure)
        # The weights of a cost ask for the poles of its LQG loops, however fast. A norm leaves most poles free.
        asked = max(control.speed, estimation.speed)
        if measure is not Measure.COST:
            asked = min(scaling.typical_speed(side) for side in (frozen, loops.transposed(frozen)))
        pace = max(own_speed(structure), asked) or control.speed
        return cls(structure, measure, worth, plant, added, varies, control, estimation, pace)

    @property
    def assumes(self) -> bool:
        return self.added is not None

    def assuming_less(self) -> Iterator[Self]:
        """Formulations with smaller shares of assumed noise and weight: each in fresh units, then in the present."""
        for step in thresholds.SHARE_STEPS:
            if self.added and (share := self.added.share / step) > thresholds.LEAST_SHARE / 2:
                fresh = replace(self.of(self.structure, self.measure, self.varies, share), first_pace=self.pace)
                yield fresh
                yield replace(self, regular=fresh.regular, added=fresh.added)

    def slowed(self, speed: float) -> Self:
        return replace(self, speed_limit=speed)

    @property
    def pace(self) -> float:
        return self.first_pace

    @property
    def plant(self) -> Plant:
        return self.regular

    @property
    def unknowns(self) -> list[Unknown]:
        structure, (p, n), m = self.structure, self.plant.coefficients.Cy.shape[1:], self.plant.m
        Y, X = (structure.certificate_members if name == self.varies else np.zeros(1, int) for name in "YX")
        return [
            Unknown("Y", n, n, Y, "plant", symmetric=True, role="certificate"),
            Unknown("W", m, n, structure.gain_members, "plant"),
            Unknown("X", n, n, X, "observer", symmetric=True, role="certificate"),
            Unknown("L", p, n, structure.gain_members, "observer"),
            Unknown("Ahat", n, n, np.arange(len(structure.basis)), "Ahat"),
            Unknown("Dhat", m, len(direct_sensors(self.plant.coefficients)), structure.gain_members, "Dhat"),
            *self._variance_unknowns(),
        ]

    @cached_property
    def units(self) -> Units:
        control, estimation = self.control, self.estimation
        rows = control.rows("plant") | estimation.rows("observer") | {"input": inverse(control.S)}
        unknowns = control.unknowns("Y", "W") | estimation.unknowns("X", "L") | {"effort": (control.S, control.S)}
        unknowns["Ahat"] = inverse(rows["observer flow"]), inverse(rows["plant flow"])
        unknowns["Dhat"] = control.S, np.diag(1 / self._sizes_of_direct_sensors())
        return self._units(unknowns, rows)

    def _sizes_of_direct_sensors(self) -> Array:
        """The typical reading of each sensor on which Dk acts, noise included."""
        c = self.plant.coefficients
        chosen, step = direct_sensors(c), self.structure.system.time.unit
        noise = c.Dyw[0] / np.sqrt(step * (self.worth if self.measure is Measure.L2 else 1.0))
        sizes = np.linalg.norm(chosen @ np.hstack([c.Cy[0] @ self.control.T, noise]), axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def speed(self) -> float:
        return max(self.control.speed, self.estimation.speed)

    @property
    def stiffness(self) -> float:
        return float(np.max([self.control.stiffness, self.estimation.stiffness]))

    def excited(self, goal: Goal, share: float) -> Goal:
        return replace(goal, noise=share)

    def homogeneous(self, goal: Goal) -> list[Condition]:
        """The conditions of the feedback and of the observer, without their coupling.

        Any two solutions meet the coupling once they are large enough.
        """
        c, goal = self.plant.coefficients, replace(goal, noise=None)
        control, estimation = loops.state_feedback(c), loops.observer(c)
        both = block([[control.Y, None], [None, estimation.Y]])
        found = [Condition.of("positive", -both / 2, control.rows("state") + estimation.rows("state"))]
        found += conditions(c, goal, control)[1:]
        found += [replace(each, name=f"observer {each.name}") for each in conditions(c, goal, estimation)[1:]]
        return [self.units.scaled(each) for each in found]

    def conditions(self, goal: Goal) -> list[Condition]:
        """The goal's conditions, and those of any limit to the controller's speed.

        A controller is fast if its feedback is, or its observer, or if Y − X⁻¹, by which it divides, is small.
        """
        found = super().conditions(goal)
        if self.speed_limit is None:
            return found
        c, radius = self.plant.coefficients, self.structure.system.time.disc_within(self.speed_limit)
        sides = {"speed": loops.state_feedback(c), "observer speed": loops.observer(c)}
        limits = [replace(frequency(side, radius), name=name) for name, side in sides.items()]
        limits.append(self._apart("least apart", (1 + self.pace / self.speed_limit) ** 0.5))
        return found + [self.units.scaled(each) for each in limits]

    def _apart(self, name: str, beta: Level) -> Condition:
        """The condition [Y, βI; βI, X] ⪰ 0."""
        c = self.plant.coefficients
        control, estimation = loops.state_feedback(c), loops.observer(c)
        # fmt: off
        half = -block([[control.Y / 2, control.symbols.identity(self.plant.n, beta)],
                       [None,          estimation.Y / 2]])
        # fmt: on
        return Condition.of(name, half, control.rows("state") + estimation.rows("state"))

    def calm(self) -> Aim | None:
        """The aim of the largest β in `_apart`, since the controller divides by Y − X⁻¹."""
        identity = self.loop.symbols.identity
        enough = Condition.of("enough", (identity(1, "beta") - identity(1, thresholds.WIDEST_APART)) / 2, (("", 1),))
        small = self.on_mean(thresholds.SMALL_Y_WEIGHT * np.eye(self.plant.n))
        weights = {"beta": self.on_mean(-np.ones((1, 1))), "Y": small, "X": small}
        return Aim(weights, None, (self.units.scaled(self._apart("apart", "beta")), enough))

    def refitted(self, values: Values, objective: float) -> Self:
        structure, reach = self.structure, thresholds.REFIT_REACH
        frozen = scaling.hastened(self.plant.at(structure.pilots), structure.system.time, structure.system.alpha)
        at_pilots = {name: combine(structure.basis(structure.pilots), values[name]) for name in ("Y", "W", "X", "L")}
        control, estimation = (
            own.refitted(plant, values[Y][0], at_pilots[W] @ inverse(at_pilots[Y]), structure.system.time, reach)
            for own, plant, Y, W in (
                (self.control, frozen, "Y", "W"),
                (self.estimation, loops.transposed(frozen), "X", "L"),
            )
        )
        worth = self.worth * float(np.clip(objective, 1 / reach, reach))
        return replace(self, control=control, estimation=estimation, worth=worth)

    def controller(self, values: Values, goal: Goal) -> Controller:
        system, certificate = self.structure.system, self.in_user_units(values)
        if "Z" in certificate:  # the outputs that were assumed are no part of the claim
            outputs = system.posed.coefficients.C.shape[1]
            certificate["Z"] = certificate["Z"][:, :outputs, :outputs]
        return Observer(system, self.structure.basis, certificate, *self.norms(goal))

    def stuck_mode(self, suspects: Array) -> Obstacle | None:
        problem = self.structure.problem
        found = [stuck_mode(problem, self.plant, suspects, unseen) for unseen in (True, False)]
        return max(found, key=lambda each: (isinstance(each, StuckMode), each is not None))

    def remarks(self) -> list[Remark]:
        return [self.added] if self.added else []


def _with_unsure_commands(frozen: Matrices, time: Clock) -> Matrices:
    """Delayed plants with a little noise on each command, to take units from.

    The observer knows its own past commands exactly, so X would have no finite size for them.
    """
    pilots = scaling.pilot_designs(frozen, scaling.port_weights(frozen), time)
    variances = (pilots.plant.K**2).sum(axis=(0, 2)) / max(len(pilots.plant.K), 1)
    noise = frozen.B * np.sqrt(thresholds.UNSURE_COMMANDS * time.step * variances)
    added = ((0, 0), (0, 0), (0, len(variances)))
    Bw = np.concatenate([frozen.Bw, noise], axis=2)
    return replace(frozen, Bw=Bw, Dw=np.pad(frozen.Dw, added), Dyw=np.pad(frozen.Dyw, added))


def _cost_matrices(pilots: Pilots, weights: Weights, structure: Structure) -> Array:
    """The mean solution of the pilots' Riccati equations, in their coordinates."""
    T = pilots.coordinates.T
    weight = stage_weight(T.T @ weights.Q @ T, weights.R, T.T @ weights.N, pilots.plant.K)
    return he(structure.system.time.lyapunov(pilots.loops, weight).mean(axis=0)) / 2


def _first_coordinates(
    frozen: Matrices, structure: Structure, measure: Measure
) -> tuple[Coordinates, Coordinates, float]:
    """Coordinates for the feedback and the observer, and a unit for the objective, from frozen LQG designs.

    Y is near the covariance of the state, and X⁻¹ near that of the estimate's error. For an L2 gain γ, Y and X are near
    γ over the solutions of the two Riccati equations instead.
    """
    time, sides = structure.system.time, (frozen, loops.transposed(frozen))
    speed = min(scaling.typical_speed(side) for side in sides)
    weights = [scaling.port_weights(side, speed) for side in sides]
    control, estimation = (scaling.pilot_designs(side, own, time) for side, own in zip(sides, weights, strict=True))
    guess = replace(control.coordinates, is_guess=True), estimation.coordinates, control.worth
    if not (control.all_stable and estimation.all_stable):
        return guess
    to_go, error = (_cost_matrices(*pair, structure) for pair in zip((control, estimation), weights, strict=True))
    if not (np.isfinite(to_go).all() and np.isfinite(error).all()):
        return guess
    K, L = control.gains, estimation.gains.mT
    lqg = frozen.closed_by(frozen.A + frozen.B @ K + L @ frozen.Cy, -L, K, np.zeros((len(K), K.shape[1], L.shape[2])))
    if measure is Measure.L2:
        worth = float(resonant_gain(lqg.A, lqg.Bw, lqg.C, lqg.Dw, time).max()) or 1.0
        Y, X = worth * _inverse_of(to_go), worth * _inverse_of(error)
    else:
        covariances, n = time.lyapunov(lqg.A.mT, lqg.Bw @ lqg.Bw.mT), K.shape[2]
        worth = float(((lqg.C @ covariances) * lqg.C).sum(axis=(1, 2)).mean()) or 1.0
        into, back = inverse(control.coordinates.T), inverse(estimation.coordinates.T)
        Y = into @ (covariances[:, :n, :n].mean(axis=0) + back.T @ error @ back) @ into.T
        X = _inverse_of(error)
    if not np.isfinite(worth):  # rounding has put a slow pole of the whole loop on the boundary
        return guess
    first, second = (
        pilots.coordinates.fitted(certificate, pilots.loops, time).with_inputs_like(pilots.gains)
        for pilots, certificate in ((control, Y), (estimation, X))
    )
    return first, second, worth


def _inverse_of(M: Array) -> Array:
    G = whitener(M, 1e-12)
    return G.T @ G
