"""Least stability margins. Each is taken in one channel at a time, with the others closed."""

from collections.abc import Callable
from functools import singledispatch

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.gradients.figures import Figure, disk_peaks
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.classical.gradients.margins import delay_margins, gain_margins, phase_margins
from pclpv.classical.held_delay import least_delay
from pclpv.classical.loops import FrozenLoops
from pclpv.model.clock import Clock, Held
from pclpv.requirements.base import Extreme, SearchedLimit

_NARROWEST = 24  # points with the least delay margins, at which parts of a sample are tried; so are as many others


class Margin(SearchedLimit):
    is_floor = is_margin = True


class DiskMargin(Margin):
    name = "disk_margin"
    help = "Least disk margin, at each input in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_inputs.disk_margins()

    def excess(self, loops: TunedLoops) -> Figure:
        return disk_peaks(loops).log(unit=1 / self.limit)


class GainMargin(Margin):
    name, unit = "gain_margin", "dB"
    help = "Least gain margin in dB, up or down, at each input and each measurement in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_both.gain_margins()

    def excess(self, loops: TunedLoops) -> Figure:
        return gain_margins(loops).log(-1.0, self.limit)


class PhaseMargin(Margin):
    name, unit, largest_limit = "phase_margin", "degrees", 180.0
    help = "Least phase margin in degrees, at each input and each measurement in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_both.phase_margins()

    def excess(self, loops: TunedLoops) -> Figure:
        return phase_margins(loops).log(-1.0, self.limit)


class DelayMargin(Margin):
    name = "delay_margin"
    help = "Least further delay that the loop must bear, at each input in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_inputs.delay_margins()

    def excess(self, loops: TunedLoops) -> Figure:
        return delay_margins(loops).log(-1.0, self.limit)

    @classmethod
    def confirmed(cls, found: Extreme, points: Array, loops_at: Callable[[Array], FrozenLoops]) -> Extreme:
        return _confirmed_delay(loops_at(points[:1]).time, found, points, loops_at)


@singledispatch
def _confirmed_delay(time: Clock, found: Extreme, points: Array, loops_at: Callable[[Array], FrozenLoops]) -> Extreme:
    """The least delay margin on this clock, given that which the phase allows."""
    return found


@_confirmed_delay.register
def _of_held_plant(time: Held, found: Extreme, points: Array, loops_at: Callable[[Array], FrozenLoops]) -> Extreme:
    """The delay margin of a held plant, on which a delay of part of a sample is more than a turn of the phase."""
    fragile, others = points[DiskMargin.figure(loops_at(points)).argmin()], points[_NARROWEST:]
    chosen = np.vstack([points[:_NARROWEST], others[:: len(others) // _NARROWEST + 1], fragile])
    chosen = np.unique(chosen, axis=0) if points.shape[1] else points[:1]
    loops = loops_at(chosen)
    margin, index = least_delay(loops.at_inputs, loops.driven.plant)
    return Extreme(margin, chosen[index])
