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


class Instant(NamedTuple):
    t: float
    state: Array
    is_row: bool  # of the trace. The others let a summary see what falls between two rows


def integrate(loop: SimulatedLoop, state: Array, brake: float = math.inf) -> Iterator[Instant]:
    """The instants of a run from this state. It raises Stopped where it cannot go on.

    Among many loops, one that passes `brake` is slowed so that the rest can finish.
    """
    timeline_of(loop.spec).require_few_events()
    return _Integration(loop, state.shape, brake).instants(state)


class _Integration:
    def __init__(self, loop: SimulatedLoop, shape: tuple[int, ...], brake: float) -> None:
        self.loop, self.shape, self.brake = loop, shape, brake
        self.timeline = timeline_of(loop.spec)
        self.rows, self.done = self.timeline.rows(), 0
        self.max_step = self.rows[1] if loop.is_timed else math.inf
        self.band = None if loop.frozen is None else loop.width - 1

    def instants(self, state: Array) -> Iterator[Instant]:
        end = self.rows[-1]
        if not self.timeline.has_events:
            yield Instant(0.0, state, self._takes_row(0.0))
            for step in steps(self._flow, state.ravel(), end, self.max_step, self.band):
                yield from self._within(step, math.inf)
            return
        spans, near = ShortSpans(self._flow, self.max_step, self.band), COINCIDENT * self.timeline.period
        for event, following in itertools.pairwise(self.timeline.event_times()):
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
                if instant.t < later or self.timeline.exists_between_samples:
                    yield instant

    def _between(self, spans: ShortSpans, t: float, later: float, state: Array, last_row: float) -> Iterator[Instant]:
        """The instants from just after the event at t to just before the next."""
        if (arrived := self._leap(t, state, later - t)) is None:
            for step in spans.steps(state.ravel(), t, later):
                yield from self._within(step, last_row)
            return
        while self._takes_row(last_row):
            row = self.rows[self.done - 1]
            yield Instant(row, self._leap(t, state, row - t), True)  # type: ignore[arg-type]
        yield Instant(later, arrived, False)

    def _within(self, step: Step, last_row: float) -> Iterator[Instant]:
        """The rows that are due within one step of a solver, and then its end."""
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
            moved = np.where(self.loop.size_of_x(state) >= self.brake, state, moved)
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
            rate /= 1 + (self.loop.size_of_x(state) / self.brake) ** 4
        return rate.ravel()
