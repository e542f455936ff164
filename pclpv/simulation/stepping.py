"""An ODE integrator that always ends, and keeps what it has computed when it must stop early."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pclpv.base.arrays import Array

_CHECK_EVERY = 10_000
_MOST_STEPS = 1_000_000
_MOST_EXPLICIT_STEPS = 12  # in one span; past this, starting the implicit method anew is cheaper
_MOST_FAILURES = 3  # spans in a row, which shows a stiff loop rather than a jump in a signal
NOT_FINITE = "the plant, the gain or a schedule is not finite there"

Step = tuple[float, Array, Any]  # the time, the state, and a function for the state within the step


class Stopped(Exception):
    """The run cannot go on; the message says why."""


def divergence_bound(x0: Array) -> float:
    return 1e8 * max(1.0, float(np.abs(x0).max()))


def steps(
    flow: Callable[[float, Array], Array], y0: Array, duration: float, max_step: float, band: int | None = None
) -> Iterator[Step]:
    from scipy.integrate import LSODA  # a slow import that commands which do not simulate must not pay

    undefined, origin = False, 0.0

    def guarded(t: float, y: Array) -> Array:
        nonlocal undefined
        with np.errstate(all="ignore"):
            slope = flow(origin + t, y)
        if np.isfinite(slope).all():
            return slope
        undefined = True  # LSODA would call NaN a success, and cannot pass an exception on
        return np.zeros_like(y)

    atol = _absolute_tolerance(y0)

    def start(y: Array) -> Any:
        return LSODA(
            guarded, 0.0, y, duration - origin, max_step=max_step, rtol=1e-9, atol=atol, lband=band, uband=band
        )

    solver, count, now, checkpoint = start(y0), 0, 0.0, 0.0
    while now < duration:
        before = solver.t
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solver.step()
        if undefined:
            raise Stopped(NOT_FINITE)
        now = duration if solver.status == "finished" else min(origin + solver.t, duration)
        stalled = solver.t - before <= 4 * np.spacing(before) and now < duration
        if stalled and now == origin:
            raise Stopped("the integrator found no step small enough, as when the state escapes in finite time")
        if solver.status != "failed":
            yield now, solver.y, _shifted(solver.dense_output(), origin)
        if stalled:
            # A jump, as of a step disturbance, needs finer steps than the clock resolves. Near 0 it resolves any.
            origin = now
            solver = start(solver.y)
        count += 1
        if count % _CHECK_EVERY == 0:
            if now - checkpoint < duration * _CHECK_EVERY / _MOST_STEPS / 2:
                raise Stopped("the loop chatters or moves too fast to follow for this duration")
            checkpoint = now


def _shifted(within: Any, origin: float) -> Callable[[Array], Array]:
    return lambda t: within(np.clip(t - origin, within.t_min, within.t_max))


def _absolute_tolerance(y0: Array) -> float:
    return 1e-12 * (float(np.abs(y0).max()) or 1e-3)


class ShortSpans:
    """An integrator from one event to the next.

    `steps` needs many calls to start, so Runge-Kutta goes first while it copes.
    """

    def __init__(self, flow: Callable[[float, Array], Array], max_step: float, band: int | None) -> None:
        self.flow, self.max_step, self.band, self.failures = flow, max_step, band, 0

    def steps(self, y: Array, start: float, end: float) -> Iterator[Step]:
        last = np.nextafter(end, start)  # a signal that jumps at the next event has not done so yet

        def flow(since: float, state: Array) -> Array:
            return self.flow(min(start + since, last), state)

        span = end - start
        explicit = self._explicit(flow, y, span) if self.failures < _MOST_FAILURES else None
        self.failures = 0 if explicit else self.failures + 1
        for since, state, within in explicit or steps(flow, y, span, self.max_step, self.band):
            yield end if since == span else start + since, state, lambda t, within=within: within(t - start)

    def _explicit(self, flow: Callable[[float, Array], Array], y: Array, span: float) -> list[Step] | None:
        from scipy.integrate import RK45

        taken: list[Step] = []
        tolerance = _absolute_tolerance(y)
        with np.errstate(all="ignore"):
            solver = RK45(flow, 0.0, y, span, self.max_step * (1 + 1e-9), 1e-8, 10 * tolerance, first_step=span)
            while solver.status == "running" and len(taken) < _MOST_EXPLICIT_STEPS + span / self.max_step:
                if not np.isfinite(solver.f).all() or solver.step():
                    return None
                taken.append((solver.t, solver.y, solver.dense_output()))
        return taken if solver.status == "finished" else None
