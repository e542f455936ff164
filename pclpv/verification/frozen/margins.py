"""The worst disk and delay margins of the frozen loops at the plant's input, by a search over the range."""

from collections.abc import Callable

import numpy as np

from pclpv.base.arrays import Array, grid, in_chunks
from pclpv.chaos.rules import scattered
from pclpv.classical import held_delay
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.model.controller import Controller
from pclpv.model.problem import Problem
from pclpv.verification.frozen.limits import loops_at
from pclpv.verification.search import Space, climb, local_maxima, range_space

_PROBE_WORK = 5e5  # states³ times points
_FEWEST_PROBES, _MOST_PROBES, _MOST_PER_AXIS = 8, 130, 33
_CLIMB_WORK = 1e5  # states³ times parameters times starts
_MOST_STARTS = 3
_RESOLUTION = 2e-3  # of the range; a margin is mostly flat at its least
_MOST_HELD = 48  # points at which parts of a sample are tried, those with the least margins by the phase


def worst_margins(spec: Problem, controller: Controller, suspect: Array) -> tuple[float, float]:
    """The disk margin and the delay margin, for a controller whose frozen loops are stable."""
    states = controller.states

    def search(margins: Callable[[BrokenLoops], Array]) -> tuple[Array, Array]:
        def at(points: Array) -> Array:
            return margins(_broken_at_input(spec, controller, points))

        return _lowest(lambda points: in_chunks(at, points, 10 * states**2), range_space(spec), suspect, states)

    with np.errstate(all="ignore"):
        (fragile, disks), (points, delays) = search(BrokenLoops.disk_margins), search(BrokenLoops.delay_margins)
        if not spec.design.sample_time:
            return float(disks[0]), float(delays[0])
        others = points[_MOST_HELD // 2 :]
        points = np.vstack([points[: _MOST_HELD // 2], others[:: 2 * len(others) // _MOST_HELD + 1], fragile[:1]])
        points = np.unique(points, axis=0) if len(suspect) else points[:1]
        loops = loops_at(spec, controller, points)
        assert loops.driven.held
        return float(disks[0]), held_delay.least_delay(loops.at_inputs, loops.driven.held)[0]


def _lowest(margin: Callable[[Array], Array], space: Space, suspect: Array, states: int) -> tuple[Array, Array]:
    """The points that were tried and their margins, the least first. Descents start in the deepest valleys."""
    if not (d := len(suspect)):
        return suspect[None], margin(suspect[None])
    mesh, shape = _probes(space, int(np.clip(_PROBE_WORK / states**3, _FEWEST_PROBES, _MOST_PROBES)))
    points = np.vstack([mesh, suspect])
    values = margin(points)
    valleys = local_maxima(-values[:-1].reshape(shape), space.curved) if shape else np.arange(len(mesh))
    valleys = np.append(valleys, len(mesh)) if values.argmin() == len(mesh) else valleys
    starts = valleys[np.argsort(values[valleys], kind="stable")][: min(int(_CLIMB_WORK / states**3 / d), _MOST_STARTS)]
    if len(starts):
        step = 1 / max(shape) if shape else 0.5
        bottoms, depths = climb(lambda some: -margin(some), space, points[starts], step, _RESOLUTION)
        points, values = np.vstack([points, bottoms]), np.append(values, -depths)
    order = np.argsort(values, kind="stable")
    return points[order], values[order]


def _probes(space: Space, count: int) -> tuple[Array, tuple[int, ...] | None]:
    """About `count` points, and their shape if they form a grid. Margins are often least on an edge of the range."""
    d = len(space.low)
    per_axis = min(int(count ** (1 / d)), _MOST_PER_AXIS)
    if per_axis < 3:
        towards_faces = np.clip(1.5 * scattered(count // 2, d) - 0.25, 0, 1)
        return np.vstack([space.corners(count // 2), space.from_unit(towards_faces)]), None
    with_breaks = np.prod([float(per_axis + len(breaks)) for breaks in space.breaks]) <= 3 * count
    axes = space.axes(np.full(d, per_axis), bool(with_breaks))
    return grid(axes), tuple(map(len, axes))


def _broken_at_input(spec: Problem, controller: Controller, points: Array) -> BrokenLoops:
    """At the point where the plant takes u. Filters and past commands keep what was commanded."""
    loop = controller.around(controller.plant, points)
    states, inputs = loop.B.shape[1:]
    B, K = loop.B, loop.K
    if spec.design.delay:
        oldest_command = np.eye(inputs, states, states - inputs)
        B, K = loop.A[:, :, -inputs:], np.broadcast_to(oldest_command, K.shape)
    is_physical = np.arange(states)[:, None] < spec.physical.n
    return BrokenLoops(loop.A, is_physical * B, K, controller.time)
