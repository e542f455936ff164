"""Whether the frozen loops of a continuous design survive a zero-order hold. This is a search, and proves nothing."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, in_chunks
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.control_law import ControlLaw, law_of
from pclpv.model import frozen
from pclpv.model.problem import Problem
from pclpv.verification.frozen.figures import Extreme, highest, over_loops

_KEPT = 0.8  # the share of the continuous loop's decay rate that sampling must keep
_HALVINGS = 50  # of a period that is too slow, in search of one that passes; it may be in the wrong unit


@dataclass(frozen=True)
class SampledLoop:
    """`radius` is the largest spectral radius found. `advised` is a period that passed, if this one did not."""

    radius: Extreme
    adequate: bool
    advised: float | None


def worst_radius(problem: Problem, law: ControlLaw, delay: int = 0) -> Extreme:
    """The largest spectral radius of the plant under the discretised controller, with u `delay` samples late."""
    n, m = problem.physical.n, problem.physical.m
    late = delay * m

    def radius(points: Array) -> Array:
        plant, each = problem.physical.at(points), np.zeros((len(points), 1, 1))
        with np.errstate(all="ignore"):
            flow = np.block([[plant.A, plant.B], [each + np.zeros((m, n + m))]])
            held = scipy.linalg.expm(law.step * flow)[:, :n]
            Ad, Bd, Cd, Dd = law.matrices(points)
            x, xk, waiting = np.split(np.eye(n + Ad.shape[1] + late), [n, n + Ad.shape[1]])
            y = law.sensors(points) @ x
            commands = np.concatenate([Cd @ xk + Dd @ y, each + waiting], axis=1)  # the newest first
            following = held[:, :, :n] @ x + held[:, :, n:] @ commands[:, late:], Ad @ xk + Bd @ y, commands[:, :late]
            return frozen.highest_frequency(np.concatenate(following, axis=1))

    floats = 4 * (n + m + late + law.order) ** 2
    return highest(lambda points: in_chunks(radius, points, floats), problem)


def check_sample_time(problem: Problem, controller: Controller, period: float) -> SampledLoop:
    continuous, law = highest(over_loops(frozen.abscissa, controller), problem).value, law_of(problem, controller)
    wanted = max(min(-continuous, problem.design.alpha / 2 or np.inf), 0)

    def worst(T: float) -> tuple[Extreme, bool]:
        found = worst_radius(problem, law.every(T))
        return found, bool(found.value < 1 and found.value <= np.exp(-_KEPT * wanted * T))

    radius, adequate = worst(period)
    shorter = () if adequate or continuous >= 0 else (period / 2**k for k in range(1, _HALVINGS + 1))
    return SampledLoop(radius, adequate, next((T for T in shorter if worst(T)[1]), None))
