"""Limits on the response of each tracked value to a step in its own reference."""

import math

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.gradients.figures import Figure
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.classical.gradients.steps import steps_of
from pclpv.classical.loops import FrozenLoops
from pclpv.classical.steps import BAND, RISE_TO
from pclpv.model.clock import Clock
from pclpv.requirements.base import SearchedLimit

_LEAST_OVERSHOOT = 1.0  # per cent, added to an overshoot and its limit, which may be 0
_LEAST_AIM = 0.9  # of a sample, for a time that is shorter than one
_ROUNDING = 1e-9  # of the step; an integrator leaves less error than this


class Overshoot(SearchedLimit):
    name, unit, needs_reference, may_be_zero = "overshoot", "%", True, True
    help = "Largest overshoot after a step in a reference, in per cent of the final value."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.steps.overshoot()

    def excess(self, loops: TunedLoops) -> Figure:
        share = steps_of(loops).overshoot()
        return share.mapped(100 * share.values + _LEAST_OVERSHOOT, 100.0).log(unit=self.limit + _LEAST_OVERSHOOT)


class StepTime(SearchedLimit):
    """A limit on how long a response takes."""

    needs_reference = True

    @property
    def pace(self) -> float:
        return 2 / self.limit

    def aim(self, time: Clock) -> float:
        """The limit in whole samples of a discrete plant, whose response is timed in those."""
        return max(time.of_plant.instant_before(self.limit), _LEAST_AIM * time.of_plant.step)


class RiseTime(StepTime):
    name = "rise_time"
    help = "Longest time from 10 % to 90 % of the final value, after a step in a reference."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.steps.rise_time()

    def excess(self, loops: TunedLoops) -> Figure:
        return steps_of(loops).rise_time().log(unit=self.limit)


class SettlingTime(StepTime):
    name, jumps = "settling_time", True
    help = "Longest time to stay within 2 % of the final value, after a step in a reference."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.steps.settling_time()

    def guide(self, loops: FrozenLoops) -> Array:
        """The error that is left at the limit. The time itself jumps when a later peak leaves the band."""
        return loops.steps.error_after(self.limit)

    def excess(self, loops: TunedLoops) -> Figure:
        steps = steps_of(loops)
        # For a single pole, this power of the error that is left at the limit gives the share of the time.
        left = steps.error_after(self.limit).log(-1 / math.log(BAND), BAND)
        # That error is never above about 1, however slow the loop, so the time to come near stands beside it.
        return Figure.joined([left, steps.reaching(RISE_TO).log(unit=self.limit)])


class SteadyError(SearchedLimit):
    name, unit, needs_reference = "steady_error", "%", True
    help = "Largest error that remains after a step in a reference, in per cent of the step."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        errors = np.abs(loops.driven.final_values() - 1).max(axis=1)
        return 100 * np.where(errors < _ROUNDING, 0.0, errors)

    def excess(self, loops: TunedLoops) -> Figure:
        error = steps_of(loops).steady_error()
        return error.mapped(100 * error.values / self.limit + 1, 100 / self.limit).log(unit=2.0)
