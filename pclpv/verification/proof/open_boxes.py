"""The last look at boxes that a proof left open, for a violation too narrow for a mesh. Its effort is its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, halve
from pclpv.chaos.rules import scattered
from pclpv.functions.abrupt import abrupt_points, around
from pclpv.verification.proof.bounders import Bounder
from pclpv.verification.proof.claim import Claim
from pclpv.verification.search import climb

_SAMPLE_WORK, _MOST_SAMPLES = 4e6, 20_000  # floats; points
_DIVE_WORK = 2e7  # matrix entries in all, about a second
_BEAM = 64  # boxes that are followed at once
_HALVINGS = 40  # of each axis
_CLIMBS, _SLOW_CLIMBS = 24, 2
_MOST_SLOW = 300  # points at which the plant takes many digits
_MOST_FORMULAS = 50
_LEAST_GAP = 0.01  # share of the range; closer boxes are reported as one


@dataclass(frozen=True)
class Boxes:
    """Boxes by their lowest and highest corners (k, d), the most suspect first."""

    low: Array
    high: Array

    @classmethod
    def join(cls, parts: Sequence["Boxes"]) -> "Boxes":
        return cls(np.vstack([part.low for part in parts]), np.vstack([part.high for part in parts]))

    def within(self, columns: int) -> "Boxes":
        """The same boxes in the first so many parameters."""
        return Boxes(self.low[:, :columns], self.high[:, :columns])

    def hulls(self, most: int, extent: Array) -> list[Array]:
        """Up to `most` boxes (d, 2) that hold them all, parted at the widest gaps. `extent` is the range's."""
        groups = [np.arange(len(self.low))]
        while len(groups) < most:
            cuts = [(*self._widest_gap(group, k), g, k) for g, group in enumerate(groups) for k in range(len(extent))]
            gap, before, g, k = max(cuts, key=lambda cut: cut[0] / extent[cut[3]], default=(0.0, groups[0], 0, 0))
            if not gap or gap < _LEAST_GAP * extent[k]:
                break
            groups[g : g + 1] = before, np.setdiff1d(groups[g], before)
        return [np.column_stack([self.low[group].min(axis=0), self.high[group].max(axis=0)]) for group in groups]

    def _widest_gap(self, group: Array, axis: int) -> tuple[float, Array]:
        """The width of the widest gap between the boxes, and which of them lie before it."""
        ordered = group[np.argsort(self.low[group, axis])]
        gaps = np.append(self.low[ordered[1:], axis] - np.maximum.accumulate(self.high[ordered[:-1], axis]), 0.0)
        return float(gaps.max()), ordered[: gaps.argmax() + 1]


def find_violation(claim: Claim, boxes: Boxes, bounder: Bounder | None) -> Array | None:
    """A witness in the boxes, if one is found."""
    if not len(claim.degrees):
        return None
    for points in _leads(claim, boxes, bounder):
        points = claim.features.affordable(points, _MOST_SLOW)
        if not len(points):
            continue
        best = points[np.argsort(-claim.height(points))[:_CLIMBS]]
        best = best[~claim.features.is_slow_at(best) | (np.arange(len(best)) < _SLOW_CLIMBS)]
        # A wide step finds a broad hill, and a short one keeps to a needle.
        steps = np.repeat([1e-2, 1e-6], len(best))
        climbed = climb(claim.height, claim.space, np.vstack([best, best]), steps, 1e-11)[0]
        if (witness := claim.witness(np.vstack([climbed, best]))) is not None:
            return witness
    return None


def _leads(claim: Claim, boxes: Boxes, bounder: Bounder | None) -> Iterator[Array]:
    features = claim.features
    count = int(np.clip(_SAMPLE_WORK / claim.floats_per_point, 200, _MOST_SAMPLES)) // 2 * 2
    homes = np.arange(count) % len(boxes.low)
    yield boxes.low[homes] + scattered(count, len(features.low)) * (boxes.high - boxes.low)[homes]
    marks = [np.empty((0, len(features.low)))]
    for atom in features.formulas[:_MOST_FORMULAS]:
        found = abrupt_points(atom, features.low, features.high)
        marks.append(around(found, sorted(atom.variables), features.low, features.high, 8))
    points = np.vstack(marks)
    yield points[:: len(points) // count + 1]
    if bounder:
        yield _dive(bounder, boxes, int(_DIVE_WORK / bounder.work))


def _dive(bounder: Bounder, boxes: Boxes, allowed: int) -> Array:
    """Halve only the few boxes with the highest bounds, again and again. A box with a needle keeps its high bound."""
    levels = _HALVINGS * int((bounder.claim.degrees > 0).sum())
    beam, first = int(np.clip(allowed // (2 * levels + 8), 1, _BEAM)), min(allowed // 2, 16 * _BEAM)
    low, high, suspects = boxes.low[:first], boxes.high[:first], [boxes.low[:0]]
    for _ in range(levels):
        if not 0 < len(low) <= allowed:
            break
        bound, allowed = bounder(low, high), allowed - len(low)
        # Boxes with no bound, as beside a 0/0, must not crowd out the others.
        is_open, is_bounded = ~(bound.upper < 0) & ~bound.hopeless, np.isfinite(bound.upper)
        ranked = np.argsort(-bound.upper, kind="stable")
        kept = np.concatenate([ranked[(is_open & kind)[ranked]][:beam] for kind in (is_bounded, ~is_bounded)])
        suspects += [bound.suspect[kept], (low + high)[kept] / 2]
        low, high = halve(low[kept], high[kept], bound.axis[kept])
    return np.vstack(suspects)
