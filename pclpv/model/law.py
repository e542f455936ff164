"""The controller as it runs on the machine: the designed part, with the states that the design put beside the plant.

Those are the integrators of `track`, the filters of weights on z, and the inputs that a delay has not yet let through.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.controller import Controller
from pclpv.model.problem import Problem
from pclpv.model.scheduled import Scheduled, StateSpace, constant, table


@dataclass(frozen=True)
class Law:
    """In deviations from the trim, for measurements y, references r and the input that was really applied:

        xk' = A xk + B y + reference · r + saturation · (applied − u),    u = C xk + D y.

    With a `step`, xk' stands for (xk⁺ − xk) / step. The integrators are the first states. `sensors` gives y from the
    plant's state, and so the trim of y. `integral_gain` says which way each integrator pushes each input: it is their
    columns of C, except behind an observer, where they act through their estimates.
    """

    space: StateSpace
    reference: Array
    saturation: Scheduled
    sensors: Scheduled
    integrators: int
    step: float
    integral_gain: Scheduled

    @property
    def order(self) -> int:
        return self.space.order

    def matrices(self, points: Array) -> list[Array]:
        """Ak, Bk, Ck and Dk; in discrete time the first two give the next state."""
        A, B, C, D = self.space(points)
        return [np.eye(self.order) + self.step * A, self.step * B, C, D] if self.step else [A, B, C, D]


def law_of(spec: Problem, controller: Controller) -> Law:
    plant, core, integrators = controller.plant, controller.core, len(spec.tracked)
    A, B = (table(plant.features, M) for M in (plant.coefficients.A, plant.coefficients.B))
    n, p = spec.physical.n, len(spec.measurements)
    own = plant.n - n if plant.measures_state else integrators  # an observer estimates the weights' states instead
    beside, physical = np.eye(plant.n)[n : n + own], np.eye(plant.n, n)
    if plant.measures_state:
        sensors, from_sensors = constant(np.eye(n)), beside @ A @ physical
    else:
        sensors = table(spec.physical.features, spec.physical.coefficients.Cy)
        from_sensors = constant(np.reshape([each.of_measurements for each in spec.tracked], (integrators, p)))
    # The core reads (y, own states). The law's state is (own states, the core's).
    y_in, own_in = np.eye(p + own, p), np.eye(p + own, own, -p)
    first, second = np.eye(own + core.order, own), np.eye(own + core.order, core.order, -own)
    C, D = core.D @ (own_in @ first.T) + core.C @ second.T, core.D @ y_in
    driven = (first @ beside) @ B
    drift = (first @ beside) @ A @ (beside.T @ first.T) + second @ (core.A @ second.T + core.B @ (own_in @ first.T))
    space = StateSpace(drift + driven @ C, first @ from_sensors + second @ (core.B @ y_in) + driven @ D, C, D)
    estimates_state = core.order and not controller.is_given
    saturation = driven + second @ B if estimates_state else driven
    integrating = np.eye(space.order, integrators)
    acting = second @ np.eye(plant.n, integrators, -n) if estimates_state else integrating
    return Law(space, -integrating, saturation, sensors, integrators, controller.time.step, C @ acting)
