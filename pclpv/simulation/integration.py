"""Integration of a loop from its start to the end of the run, through its samples and other events."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pclpv.base.arrays import Array
from pclpv.simulation.loop import SimulatedLoop
from pclpv.simulation.stepping import NOT_FINITE, ShortSpans, Step, Stopped, steps
from pclpv.simulation.timeline import COINCIDENT, timeline_of
from pclpv.spec import Spec

_MOST_EVENTS = 200_000  # about a minute's work


class Instant(NamedTuple):
    t: float
    state: Array
    is_row: bool  # of the trace. The others let a summary see what falls between two rows


def require_few_samples(spec: Spec) -> None:
    """Refuses a run that would be cut off, before any work is spent on it."""
    options, period = spec.simulate, spec.system.time.step
    if period and (samples := options.duration / period) >= _MOST_EVENTS:
        raise spec.place("simulate.duration").error(
            f"the run would take {samples:.3g} samples of {period:g}, and the limit is {_MOST_EVENTS:,}",
            f"Shorten it to less than {_MOST_EVENTS * period:g}.",
        )
    if not period and options.noise is not None and options.noise.any() and options.points > _MOST_EVENTS:
        raise spec.place("simulate.points").error(
            f"noise is drawn at each of the {options.points:,} points, and the limit is {_MOST_EVENTS:,}", "Use fewer."
        )


def integrate(loop: SimulatedLoop, state: Array, brake: float = math.inf) -> Iterator[Instant]:
    """Raises Stopped where it cannot go on. Among many loops, one that passes `brake` is slowed so the rest can."""
    require_few_samples(loop.spec)
    return _Integration(loop, state.shape, brake).instants(state)


def _event_times(spec: Spec, period: float) -> Iterator[float]:
    """With jitter each interval is drawn evenly from within it, in a stream apart from the noise."""
    if not (jitter := spec.design.jitter):
        return (count * period for count in itertools.count())
    random = np.random.default_rng([spec.simulate.seed, 1])
    return itertools.accumulate((period + random.uniform(-jitter, jitter) for _ in itertools.count()), initial=0.0)


class _Integration:
    def __init__(self, loop: SimulatedLoop, shape: tuple[int, ...], brake: float) -> None:
        self.loop, self.shape, self.brake = loop, shape, brake
        self.rows, self.done = timeline_of(loop.spec).rows(), 0
        self.max_step = self.rows[1] if loop.is_timed else math.inf
        self.band = None if loop.frozen is None else loop.width - 1

    def instants(self, state: Array) -> Iterator[Instant]:
        period, end = self.loop.period, self.rows[-1]
        if not period:
            yield Instant(0.0, state, self._takes_row(0.0))
            for step in steps(self._flow, state.ravel(), end, self.max_step, self.band):
                yield from self._within(step, math.inf)
            return
        spans, near = ShortSpans(self._flow, self.max_step, self.band), COINCIDENT * period
        for event, following in itertools.pairwise(_event_times(self.loop.spec, period)):
            t, later = (each if each < end - near else end for each in (event, following))
            if event <= end + near:
                with np.errstate(all="ignore"):
                    state = self._finite(self.loop.tick(t, state, later - t))
            is_row = self._takes_row(t + near)
            yield Instant(self.rows[self.done - 1] if is_row else t, state, is_row)
            if t == end:
                return
            for instant in self._between(spans, t, later, state, later - near):
                state = instant.state
                if instant.t < later or timeline_of(self.loop.spec).exists_between_samples:
                    yield instant

    def _between(self, spans: ShortSpans, t: float, later: float, state: Array, last_row: float) -> Iterator[Instant]:
        if (arrived := self._leap(t, state, later - t)) is None:
            for step in spans.steps(state.ravel(), t, later):
                yield from self._within(step, last_row)
            return
        while self._takes_row(last_row):
            row = self.rows[self.done - 1]
            yield Instant(row, self._leap(t, state, row - t), True)  # type: ignore[arg-type]
        yield Instant(later, arrived, False)

    def _within(self, step: Step, last_row: float) -> Iterator[Instant]:
        t, y, within = step
        while self._takes_row(min(t, last_row)):
            row = self.rows[self.done - 1]
            yield Instant(row, (y if row == t else within(row)).reshape(self.shape).copy(), True)
        if self.rows[self.done - 1] != t:
            yield Instant(t, y.reshape(self.shape).copy(), False)

    def _takes_row(self, until: float) -> bool:
        """Whether the next row is due by then. If so, it counts as done."""
        due = bool(self.done < len(self.rows) and self.rows[self.done] <= until)
        self.done += due
        return due

    def _leap(self, t: float, state: Array, span: float) -> Array | None:
        with np.errstate(all="ignore"):
            moved = self.loop.leap(t, state, span)
        if moved is None:
            return None
        if self.brake < math.inf:
            lost = np.abs(state[:, self.loop.parts["x"]]).max(axis=1, keepdims=True) >= self.brake
            moved = np.where(lost, state, moved)
        return self._finite(moved)

    def _finite(self, state: Array) -> Array:
        if self.brake < math.inf:
            state = state.clip(-(self.brake**2), self.brake**2)
        if not np.isfinite(state).all():
            raise Stopped(NOT_FINITE)
        return state

    def _flow(self, t: float, y: Array) -> Array:
        state = y.reshape(self.shape)
        rate = self.loop.rate(t, state)
        if self.brake < math.inf:  # smoothly, as a sudden stop would cost many steps for every loop
            rate /= 1 + (np.abs(state[:, self.loop.parts["x"]]).max(axis=1, keepdims=True) / self.brake) ** 4
        return rate.ravel()
