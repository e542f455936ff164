"""Gain, phase and delay margins with exact gradients. Each is taken at a crossing, which moves with the controller."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.crossings import REAL_AXIS, Curve, Responses, vertical_line
from pclpv.classical.gradients.figures import Figure, of_responses, resolved
from pclpv.classical.gradients.loops import Port, TunedLoops

_DECIBELS = 20 / np.log(10)
_AT_NYQUIST = 1e-9  # a frequency within this share of the clock's highest is that one


@dataclass(frozen=True)
class _Crossings:
    """The logarithm of −L at each crossing, its slope in the frequency, and its change a · dM · b.

    Each is (k, j), padded with NaN.
    """

    frequencies: Array
    logarithm: Array
    slope: Array
    a: Array
    b: Array

    def figure(self, values: Array, rates: Array) -> Figure:
        """Margins that change by Re(rate · d logarithm) at a fixed frequency. Where there is none, it is infinite."""
        exists = np.isfinite(values) & np.isfinite(rates)
        a = np.where(exists[..., None], self.a * rates[..., None], 0)
        return of_responses(np.where(exists, values, np.inf), a, self.b)


def _crossings(loops: TunedLoops, port: Port, curve: Curve, ends: tuple[float, ...] = ()) -> _Crossings:
    """Where S − 1 meets the curve. Each channel also gets the frequencies `ends`."""
    B, C, _ = loops.system(port)
    found, (count, width) = Responses(loops.A, B, C, loops.time).crossings(curve), C.shape[:2]
    owners, channels, where = found.loops, found.channels, found.frequencies
    every = np.indices((count, width)).reshape(2, -1)
    for end in ends:
        owners, channels = np.append(owners, every[0]), np.append(channels, every[1])
        where = np.append(where, np.full(count * width, end))
    order = np.argsort(owners, kind="stable")
    slots = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    frequencies = np.zeros((count, slots.max(initial=0) + 1))
    chosen = np.zeros((*frequencies.shape, width))
    frequencies[owners[order], slots], chosen[owners[order], slots, channels[order]] = where[order], 1.0
    a, b = resolved(loops, port, frequencies, chosen, chosen)
    excess = (chosen @ C * b[..., loops.states]).sum(axis=2)
    excess = np.where(chosen.any(axis=2), excess, np.nan)
    # −L = (S − 1)/S, so its logarithm changes by dS / (S (S − 1)).
    a = a / (excess * (1 + excess))[..., None]
    turning = 1j * np.exp(1j * frequencies * loops.time.step)
    slope = -turning * (a[..., loops.states] * b[..., loops.states]).sum(axis=2)
    return _Crossings(frequencies, np.log(excess / (1 + excess)), slope, a, b)


def gain_margins(loops: TunedLoops) -> Figure:
    """The gain margin at each crossing, in dB, up or down."""
    at = _crossings(loops, loops.ports.breaks, REAL_AXIS, loops.time.end_frequencies)
    is_end = (at.frequencies == 0) | (at.frequencies >= (1 - _AT_NYQUIST) * loops.time.nyquist)
    rates = 1 + 1j * np.where(is_end, 0.0, at.slope.real / at.slope.imag)
    is_negative = np.abs(at.logarithm.imag) < 1
    sizes = _DECIBELS * at.logarithm.real
    return at.figure(np.where(is_negative, np.abs(sizes), np.inf), _DECIBELS * np.sign(sizes) * rates)


def _phase_rates(at: _Crossings) -> Array:
    """The rates that give the change of the phase at a crossover, which itself moves."""
    return -1j - at.slope.imag / at.slope.real


def phase_margins(loops: TunedLoops) -> Figure:
    """The phase margin at each crossover, in degrees of lag or of lead."""
    at = _crossings(loops, loops.ports.breaks, vertical_line(-0.5))
    angles = np.degrees(at.logarithm.imag)
    return at.figure(np.abs(angles), np.degrees(np.sign(angles)) * _phase_rates(at))


def delay_margins(loops: TunedLoops) -> Figure:
    """The delay margin at each crossover of each input."""
    at = _crossings(loops, loops.ports.inputs, vertical_line(-0.5))
    delays = at.logarithm.imag % (2 * np.pi) / at.frequencies
    return at.figure(delays, (_phase_rates(at) + delays / at.slope.real) / at.frequencies)
