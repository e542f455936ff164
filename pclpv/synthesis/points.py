"""The points at which each condition is imposed: a first few, then those where a solution fails, less the idle ones."""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pclpv.base.arrays import Array, eigenvalues_above, grid, in_chunks, largest_eigenvalue
from pclpv.chaos.rules import scattered
from pclpv.synthesis import thresholds
from pclpv.verification.proof.claim import Claim
from pclpv.verification.search import Space, climb, local_maxima

_SAME_POINT = 1e-10  # as a share of the range
_RESOLUTION = 3e-4  # of a peak's place; the height is then right to the square of that, well within any margin
_LINES, _ALONG_LINE = 4, np.linspace(0, 1, 33)  # on which a straight axis is recognised
_MOST_CORNERS = 64  # among the first points
_RESOLUTION_PER_ROOT, _COARSEST = 0.05, 0.01  # a looser one, from the violation, while the mesh itself fails by much
_SLIGHT_GAIN = 0.01  # of a peak's height, which only decides whether the point is added
_SURVEY, _HIGH_GROUND = 11, 0.7  # every so many points of the mesh show the level below which this share of it lies
_CROWDED = 25  # points along an axis of the mesh, from which a quick search takes every other one
_FLANKED, _MOST_FLANKED = 0.3, 8  # the share of the worst violation from which a peak gets flanks; how many do
_FLANK = 0.4  # of the distance from a peak to the nearest point


def _heights(claim: Claim, points: Array, floor: Array | float | None = None) -> Array:
    """The largest eigenvalue at each point, or the floor where that is higher."""
    floors = None if floor is None else floor + np.zeros(len(points))

    def of_some(rows: Array) -> Array:
        F = claim.at(points[rows])
        return largest_eigenvalue(F) if floors is None else eigenvalues_above(F, floors[rows])

    return in_chunks(of_some, np.arange(len(points)), 4 * claim.size**2)


def first_points(claim: Claim, functions: int) -> "Points":
    """A coarse grid, for a claim with generic values."""
    space, d = bending_space(claim), len(claim.degrees)
    per_axis = {1: 2 * claim.degrees + 3, 2: claim.degrees + 3}.get(int(space.curved.sum()), claim.degrees + 1)
    axes = space.axes(np.where(space.curved, np.maximum(per_axis, 3), 2))
    axes = [axis if degree else axis[:1] for axis, degree in zip(axes, claim.degrees, strict=True)]
    if np.prod([float(len(axis)) for axis in axes]) <= thresholds.FIRST_POINTS:
        return Points(space, grid(axes), suffice=not claim.space.curved.any())
    first = np.vstack([space.corners(_MOST_CORNERS), space.from_unit(scattered(2 * functions, d))])
    return Points(space, first, suffice=False)


def bending_space(claim: Claim) -> Space:
    """The claim's space, less the curvature of each axis along which F only slides between its two ends.

    That is so where a parameter enters by one monotone function, as a mass does. The proof does not rely on this.
    """
    space, d = claim.space, len(claim.degrees)
    curved = space.curved.copy()
    for k in np.flatnonzero(space.curved):
        lines = np.repeat(scattered(_LINES, d)[:, None], len(_ALONG_LINE), axis=1)
        lines[:, :, k] = _ALONG_LINE
        F = claim.at(space.from_unit(lines.reshape(-1, d))).reshape(_LINES, len(_ALONG_LINE), -1)
        moved, chord = F - F[:, :1], F[:, -1:] - F[:, :1]
        shares = (moved * chord).sum(axis=2, keepdims=True) / ((chord**2).sum(axis=2, keepdims=True) + 1e-300)
        off_chord = np.abs(moved - shares.clip(0, 1) * chord).max(axis=(0, 1))
        curved[k] = bool(space.breaks[k]) or not (off_chord <= 1e-9 * np.abs(F).max(axis=(0, 1))).all()
    return replace(space, curved=curved)


class Points:
    """The points at which one condition is imposed. `suffice` says that nothing can fail between them."""

    def __init__(self, space: Space, first: Array, suffice: bool) -> None:
        self.space, self.active, self.suffice = space, first, suffice
        self._dropped = first[:0]
        self._returns: Counter[bytes] = Counter()

    def add(self, points: Array, apart: float = _SAME_POINT) -> int:
        """Add the points that are further than `apart` from those already there, and return how many."""
        before, widths = len(self.active), self.space.high - self.space.low
        for point in points:
            if not (np.abs(self.active - point) <= apart * widths).all(axis=1).any():
                self.active = np.vstack([self.active, point])
        return len(self.active) - before

    def search(self, claim: Claim, quick: bool) -> tuple[Array, float]:
        """Where the claim fails: at its peaks, and at dropped points that are wanted again. Also by how much."""
        height = partial(_heights, claim)
        if self.suffice:
            return self.active[:0], float(height(self.active).max())
        space, (mesh, shape) = self.space, self._thinned_mesh if quick else self.space.mesh
        # Only the high ground of the mesh can hide a peak, so the rest is not measured.
        plain = min(float(np.quantile(height(mesh[::_SURVEY]), _HIGH_GROUND)), 0.0)
        on_mesh = height(mesh, plain)
        tops = np.arange(len(mesh)) if shape is None else local_maxima(on_mesh.reshape(shape), space.curved)
        tops = tops[np.argsort(-on_mesh[tops], kind="stable")[: thresholds.MOST_PEAKS]]
        tops = tops[(on_mesh[tops] > plain) | (tops == tops[0])]
        resolution = float(np.clip(_RESOLUTION_PER_ROOT * np.sqrt(max(on_mesh.max(), 0.0)), _RESOLUTION, _COARSEST))
        step = 0.5 / max(shape) if shape else 0.5
        peaks, heights = climb(height, space, mesh[tops], step, resolution, height, _SLIGHT_GAIN)
        worst = float(heights.max())
        wanted = [peaks[heights > 0], *map(self._flanks, peaks[heights > _FLANKED * abs(worst)][:_MOST_FLANKED])]
        if len(self._dropped):
            back = height(self._dropped) > thresholds.WANTED_BACK * max(worst, 0)
            self._returns.update(point.tobytes() for point in self._dropped[back])
            wanted.append(self._dropped[back])
            self._dropped = self._dropped[~back]
        return np.vstack(wanted), worst

    def _flanks(self, peak: Array) -> Array:
        """Points on both sides of a peak. On a plane, one point in its middle would only split it into several."""
        space, widths = self.space, self.space.high - self.space.low
        is_free = space.curved & (space.low < peak) & (peak < space.high) & (space.curved.sum() >= 2)
        distance = np.linalg.norm((self.active - peak) / widths, axis=1).min()
        moves = np.diag(_FLANK * distance * widths)[is_free]
        return np.clip(np.vstack([peak + moves, peak - moves]), space.low, space.high)

    @cached_property
    def _thinned_mesh(self) -> tuple[Array, tuple[int, ...] | None]:
        """The mesh of a quick search. On a line the whole of it is quick."""
        mesh, shape = self.space.mesh
        if shape is None or self.space.curved.sum() < 2:
            return mesh, shape
        kept = [np.r_[0 : count - 1 : 2, count - 1] if count >= _CROWDED else np.arange(count) for count in shape]
        return mesh[np.ravel_multi_index(np.ix_(*kept), shape).ravel()], tuple(map(len, kept))

    @property
    def has_quick_search(self) -> bool:
        return not self.suffice and len(self._thinned_mesh[0]) < len(self.space.mesh[0])

    def drop_idle(self, claim: Claim, slack: float) -> None:
        """Drop the points with more than this slack, but never the tightest one."""
        if self.suffice:
            return
        heights = _heights(claim, self.active)
        may_go = np.array([self._returns[point.tobytes()] < thresholds.MOST_DROPS for point in self.active])
        idle = may_go & (heights < -slack) & (heights < heights.max())
        self._dropped, self.active = np.vstack([self._dropped, self.active[idle]]), self.active[~idle]
