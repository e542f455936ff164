"""How a run of the plant passes through time: smoothly, or in steps with nothing in between."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.spec import Spec

COINCIDENT = 1e-9  # of a period: a row this near to an event is at it


@dataclass(frozen=True)
class Timeline:
    """That of a continuous plant, whatever clock its controller has."""

    spec: Spec

    exists_between_samples = True

    def rows(self) -> Array:
        """The times at which a trace has a row."""
        return self.spec.simulate.times

    def transitions(self, A: Array, t: Array) -> list[Array]:
        """The matrices that take the state of a linear plant from each row to the next."""
        return [scipy.linalg.expm(A * t[1])] * (len(t) - 1)

    def parameter_rates(self, t: Array, x: Array, rho: Array, flow: Array) -> Array:
        return self.spec.scheduled_rate(x, t, flow)

    def time_beyond(self, t: Array, values: Array, low: Array, high: Array, tolerance: float = 1e-9) -> float:
        """How long any column is outside its bounds."""
        excess = (np.maximum(values - high, low - values) / np.where(high > low, high - low, 1.0)) - tolerance
        return float(self._shares_above_zero(excess.max(axis=1, initial=-1e300)) @ np.diff(t))

    def time_of_fall(self, t: Array, values: Array, level: float) -> float:
        """When a value that is above the level at the first of two rows, and not at the second, reaches it."""
        return float(np.interp(level, values[::-1], t[::-1]))

    def _shares_above_zero(self, values: Array) -> Array:
        """Of each span between two rows, by linear interpolation."""
        before, after = values[:-1], values[1:]
        return np.nan_to_num((np.maximum(before, 0) + np.maximum(after, 0)) / (np.abs(before) + np.abs(after)))


class SteppedTimeline(Timeline):
    """That of a discrete plant."""

    exists_between_samples = False

    def rows(self) -> Array:
        """A row for each step, or for every few if there are more steps than `points`."""
        step, options = self.spec.clock.step, self.spec.simulate
        count = max(1, math.floor(options.duration / step + COINCIDENT))
        return step * np.append(np.arange(0, count, math.ceil(count / (options.points - 1))), count)

    def transitions(self, A: Array, t: Array) -> list[Array]:
        counts = np.rint(np.diff(t) / self.spec.clock.step).astype(int).tolist()
        powers = {count: np.linalg.matrix_power(A, count) for count in set(counts)}
        return [powers[count] for count in counts]

    def parameter_rates(self, t: Array, x: Array, rho: Array, flow: Array) -> Array:
        return np.diff(rho, axis=0, append=0) / self.spec.clock.step

    def time_of_fall(self, t: Array, values: Array, level: float) -> float:
        return float(t[1])

    def _shares_above_zero(self, values: Array) -> Array:
        return values[:-1] > 0


def timeline_of(spec: Spec) -> Timeline:
    return SteppedTimeline(spec) if spec.dt else Timeline(spec)
