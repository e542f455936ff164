"""Whether the frozen loops of a continuous design survive a zero-order hold. This is a search, and proves nothing."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.classical.loops import closed_loops, law_matrix
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.control_law import ControlLaw, law_of
from pclpv.model import frozen
from pclpv.model.clock import Held
from pclpv.model.problem import Problem
from pclpv.verification.frozen.figures import Extreme, highest, over_loops

_KEPT = 0.8  # the share of the continuous loop's decay rate that sampling must keep
_HALVINGS = 50  # of a period that is too slow, in search of one that passes; it may be in the wrong unit


@dataclass(frozen=True)
class SampledLoop:
    """The frozen loops at a period: their largest spectral `radius`, and an `advised` period if this one failed."""

    radius: Extreme
    adequate: bool
    advised: float | None


def worst_radius(problem: Problem, law: ControlLaw, delay: int = 0, interval: float | None = None) -> Extreme:
    """The largest spectral radius of the plant under a discrete law, with u `delay` samples late.

    The samples come at this steady interval, which is by default the period that the law was made for.
    """
    time, hold = Held(law.step), Held(law.step if interval is None else interval)
    states = problem.physical.n + law.order + delay * problem.physical.m

    @np.errstate(all="ignore")
    def radius(points: Array) -> Array:
        plant = problem.physical.at(points)
        A, B = (hold.step / time.step * M for M in hold.sampled(plant.A, plant.B))
        Ak, Bk, Ck, Dk = law.space(points)
        loops, _ = closed_loops(A, B, law_matrix(Ak, Bk, Ck, Dk, law.sensors(points)), delay, time)
        return frozen.highest_frequency(np.eye(states) + time.step * loops.A)

    return highest(lambda points: in_chunks(radius, points, 8 * states**2), problem)


def check_sample_time(problem: Problem, controller: Controller, period: float) -> SampledLoop:
    """Whether the frozen loops keep most of their decay rate at this period."""
    continuous, law = highest(over_loops(frozen.abscissa, controller), problem).value, law_of(problem, controller)
    wanted = max(min(-continuous, problem.design.alpha / 2 or np.inf), 0)

    def worst(T: float) -> tuple[Extreme, bool]:
        found = worst_radius(problem, law.every(T))
        return found, bool(found.value < 1 and found.value <= np.exp(-_KEPT * wanted * T))

    radius, adequate = worst(period)
    shorter = () if adequate or continuous >= 0 else (period / 2**k for k in range(1, _HALVINGS + 1))
    return SampledLoop(radius, adequate, next((T for T in shorter if worst(T)[1]), None))
