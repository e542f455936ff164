"""How a run passes through time: a class for each clock, of which `timeline_of` picks the spec's."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.running import control_step
from pclpv.model.clock import Clock, Discrete, Held
from pclpv.model.plant import Matrices
from pclpv.simulation.clocked import ClockedLoop, DiscreteLoop
from pclpv.simulation.loop import SimulatedLoop
from pclpv.simulation.regulator import Regulator
from pclpv.simulation.velocity import VelocityLoop
from pclpv.spec import Spec

COINCIDENT = 1e-9  # of a period: a row this near to an event is at it
_MOST_EVENTS = 200_000  # about a minute's work


@dataclass(frozen=True)
class Timeline:
    """Continuous time, in which the only events are draws of noise. The other timelines derive from it."""

    spec: Spec

    exists_between_samples = True
    key_against_surrogate = ""  # what the surrogate does not go with

    @property
    def _loop_class(self) -> type[SimulatedLoop]:
        return VelocityLoop if self.spec.in_velocity_form else SimulatedLoop

    def loop(self, controller: Controller, origin: Spec | None, frozen: Array | None = None) -> SimulatedLoop:
        """The spec's plant under a controller, which may have been designed from another spec, its `origin`."""
        spec, options = self.spec, self.spec.simulate
        step = control_step(origin or spec, controller, spec.clock.step, options, takes_over=options.u0 is not None)
        return self._loop_class(spec, Regulator(step, options.holds_gain), frozen)

    def require_few_events(self) -> None:
        """Refuses a run that would be cut off, before any work is spent on it."""
        options = self.spec.simulate
        if options.is_noisy and options.points > _MOST_EVENTS:
            raise self.spec.place("simulate.points").error(
                f"noise is drawn at each of the {options.points:,} points, and the limit is {_MOST_EVENTS:,}",
                "Use fewer.",
            )

    @property
    def has_events(self) -> bool:
        return self.spec.simulate.is_noisy

    @property
    def period(self) -> float:
        """The time from one event to the next."""
        return float(self.spec.simulate.times[1])

    def event_times(self) -> Iterator[float]:
        period = self.period
        return (count * period for count in itertools.count())

    def rows(self) -> Array:
        """The times at which a trace has a row."""
        return self.spec.simulate.times

    def is_held(self, signal: str) -> bool:
        """Whether this field of a trace keeps its value from one row to the next."""
        return False

    def over_period(self, plant: Matrices, period: float) -> Array:
        """The matrices that take (x, u) of frozen plants to x one period later, while u is held."""
        n, m = plant.B.shape[1:]
        square = np.pad(np.nan_to_num(np.concatenate([plant.A, plant.B], axis=2)), ((0, 0), (0, m), (0, 0)))
        return scipy.linalg.expm(period * square)[:, :n]

    def transitions(self, A: Array, t: Array) -> list[Array]:
        """The matrices that take the state of a linear plant from each row to the next."""
        return [scipy.linalg.expm(A * t[1])] * (len(t) - 1)

    def parameter_rates(self, t: Array, x: Array, rho: Array, flow: Array) -> Array:
        """dρ/dt at each instant of a run."""
        return self.spec.scheduled_rate(x, t, flow)

    def time_beyond(self, t: Array, values: Array, low: Array, high: Array, tolerance: float = 1e-9) -> float:
        """How long any column is outside its bounds."""
        excess = (np.maximum(values - high, low - values) / np.where(high > low, high - low, 1.0)) - tolerance
        return float(self._shares_above_zero(excess.max(axis=1, initial=-1e300)) @ np.diff(t))

    def time_of_fall(self, t: Array, values: Array, level: float) -> float:
        """When a value that is above the level at the first of two rows, and not at the second, reaches it."""
        return float(np.interp(level, values[::-1], t[::-1]))

    def _shares_above_zero(self, values: Array) -> Array:
        """The share of each span between two rows in which the values are positive, by linear interpolation."""
        before, after = values[:-1], values[1:]
        return np.nan_to_num((np.maximum(before, 0) + np.maximum(after, 0)) / (np.abs(before) + np.abs(after)))


class _HeldTimeline(Timeline):
    """A continuous plant whose controller acts at samples."""

    key_against_surrogate = "design.sample_time"
    has_events = True
    _loop_class = ClockedLoop

    @property
    def period(self) -> float:
        return self.spec.clock.step

    def event_times(self) -> Iterator[float]:
        """The samples. With jitter each interval is drawn evenly from within it, in a stream apart from the noise."""
        if not (jitter := self.spec.design.jitter):
            return super().event_times()
        period, random = self.period, np.random.default_rng([self.spec.simulate.seed, 1])
        return itertools.accumulate((period + random.uniform(-jitter, jitter) for _ in itertools.count()), initial=0.0)

    def require_few_events(self) -> None:
        period = self.period
        if (samples := self.spec.simulate.duration / period) >= _MOST_EVENTS:
            raise self.spec.place("simulate.duration").error(
                f"the run would take {samples:.3g} samples of {period:g}, and the limit is {_MOST_EVENTS:,}",
                f"Shorten it to less than {_MOST_EVENTS * period:g}.",
            )

    def is_held(self, signal: str) -> bool:
        return signal == "u"


class _DiscreteTimeline(_HeldTimeline):
    """A plant that steps with its controller, with nothing in between."""

    exists_between_samples = False
    key_against_surrogate = ""
    _loop_class = DiscreteLoop

    def is_held(self, signal: str) -> bool:
        return True

    def over_period(self, plant: Matrices, period: float) -> Array:
        return np.concatenate([plant.A, plant.B], axis=2)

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
    return {Clock: Timeline, Held: _HeldTimeline, Discrete: _DiscreteTimeline}[type(spec.clock)](spec)
