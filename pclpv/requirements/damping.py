"""`design.min_damping`: the frozen poles lie in a sector about the negative real axis."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.gradients.figures import Figure, of_poles
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.lmi.affine import Condition, block
from pclpv.lmi.loops import Loop
from pclpv.model.clock import Clock
from pclpv.requirements.poles import ROOM, PoleRegion


class Damping(PoleRegion):
    name, label, long_label = "min_damping", "damping", "damping ratio"
    help = "Least damping ratio of the frozen poles."
    is_floor, largest_limit = True, 1
    conditions, subject = ("damping",), "damping"
    on_other_clocks = (
        "in discrete time, where its region is no linear inequality",
        "Remove it; alpha and max_frequency together also bound the damping.",
    )

    @staticmethod
    def of_pole(eigenvalues: Array, time: Clock) -> Array:
        return -np.cos(np.angle(time.poles(eigenvalues)))

    def condition(self, loop: Loop, time: Clock) -> Condition:
        zeta, sine = self.limit, math.sqrt(1 - self.limit**2)
        # fmt: off
        return Condition.of("damping", block([[sine * loop.AY,  zeta * loop.AY],
                                              [-zeta * loop.AY, sine * loop.AY]]), 2 * loop.rows("flow"))
        # fmt: on

    def tightened(self, share: float) -> Self:
        return replace(self, limit=self.limit + share * (1 - self.limit))

    def excess(self, loops: TunedLoops) -> Figure:
        zeta, poles, sizes = self.limit, loops.poles, np.abs(loops.poles)
        room, rates = ROOM * min(1, 1 / zeta - 1), (1 - poles.real / poles) / sizes / zeta
        return of_poles(loops, poles.real / sizes / zeta + 1 + room, rates)
