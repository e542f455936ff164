"""The runs that a spec asks for: their starts, signals and limits."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression


@dataclass(frozen=True)
class SimulationOptions:
    x0: Array  # one start a row, over the physical states in absolute values
    duration: float
    points: int
    outside: str
    limits: Array | None  # (m, 2): the lowest and highest value of each input
    disturbance: tuple[Expression, ...]  # of t
    samples: int
    seed: int
    surrogate_order: int | None
    xi0: Array  # the integrators at each start
    reference: tuple[Expression | None, ...] = ()  # of t, per tracked name; None is the tracked value at the trim
    noise: Array | None = None  # a standard deviation per measurement
    slew: Array | None = None  # (m, 2): the fastest fall and rise of each input, per unit of time
    u0: Array | None = None  # the input at the start
    from_trim: float | None = None  # where no x0 was given: how far each state starts from the trim

    @property
    def holds_gain(self) -> bool:
        return self.outside == "hold"

    @property
    def is_noisy(self) -> bool:
        return self.noise is not None and bool(self.noise.any())

    @property
    def times(self) -> Array:
        return np.linspace(0, self.duration, self.points)

    def saturate(self, u: Array) -> Array:
        return u if self.limits is None else np.clip(u, self.limits[:, 0], self.limits[:, 1])

    def reference_at(self, t: Array, resting: Array) -> Array:
        """The references (k, tracked names) at times (k,). One that has no formula takes its `resting` value."""
        values = resting + np.zeros((len(t), 1))
        for k, formula in enumerate(self.reference):
            if formula:
                values[:, k] = formula(t[:, None])
        return values

    def disturbance_at(self, t: Array) -> Array:
        """The disturbances (k, columns of Bw) at these times. There must be some."""
        return np.stack([signal(t[:, None]) for signal in self.disturbance], axis=1)
