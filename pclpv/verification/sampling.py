"""Whether the frozen loops survive a zero-order hold."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, in_chunks
from pclpv.model import frozen
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification.figures import Extreme, highest, over_loops

_KEPT = 0.8  # the share of the continuous loop's decay rate that sampling must keep


@dataclass(frozen=True)
class SampledLoop:
    """`radius` is the largest spectral radius found. `advised` is a period that passed, if this one did not."""

    radius: Extreme
    adequate: bool
    advised: float | None


def check_sample_time(spec: Spec, controller: Controller, period: float) -> SampledLoop:
    continuous = highest(over_loops(frozen.abscissa, controller), spec).value
    n, m = spec.plant.n, spec.plant.m

    def worst(T: float) -> tuple[Extreme, bool]:
        def radius(points: Array) -> Array:
            plant = spec.plant.at(points)
            with np.errstate(all="ignore"):
                step = scipy.linalg.expm(T * np.block([[plant.A, plant.B], [np.zeros((len(points), m, n + m))]]))
                return frozen.highest_frequency(step[:, :n, :n] + step[:, :n, n:] @ controller.gain(points))

        found = highest(lambda points: in_chunks(radius, points, 4 * (n + m) ** 2), spec)
        wanted = min(-continuous, spec.design.alpha / 2 or np.inf)
        return found, bool(found.value < 1 and found.value <= np.exp(-_KEPT * max(wanted, 0) * T))

    radius, adequate = worst(period)
    shorter = () if adequate or continuous >= 0 else (period / 2**k for k in range(1, 21))
    return SampledLoop(radius, adequate, next((T for T in shorter if worst(T)[1]), None))
