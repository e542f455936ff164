"""A full-order controller from y to u: state feedback in Y and W, an observer in X and L, and their coupling."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pclpv.base.arrays import Array, combine, inverse
from pclpv.controllers.controller import Controller
from pclpv.controllers.feedback import Feedback
from pclpv.controllers.observer import observer_on
from pclpv.lmi import loops
from pclpv.lmi.affine import Condition, block
from pclpv.lmi.conditions import Goal, Level, conditions
from pclpv.lmi.program import Unknown
from pclpv.lmi.units import Units
from pclpv.model.clock import Clock
from pclpv.model.plant import Plant
from pclpv.model.problem import Problem
from pclpv.requirements import pole_requirements
from pclpv.requirements.frequency import disc
from pclpv.synthesis import scaling, thresholds
from pclpv.synthesis.formulations import observer_units
from pclpv.synthesis.formulations.base import (
    Aim,
    Formulation,
    Measure,
    StoredCertificate,
    Values,
    declare,
    declare_certificate,
    own_speed,
)
from pclpv.synthesis.outcomes import NoSolution, Obstacle, Regularised, Remark, StuckMode, breakdown_as_no_solution
from pclpv.synthesis.scaling import Coordinates
from pclpv.synthesis.singular import regularised
from pclpv.synthesis.structure import Structure
from pclpv.synthesis.stuck_modes import stuck_mode
from pclpv.verification.dissipation import broken_by_rounding
from pclpv.verification.frozen.poles import Poles
from pclpv.verification.proof.branch_and_bound import Proof
from pclpv.verification.proof.claim import goal_of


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
    needs_centre = True  # near the edge, its poles are faster or slower than they need be

    @classmethod
    def variants(cls, structure: Structure, measure: Measure) -> list[Self]:
        may_vary = observer_on(structure.system.time).may_vary if structure.varying else "Y"
        return [cls.of(structure, measure, varies) for varies in may_vary]

    @classmethod
    def restored(cls, problem: Problem, feedback: Feedback | None, stored: StoredCertificate) -> Controller:
        system, kind = problem.system, observer_on(problem.system.time)
        goal = replace(goal_of(problem, []), gamma=None if stored.measure is Measure.COST else 1.0)
        declared = cls.declared(system.posed, system.time, stored.measure)
        certificate = stored.of([X for X in declared if X.columns and (X.name != "Ahat" or goal.needs_A_hat)])
        varying = [name for name in "XY" if certificate[name][1:].any()]
        if len(varying) > 1:
            raise ValueError("X and Y both vary")
        if varying and varying[0] not in kind.may_vary:
            raise ValueError(f"{varying[0]} varies, which it cannot in discrete time")
        return kind(system, stored.basis, certificate, *stored.norms)

    @classmethod
    def of(cls, structure: Structure, measure: Measure, varies: str, share: float = thresholds.FIRST_SHARE) -> Self:
        system, pilots = structure.system, structure.pilots
        has_ports = system.poses_lqg or measure is not Measure.COST
        is_delayed = bool(structure.problem.design.delay)
        plant, added = regularised(system.posed, pilots, share, is_delayed) if has_ports else (system.posed, None)
        for_units = plant if has_ports else regularised(system.cost_ports, pilots, share)[0]
        frozen = scaling.hastened(for_units.at(pilots), system.time, system.alpha)
        excited = observer_units.with_unsure_commands(frozen, system.time) if is_delayed else frozen
        control, estimation, worth = observer_units.first_coordinates(excited, structure, measure)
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

    @classmethod
    def _further_unknowns(cls, plant: Plant, time: Clock) -> list[Unknown]:
        n, direct = plant.n, observer_on(time).direct_sensors(plant.coefficients)
        return [
            declare_certificate("X", n, "observer"),
            declare("L", plant.measured, n, "observer"),
            declare("Ahat", n, n, "Ahat"),
            declare("Dhat", plant.m, len(direct), "Dhat"),
        ]

    def _members(self, unknown: Unknown) -> Array:
        if unknown.role == "certificate" and unknown.name != self.varies:
            return np.zeros(1, int)
        return np.arange(len(self.structure.basis)) if unknown.name == "Ahat" else super()._members(unknown)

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
        c, time = self.plant.coefficients, self.structure.system.time
        chosen, step = observer_on(time).direct_sensors(c), time.unit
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
        limits = [replace(disc(side, radius), name=name) for name, side in sides.items()]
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
        return observer_on(system.time)(system, self.structure.basis, certificate, *self.norms(goal))

    def stuck_mode(self, suspects: Array) -> Obstacle | None:
        problem = self.structure.problem
        found = [stuck_mode(problem, self.plant, suspects, unseen) for unseen in (True, False)]
        return max(found, key=lambda each: (isinstance(each, StuckMode), each is not None))

    @property
    def may_be_too_fast(self) -> bool:
        return True

    def for_another_try(self, fitted: Formulation) -> Formulation:
        """This one, since fitted units follow an X or a Y that the optimum lets run away."""
        return self

    def fails_as_built(self, controller: Controller, proof: Proof) -> bool:
        problem, is_proved = self.structure.problem, proof.verdict == "proved"
        poles = Poles(problem, controller)
        with suppress(NoSolution), breakdown_as_no_solution():
            worst = [
                poles.worst(each.on_poles(controller.time), None, is_proved) for each in pole_requirements(problem)
            ]
            is_in_doubt = not is_proved and not worst[0].is_inside
            return is_in_doubt or any(pole.violates for pole in worst) or bool(broken_by_rounding(controller, problem))
        return True

    def remarks(self) -> list[Remark]:
        return [self.added] if self.added else []
