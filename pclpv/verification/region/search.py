"""The least level at which a search meets trouble, over the span of a simulation. It proves nothing."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.controller import Controller
from pclpv.model.motion import covered_rates
from pclpv.model.problem import Spec
from pclpv.verification.region.jumps import Switch, abrupt_switches
from pclpv.verification.region.limits import (
    FAR,
    Binding,
    Trouble,
    at_start,
    lyapunov_value,
    out_of_range,
    ranges_and_inputs,
    scheduled_at,
    state_scheduled,
)

_RAYS = 256
_LATEST = 1e9  # durations for which a schedule is watched at rest


class Rays:
    """A ray is a direction from the origin, then shares of the range and of the duration."""

    def __init__(self, spec: Spec, controller: Controller) -> None:
        self.spec, self.controller, self.own = spec, controller, state_scheduled(spec)
        self.L = np.linalg.cholesky(controller.covariance(controller.held(spec.means[None]))[0])
        self.rng, self.step = np.random.default_rng(0), controller.time.step
        rates = covered_rates(spec, controller.varying_columns)
        self.rated = [k for k in self.own if k in rates]
        self.rates = np.reshape([rates[k] for k in self.rated], (-1, 2))
        # In discrete time a jump is a step like any other, and is held against the rate.
        self.switches = [(k, switch) for k in self.rated if not self.step for switch in self._switches_of(k)]
        names = spec.parameter_names
        self.limits = [Binding("jump", names[k]) for k, _ in self.switches] + ranges_and_inputs(spec)
        self.limits += [Binding("rate", names[k]) for k in self.rated]

    def least_trouble(self) -> Trouble:
        """Along ever more rays near the worst."""
        n, rng = len(self.L), self.rng
        shares = rng.normal(size=(_RAYS, n)), rng.uniform(-0.2, 1.2, (_RAYS, len(self.spec.low) + 1)).clip(0, 1)
        rays, best, radii = np.column_stack(shares), Trouble(), np.geomspace(1 / FAR, FAR, 73)
        for spread in (0.3, 0.1, 0.03, 0.01, 0.0):
            trouble = np.array([self._broken(rays, np.full(_RAYS, radius)).any(axis=1) for radius in radii])
            if not trouble.any():
                break
            far = radii[trouble.argmax(axis=0)]
            near = np.where(trouble[0], 0.0, far * radii[0] / radii[1])
            for _ in range(12):
                met = self._broken(rays, (near + far) / 2).any(axis=1)
                near, far = np.where(met, near, (near + far) / 2), np.where(met, (near + far) / 2, far)
            x, _, rho = self._place(rays, near)
            levels = np.where(trouble.any(axis=0), lyapunov_value(self.spec, self.controller, x, rho), np.inf)
            worst = np.argsort(levels)[:8]
            if levels[worst[0]] < best.level:
                best = Trouble(float(levels[worst[0]]), self.limits[self._broken(rays, far)[worst[0]].argmax()])
            radii = max(near[worst[0]], 1 / FAR) * np.geomspace(1 / 8, 4, 16)
            rays = rays[worst].repeat(_RAYS // 8, axis=0) + spread * rng.normal(size=rays.shape)
            rays[:, n:] = rays[:, n:].clip(0, 1)
        return best

    def escape(self) -> tuple[float, Binding] | None:
        """The first time found at which a limit is broken with the state at rest, long after the duration too."""
        duration = self.spec.simulate.duration
        t = duration * np.unique([*np.linspace(0, 10, 2001), *np.geomspace(1e-6, _LATEST, 4001)])

        def broken(times: Array) -> Array:
            x, spec = np.zeros((len(times), len(self.L))), self.spec
            rho = spec.scheduled(spec.trim.state(at_start(spec, len(times))), times, spec.means)
            return self._broken_at(x, times, rho, with_rates=times <= duration * 1e3)

        if not (trouble := broken(t).any(axis=1)).any():
            return None
        before, after = t[max(trouble.argmax() - 1, 0)], t[trouble.argmax()]
        for _ in range(40):
            middle = (before + after) / 2
            before, after = (before, middle) if broken(np.array([middle])).any() else (middle, after)
        return float(after), self.limits[broken(np.array([after]))[0].argmax()]

    def _switches_of(self, k: int) -> list[Switch]:
        schedule, rng = self.spec.parameters[k].schedule, np.random.default_rng(0)
        assert schedule is not None
        radii = np.geomspace(1e-6, 1e6, 4 * _RAYS)[:, None]
        x = radii * rng.normal(size=(2, len(radii), len(self.L))) @ self.L[: self.spec.bare.n].T
        x += self.spec.trim.state(at_start(self.spec, 1))
        t = self.spec.simulate.duration * 10 ** rng.uniform(-2, 1, (2, len(radii), 1))
        return abrupt_switches(schedule, *np.concatenate([x, t], axis=2))

    def _place(self, rays: Array, radii: Array) -> tuple[Array, Array, Array]:
        """x, t and ρ."""
        spec, n = self.spec, len(self.L)
        x = radii[:, None] * (rays[:, :n] / np.linalg.norm(rays[:, :n], axis=1, keepdims=True)) @ self.L.T
        t, rho = rays[:, -1] * spec.simulate.duration, spec.low + rays[:, n:-1] * (spec.high - spec.low)
        return x, t, scheduled_at(spec, x, t, rho)

    def _broken(self, rays: Array, radii: Array) -> Array:
        return self._broken_at(*self._place(rays, radii))

    def _broken_at(self, x: Array, t: Array, rho: Array, with_rates: Array | bool = True) -> Array:
        """A column for each of `limits`. A difference quotient of ρ is noise at very late times: hence `with_rates`."""
        spec, held = self.spec, self.controller.held(np.nan_to_num(rho))
        trim = spec.trim.state(held)
        absolute, rest = trim + x[:, : spec.bare.n], np.column_stack([trim, 0 * t])
        columns = [switch.is_passed(np.column_stack([absolute, t]), rest) for _, switch in self.switches]
        columns.append(out_of_range(spec, rho, rho))
        if spec.simulate.limits is None and not self.rated:
            return np.column_stack(columns)
        loop = self.controller.around(self.controller.plant, held)
        if spec.simulate.limits is not None:
            u = spec.trim.input(held) + np.einsum("kij,kj->ki", loop.K, x)
            columns.append((u < spec.simulate.limits[:, 0]) | (u > spec.simulate.limits[:, 1]))
        if self.rated:
            rates = self._rates(absolute, t, np.einsum("kij,kj->ki", loop.A[:, : spec.bare.n], x))[:, self.rated]
            columns.append(((rates < self.rates[:, 0]) | (rates > self.rates[:, 1])) & np.reshape(with_rates, (-1, 1)))
        return np.column_stack(columns)

    def _rates(self, x: Array, t: Array, flow: Array) -> Array:
        spec, step = self.spec, self.step
        if not step:
            return spec.scheduled_rate(x, t, flow)
        return (spec.scheduled(x + step * flow, t + step, spec.means) - spec.scheduled(x, t, spec.means)) / step
