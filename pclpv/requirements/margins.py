"""Least stability margins. Each is taken in one channel at a time, with the others closed."""

from pclpv.base.arrays import Array
from pclpv.classical.loops import FrozenLoops
from pclpv.requirements.base import Requirement


class DiskMargin(Requirement):
    name, is_floor = "disk_margin", True
    help = "Least disk margin, at each input in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_inputs.disk_margins()


class GainMargin(Requirement):
    name, unit, is_floor = "gain_margin", "dB", True
    help = "Least gain margin in dB, up or down, at each input and each measurement in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_both.gain_margins()


class PhaseMargin(Requirement):
    name, unit, is_floor, largest_limit = "phase_margin", "degrees", True, 180.0
    help = "Least phase margin in degrees, at each input and each measurement in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_both.phase_margins()


class DelayMargin(Requirement):
    name, is_floor = "delay_margin", True
    help = "Least further delay that the loop must bear, at each input in turn."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.at_inputs.delay_margins()
