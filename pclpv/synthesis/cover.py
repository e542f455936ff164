"""The starts that `design.cover` is about, and the ranges and limits as slabs that a level set must stay within.

The verdict's own safe level set is what shows that it worked.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, grid, inverse
from pclpv.chaos.rules import scattered
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Level
from pclpv.lmi.loops import Loop
from pclpv.model.problem import Problem
from pclpv.requirements.cover import SafeStarts
from pclpv.synthesis.scaling import Coordinates
from pclpv.verification.region import starts, state_scheduled

_ROOM = 0.97  # of each limit; the level set is only bounded to within 5 % of its level
_RADII = np.geomspace(1e-9, 1e9, 721)  # at which a direction is tried, in units of the starts
_HALVINGS = 30
_PROBES = 256  # of a box's surface, and of the times and trims


@dataclass(frozen=True)
class Limit:
    """A limit |row · x| ≤ 1 or, for an input, |row · u| ≤ 1, in deviations from the trim."""

    name: str
    row: Array
    is_input: bool
    is_exact: bool = True  # otherwise it asks for more than the true limit does


@dataclass(frozen=True)
class Cover:
    """The starts that a level set must hold, and the limits that it must keep within."""

    starts: Array
    limits: list[Limit]

    def rules_out_more_than(self, share: float) -> bool:
        """Whether covering only this share of the starts shows that the user's own limits do not allow them all."""
        return share < _ROOM and all(limit.is_exact for limit in self.limits)

    def conditions(
        self, loop: Loop, coordinates: Coordinates, reach: Level = "reach", level: Level = "reach"
    ) -> list[Condition]:
        """The cover's LMIs in scaled units.

        `reach` is μ for the starts and `level` is μ for the limits, both in units of the starts.
        """
        scaled = self.starts @ inverse(coordinates.T).T
        size = float(np.linalg.norm(scaled, axis=1).max()) or 1.0
        slabs = [
            (size / _ROOM * limit.row[None] @ (coordinates.S if limit.is_input else coordinates.T), limit.is_input)
            for limit in self.limits
        ]
        return SafeStarts.imposed(loop, scaled / size, slabs, reach, level)


def cover_of(problem: Problem, states: int) -> Cover:
    """The problem's cover, for a design with so many states, of which the plant's own come first."""
    options, deviations = problem.simulate, starts(problem, states)
    limits = [
        Limit(problem.parameter_names[k], np.pad(row, (0, states - len(row))), False, len(slabs) == 1)
        for k in state_scheduled(problem)
        for slabs in [_Exits(problem, k, deviations[:, : problem.physical.n]).slabs()]
        for row in slabs
    ]
    if options.limits is not None:
        u = problem.trim.input(_spread(problem))
        rooms = np.minimum(options.limits[:, 1] - u, u - options.limits[:, 0]).min(axis=0)
        # It is imposed on the whole level set at every ρ, and with the least room, though not all of those can meet.
        is_exact = not (problem.design.order and state_scheduled(problem)) and not np.ptp(u, axis=0).any()
        limits += [
            Limit(name, e / max(room, 1e-100), True, is_exact)
            for name, e, room in zip(problem.inputs, np.eye(len(rooms)), rooms, strict=True)
        ]
    return Cover(deviations, limits)


def _spread(problem: Problem) -> Array:
    """Points of the range, among them its corners in the parameters that move the trim."""
    ends = [
        np.linspace(problem.low[k], problem.high[k], 9) if k in problem.trim.columns else problem.means[[k]]
        for k in range(len(problem.low))
    ]
    return grid(ends)


class _Exits:
    """How far the state may go from the trim before one schedule leaves its range."""

    def __init__(self, problem: Problem, column: int, deviations: Array) -> None:
        schedule, n = problem.parameters[column].schedule, problem.physical.n
        assert schedule is not None
        self.schedule, self.low, self.high = schedule, problem.low[column], problem.high[column]
        self.states = sorted(schedule.variables - {n})
        times = np.linspace(0, problem.simulate.duration, 33 if n in schedule.variables else 1)
        trims = np.unique(problem.trim.state(_spread(problem)), axis=0)
        self.centres = np.column_stack([trims.repeat(len(times), axis=0), np.tile(times, len(trims))])
        typical = np.sqrt(problem.design.X0.diagonal()[:n])
        reached = np.abs(deviations).max(axis=0)
        self.sizes = np.maximum(reached, 0.5 * typical * ((reached / typical).max() or 1.0))

    def _values(self, offsets: Array) -> Array:
        """The schedule's values (offsets, centres) at these offsets of the state."""
        points = self.centres + np.pad(offsets, ((0, 0), (0, 1)))[:, None]
        return self.schedule(points.reshape(-1, points.shape[2])).reshape(len(offsets), -1)

    def _leaves(self, directions: Array, radius: float) -> bool:
        values, slack = self._values(radius * directions), 1e-12 * (self.high - self.low)
        return not ((values >= self.low - slack) & (values <= self.high + slack)).all()

    def _radius(self, directions: Array) -> float:
        """The least multiple of any of the directions at which the range is left."""
        far = next((radius for radius in _RADII if self._leaves(directions, radius)), np.inf)
        near = far * _RADII[0] / _RADII[1]
        for _ in range(_HALVINGS if np.isfinite(far) else 0):
            middle = (near + far) / 2
            near, far = (near, middle) if self._leaves(directions, middle) else (middle, far)
        return float(near)

    def slabs(self) -> list[Array]:
        """Rows r such that |r · x| ≤ 1 keeps the schedule in range.

        One row is exact if the schedule is a function of one combination of the states; otherwise they make a box
        inside the range.
        """
        axes = np.diag(self.sizes)[self.states]
        inside = 2 * scattered(_PROBES, len(axes)) - 1
        steps = 1e-6 * axes
        slopes = np.stack(
            [self._values(inside @ axes + h)[:, 0] - self._values(inside @ axes - h)[:, 0] for h in steps], axis=1
        )
        _, strengths, (along, *_) = np.linalg.svd(np.nan_to_num(slopes), full_matrices=False)
        if strengths[1:].sum() <= 1e-6 * strengths[0]:
            radius = self._radius(np.outer([-1, 1], along @ axes))
            return [along @ axes / self.sizes**2 / radius] if np.isfinite(radius) else []
        surface = np.vstack([inside / np.abs(inside).max(axis=1, keepdims=True), np.sign(inside)])
        radius = self._radius(surface @ axes)
        return list(axes / self.sizes**2 / radius) if np.isfinite(radius) else []
