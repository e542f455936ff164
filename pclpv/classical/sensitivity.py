"""The sensitivity S of frozen loops at each input with the others closed, and the margins that it gives.

The disk margin is 1 / max |S − ½|, after Seiler, Packard and Gahinet (2020). The loop gain L = 1/S − 1 has size 1 where
Re S = ½, and is real where S is.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.crossings import REAL_AXIS, Responses, vertical_line
from pclpv.model.clock import Clock

_WIDEST_GAIN_MARGIN = 120.0  # dB; beyond it, rounding decides whether the loop gain crosses the axis


@dataclass(frozen=True)
class BrokenLoops:
    """A stack of closed loops A. B leads from a signal added to the inputs, and K gives the inputs less that."""

    A: Array
    B: Array
    K: Array
    time: Clock

    def disk_margins(self) -> Array:
        return 1 / Responses(self.A, self.B, self.K, 0.5, self.time).peaks()

    def gain_margins(self) -> Array:
        """The least change of one channel's gain, up or down and in dB, that puts a pole on the stability boundary."""
        excess = Responses(self.A, self.B, self.K, 0.0, self.time)  # S − 1, which keeps its digits where L is small
        crossings, margins = excess.crossings(REAL_AXIS), np.full(len(self.A), np.inf)
        np.minimum.at(margins, crossings.loops, _decibels_to_boundary(crossings.values.real))
        for always_real in (excess.at_rest(), excess.at_nyquist()):
            margins = np.minimum(margins, _decibels_to_boundary(always_real).min(axis=1))
        return np.where(margins > _WIDEST_GAIN_MARGIN, np.inf, margins)

    def phase_margins(self) -> Array:
        """The least turn of one channel's phase, either way and in degrees, that takes its loop gain to −1."""
        crossovers = Responses(self.A, self.B, self.K, 1.0, self.time).crossings(vertical_line(0.5))
        margins = np.full(len(self.A), np.inf)
        np.minimum.at(margins, crossovers.loops, np.abs(np.angle(1 - 1 / crossovers.values, deg=True)))
        return margins

    def delay_margins(self) -> Array:
        """In discrete time, a stable loop stays so under any whole number of samples that is less than this."""
        sensitivity = Responses(self.A, self.B, self.K, 1.0, self.time)
        crossovers, delays = sensitivity.crossings(vertical_line(0.5)), np.full(len(self.A), np.inf)
        lags = np.angle(1 - 1 / crossovers.values) % (2 * np.pi)  # which turn L onto −1
        np.minimum.at(delays, crossovers.loops, lags / crossovers.frequencies)
        if not self.time.step:
            return delays
        # At the Nyquist frequency L is real, and one sample turns it round. Part of a sample blends the two signs.
        L = 1 / sensitivity.at_nyquist() - 1
        shares = np.where(np.abs(L) >= 1, (1 + 1 / L) / 2, np.inf)
        return np.minimum(delays, self.time.step * shares.min(axis=1))


@np.errstate(all="ignore")
def _decibels_to_boundary(excess: Array) -> Array:
    """The size of the factor −1/L, from a real S − 1. No positive factor takes a positive L to −1."""
    factor = 1 + 1 / excess
    return np.where(factor > 0, np.abs(20 * np.log10(factor)), np.inf)
