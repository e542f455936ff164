"""The control steps for a controller that runs at every instant. An ODE solver follows them, so nothing may jump."""

from functools import cached_property

import numpy as np

from pclpv.controllers.running.step import ControlStep
from pclpv.controllers.running.velocity_step import VelocityStep
from pclpv.model.scheduled import Scheduled, signal

_INSTANT = 1e-6  # of a run: the time over which the rate of an input is measured
_FADE = 1e-4  # of an input's span. An integrator that is switched off at once chatters along the limit
_FADE_BEHIND_STATES = 2e-2  # where it acts through other states, whose lag would make it ring in so thin a layer


class ContinuousStep(ControlStep):
    """An integrator fades out in a thin layer beyond a limit."""

    @property
    def _interval(self) -> float:
        return _INSTANT * (self.actuators or self.problem.simulate).duration

    def _side(self, applied: Scheduled, excess: Scheduled) -> Scheduled:
        fade, spans = _FADE if self.law.order == self.law.integrators else _FADE_BEHIND_STATES, self._spans
        if spans is None:
            assert self.slew is not None
            spans = np.ptp(self.slew, axis=1) * self._interval / _FADE
        depth = excess.by_entry("entrywise", 1 / (fade * spans[:, None])).clip(-1.0, 1.0)
        # It levels off without a kink, on which an ODE solver would stall as the integrator comes to rest.
        return depth.times(2.0) - depth.by_entry("entrywise", depth.magnitude)


class ContinuousVelocityStep(ContinuousStep, VelocityStep):
    """The state is u alone, and the signal `y` holds x and then x'."""

    @property
    def _sizes(self) -> dict[str, int]:
        return super()._sizes | {"before": 0}

    @cached_property
    def _motion(self) -> tuple[Scheduled, Scheduled]:
        n = self.problem.physical.n
        x, rate = (rows @ signal("y", 2 * n) for rows in np.split(np.eye(2 * n), 2))
        return x, rate.times(self._interval)
