"""The clock of a continuous plant under a digital controller."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model import frozen, hold
from pclpv.model.augment import with_weights
from pclpv.model.clock.base import Clock, Stepped
from pclpv.model.discrete import delayed
from pclpv.model.plant import Plant

if TYPE_CHECKING:
    from pclpv.model.problem import Problem
    from pclpv.model.system import System

_ALIASED = 1e-6  # of a turn


@dataclass(frozen=True)
class Held(Stepped):
    """The clock of a continuous plant whose input is held from each sample to the next.

    A command acts `delay` samples after it is computed, and each interval is within `jitter` of the step.
    """

    delay: int = 0
    jitter: float = 0.0

    @property
    def of_plant(self) -> Clock:
        return Clock()

    def sampled(self, A: Array, B: Array) -> tuple[Array, Array]:
        n = A.shape[-1]
        rates = frozen.held_change(A, B, self.step)[:, :n] / self.step
        return rates[:, :, :n], rates[:, :, n:]

    def seen(self, written: "System", problem: "Problem") -> "System":
        """The held system, with past commands as further states. The cost weighs a command when it is computed."""
        held = problem.as_read(hold.held(problem.unweighted or problem.plant, problem.physical, self.step))
        weighted = with_weights(held, problem.weights, self)
        plant = delayed(weighted, self.step, self.delay)
        added = (0, plant.n - weighted.n)
        more_rows = (added, (0, 0))
        integrated = None if written.integrated is None else np.pad(written.integrated, more_rows)
        Q, N, X0 = np.pad(written.Q, added), np.pad(written.N, more_rows), np.pad(written.X0, added)
        return replace(written, time=self, plant=plant, Q=Q, N=N, X0=X0, integrated=integrated)

    def filter(self, A: Array, b: Array, c: Array, d: float) -> tuple[Array, Array, Array, float]:
        return hold.ramp_invariant(A, b, c, d, self.step) if len(A) else (A, b, c, d)

    def added_features(self, physical: Plant) -> int:
        c = physical.coefficients
        pattern = np.concatenate([M.any(axis=0) for M in (c.A, c.B, c.Bw)], axis=1)
        return int(hold.reachable(pattern, physical.n).sum())

    def taken_as_still(self, parameters: list[int]) -> list[int]:
        return parameters

    def covers(self, other: Clock) -> bool:
        return isinstance(other, Held) and other.jitter <= self.jitter and replace(other, jitter=self.jitter) == self

    def aliases(self, A: Array) -> bool:
        """Whether two poles of A differ by a multiple of the sampling frequency, so that samples confuse them."""
        poles = np.linalg.eigvals(A)
        turns = np.subtract.outer(poles, poles) * self.step / (2j * np.pi)
        whole = turns.real.round()
        return bool(((whole != 0) & (np.abs(turns - whole) < _ALIASED)).any())
