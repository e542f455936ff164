"""The linear controller on the machine: the designed part, with the states that the design put beside the plant.

Those are the integrators of `track`, the filters of weights on z, and the inputs that a delay has not yet let through.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.antiwindup import conditioning_gain
from pclpv.controllers.running.discretisation import Discretised
from pclpv.model.clock import Clock
from pclpv.model.problem import Problem
from pclpv.model.scheduled import Scheduled, StateSpace, constant, table

_SINGULAR = 1e13  # a condition number


@dataclass(frozen=True)
class ControlLaw:
    """A linear system in deviations from the trim, from the measurements y and the references r to the inputs:

        xk' = A xk + B y + reference · r + saturation · (applied − u),    u = C xk + D y + feedforward · r.

    With a `step`, xk' stands for (xk⁺ − xk) / step. The first states are `integrators`, which stop at a limit.
    `sensors` gives y from the plant's state, and `typical` is a point of the range, as (1, d). The saturation is found
    only when it is asked for, since no proof needs it.
    """

    space: StateSpace
    reference: Scheduled
    feedforward: Scheduled
    find_saturation: Callable[[], Scheduled]
    sensors: Scheduled
    integrators: int
    step: float
    typical: Array
    find_following: Callable[[], Scheduled] | None = None  # see `Discretised.following`
    integrates_at_once: bool = False  # on a clock, the present error reaches u, as in the velocity form

    @property
    def order(self) -> int:
        return self.space.order

    @property
    def time(self) -> Clock:
        return Clock.every(self.step)

    @cached_property
    def saturation(self) -> Scheduled:
        return self.find_saturation().named("saturation")

    def matrices(self, points: Array) -> list[Array]:
        """Ak, Bk, Ck and Dk; in discrete time the first two give the next state."""
        A, B, C, D = self.space(points)
        return [self.time.written(A, np.eye(self.order)), self.time.unit * B, C, D]

    def every(self, period: float) -> "ControlLaw":
        """The law exactly as it is exported for this period. A discrete one, or one with no period, stays as it is."""
        if self.time.period_for(period) == self.step:
            return self
        if self.order == self.integrators:
            return self.stepping(period)
        stepped = Discretised(self.space.A, self.space.C, self.integrators, period)
        B, D = stepped.input(self.space.B, self.space.D)
        reference, feedforward = stepped.input(self.reference, self.feedforward)
        return replace(
            self,
            space=StateSpace(stepped.A, B, stepped.C, D),
            reference=reference,
            feedforward=feedforward,
            find_saturation=lambda: stepped.saturation(self.saturation),
            find_following=lambda: stepped.following(self.saturation),
            step=period,
        )

    def stepping(self, period: float) -> "ControlLaw":
        """The law with this step, for states that follow Euler's rule. A step of 0 changes nothing."""
        if not self.integrates_at_once:
            return replace(self, step=period)
        A, B, C, D = self.space.A, self.space.B, self.space.C, self.space.D
        ahead = period * np.diag(np.arange(self.order) < self.integrators)
        from_y, from_reference = ahead @ B, ahead @ self.reference
        return replace(
            self,
            space=StateSpace(A, B + A @ from_y, C, D + C @ from_y),
            reference=self.reference + A @ from_reference,
            feedforward=self.feedforward + C @ from_reference,
            step=period,
        )

    def at_rest(self, y: Scheduled, r: Scheduled, u: Scheduled) -> Scheduled:
        """The state to which the law settles while these signals stay as they are, with the integrators at zero."""
        direct = self.space.D @ y + self.feedforward @ r
        return self._settled(self.space.B @ y + self.reference @ r + self.saturation @ (u - direct))

    @cached_property
    def integrator_directions(self) -> Scheduled:
        """How the settled state changes with each integrator, while the inputs are held."""
        integrating = np.eye(self.order, self.integrators)
        return self._settled(self.while_clipped @ integrating) + integrating

    @cached_property
    def while_clipped(self) -> Scheduled:
        """The state matrix while every input stays at a limit."""
        return self.space.A - self.saturation @ self.space.C

    def _settled(self, drive: Scheduled) -> Scheduled:
        """Where the states after the integrators come to rest under this drive; at zero if they never do."""
        others = np.eye(self.order)[self.integrators :]
        dynamics = others @ self.while_clipped @ others.T
        typical = np.nan_to_num(dynamics(self.typical)[0])
        for axis in (0, 1):
            typical = typical / np.maximum(np.abs(typical).max(axis=axis, keepdims=True, initial=0.0), 1e-300)
        if not len(others) or not np.linalg.cond(typical) < _SINGULAR:
            return constant(np.zeros(drive.shape))
        return -others.T @ (dynamics.inverse(is_definite=False) @ (others @ drive))


def law_of(problem: Problem, controller: Controller) -> ControlLaw:
    """The whole linear law of a controller that was made for this problem."""
    if controller.digital_law:
        return controller.digital_law
    plant, core, integrators = controller.plant, controller.core, len(problem.integrated)
    A, B = (table(plant.features, M) for M in (plant.coefficients.A, plant.coefficients.B))
    n, p = problem.physical.n, len(problem.measurements)
    if problem.in_velocity_form:
        A, B = with_plain_integrators(problem, A, B)
    own = plant.n - n if plant.measures_state else integrators  # an observer estimates the weights' states instead
    beside, physical = np.eye(plant.n)[n : n + own], np.eye(plant.n, n)
    if plant.measures_state:
        sensors, from_sensors = constant(np.eye(n)), beside @ A @ physical
    else:
        sensors = table(problem.physical.features, problem.physical.coefficients.Cy)
        from_sensors = constant(np.reshape([each.of_measurements for each in problem.integrated], (integrators, p)))
    # The core reads (y, own states). The law's state is (own states, the core's).
    y_in, own_in = np.eye(p + own, p), np.eye(p + own, own, -p)
    first, second = np.eye(own + core.order, own), np.eye(own + core.order, core.order, -own)
    Ak, Bk, Ck = core.A.named("Ak"), core.B.named("Bk"), core.C.named("Ck")
    Dk = core.D.named("Dk" if core.order else "K")
    C, D = Dk @ (own_in @ first.T) + Ck @ second.T, Dk @ y_in
    driven = (first @ beside) @ B
    drift = (first @ beside) @ A @ (beside.T @ first.T) + second @ (Ak @ second.T + Bk @ (own_in @ first.T))
    from_y = first @ from_sensors + second @ (Bk @ y_in) + driven @ D
    into_integrators = constant(-np.eye(own + core.order, integrators)), constant(np.zeros((plant.m, integrators)))
    reference, feedforward = controller.references or into_integrators
    law = ControlLaw(
        StateSpace(drift + driven @ C, from_y, C, D),
        reference=reference.named("Br"),
        feedforward=feedforward.named("Dr"),
        find_saturation=lambda: driven + second @ conditioning_gain(problem, controller),
        sensors=sensors,
        integrators=integrators + controller.integrators,
        step=controller.time.step,
        typical=problem.means[None],
        integrates_at_once=problem.in_velocity_form,
    )
    return law.stepping(law.step)


def with_plain_integrators(problem: Problem, A: Scheduled, B: Scheduled) -> tuple[Scheduled, Scheduled]:
    """A and B with integrators of the errors in the errors' rows. Frozen, the velocity form is a PI controller."""
    size, designed = A.shape[0], problem.plant.n
    is_error = np.isin(np.arange(size), range(problem.physical.n, designed))
    gradients = (
        problem.plant.coefficients.A / problem.clock.of_plant.unit * is_error[:designed, None] * ~is_error[:designed]
    )
    integrating = table(problem.plant.features, np.pad(gradients, ((0, 0), *[(0, size - designed)] * 2)))
    others = np.diag(~is_error).astype(float)
    return others @ A + integrating, others @ B
