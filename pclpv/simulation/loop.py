"""The plant as it was written, under a regulator in continuous time. Each row of an array is a loop of its own."""

from typing import NamedTuple

import numpy as np

from pclpv.base.arrays import Array, combine
from pclpv.model.scheduled import times
from pclpv.simulation.filters import Filters
from pclpv.simulation.regulator import Regulator
from pclpv.spec import Spec


class Signals(NamedTuple):
    """A loop's signals in absolute values. `source` is the disturbance as given, and `w` that after its weights."""

    rho: Array
    command: Array
    u: Array
    source: Array
    w: Array
    z: Array
    reference: Array
    flow: Array  # x', or with dt the next state
    law_rate: Array


class SimulatedLoop:
    """A closed loop for an integrator to follow. `parts` has the place of each part of its state.

    The part `tally` is the cost, and the energies of z and w so far.
    With `frozen` points, each has a loop, and only the parameters that are states of the equations move. Such loops
    keep no tally.
    """

    def __init__(self, spec: Spec, regulator: Regulator, frozen: Array | None = None) -> None:
        self.spec, self.regulator, self.frozen, self.options = spec, regulator, frozen, spec.simulate
        c, self._means = spec.physical.coefficients, spec.means
        self._n, self._outputs, self._disturbances = spec.physical.n, c.C.shape[1], c.Bw.shape[2]
        self._ports = np.block([[c.A, c.B, c.Bw], [c.C, c.D, c.Dw], [c.Cy, 0 * c.Cy @ c.B, c.Dyw]])
        self._is_trimmed = not spec.trim.is_zero
        self._last_plant: tuple[object, list[Array]] = None, []
        self._needs_ports = not spec.equations or self._ports.shape[1] > self._n
        self._w_filters = Filters(spec, "w", self._disturbances)
        self._z_filters = Filters(spec, "z", self._outputs if frozen is None else 0)
        weighed, design = self._n + len(spec.integrated), spec.design
        N = design.N[:weighed]
        self.weight = np.block([[design.Q[:weighed, :weighed], N], [N.T, design.R]])
        self._random = np.random.default_rng(self.options.seed)
        widths = {"x": self._n, "law": regulator.step.size, "w": self._w_filters.order, "z": self._z_filters.order}
        widths |= self._held_widths() | {"tally": 3 if frozen is None else 0}
        ends = np.cumsum(list(widths.values())).tolist()
        self.parts = {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}
        self.width = ends[-1]

    def _held_widths(self) -> dict[str, int]:
        """The sizes of the parts that change only at events."""
        return {"noise": len(self.spec.measurements) if self.options.is_noisy else 0}

    @property
    def is_timed(self) -> bool:
        """Whether something depends on t, so that a solver must not step over it."""
        scheduled = any(p.schedule and self._n in p.schedule.variables for p in self.spec.parameters)
        return bool(self.options.disturbance or any(self.options.reference) or scheduled and self.frozen is None)

    def start(self, x0: Array, xi0: Array | None = None) -> Array:
        state = np.zeros((1 if self.frozen is None else len(self.frozen), self.width))
        state[:, : self._n], now = x0, np.zeros(len(state))
        rho = self.parameters(now, state)
        y = self._measured(state, rho, self._weighted(state, SimulatedLoop.source(self, now, state)))
        state[:, self.parts["law"]] = self.regulator.first_state(rho, y, self.reference(now, rho), self.options.u0)
        if xi0 is not None:
            state[:, self._n : self._n + len(xi0)] += xi0
        return state

    def parameters(self, t: Array, state: Array) -> Array:
        x = state[:, : self._n]
        rho = self.spec.scheduled(x, t, self._means) if self.frozen is None else self.frozen.copy()
        for k, j in self.spec.equations.state_of.items() if self.spec.equations else ():
            rho[:, k] = x[:, j]
        for k, j in self.regulator.step.parameters_in_state.items():
            rho[:, k] = state[:, self.parts["law"].start + j]
        return rho

    def size_of_x(self, state: Array) -> Array:
        """The largest entry of each loop's x, as a column."""
        return np.abs(state[:, : self._n]).max(axis=1, keepdims=True)

    def _plant(self, rho: Array) -> list[Array]:
        """The matrix from (x, u, w) to (x', z, y), and the trim. The last is kept, as in many runs ρ never moves."""
        if (key := (len(rho), rho.tobytes())) != self._last_plant[0]:
            self._last_plant = key, self._plant_at(rho)
        return self._last_plant[1]

    def _plant_at(self, rho: Array) -> list[Array]:
        ports = combine(self.spec.physical.features(rho), self._ports) if self._needs_ports else np.empty(0)
        if not self._is_trimmed:
            return [ports, np.zeros(1), np.zeros(1)]
        return [ports, self.spec.trim.state(rho), self.spec.trim.input(rho)]

    def source(self, t: Array, state: Array) -> Array:
        return self.options.disturbance_at(t) if self.options.disturbance else np.zeros((len(t), self._disturbances))

    def reference(self, t: Array, rho: Array) -> Array:
        if not self.options.reference:
            return np.zeros((len(t), 0))
        return self.options.reference_at(t, self.regulator.resting_reference(rho))

    def _weighted(self, state: Array, source: Array) -> Array:
        return self._w_filters.output(state[:, self.parts["w"]], source)

    def _measured(self, state: Array, rho: Array, w: Array) -> Array:
        y = state[:, : self._n]
        if not self.spec.physical.measures_state:
            sensors = self._plant(rho)[0][:, self._n + self._outputs :]
            y = times(sensors[:, :, : self._n], y) + times(sensors[:, :, self._n + len(self.spec.inputs) :], w)
        return y + state[:, self.parts["noise"]] if self.options.is_noisy else y

    def respond(self, state: Array, rho: Array, w: Array, reference: Array) -> list[Array]:
        """What the regulator makes of its sensors now."""
        return self.regulator.respond(rho, self._measured(state, rho, w), state[:, self.parts["law"]], reference)

    def inputs(self, state: Array, rho: Array, w: Array, reference: Array) -> list[Array]:
        """The command, the input that acts on the plant, and the rate of the law's state."""
        return self.respond(state, rho, w, reference)

    def signals(self, t: Array, state: Array) -> Signals:
        x, n = state[:, : self._n], self._n
        rho, source = self.parameters(t, state), self.source(t, state)
        w, reference = self._weighted(state, source), self.reference(t, rho)
        command, u, law_rate = self.inputs(state, rho, w, reference)
        linear = x
        if self._needs_ports:
            ports, x_trim, u_trim = self._plant(rho)
            deviations = [x - x_trim, u - u_trim, w] if self._is_trimmed else [x, u, w]
            linear = times(ports, np.concatenate(deviations, axis=1))
        if self.spec.equations:
            flow = self.spec.equations(x, u, w, rho)
        else:
            flow = linear[:, :n] + self.spec.clock.of_plant.kept * x_trim
        return Signals(rho, command, u, source, w, linear[:, n : n + self._outputs], reference, flow, law_rate)

    def tally_rate(self, state: Array, now: Signals, u: Array) -> list[float]:
        """The rate of a single loop's tally, whose cost weighs this input."""
        weighed = np.concatenate([state[0, : len(self.weight) - u.shape[1]], u[0]])
        if self._is_trimmed:
            _, x_trim, u_trim = self._plant(now.rho)
            weighed[: self._n] -= x_trim[0]
            weighed[-u.shape[1] :] -= u_trim[0]
        z = self._z_filters.output(state[:, self.parts["z"]], now.z)[0]
        return [weighed @ self.weight @ weighed, z @ z, now.source[0] @ now.source[0]]

    def rate(self, t: float, state: Array) -> Array:
        now, rate = self.signals(np.zeros(len(state)) + t, state), np.zeros(state.shape)
        rate[:, : self._n], rate[:, self.parts["law"]] = now.flow, now.law_rate
        for name, filters, signal in (("w", self._w_filters, now.source), ("z", self._z_filters, now.z)):
            if filters.order:
                rate[:, self.parts[name]] = filters.rate(state[:, self.parts[name]], signal)
        if self.frozen is None:
            rate[0, self.parts["tally"]] = self.tally_rate(state, now, now.u)
        return rate

    def tick(self, t: float, state: Array, span: float) -> Array:
        """The state just after an event, which here is a new draw of noise. The next one is `span` away."""
        state = state.copy()
        if self.options.noise is not None and self.options.is_noisy:
            noise = state[:, self.parts["noise"]]
            noise[:] = self._random.standard_normal(noise.shape) * self.options.noise
        return state

    def leap(self, t: float, state: Array, span: float) -> Array | None:
        """The state so much later, with no event between, if that needs no integrator."""
        return None
