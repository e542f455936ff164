"""Loops under a controller in the velocity form."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.scheduled import times
from pclpv.simulation.loop import Signals, SimulatedLoop


class VelocityLoop(SimulatedLoop):
    """The velocity form's loop in continuous time.

    The input is the regulator's state, and its rate needs the plant's.
    """

    def inputs(self, state: Array, rho: Array, w: Array, reference: Array) -> list[Array]:
        u = state[:, self.parts["law"]]
        return [u, self.options.saturate(u), 0 * u]

    def signals(self, t: Array, state: Array) -> Signals:
        now = super().signals(t, state)
        sensed = np.hstack([self._measured(state, now.rho, now.w), now.flow])
        command, _, law_rate = self.regulator.respond(now.rho, sensed, state[:, self.parts["law"]], now.reference)
        return now._replace(command=command, law_rate=law_rate)

    def tally_rate(self, state: Array, now: Signals, u: Array) -> list[float]:
        return cost_of_rates(self, state, now, now.flow, now.law_rate)

    def tick(self, t: float, state: Array, span: float) -> Array:
        """New noise is a jump of the measured state, which the gain on x' passes on to the input."""
        after = super().tick(t, state, span)
        if self.options.is_noisy and t:
            rho = self.regulator.seen(self.parameters(np.full(len(state), t), state))
            gain = self.regulator.step.controller.gain(rho)[:, :, : self._n]
            jump = times(gain, (after - state)[:, self.parts["noise"]])
            if self.options.slew is not None:
                jump = np.clip(jump, *(span * self.options.slew.T))
            after[:, self.parts["law"]] = self.options.saturate(state[:, self.parts["law"]] + jump)
        return after


def cost_of_rates(loop: SimulatedLoop, state: Array, now: Signals, x_rate: Array, u_rate: Array) -> list[float]:
    """The rate of a single loop's tally. The rate of w is not known, so there is no ratio of energies."""
    error = loop.spec.tracked_values(state[:, loop.parts["x"]]) - now.reference
    weighed = np.concatenate([x_rate[0], error[0], u_rate[0]])
    return [weighed @ loop.weight @ weighed, 0.0, 0.0]
