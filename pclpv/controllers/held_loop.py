"""The loop on a clock as it runs between the samples too.

Its state ξ is that of the loop at the samples, and then the input that is being held. Between samples ξ' = F(ρ) ξ, and
only the physical states move. At a sample ξ⁺ = ξ + period · Δ(ρ) ξ, and only the others do.

In the velocity form the plant's state is v(t) = (x(t) − x(t − period))/period, and its input the last increment of u
over the period. They obey F exactly, with the mean of the Jacobians between those two states and inputs. That mean is
in the convex hull of F over the range, so a certificate covers it if it does not vary with the states or the inputs.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, combine
from pclpv.controllers.controller import Controller
from pclpv.controllers.enclosure import in_features
from pclpv.controllers.feedback import Terms
from pclpv.controllers.running.control_law import with_plain_integrators
from pclpv.model import frozen
from pclpv.model.problem import Problem
from pclpv.model.scheduled import constant, table


@dataclass(frozen=True)
class HeldLoop:
    """A held loop as its `flow` F and its `jump` Δ. Each interval is within `jitter` of the period."""

    flow: Terms
    jump: Terms
    inputs: int
    period: float
    jitter: float

    @classmethod
    def of(cls, problem: Problem, controller: Controller) -> "HeldLoop":
        physical, plant, core, period = problem.physical, controller.plant, controller.core, controller.time.step
        of_plant, xk, held = np.split(np.eye(controller.states + plant.m), [plant.n, controller.states])
        x, beside = np.split(of_plant, [physical.n])
        flow = table(physical.features, x.T @ (physical.coefficients.A @ x + physical.coefficients.B @ held))

        c = plant.coefficients
        y = constant(of_plant) if plant.measures_state else table(plant.features, c.Cy @ of_plant)
        A, B = (table(plant.features, M) for M in (c.A, c.B))
        if problem.in_velocity_form:  # ξ holds the errors of the last sample, and the controller reads the present ones
            A, B = with_plain_integrators(problem, A, B)
            errors = np.eye(plant.n)[physical.n : problem.plant.n]
            y = y + (period * errors.T @ errors) @ A @ of_plant
        command = core.D @ y + core.C @ xk
        acting = constant(of_plant[-plant.m :]) if problem.design.delay else command  # the oldest command on its way
        A_beside, B_beside = (np.eye(plant.n)[physical.n :] @ M for M in (A, B))
        jump = beside.T @ (A_beside @ of_plant + B_beside @ command) + xk.T @ (core.A @ xk + core.B @ y)
        jump = jump + (held.T / period) @ (acting - held)
        terms = (in_features(each, problem.low, problem.high) for each in (flow, jump))
        return cls(next(terms), next(terms), plant.m, period, problem.design.jitter or 0.0)

    @property
    def size(self) -> int:
        return self.flow[1].shape[1]

    @property
    def longest(self) -> float:
        return self.period + self.jitter

    def at(self, points: Array) -> tuple[Array, Array]:
        """F and Δ."""
        F, jump = (combine(features(points), stack) for features, stack in (self.flow, self.jump))
        return F, jump

    def transition(self, points: Array, interval: float) -> Array:
        """The map of ξ from just before one sample to just before the next, while ρ is constant."""
        F, jump = self.at(points)
        with np.errstate(all="ignore"):
            return scipy.linalg.expm(interval * F) @ (np.eye(self.size) + self.period * jump)

    def turn(self, points: Array) -> float:
        """How far the plant moves in the longest interval, in radians of its fastest pole, open or closed."""
        F, jump = self.at(points)
        closed = F @ (np.eye(self.size) + self.period * jump)
        return self.longest * float(frozen.highest_frequency(np.concatenate([F, closed])).max())
