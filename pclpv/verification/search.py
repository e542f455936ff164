"""A dense search for the highest points of a function on the range. It finds violations; it proves nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.rules import scattered
from pclpv.model.problem import Problem

Function = Callable[[Array], Array]
Wanted = Callable[[Array], Array]  # from the climbers' heights, those for which it is worth going on
_MOST_CORNERS = 13  # dimensions in which every corner is tried
_REACHES = (-1, -0.3, 0.3, 1)  # of a climber's step, along each axis
_ONWARDS = np.array([[1], [3]])  # times its last two moves together, which follow a ridge that the axes only cross
_BEYOND_SIGHT = 50  # times the rise that a climber can see; a slope may go on, and a ridge hides from the axes
_LEVEL = 1e-300  # stands for the bend of a parabola that has no top


@dataclass(frozen=True)
class Space:
    """A box. Along an axis that is not `curved`, only the ends are tried. `size` is that of the function's matrices."""

    low: Array
    high: Array
    breaks: list[list[float]]
    curved: Array
    size: int

    def from_unit(self, shares: Array) -> Array:
        return np.clip(self.low + shares * (self.high - self.low), self.low, self.high)

    def with_labels(self, count: int) -> "Space":
        """This space with a last axis for a label from 0 up, along which no search moves."""
        low, high = np.append(self.low, 0.0), np.append(self.high, count)
        return Space(low, high, [*self.breaks, []], np.append(self.curved, False), self.size)

    def axes(self, counts: Array, with_breaks: bool = True) -> list[Array]:
        """Chebyshev points: they include the ends and crowd there, where polynomials move fastest."""
        return [
            np.unique([low, high, *(breaks if with_breaks else []), *(low + (high - low) * _chebyshev(count)[1:-1])])
            for low, high, breaks, count in zip(self.low, self.high, self.breaks, counts, strict=True)
        ]

    def corners(self, most: int) -> Array:
        """All the corners, or a seeded choice of `most`."""
        d = len(self.low)
        ends = grid([np.arange(2)] * d) if 2**d <= most else np.random.default_rng(0).integers(0, 2, (most, d))
        return np.where(ends, self.high, self.low)

    def probes(self, count: int, most_per_axis: int, scatter: int) -> tuple[Array, tuple[int, ...] | None]:
        """A grid of about `count` points and its shape, for a function that is too slow for the whole `mesh`.

        With too many dimensions for a grid, there are `scatter` corners, and as many points that crowd the faces.
        """
        d = len(self.low)
        per_axis = min(int(count ** (1 / d)), most_per_axis)
        if per_axis < 3:
            towards_faces = np.clip(1.5 * scattered(scatter, d) - 0.25, 0, 1)
            return np.vstack([self.corners(scatter), self.from_unit(towards_faces)]), None
        with_breaks = np.prod([float(per_axis + len(breaks)) for breaks in self.breaks]) <= 3 * count
        axes = self.axes(np.full(d, per_axis), bool(with_breaks))
        return grid(axes), tuple(map(len, axes))

    @cached_property
    def mesh(self) -> tuple[Array, tuple[int, ...] | None]:
        """The points tried first, and their shape if they form a grid."""
        budget = 2500 if self.size <= 12 else 900
        count = min(int((budget / 2.0 ** (~self.curved).sum()) ** (1 / max(self.curved.sum(), 1))), 301)
        if count >= 4 or not self.curved.any() and len(self.low) <= _MOST_CORNERS:
            for with_breaks in (True, False):
                axes = self.axes(np.where(self.curved, count | 1, 2), with_breaks)
                if np.prod([float(len(axis)) for axis in axes]) <= 30_000:
                    return grid(axes), tuple(map(len, axes))
        inside = scattered(budget, len(self.low))
        inside[:, ~self.curved] = inside[:, ~self.curved].round()
        return np.vstack([self.corners(2**_MOST_CORNERS), self.from_unit(inside)]), None


def range_space(problem: Problem) -> Space:
    return Space(
        problem.low, problem.high, problem.plant.features.breaks, np.ones(len(problem.low), bool), problem.plant.n
    )


def _chebyshev(count: int) -> Array:
    return (1 + np.sin(np.linspace(-np.pi / 2, np.pi / 2, count))) / 2


def peaks(
    function: Function, space: Space, most: int = 8, resolution: float = 1e-4, wanted: Wanted | None = None
) -> tuple[Array, Array]:
    """Up to `most` distinct local maxima and their values, the highest first."""
    points, shape = space.mesh
    values = function(points)
    if not len(space.low):
        return points, values
    candidates = np.arange(len(points)) if shape is None else local_maxima(values.reshape(shape), space.curved)
    best = candidates[np.argsort(-values[candidates], kind="stable")[:most]]
    step = 0.5 / max(shape) if shape else 0.5
    return climb(function, space, points[best], step, resolution, wanted, values=values[best])


def highest_points(
    function: Function,
    problem: Problem,
    suspects: Array | None = None,
    resolution: float = 1e-5,
    wanted: Wanted | None = None,
) -> tuple[Array, Array]:
    """A few local maxima on the range and their values, the highest first, looking closely around any suspects."""
    space = range_space(problem)
    found = [peaks(function, space, 4, resolution, wanted)]
    if suspects is not None and len(suspects):
        found.append(climb(function, space, suspects[np.argsort(-function(suspects))[:4]], 0.1, 1e-7 * resolution))
    points, values = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(-values, kind="stable")
    return points[order], values[order]


def local_maxima(values: Array, curved: Array) -> Array:
    top = np.ones(values.shape, bool)
    for axis in np.flatnonzero(curved):
        along, flags = np.moveaxis(values, axis, 0), np.moveaxis(top, axis, 0)
        flags[1:] &= along[1:] > along[:-1]
        flags[:-1] &= along[:-1] >= along[1:]
    return np.flatnonzero(top)


def near_best(share: float) -> Wanted:
    """For a search whose result is one figure, which may be short by this share."""
    return lambda heights: heights.max() + share * np.abs(heights.max())


def climb(
    function: Function,
    space: Space,
    points: Array,
    step: float | Array,
    resolution: float,
    wanted: Wanted | None = None,
    slight_gain: float | None = None,
    values: Array | None = None,
) -> tuple[Array, Array]:
    """A pattern search from each point, with steps as shares of the range. Returns distinct peaks, the highest first.

    A step shrinks when it gains less than the share `slight_gain` of the height. By default that is the resolution
    squared, of the height or of the steepest slope if that is less, so that a nearly level function is climbed as well.
    `values` are the function's at the points, if known.
    With `wanted`, a climber stops where the ground around it shows no way to that height.
    """
    d, width = len(space.low), space.high - space.low
    if not d:
        return points[:1], function(points[:1])
    points, steps = points.copy(), np.zeros(len(points)) + step
    values = function(points) if values is None else values.copy()
    along_axes = np.concatenate([reach * np.eye(d)[space.curved] for reach in _REACHES]) * width
    last, before_last = points.copy(), points.copy()  # where each was one and two moves ago
    first_steps, slopes = steps.copy(), np.zeros(len(points))
    for _ in range(60 + 4 * d):
        active = np.flatnonzero(steps > resolution)
        if not len(active) or not len(along_axes):
            break
        here, height = points[active, None], values[active]
        moves = [steps[active, None, None] * along_axes, _ONWARDS * (here - before_last[active, None])]
        trials = np.clip(here + np.concatenate(moves, axis=1), space.low, space.high)
        heights = np.repeat(height[:, None], trials.shape[1], axis=1)
        if (is_new := (trials != here).any(axis=2)).any():  # on a face, half the moves go nowhere
            heights[is_new] = function(trials[is_new])
        choice, best = heights.argmax(axis=1), heights.max(axis=1)
        better = best > height
        before_last[active], last[active] = last[active], points[active]
        points[active[better]], values[active[better]] = trials[better, choice[better]], best[better]
        with np.errstate(all="ignore"):  # a height may be infinite
            slopes[active] = np.fmax(slopes[active], np.ptp(heights, axis=1) / first_steps[active])
            scale = np.abs(height) if slight_gain else np.minimum(np.abs(height), slopes[active])
            is_slight = ~better | (best - height < (slight_gain or resolution**2) * scale)
            steps[active[is_slight]] /= 6
            if wanted:
                by_axis = (len(active), len(_REACHES), -1)
                distances = ((trials - here)[:, : len(along_axes)] / width).sum(axis=2).reshape(by_axis)
                rises = (heights[:, : len(along_axes)] - height[:, None]).reshape(by_axis)
                in_reach = np.full(len(points), np.inf)
                in_reach[active] = height + _BEYOND_SIGHT * np.maximum(_promise(distances, rises), best - height)
                steps[in_reach < wanted(values)] = 0.0
    places = np.where(space.curved, ((points - space.low) / width / (10 * resolution)).round(), points)
    _, distinct = np.unique(places, axis=0, return_index=True)
    order = distinct[np.argsort(-values[distinct], kind="stable")]
    return points[order], values[order]


def _promise(distances: Array, rises: Array) -> Array:
    """How far each climber can rise within its trials, which are given as (climbers, trials, axes).

    Along each axis that is the top of the parabola that fits them best, plus its misfit. An infinite rise gives NaN.
    """
    t = distances / np.abs(distances).max(axis=1, keepdims=True)
    squares = t * t
    moments = np.sum([squares, squares * t, squares**2, t * rises, squares * rises], axis=2, keepdims=True)
    t2, t3, t4, first, second = moments  # of the least-squares equations for slope · t + bend · t²
    determinant = t2 * t4 - t3**2
    slope, bend = (t4 * first - t3 * second) / determinant, (t2 * second - t3 * first) / determinant
    misfit = np.abs(rises - (slope + bend * t) * t).max(axis=1)
    top = np.clip(-slope / (2 * np.minimum(bend, -_LEVEL)), t.min(axis=1, keepdims=True), t.max(axis=1, keepdims=True))
    return (np.maximum((slope + bend * top) * top, 0.0)[:, 0] + misfit).sum(axis=1)
