"""The control step, evaluated for a stack of loops."""

from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.running.step import ControlStep
from pclpv.model.scheduled import Evaluator


class Regulator:
    """The step on arrays with a row for each loop. With `hold`, it sees ρ clamped to the range."""

    def __init__(self, step: ControlStep, hold: bool) -> None:
        self.step, self.hold = step, hold
        self._low, self._high = step.problem.low, step.problem.high
        self._resting_reference = Evaluator([step.r0])

    def seen(self, rho: Array) -> Array:
        return np.minimum(np.maximum(rho, self._low), self._high) if self.hold else rho

    def resting_reference(self, rho: Array) -> Array:
        """The tracked values at the trim."""
        return self._resting_reference(self.seen(rho), {})[0]

    def first_state(self, rho: Array, y: Array, reference: Array, u: Array | None = None) -> Array:
        """The step's state at the start: at rest, or taking over from the input u."""
        if u is None:
            return Evaluator([self.step.rest])(self.seen(rho), {"y": y})[0]
        return Evaluator([self.step.start])(self.seen(rho), {"y": y, "reference": reference, "u": u[None]})[0]

    @cached_property
    def _response(self) -> Evaluator:
        step = self.step
        return Evaluator([step.wanted, step.limited, step.rate(step.limited)])

    def respond(self, rho: Array, y: Array, state: Array, reference: Array | None = None) -> list[Array]:
        """The command, the input that the limits let through, and the rate of the step's state."""
        reference = self.resting_reference(rho) if reference is None else reference
        return self._response(self.seen(rho), {"y": y, "reference": reference, "state": state})
