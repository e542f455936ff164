"""An ODE integrator that always ends, and keeps what it has computed when it must stop early."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pclpv.base.arrays import Array

_CHECK_EVERY = 10_000
_MOST_STEPS = 1_000_000


class Stopped(Exception):
    """The run cannot go on; the message says why."""


def divergence_bound(x0: Array) -> float:
    return 1e8 * max(1.0, float(np.abs(x0).max()))


def steps(
    flow: Callable[[float, Array], Array], y0: Array, duration: float, max_step: float, band: int | None = None
) -> Iterator[tuple[float, Array, Any]]:
    """After each step: the time, the state, and a function for the state within the step."""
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

    atol = 1e-12 * (float(np.abs(y0).max()) or 1e-3)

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
            raise Stopped("the plant, the gain or a schedule is not finite there")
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
