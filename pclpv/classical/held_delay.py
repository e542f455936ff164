"""The delay margin of a held plant, whose input then changes between the samples.

That is no mere turn of the phase: a fast mode that the samples hardly excite can be driven hard half a sample later.
So the exact loop is built for each fraction of a sample, and only the whole samples are left to its phase.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.model import frozen
from pclpv.model.plant import Matrices

_SLOW = 0.05  # a pole times the period, below which the phase is right to a thousandth of a sample
_PER_RADIAN = 4  # delays that are tried for each radian that the fastest mode turns
_FEWEST, _MOST = 8, 128  # in one pass
_NARROWINGS, _NARROWER = 4, 4


def least_delay(loops: BrokenLoops, plant: Matrices) -> float:
    """Over all the loops. `plant` is the continuous one at the same points, and has their first states."""
    period, poles = loops.time.step, np.linalg.eigvals(plant.A)
    if period * max(np.abs(poles).max(), frozen.highest_frequency(loops.A).max()) < _SLOW:
        return float(loops.delay_margins().min())
    failing, resolution = _scan(loops, plant, _PER_RADIAN * period * float(np.abs(poles.imag).max()))
    for _ in range(_NARROWINGS if np.isfinite(failing) else 0):
        resolution /= _NARROWER
        sooner = failing - resolution * np.arange(1, _NARROWER)
        failing = min(failing, *(_first_failure(loops, plant, delay % 1) for delay in sooner.clip(0)))
    return float(period * max(failing - resolution, 0.0))


def _scan(loops: BrokenLoops, plant: Matrices, per_sample: float) -> tuple[float, float]:
    """The least failing delay that was tried, and the step between those tried, in samples.

    Where a mode turns too often to be followed, random delays meet all its phases. Then the span before the first
    failure is scanned again, more finely.
    """
    rng, failing, span = np.random.default_rng(0), np.inf, 1.0
    while True:
        count = int(np.clip(per_sample * span, _FEWEST, _MOST))
        offsets = rng.random(count) * (count == _MOST)
        for fraction in span * (np.arange(count) + offsets) / count:
            if fraction < failing:
                failing = min(failing, _first_failure(loops, plant, fraction))
        if count < _MOST or not np.isfinite(failing) or not 0 < failing % 1 < span / 2:
            return failing, span / count * (1 + (count == _MOST))
        span = failing % 1


def _first_failure(loops: BrokenLoops, plant: Matrices, fraction: float) -> float:
    """The least delay, in samples, that has this fractional part and may make a loop unstable."""
    period, (n, m) = loops.time.step, plant.B.shape[1:]
    flow = np.pad(np.concatenate([plant.A, plant.B], axis=2), ((0, 0), (0, m), (0, 0)))
    timely = np.zeros_like(loops.B)  # what an input does in the rest of the sample, once it has arrived
    timely[:, :n] = scipy.linalg.expm((1 - fraction) * period * flow)[:, :n, n:] / period
    samples = np.inf
    for i in range(m):
        late = _with_last_input(loops, i, timely[:, :, [i]])
        if not loops.time.abscissa(late.A).max() < 0:
            return fraction
        samples = min(samples, np.ceil(late.delay_margins().min() / period))
    return fraction + samples


def _with_last_input(loops: BrokenLoops, i: int, timely: Array) -> BrokenLoops:
    """The loops at input i alone, with its previous value as a state, which acts until the new one arrives."""
    K, lingering = loops.K[:, [i]], loops.B[:, :, [i]] - timely
    per_step = np.full((len(K), 1, 1), 1 / loops.time.step)
    A = np.block([[loops.A - lingering @ K, lingering], [per_step * K, -per_step]])
    return replace(loops, A=A, B=np.block([[timely], [per_step]]), K=np.block([K, 0 * per_step]))
