"""Bounds on the response from w to z. `design.objective` asks for one, and the limit is what the certificate shows."""

from dataclasses import replace

from pclpv.base.arrays import Array
from pclpv.classical import norms
from pclpv.classical.loops import FrozenLoops
from pclpv.lmi.conditions import Goal
from pclpv.requirements.base import Requirement


class L2Gain(Requirement):
    name, label = "l2_gain", "L2 gain"
    conditions, subject = ("l2",), "L2 bound"

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return norms.peak_gains(loops.weighted(), loops.time)

    def posed(self, goal: Goal) -> Goal:
        return replace(goal, gamma=self.limit)


class H2Norm(Requirement):
    name, label = "h2_norm", "H2 norm"
    conditions, subject = ("covariance", "output", "variance"), "response to noise"

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        return norms.h2_norms(loops.weighted(), loops.time)

    def posed(self, goal: Goal) -> Goal:
        return replace(goal, variance=self.limit**2)
