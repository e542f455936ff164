"""The points at which each condition is imposed: a first few, then those where a solution fails, less the idle ones."""

from collections import Counter
from collections.abc import Sequence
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
_NEARLY_THERE = 0.5  # a failing peak is left once not even this share more is in reach
_NEGLIGIBLE = 0.1  # of the worst violation: a lower peak is added where it stands
_SPARSE_FROM = 3  # curved axes; with so many, the mesh has few points along each
_MOST_TIGHT = 20  # imposed points from which the search then also climbs
_SURVEY, _HIGH_GROUND = 11, 0.7  # every so many points of the mesh show the level below which this share of it lies
_CROWDED = 25  # points along an axis of the mesh, from which a quick search takes every other one
_FLANKED, _MOST_FLANKED = 0.3, 8  # the share of the worst violation from which a peak gets flanks; how many do
_FLANK = 0.4  # of the distance from a peak to the nearest point


def _heights(claims: Sequence[Claim], points: Array) -> Array:
    """The largest eigenvalue at each point.

    A point's last column says of which claim. The claims must have the same features and basis.
    """

    def of_some(rows: Array) -> Array:
        places, owners, heights = points[rows, :-1], points[rows, -1], np.empty(len(rows))
        f, phi = claims[0].features.weights(places), claims[0].basis(places)
        for k, claim in enumerate(claims):
            if len(own := np.flatnonzero(owners == k)):
                F = claim.matrices(f[own], phi[own])
                heights[own] = largest_eigenvalue(F)
        return heights

    return in_chunks(of_some, np.arange(len(points)), 4 * max(claim.size for claim in claims) ** 2)


def _owned(points: Array, owner: int) -> Array:
    """The points with a last column that says whose they are."""
    return np.column_stack([points, np.full(len(points), owner)])


def _high_ground(claim: Claim, points: Array) -> Array:
    """The largest eigenvalue at the points that could hide a peak, and −∞ at the others, which are not measured."""
    F = claim.at(points)
    survey = largest_eigenvalue(F[::_SURVEY])
    plain = min(np.sort(survey)[int(_HIGH_GROUND * len(survey))], 0.0)
    heights = eigenvalues_above(F, plain)
    heights[heights <= plain] = -np.inf
    heights[::_SURVEY] = np.where(survey >= plain, survey, -np.inf)
    return heights


def _worth_adding(heights: Array) -> Array:
    """A peak matters if it fails, and its place only until it is about as high as it gets."""
    return np.maximum((1 + _NEARLY_THERE) * heights, _NEGLIGIBLE * max(heights.max(), 0.0))


def peaks_of(points: Sequence["Points"], claims: Sequence[Claim], quick: bool) -> list[tuple[Array, Array]]:
    """For each claim, its peaks and their heights, the highest first. A `quick` search starts from a thinner mesh.

    Claims that bend along the same axes are climbed together, since a step costs little more for many than for one.
    """
    starts = [own.tops(claim, quick) for own, claim in zip(points, claims, strict=True)]
    found = [(tops, heights) for tops, heights, _ in starts]
    kinds = [None if own.suffice else own.space.curved.tobytes() for own in points]
    for kind in set(kinds) - {None}:
        alike = [k for k, own in enumerate(kinds) if own == kind]
        tops = np.vstack([_owned(starts[k][0], k) for k in alike])
        heights, steps = (np.concatenate([starts[k][part] for k in alike]) for part in (1, 2))
        resolution = float(np.clip(_RESOLUTION_PER_ROOT * np.sqrt(max(heights.max(), 0.0)), _RESOLUTION, _COARSEST))
        space, height = points[alike[0]].space.with_labels(len(claims)), partial(_heights, claims)
        tops, heights = climb(height, space, tops, steps, resolution, _worth_adding, _SLIGHT_GAIN, heights)
        for k in alike:
            found[k] = tops[tops[:, -1] == k, :-1], heights[tops[:, -1] == k]
    return found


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

    def tops(self, claim: Claim, quick: bool) -> tuple[Array, Array, Array]:
        """The points from which to climb to the claim's peaks, their heights, and the first step for each."""
        if self.suffice:
            return self.active, _heights([claim], _owned(self.active, 0)), np.zeros(len(self.active))
        mesh, shape = self._thinned_mesh if quick else self.space.mesh
        heights = in_chunks(partial(_high_ground, claim), mesh, 4 * claim.size**2)
        tops = np.arange(len(mesh)) if shape is None else local_maxima(heights.reshape(shape), self.space.curved)
        tops = tops[heights[tops] > -np.inf]
        tops = tops[np.argsort(-heights[tops], kind="stable")[: thresholds.MOST_PEAKS]]
        starts, heights = mesh[tops], heights[tops]
        if self.space.curved.sum() >= _SPARSE_FROM:
            # A bulge can be narrower than the mesh, but it rises beside the points that hold the solution back.
            at_active = _heights([claim], _owned(self.active, 0))
            tightest = np.argsort(-at_active, kind="stable")[:_MOST_TIGHT]
            starts, heights = np.vstack([starts, self.active[tightest]]), np.append(heights, at_active[tightest])
        return starts, heights, np.full(len(starts), 0.5 / max(shape) if shape else 0.5)

    def renew(self, claim: Claim, peaks: Array, heights: Array, slack: float) -> int:
        """Add the failing peaks and any dropped point that is wanted again, and return how many points that is.

        Points with more than this slack are dropped, but never the tightest one.
        """
        if self.suffice:
            return 0
        known, worst = np.vstack([self.active, self._dropped]), max(float(heights.max()), 0.0)
        of_active, of_dropped = np.split(_heights([claim], _owned(known, 0)), [len(self.active)])
        flanks = list(map(self._flanks, peaks[heights > _FLANKED * worst][:_MOST_FLANKED]))
        is_wanted = of_dropped > thresholds.WANTED_BACK * worst
        wanted = self._dropped[is_wanted]
        self._returns.update(point.tobytes() for point in wanted)
        may_go = np.array([self._returns[point.tobytes()] < thresholds.MOST_DROPS for point in self.active])
        idle = may_go & (of_active < -slack) & (of_active < of_active.max())
        self._dropped, self.active = np.vstack([self._dropped[~is_wanted], self.active[idle]]), self.active[~idle]
        return self.add(np.vstack([peaks[heights > 0], *flanks, wanted]))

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
