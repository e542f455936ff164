"""The worst margins and step figures of the frozen loops, by a search of the range, and how they meet `require`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.classical.loops import FrozenLoops, RunningLoop
from pclpv.controllers.controller import Controller
from pclpv.model.problem import Problem
from pclpv.requirements import ALWAYS_REPORTED, REQUIRE, required
from pclpv.requirements.base import Check, Extreme, Requirement
from pclpv.verification.search import Wanted, climb, local_maxima, near_best, range_space

_FEWEST_PROBES = 8
_MOST_STARTS = 3
_FLOATS_PER_STEP_RESPONSE = 8000


@dataclass(frozen=True)
class _Effort:
    """How closely a search looks."""

    probe_work: float  # states³ times points
    most_probes: int
    most_per_axis: int
    climb_work: float  # states³ times parameters times starts
    resolution: float  # of the range
    wanted: Wanted | None = None


_FOR_A_FIGURE = _Effort(5e5, 130, 33, 1e5, 2e-3, near_best(2e-4))  # a margin is mostly flat at its least
_FOR_A_LIMIT = _Effort(5e6, 400, 129, 2e6, 3e-4)


def worst(loop: RunningLoop, kind: type[Requirement], suspect: Array | None = None) -> Extreme:
    """The worst figure that a search finds, looking also at the suspect. A figure with a limit gets a closer look."""
    problem, sign = loop.problem, kind.sign()
    suspect, limit = problem.means if suspect is None else suspect, problem.require.get(kind.name)
    floats = 10 * loop.states**2 + (_FLOATS_PER_STEP_RESPONSE * len(problem.tracked) if kind.needs_reference else 0)

    def search(badness: Callable[[FrozenLoops], Array], if_unstable: float, suspect: Array) -> tuple[Array, Array]:
        def merit(points: Array) -> Array:
            is_stable, loops = loop.where_stable(points)
            values = np.full(len(points), np.nan)
            if loops:
                values[is_stable] = badness(loops)
            return -np.where(np.isnan(values), if_unstable, values)

        effort = _FOR_A_FIGURE if limit is None else _FOR_A_LIMIT
        return _lowest(partial(in_chunks, merit, floats_per_point=floats), problem, suspect, loop.states, effort)

    with np.errstate(all="ignore"):
        if limit is not None and kind.jumps:
            suspect = search(kind(limit).guide, np.inf, suspect)[0][0]
        points, merits = search(lambda loops: sign * kind.figure(loops), sign * kind.if_unstable(), suspect)
        value = float(f"{-sign * merits[0] + 0.0:.12g}")  # so that 13 samples of 0.1 meet a limit of 1.3
        found = Extreme(value, points[0])
        return found if found.value == kind.if_unstable() else kind.confirmed(found, points, loop)


def worst_figures(problem: Problem, controller: Controller, slowest: Array, is_stable: bool) -> dict[str, Extreme]:
    """The worst value, by name, of each margin and each figure with a limit.

    `slowest` is the point of the slowest pole.
    """
    kinds = dict.fromkeys([*ALWAYS_REPORTED, *(REQUIRE[name] for name in problem.require)])
    if not is_stable:
        return {kind.name: Extreme(kind.if_unstable(), slowest) for kind in kinds}
    loop = RunningLoop(problem, controller)
    return {kind.name: worst(loop, kind, slowest) for kind in kinds}


def checks(problem: Problem, figures: dict[str, Extreme]) -> list[Check]:
    """A row for each limit under `require`. One whose figure could not be computed is not met."""
    unknown = Extreme(math.nan, problem.means)
    return [each.check(figures.get(each.name, unknown), problem) for each in required(problem)]


def _lowest(
    merit: Callable[[Array], Array], problem: Problem, suspect: Array, states: int, effort: _Effort
) -> tuple[Array, Array]:
    """The points that were tried and their merits, the least first. Descents start in the deepest valleys."""
    if not (d := len(suspect)):
        return suspect[None], merit(suspect[None])
    space = range_space(problem)
    count = int(np.clip(effort.probe_work / states**3, _FEWEST_PROBES, effort.most_probes))
    mesh, shape = space.probes(count, effort.most_per_axis, count // 2)
    points = np.vstack([mesh, suspect])
    values = merit(points)
    valleys = local_maxima(-values[:-1].reshape(shape), space.curved) if shape else np.arange(len(mesh))
    valleys = np.append(valleys, len(mesh)) if values.argmin() == len(mesh) else valleys
    valleys = valleys[np.isfinite(values[valleys])]  # an infinite figure has no slope to follow
    most_starts = min(int(effort.climb_work / states**3 / d), _MOST_STARTS)
    starts = valleys[np.argsort(values[valleys], kind="stable")][:most_starts]
    if len(starts):
        step = 1 / max(shape) if shape else 0.5
        bottoms, depths = climb(
            lambda some: -merit(some),
            space,
            points[starts],
            step,
            effort.resolution,
            effort.wanted,
            values=-values[starts],
        )
        points, values = np.vstack([points, bottoms]), np.append(values, -depths)
    order = np.argsort(values, kind="stable")
    return points[order], values[order]
