"""The control step of the velocity form, and the choice between it and the usual one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.controllers.controller import Controller
from pclpv.controllers.running.step import ControlStep
from pclpv.functions.expression import Expression
from pclpv.functions.expression import constant as number
from pclpv.functions.substitution import substituted
from pclpv.model.problem import Problem
from pclpv.model.scenario import SimulationOptions
from pclpv.model.scheduled import Scheduled, column, constant, of_signal, signal

_INSTANT = 1e-6  # of a run. Off a clock, the limits act on the increment over this time


@dataclass(frozen=True)
class VelocityStep(ControlStep):
    """u = u_last + Kx (x − x_before) + T Ke e, within the limits. It adds to what was applied, so it cannot wind up.

    On a clock the state is x_before, u_last and, with a delay, the last increments of u over T, the newest first.
    Off a clock the state is u alone, and the signal `y` holds x and then x'.
    """

    @cached_property
    def gain(self) -> Scheduled:
        """On x', the errors and any past increments."""
        return self.controller.core.D.named("K")

    @cached_property
    def parts(self) -> dict[str, np.ndarray]:
        n, m = self.problem.physical.n, self.problem.physical.m
        sizes = {"before": n if self.period else 0, "last": m, "past": self.gain.shape[1] - self.problem.plant.n}
        ends = np.cumsum(list(sizes.values()))
        return dict(zip(sizes, np.split(np.eye(ends[-1]), ends[:-1]), strict=True))

    @cached_property
    def size(self) -> int:
        return self.parts["last"].shape[1]

    @property
    def order(self) -> int:
        return self.size

    @cached_property
    def parameters_in_state(self) -> dict[int, int]:
        """A parameter that is an input is the one last applied, so that there is no algebraic loop."""
        inputs = self.problem.equations.input_of if self.problem.equations else {}
        return {k: len(self.parts["before"]) + j for k, j in inputs.items()}

    @cached_property
    def _resting_state(self) -> tuple[Expression, ...]:
        """The trim, or where no reference relies on one, the first start. The law itself uses neither."""
        options, trim = self.problem.simulate, self.problem.trim.as_known
        return tuple(map(number, options.x0[0])) if trim.is_zero and all(options.reference) else trim.x

    @cached_property
    def x0(self) -> Scheduled:
        return column(self._resting_state)

    @cached_property
    def u0(self) -> Scheduled:
        """The input from which a controller that was not started begins."""
        first = (self.actuators or self.problem.simulate).u0
        assert first is not None
        return constant(first[:, None])

    @cached_property
    def r0(self) -> Scheduled:
        at_rest = dict(enumerate(self._resting_state))
        return column([substituted(each.formula, at_rest) for each in self.problem.tracked])

    @property
    def _lag(self) -> float:
        return self.period or _INSTANT * (self.actuators or self.problem.simulate).duration

    @cached_property
    def _motion(self) -> tuple[Scheduled, Scheduled]:
        """x, and how far it has moved over the last period."""
        n = self.problem.physical.n
        if self.period:
            x = signal("y", n)
            return x, (x - self._state["before"]).named("dx")
        x, rate = (rows @ signal("y", 2 * n) for rows in np.split(np.eye(2 * n), 2))
        return x, rate.times(self._lag)

    @cached_property
    def _error(self) -> Scheduled:
        x, tracked = self._motion[0], self.problem.tracked
        if any(each.nonlinear for each in tracked):
            values = of_signal("tracked", [each.formula for each in tracked], x)
        else:
            values = np.array([each.row for each in tracked]) @ x + np.array([[each.offset] for each in tracked])
        return (values - signal("reference", len(tracked))).named("error")

    @cached_property
    def _increment(self) -> Scheduled:
        on_state, on_error, on_past = np.split(
            np.eye(self.gain.shape[1]), [self.problem.physical.n, self.problem.plant.n], 1
        )
        slow = on_error @ self._error + on_past @ self._state["past"]
        return (self.gain @ (on_state @ self._motion[1] + slow.times(self._lag))).named("increment")

    @cached_property
    def wanted(self) -> Scheduled:
        return (self._state["last"] + self._increment).named("wanted")

    def rate(self, applied: Scheduled) -> Scheduled:
        # applied − u_last would round a small increment away, in single precision above all.
        change = (
            self._increment if applied is self.wanted else self._increment - (self.wanted - applied).named("excess")
        )
        parts, input_rate = self.parts, change.times(1 / self._lag)
        rate = parts["last"].T @ input_rate
        if self.period:
            rate += parts["before"].T / self.period @ self._motion[1]
        if past := len(parts["past"]):
            m = len(parts["last"])
            shifted = np.eye(past, m) @ input_rate + (np.eye(past, k=-m) - np.eye(past)) @ self._state["past"]
            rate += parts["past"].T / self.period @ shifted
        return rate

    def _starting_from(self, u: Scheduled) -> Scheduled:
        state = self.parts["last"].T @ u
        return state + self.parts["before"].T @ self._motion[0] if self.period else state

    @cached_property
    def rest(self) -> Scheduled:
        return self._starting_from(self.u0)

    @cached_property
    def start(self) -> Scheduled:
        """The state whose last input is `reported`, and whose x_before is the present x."""
        return self._starting_from(self.reported)


def control_step(
    problem: Problem,
    controller: Controller,
    period: float = 0.0,
    actuators: SimulationOptions | None = None,
    takes_over: bool = False,
) -> ControlStep:
    """The step of the spec's form."""
    return (VelocityStep if problem.in_velocity_form else ControlStep)(
        problem, controller, period, actuators, takes_over
    )
