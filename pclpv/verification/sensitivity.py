"""The sensitivity S of frozen loops at each input with the others closed, and the margins that it gives.

The disk margin is 1 / max |S − ½|, after Seiler, Packard and Gahinet (2020). The loop gain L = 1/S − 1 has size 1 where
Re S = ½.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.model.frozen import balancing_units
from pclpv.model.response import response
from pclpv.model.timebase import TimeBase

_SWEEP = np.linspace(0, 1, 60)  # on a logarithmic scale, from far below the slowest pole to far above the fastest
_BEYOND = 100.0
_NEAR_POLE = np.array([-3, -1, -0.4, 0, 0.4, 1, 3])  # in units of its real part, which is its resonance's width
_ZOOMS, _ZOOM = 3, np.linspace(0, 1, 7)
_SECANTS = 5
_INDEPENDENT = 1e8  # the condition number up to which a sum over the modes keeps enough digits

Sensitivity = Callable[[Array, Array, Array], Array]  # of loops, inputs and frequencies, which broadcast


@dataclass(frozen=True)
class BrokenLoops:
    """A stack of closed loops A. B leads from a signal added to the inputs, and K gives the inputs less that."""

    A: Array
    B: Array
    K: Array
    time: TimeBase

    def disk_margins(self) -> Array:
        (sensitivity, _), (frequencies, S) = self._sensitivity, self._sweep
        loops, inputs, _ = np.ogrid[: len(S), : S.shape[1], :1]
        peaks = _peaks(lambda some: np.abs(sensitivity(loops, inputs, some) - 0.5), frequencies, np.abs(S - 0.5))
        peaks = peaks if self.time.step else np.maximum(peaks, 0.5)  # which is its limit at high frequency
        return 1 / peaks.max(axis=1)

    def delay_margins(self) -> Array:
        """In discrete time, a stable loop stays so under any whole number of samples that is less than this."""
        frequencies, S = self._sweep
        at_crossovers = _least_delays(self._sensitivity[0], frequencies, S.real - 0.5)
        if not self.time.step:
            return at_crossovers
        # At the Nyquist frequency L is real, and one sample turns it round. Part of a sample blends the two signs.
        L = 1 / S[..., -1].real - 1
        shares = np.where(np.abs(L) >= 1, (1 + 1 / L) / 2, np.inf)
        return np.minimum(at_crossovers, self.time.step * shares.min(axis=1))

    @cached_property
    def _sweep(self) -> tuple[Array, Array]:
        """Frequencies and S, as (loops, inputs, frequencies). In discrete time the last is the Nyquist frequency."""
        (sensitivity, poles), step = self._sensitivity, self.time.step
        slowest, fastest = np.log(np.abs(poles).min(axis=1) / _BEYOND), np.log(np.abs(poles).max(axis=1) * _BEYOND)
        highest = np.pi / step if step else np.inf
        sweep = np.exp(slowest[:, None] + _SWEEP * (np.minimum(fastest, np.log(highest)) - slowest)[:, None])
        near = np.abs(poles.imag[..., None] + poles.real[..., None] * _NEAR_POLE).reshape(len(poles), -1)
        ends = np.tile([0.0, highest] if step else [0.0], (len(poles), 1))
        frequencies = np.sort(np.minimum(np.hstack([ends, sweep, near]), highest), axis=1)[:, None]
        loops, inputs, _ = np.ogrid[: len(poles), : self.K.shape[1], :1]
        S = sensitivity(loops, inputs, frequencies)
        return np.broadcast_to(frequencies, S.shape), S

    @cached_property
    def _sensitivity(self) -> tuple[Sensitivity, Array]:
        """Also the poles."""
        unit, time = balancing_units(self.A), self.time
        A, B, K = self.A * unit / unit[:, None], self.B / unit[:, None], self.K * unit
        eigenvalues, V = np.linalg.eig(A)
        residues = (K @ V) * (inverse(V) @ B).mT

        def by_modes(loops: Array, inputs: Array, frequencies: Array) -> Array:
            return 1 + (residues[loops, inputs] / (time.on_boundary(frequencies)[..., None] - eigenvalues[loops])).sum(
                axis=-1
            )

        def by_solving(loops: Array, inputs: Array, frequencies: Array) -> Array:
            shape = np.broadcast_shapes(loops.shape, inputs.shape, frequencies.shape)
            k, i, w = (np.broadcast_to(each, shape).ravel() for each in (loops, inputs, frequencies))
            return response(
                A[k], B.mT[k, i][..., None], K[k, i][:, None], np.ones((len(k), 1, 1)), w[:, None], time
            ).reshape(shape)

        return by_modes if np.linalg.cond(V).max() < _INDEPENDENT else by_solving, time.poles(eigenvalues + 0j)


def _peaks(function: Callable[[Array], Array], frequencies: Array, values: Array) -> Array:
    """The largest value along the last axis, sought ever more finely between the neighbours of the best frequency."""
    best = values.max(axis=-1)
    for _ in range(_ZOOMS):
        top = np.take_along_axis(frequencies, values.argmax(axis=-1)[..., None], axis=-1)
        below = np.where(frequencies < top, frequencies, frequencies[..., :1]).max(axis=-1, keepdims=True)
        above = np.where(frequencies > top, frequencies, frequencies[..., -1:]).min(axis=-1, keepdims=True)
        frequencies = below + _ZOOM * (above - below)
        values = function(frequencies)
        best = np.maximum(best, values.max(axis=-1))
    return best


def _least_delays(sensitivity: Sensitivity, frequencies: Array, excess: Array) -> Array:
    """For each loop, the least delay that turns the loop gain onto −1 at one of its crossovers."""
    loops, inputs, before = np.nonzero(excess[..., :-1] * excess[..., 1:] < 0)
    (low, at_low), (high, at_high) = (
        (frequencies[loops, inputs, k], excess[loops, inputs, k]) for k in (before, before + 1)
    )
    delays = np.full(len(excess), np.inf)
    if not len(loops):
        return delays
    for _ in range(_SECANTS):
        crossover = (low * at_high - high * at_low) / (at_high - at_low)
        S = sensitivity(loops, inputs, crossover)
        moves_low = (S.real - 0.5) * at_low > 0
        low, at_low = np.where(moves_low, [crossover, S.real - 0.5], [low, at_low])
        high, at_high = np.where(moves_low, [high, at_high], [crossover, S.real - 0.5])
    np.minimum.at(delays, loops, np.angle(1 - 1 / S) % (2 * np.pi) / crossover)
    return delays
