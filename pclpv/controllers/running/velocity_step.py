"""The control step of the velocity form."""

from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.running.step import ControlStep
from pclpv.functions.expression import Expression
from pclpv.functions.expression import constant as number
from pclpv.functions.substitution import substituted
from pclpv.model.scheduled import Scheduled, column, constant, of_signal, signal


class VelocityStep(ControlStep):
    """u = u_last + Kx (x − x_before) + T Ke e, within the limits. It adds to what was applied, so it cannot wind up.

    The state is x_before, u_last and, with a delay, the last increments of u over T, the newest first.
    """

    @cached_property
    def gain(self) -> Scheduled:
        """K, which acts on x', the errors and any past increments."""
        return self.controller.core.D.named("K")

    @property
    def matrices(self) -> dict[str, Scheduled]:
        return {"K": self.gain}

    @property
    def _sizes(self) -> dict[str, int]:
        physical = self.problem.physical
        return {"before": physical.n, "last": physical.m, "past": self.gain.shape[1] - self.problem.plant.n}

    @property
    def order(self) -> int:
        return self.size

    @cached_property
    def parameters_in_state(self) -> dict[int, int]:
        """The entry of u_last for each parameter that is an input, so that there is no algebraic loop."""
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

    @cached_property
    def _motion(self) -> tuple[Scheduled, Scheduled]:
        """x, and how far it has moved since the last input."""
        x = signal("y", self.problem.physical.n)
        return x, (x - self._state["before"]).named("dx")

    @property
    def _into_before(self) -> Array:
        """The matrix that puts x where the state remembers it, if it does."""
        return self.parts["before"].T @ np.eye(len(self.parts["before"]), self.problem.physical.n)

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
        return (self.gain @ (on_state @ self._motion[1] + slow.times(self._interval))).named("increment")

    @cached_property
    def wanted(self) -> Scheduled:
        return (self._state["last"] + self._increment).named("wanted")

    def rate(self, applied: Scheduled) -> Scheduled:
        # applied − u_last would round a small increment away, in single precision above all.
        change = (
            self._increment if applied is self.wanted else self._increment - (self.wanted - applied).named("excess")
        )
        parts, input_rate = self.parts, change.times(1 / self._interval)
        rate = parts["last"].T @ input_rate + self._into_before / self._interval @ self._motion[1]
        if past := len(parts["past"]):
            m = len(parts["last"])
            shifted = np.eye(past, m) @ input_rate + (np.eye(past, k=-m) - np.eye(past)) @ self._state["past"]
            rate += parts["past"].T / self.period @ shifted
        return rate

    def _starting_from(self, u: Scheduled) -> Scheduled:
        return self.parts["last"].T @ u + self._into_before @ self._motion[0]

    @cached_property
    def rest(self) -> Scheduled:
        return self._starting_from(self.u0)

    @cached_property
    def start(self) -> Scheduled:
        """The state whose last input is `reported`, and whose x_before is the present x."""
        return self._starting_from(self.reported)
