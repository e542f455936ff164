"""Figures of step responses with exact gradients, from their sums over the modes.

With g(t) = Σ c_i b_i exp(p_i t) / λ_i, a response is 1 − g(t)/g(0) of its final value. The derivative of g in A is the
matrix of divided differences of exp(p t) / λ (Daleckii and Krein). In discrete time, t also runs between the samples.
"""

from functools import lru_cache

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.gradients.figures import Figure
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.classical.steps import RISE_FROM, RISE_TO

_GRID = np.linspace(0, 1, 120)  # of the logarithms of the times that are tried first
_FIRST, _LAST = 0.1, 10.0  # that grid, in time constants of the fastest and the slowest pole
_NEWTON_STEPS = 3
_SAME_POLE = 1e-7  # two poles closer than this share of their size count as one


class Steps:
    """The response of each tracked value to its own reference. Times are (loops, references, j)."""

    def __init__(self, loops: TunedLoops) -> None:
        self.loops, modes = loops, loops.modes
        B, C, _ = loops.system(loops.ports.references)
        self.b, self.c = (modes.left @ B).mT, C @ modes.right
        terms = self.b * self.c / modes.values[:, None]
        self.start = terms.sum(axis=2, keepdims=True).real
        self.terms, poles = -terms / self.start, loops.poles
        first = np.maximum(_FIRST / np.abs(poles).max(axis=1), _FIRST * loops.time.step)[:, None, None]
        last = np.maximum(_LAST / -poles.real.max(axis=1), _LAST * loops.time.step)[:, None, None]
        self.times = np.concatenate([0 * first, first * (last / first) ** _GRID], axis=2)
        self.decays = self._decays(self.times)
        self.errors = (self.decays @ self.terms[..., None])[..., 0].real

    def overshoot(self) -> Figure:
        """The overshoot as a share of the final value; below 0 if there is none."""
        return self._error(self._extreme(self.times, self.errors))

    def error_after(self, time: float) -> Figure:
        """The largest distance from the final value from this time on."""
        later = self.terms * np.exp(self.loops.poles * time)[:, None]
        errors = (self.decays @ later[..., None])[..., 0].real
        found = self._error(self._extreme(time + self.times, np.abs(errors)))
        return found.mapped(np.abs(found.values), np.sign(found.values))

    def steady_error(self) -> Figure:
        """How far the final value, which is −g(0), is from 1."""
        errors, values = 1 + self.start[..., 0], self.loops.modes.values[:, None]

        def pull(weights: Array, slope: Array) -> None:
            f = (weights * np.sign(errors))[..., None] / values
            self._pull(f, -f / values, slope)

        return Figure(np.abs(errors), pull)

    def rise_time(self) -> Figure:
        start, end = self.reaching(RISE_FROM), self.reaching(RISE_TO)

        def pull(weights: Array, slope: Array) -> None:
            end.pull(weights, slope)
            start.pull(-weights, slope)

        return Figure(end.values - start.values, pull)

    def reaching(self, level: float) -> Figure:
        """When each response first reaches a share of its final value."""
        low, high = self._around(self.times, (self.errors >= level - 1).argmax(axis=2), -1, 0)
        time = (low + high) / 2
        for _ in range(_NEWTON_STEPS):
            error, rate, _ = self._derivatives(time)
            time = np.clip(time - (error + 1 - level) / rate, low, high)
        return self._error(time).mapped(time[..., 0], -1 / rate[..., 0])

    def _decays(self, times: Array) -> Array:
        return np.exp(times[..., None] * self.loops.poles[:, None, None])

    def _derivatives(self, times: Array) -> list[Array]:
        """The error and its first two derivatives, at one time for each response."""
        now, poles = self.terms * self._decays(times)[:, :, 0], self.loops.poles[:, None]
        return [M.sum(axis=2, keepdims=True).real for M in (now, now * poles, now * poles * poles)]

    def _around(self, times: Array, index: Array, *shifts: int) -> list[Array]:
        loops = np.arange(len(times))[:, None]
        return [times[loops, 0, np.clip(index + shift, 0, times.shape[2] - 1)][..., None] for shift in shifts]

    def _extreme(self, times: Array, heights: Array) -> Array:
        """The time of the extreme error beside the greatest height."""
        index = heights.argmax(axis=2)
        low, time, high = self._around(times, index, -1, 0, 1)
        is_inner = ((index > 0) & (index < times.shape[2] - 1))[..., None]
        for _ in range(_NEWTON_STEPS):
            _, rate, bend = self._derivatives(time)
            time = np.where(is_inner & (bend != 0), np.clip(time - rate / bend, low, high), time)
        return time

    def _error(self, times: Array) -> Figure:
        errors, values = self._derivatives(times)[0], self.loops.modes.values[:, None]

        def pull(weights: Array, slope: Array) -> None:
            # The error changes by −(dg(t) + error · dg(0)) / g(0): by that of c f(A) b, with this f.
            decays, scale = self._decays(times)[:, :, 0], -weights[..., None] / self.start
            f = scale * (decays + errors) / values
            speeds = np.where(decays == 0, 0, decays * times / (1 + self.loops.time.step * values))
            self._pull(f, (scale * speeds - f) / values, slope)

        return Figure(errors[..., 0], pull)

    def _pull(self, f: Array, f_slope: Array, slope: Array) -> None:
        """Adds the slopes of c f(A) b, given f and its derivative at the eigenvalues."""
        modes, port, states = self.loops.modes, self.loops.ports.references, self.loops.states
        values = modes.values[:, None]
        gaps = values[..., :, None] - values[..., None, :]
        is_same = np.abs(gaps) <= _SAME_POLE * np.abs(values[..., None])
        divided = np.where(is_same, f_slope[..., None], (f[..., :, None] - f[..., None, :]) / gaps)
        in_modes = (self.c[..., :, None] * divided * self.b[..., None, :]).sum(axis=1)
        slope[:, states, states] += (modes.left.mT @ in_modes @ modes.right.mT).real
        slope[:, states, port.columns] += ((self.c * f) @ modes.left).real.mT


@lru_cache(maxsize=1)
def steps_of(loops: TunedLoops) -> Steps:
    """The step responses of these loops, computed once for all the limits on them."""
    return Steps(loops)
