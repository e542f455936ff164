"""`design.max_frequency`: the frozen poles lie in a disc about the origin."""

from collections.abc import Iterator

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError
from pclpv.classical.gradients.figures import Figure, of_poles
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.lmi.affine import Condition, block
from pclpv.lmi.loops import Loop
from pclpv.model.clock import Clock, Discrete, Held
from pclpv.model.problem import Problem
from pclpv.requirements.poles import ROOM, PoleRegion


def disc(loop: Loop, radius: float) -> Condition:
    """The LMI that keeps the eigenvalues of A in the disc of this radius."""
    # fmt: off
    return Condition.of("frequency", block([[-loop.Y / 2,      None],
                                            [loop.AY / radius, -loop.Y / 2]]), 2 * loop.rows("state"))
    # fmt: on


class Frequency(PoleRegion):
    name, label, long_label = "max_frequency", "frequency", "natural frequency"
    help = "Largest natural frequency of the frozen poles, in rad per unit of time."
    conditions, subject = ("frequency",), "frequency limit"
    clocks = (Clock, Discrete, Held)

    @staticmethod
    def of_pole(eigenvalues: Array, time: Clock) -> Array:
        return np.abs(time.poles(eigenvalues))

    def condition(self, loop: Loop, time: Clock) -> Condition:
        return disc(loop, time.disc_within(self.limit))

    def excess(self, loops: TunedLoops) -> Figure:
        return of_poles(loops, np.log(np.abs(loops.poles) / self.limit) + ROOM, 1 / loops.poles)

    def refusals(self, problem: Problem) -> Iterator[InputError]:
        place, decay = problem.place(f"design.{self.name}"), problem.design.alpha / 2
        if problem.design.delay:
            yield place.error(
                "max_frequency is not supported with a delay, whose own poles are infinitely fast",
                "Remove it, and weigh the inputs more.",
            )
        if self.limit <= decay:
            yield place.error(
                f"no pole can decay at alpha/2 = {decay:g} and stay below this frequency", "Raise it, or lower alpha."
            )
