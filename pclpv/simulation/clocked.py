"""Loops whose regulator runs on a clock: a discrete plant, or a continuous one with its input held."""

from functools import cached_property

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.model.scheduled import times
from pclpv.simulation.loop import Signals, SimulatedLoop
from pclpv.simulation.velocity import cost_of_rates

_SAME_SPAN = 1e-9  # the times of two samples differ by the period only up to rounding


class ClockedLoop(SimulatedLoop):
    """A continuous plant whose input is held from each sample to the next.

    The part `queue` of the state has the inputs that were computed, the newest first. The oldest acts.
    """

    def _held_widths(self) -> dict[str, int]:
        m = len(self.spec.inputs)
        widths = {"command": m, "queue": m * (self.spec.design.delay + 1), "source": self._disturbances}
        return super()._held_widths() | widths

    @property
    def period(self) -> float:
        return self.regulator.step.period

    @cached_property
    def _samples_ports(self) -> bool:
        """Whether w is held and z sampled, as weights and a bound on the L2 gain have them."""
        return bool(self.spec.weights) or self.spec.design.objective == "l2"

    def start(self, x0: Array, xi0: Array | None = None) -> Array:
        """The first state. Until the first command arrives, the input is `u0`, or else the trim's."""
        state = super().start(x0, xi0)
        seen = self.regulator.seen(self.parameters(np.zeros(len(state)), state))
        first = self.regulator.step.u0(seen)[:, :, 0] if self.options.u0 is None else self.options.u0
        state[:, self.parts["queue"]] = np.tile(first, self.spec.design.delay + 1)
        return state

    def source(self, t: Array, state: Array) -> Array:
        return state[:, self.parts["source"]] if self._samples_ports else super().source(t, state)

    def inputs(self, state: Array, rho: Array, w: Array, reference: Array) -> list[Array]:
        acting = state[:, self.parts["queue"]][:, -len(self.spec.inputs) :]
        return [state[:, self.parts["command"]], acting, 0 * state[:, self.parts["law"]]]

    def tick(self, t: float, state: Array, span: float) -> Array:
        state, now, parts = super().tick(t, state, span), np.full(len(state), t), self.parts
        rho, source = self.parameters(now, state), super().source(now, state)
        # The filters on w step only now, so that w was held until this sample.
        state[:, parts["w"]] += self.period * self._w_filters.rate(state[:, parts["w"]], state[:, parts["source"]])
        w = self._weighted(state, source)
        command, applied, law_rate = self.respond(state, rho, w, self.reference(now, rho))
        state[:, parts["source"]], state[:, parts["command"]] = source, command
        state[:, parts["queue"]] = np.hstack([applied, state[:, parts["queue"]][:, : -applied.shape[1]]])
        if self.frozen is None:
            signals = self.signals(now, state)
            cost, *energies = self.tally_rate(state, signals, applied)
            state[:, parts["z"]] += self.period * self._z_filters.rate(state[:, parts["z"]], signals.z)
            shares = [cost * self.spec.clock.cost_unit, *np.multiply(energies, self._samples_ports)]
            state[0, parts["tally"]] += span * np.array(shares)
        state[:, parts["law"]] += self.period * law_rate
        return state

    def tally_rate(self, state: Array, now: Signals, u: Array) -> list[float]:
        """The rate of the run's totals. In the velocity form, the cost weighs the changes over the last period."""
        if not self.spec.in_velocity_form:
            return super().tally_rate(state, now, u)
        memory, parts = state[:, self.parts["law"]], self.regulator.step.parts
        x_change, u_change = state[:, : self._n] - memory @ parts["before"].T, u - memory @ parts["last"].T
        return cost_of_rates(self, state, now, x_change / self.period, u_change / self.period)

    def rate(self, t: float, state: Array) -> Array:
        now, rate = self.signals(np.full(len(state), t), state), np.zeros(state.shape)
        rate[:, : self._n] = now.flow
        if self.frozen is None and self.options.disturbance and not self._samples_ports:
            rate[0, self.parts["tally"]] = [0.0, *self.tally_rate(state, now, now.u)[1:]]
        return rate

    @cached_property
    def _is_linear_between_samples(self) -> bool:
        moves = self.frozen is None and any(parameter.schedule for parameter in self.spec.parameters)
        return not (self.spec.equations or moves or self.options.disturbance and not self._samples_ports)

    def _integral_of_exponential(self, span: float) -> Array:
        """∫ exp(s A) ds, which takes x' at a sample to the change of x."""
        A = self.spec.physical.at(self._means[None] if self.frozen is None else self.frozen).A
        whole = scipy.linalg.expm(span * np.block([[np.nan_to_num(A), np.eye(self._n) + 0 * A], [0 * A, 0 * A]]))
        return whole[:, : self._n, self._n :]

    @cached_property
    def _over_period(self) -> Array:
        return self._integral_of_exponential(self.period)

    def leap(self, t: float, state: Array, span: float) -> Array | None:
        if not self._is_linear_between_samples:
            return None
        flow, state = self.signals(np.full(len(state), t), state).flow, state.copy()
        is_whole = abs(span - self.period) <= _SAME_SPAN * self.period
        state[:, : self._n] += times(self._over_period if is_whole else self._integral_of_exponential(span), flow)
        return state


class DiscreteLoop(ClockedLoop):
    """A discrete plant, whose equations give the next state. Its w and z exist only at the samples."""

    _samples_ports = True

    def leap(self, t: float, state: Array, span: float) -> Array:
        following = state.copy()
        following[:, : self._n] = self.signals(np.full(len(state), t), state).flow
        return following
