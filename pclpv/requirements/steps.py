"""Limits on the response of each tracked value to a step in its own reference."""

from pclpv.base.arrays import Array
from pclpv.classical.loops import FrozenLoops
from pclpv.requirements.base import Requirement


class Overshoot(Requirement):
    name, unit, needs_reference, may_be_zero = "overshoot", "%", True, True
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


class SettlingTime(Requirement):
    name, needs_reference, jumps = "settling_time", True, True
    help = "Longest time to stay within 2 % of the final value, after a step in a reference."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return loops.steps.settling_time()

    def guide(self, loops: FrozenLoops) -> Array:
        """The error that is left at the limit. The time itself jumps when a later peak leaves the band."""
        return loops.steps.error_after(self.limit)
