"""The delay margin of a held plant, whose input then changes between the samples.

That is no mere turn of the phase: a fast mode that the samples hardly excite can be driven hard half a sample later.
So the exact loop is built for each fraction of a sample, and only the whole samples are left to its phase.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.classical.steps import InnerPlant
from pclpv.model import frozen

_SLOW = 0.05  # a pole times the period, below which the phase is right to a thousandth of a sample
_PER_RADIAN = 4  # delays that are tried for each radian that the fastest mode turns
_FEWEST, _MOST = 8, 128  # in one pass
_NARROWINGS, _NARROWER = 4, 4


class _Failure(NamedTuple):
    samples: float  # of delay
    loop: int


def least_delay(loops: BrokenLoops, plant: InnerPlant) -> tuple[float, int]:
    """The least delay margin of all the loops, and which loop has it."""
    period, poles = loops.time.step, np.linalg.eigvals(plant.A)
    if period * max(np.abs(poles).max(), frozen.highest_frequency(loops.A).max()) < _SLOW:
        margins = loops.delay_margins()
        return float(margins.min()), int(margins.argmin())
    failure, resolution = _scan(loops, plant, _PER_RADIAN * period * float(np.abs(poles.imag).max()))
    for _ in range(_NARROWINGS if np.isfinite(failure.samples) else 0):
        resolution /= _NARROWER
        sooner = failure.samples - resolution * np.arange(1, _NARROWER)
        failure = min(failure, *(_first_failure(loops, plant, delay % 1) for delay in sooner.clip(0)))
    return float(period * max(failure.samples - resolution, 0.0)), failure.loop


def _scan(loops: BrokenLoops, plant: InnerPlant, per_sample: float) -> tuple[_Failure, float]:
    """The least failing delay that was tried, and the step between those tried, in samples.

    Where a mode turns too often to be followed, random delays meet all its phases. Then the span before the first
    failure is scanned again, more finely.
    """
    rng, failure, span = np.random.default_rng(0), _Failure(np.inf, 0), 1.0
    while True:
        count = int(np.clip(per_sample * span, _FEWEST, _MOST))
        is_random = count == _MOST
        offsets = rng.random(count) if is_random else 0.0
        for fraction in span * (np.arange(count) + offsets) / count:
            if fraction < failure.samples:
                failure = min(failure, _first_failure(loops, plant, fraction))
        if not is_random or not np.isfinite(failure.samples) or not 0 < failure.samples % 1 < span / 2:
            return failure, span / count * (2 if is_random else 1)
        span = failure.samples % 1


def _first_failure(loops: BrokenLoops, plant: InnerPlant, fraction: float) -> _Failure:
    """The least delay that has this fractional part and may make a loop unstable."""
    period, (n, m) = loops.time.step, plant.B.shape[1:]
    timely = np.zeros_like(loops.B)  # what an input does in the rest of the sample, once it has arrived
    timely[:, :n] = frozen.held_change(plant.A, plant.B, (1 - fraction) * period)[:, :n, n:] / period
    samples = np.full(len(timely), np.inf)
    for i in range(m):
        late = _with_last_input(loops, i, timely[:, :, [i]])
        if not (abscissas := loops.time.abscissa(late.A)).max() < 0:
            return _Failure(fraction, int(abscissas.argmax()))
        samples = np.minimum(samples, np.ceil(late.delay_margins() / period))
    return _Failure(fraction + samples.min(), int(samples.argmin()))


def _with_last_input(loops: BrokenLoops, i: int, timely: Array) -> BrokenLoops:
    """The loops at input i alone, with its previous value as a state, which acts until the new one arrives."""
    K, lingering = loops.K[:, [i]], loops.B[:, :, [i]] - timely
    per_step = np.full((len(K), 1, 1), 1 / loops.time.step)
    A = np.block([[loops.A - lingering @ K, lingering], [per_step * K, -per_step]])
    return replace(loops, A=A, B=np.block([[timely], [per_step]]), K=np.block([K, 0 * per_step]))
