"""The sensitivity S of frozen loops at each input with the others closed, and the margins that it gives.

The disk margin is 1 / max |S − ½|, after Seiler, Packard and Gahinet (2020). The loop gain L = 1/S − 1 has size 1 where
Re S = ½, and is real where S is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.crossings import REAL_AXIS, Crossings, Responses, vertical_line
from pclpv.model.clock import Clock

_FEW_CHANNELS = 4
_LITTLE_WORK = 10_000  # loops times channels times states²; with less, or few channels, each is solved exactly
_WIDEST_GAIN_MARGIN = 120.0  # dB; beyond it, rounding decides whether the loop gain crosses the axis


@dataclass(frozen=True)
class BrokenLoops:
    """A stack of closed loops A, with the channels at which they are broken.

    B leads in from a signal that is added to each channel, and K gives each channel's own value from the state.
    """

    A: Array
    B: Array
    K: Array
    time: Clock

    def disk_margins(self) -> Array:
        return 1 / self.excess.peaks(0.5)

    def gain_margins(self) -> Array:
        """The least change of one channel's gain, up or down and in dB, that puts a pole on the stability boundary."""
        return self._least(self.gain_crossings())

    def phase_margins(self) -> Array:
        """The least turn of one channel's phase, either way and in degrees, that takes its loop gain to −1."""
        return self._least(self.phase_crossings())

    def gain_crossings(self) -> Crossings:
        """Where the loop gain is real, with the gain margin there as the value. Each loop's least is among them."""
        excess = self.excess

        def exact(chosen: Array | None) -> Crossings:
            # Behind several integrators S is so small that it cannot be seen to leave the axis before it crosses.
            found = excess.crossings(REAL_AXIS, from_rest=True, chosen=chosen).joined(excess.at_ends())
            return replace(found, values=_gain_margin(found.values.real))

        return self._screened(excess, exact, _least_gain_margin)

    def phase_crossings(self) -> Crossings:
        """Where the loop gain has size 1, with the phase margin there as the value. Each loop's least is among them."""
        excess = self.excess

        def exact(chosen: Array | None) -> Crossings:
            found = excess.crossings(vertical_line(-0.5), chosen=chosen)
            return replace(found, values=_phase_margin(np.abs(found.values)))

        return self._screened(excess, exact, _least_phase_margin)

    def _screened(
        self, excess: Responses, exact: Callable[[Array | None], Crossings], within: Callable[[Array, Array], Array]
    ) -> Crossings:
        """The exact crossings of the channels that can have a loop's least margin.

        Each channel costs an eigenvalue problem. Where there are many, a bound `within` its outline rules most out.
        """
        loops, states, channels = self.B.shape
        if channels <= _FEW_CHANNELS or loops * channels * states**2 <= _LITTLE_WORK:
            return exact(None)
        bounds = within(*excess.outline).min(axis=1)
        likeliest = np.arange(channels) == bounds.argmin(axis=1)[:, None]
        found = exact(likeliest)
        others = (bounds < self._least(found)[:, None]) & ~likeliest
        return found.joined(exact(others)) if others.any() else found

    @cached_property
    def excess(self) -> Responses:
        """S − 1, which keeps its digits where the loop gain is small."""
        return Responses(self.A, self.B, self.K, self.time)

    def _least(self, crossings: Crossings) -> Array:
        margins = np.full(len(self.A), np.inf)
        np.minimum.at(margins, crossings.loops, crossings.values)
        return margins

    @np.errstate(all="ignore")
    def delay_margins(self) -> Array:
        """The least delay in one channel that makes a loop unstable. On a clock, fewer whole samples are safe."""
        excess = self.excess
        crossovers, delays = excess.crossings(vertical_line(-0.5)), np.full(len(self.A), np.inf)
        lags = np.angle(crossovers.values / (1 + crossovers.values)) % (2 * np.pi)  # which turn L onto −1
        np.minimum.at(delays, crossovers.loops, lags / crossovers.frequencies)
        # At the Nyquist frequency L is real, and one sample turns it round. Part of a sample blends the two signs.
        L = 1 / (1 + excess.at_nyquist()) - 1
        within_sample = np.where(np.abs(L) >= 1, self.time.step * (1 + 1 / L) / 2, np.inf)
        return np.minimum(delays, within_sample.min(axis=1))


@np.errstate(all="ignore")
def _gain_margin(excess: Array) -> Array:
    """The gain margin at a real S − 1: the size of the factor −1/L in dB, or infinite for a positive L."""
    margins = np.abs(20 * np.log10(1 + 1 / excess))
    return np.where(margins <= _WIDEST_GAIN_MARGIN, margins, np.inf)


@np.errstate(all="ignore")
def _phase_margin(size: Array) -> Array:
    """The phase margin at a crossover, from |S − 1| there."""
    return np.degrees(2 * np.arcsin(np.minimum(0.5 / size, 1)))


def _least_gain_margin(centres: Array, radii: Array) -> Array:
    """The least gain margin that a value of S − 1 in each disc can give; 0 for a disc that is not known."""
    at_ends = np.minimum(_gain_margin(centres.real - radii), _gain_margin(centres.real + radii))
    return np.where(np.abs(centres.imag) > radii, np.inf, np.where(np.isfinite(radii), at_ends, 0.0))


def _least_phase_margin(centres: Array, radii: Array) -> Array:
    """The least phase margin that a value of S − 1 in each disc can give."""
    return np.where(np.abs(centres.real + 0.5) > radii, np.inf, np.nan_to_num(_phase_margin(np.abs(centres) + radii)))
