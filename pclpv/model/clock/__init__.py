"""The clocks: continuous time, a discrete plant, and a continuous plant whose input is held.

A clock owns the plant as the controller sees it, and what decay, a pole, a cost and a norm mean.
"""

from pclpv.model.clock.base import Clock, Stepped, stage_weight
from pclpv.model.clock.discrete import Discrete
from pclpv.model.clock.held import Held

__all__ = ["Clock", "Discrete", "Held", "Stepped", "clock_of", "stage_weight"]


def clock_of(dt: float | None, sample_time: float | None, delay: int, jitter: float | None) -> Clock:
    """The clock that these keys of a spec describe."""
    if dt:
        return Discrete(dt)
    return Held(sample_time, delay, jitter or 0.0) if sample_time else Clock()
