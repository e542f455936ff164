"""Disk and delay margins of the frozen loops at the plant's input, one input at a time. They are found by search."""

from dataclasses import replace

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.chaos.rules import scattered
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification import late_hold
from pclpv.verification.search import climb, range_space
from pclpv.verification.sensitivity import BrokenLoops

_PROBE_WORK = 3e5  # states³ times points
_RESOLUTION = 1e-2  # of the range; a margin is flat at its least


def worst_margins(spec: Spec, controller: Controller, suspect: Array) -> tuple[float, float]:
    """The disk margin and the delay margin, for a controller whose frozen loops are stable."""
    space, states = replace(range_space(spec), size=0), controller.states
    count = int(np.clip(_PROBE_WORK / states**3, 4, 32)) // 2 * 2
    points = suspect[None]
    if len(suspect):
        points = np.vstack([points, space.corners(count), space.from_unit(scattered(count, len(suspect)))])

    def margins(some: Array) -> Array:
        loops = _broken_at_input(spec, controller, some)
        return np.column_stack([loops.disk_margins(), loops.delay_margins()])

    def both(some: Array) -> Array:
        return in_chunks(margins, some, 300 * states * (states + controller.plant.m))

    with np.errstate(all="ignore"):
        found = both(points)
        least, worst = found.min(axis=0), points[found.argmin(axis=0)]
        for k in (0, 1) if 0 < len(suspect) <= 3 and count == 32 else ():
            tops, heights = climb(lambda some, k=k: -both(some)[:, k], space, worst[[k]], 0.1, _RESOLUTION)  # type: ignore[misc]
            least[k], worst[k] = -heights[0], tops[0]
        if spec.design.sample_time:
            points = np.vstack([points, worst])
            least[1] = late_hold.least_delay(_broken_at_input(spec, controller, points), spec.bare.at(points))
    return float(least[0]), float(least[1])


def _broken_at_input(spec: Spec, controller: Controller, points: Array) -> BrokenLoops:
    """At the point where the plant takes u. Filters and past commands keep what was commanded."""
    loop = controller.around(controller.plant, points)
    states, inputs = loop.B.shape[1:]
    B, K = loop.B, loop.K
    if spec.design.delay:
        oldest_command = np.eye(inputs, states, states - inputs)
        B, K = loop.A[:, :, -inputs:], np.broadcast_to(oldest_command, K.shape)
    is_physical = np.arange(states)[:, None] < spec.bare.n
    return BrokenLoops(loop.A, is_physical * B, K, controller.time)
