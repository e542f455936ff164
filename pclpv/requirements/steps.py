"""Limits on the response of each tracked value to a step in its own reference."""

import math

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.loops import FrozenLoops
from pclpv.classical.steps import BAND
from pclpv.requirements.base import Requirement

_LEAST_ERROR = 1e-12  # of the final value, so that its logarithm stays finite


class Overshoot(Requirement):
    name, unit, needs_reference = "overshoot", "%", True
    help = "Largest overshoot after a step in a reference, in per cent of the final value."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.steps.overshoot()


class RiseTime(Requirement):
    name, needs_reference = "rise_time", True
    help = "Longest time from 10 % to 90 % of the final value, after a step in a reference."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.steps.rise_time()

    def excess(self, loops: FrozenLoops) -> Array:
        allowed = _whole_samples(self.limit, loops.steps.grain)
        return (loops.steps.rise_time(between_samples=True) - allowed) / self.limit


class SettlingTime(Requirement):
    name, needs_reference, jumps = "settling_time", True, True
    help = "Longest time to stay within 2 % of the final value, after a step in a reference."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.steps.settling_time()

    def excess(self, loops: FrozenLoops) -> Array:
        """From the error that is left at the limit. For a single real pole, it is the share of time to spare."""
        error = loops.steps.error_after(_whole_samples(self.limit, loops.steps.grain))
        return 1 - np.log(np.maximum(error, _LEAST_ERROR)) / math.log(BAND)


def _whole_samples(time: float, grain: float) -> float:
    return grain * math.floor(time / grain + 1e-9) if grain else time
