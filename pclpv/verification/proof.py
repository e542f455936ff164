"""Branch and bound: prove claims at every point of the range, or find a point where one fails."""

import math
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, grid, halve
from pclpv.verification.bounds import Bounder
from pclpv.verification.claim import Claim
from pclpv.verification.search import climb, peaks

_WORK_PER_BOX = 1000  # the unit of the budget, in matrix entries
_LARGEST_BOX = 2e7  # floats in the coefficients of one box


@dataclass(frozen=True)
class Proof:
    """`fraction` is a lower bound on the share of the range's volume on which all the claims are proved."""

    verdict: str
    fraction: float
    boxes: int = 0
    witness: Array | None = None
    failed: Claim | None = None


def prove(claims: list[Claim], budget: int) -> Proof:
    """Each claim gets the whole budget. One that is not proved is searched as well."""
    complete, unproved, boxes = True, 0.0, 0
    for claim in claims:
        proof = _branch_and_bound(claim, budget)
        boxes += proof.boxes
        if proof.verdict == "proved":
            continue
        complete, unproved = False, unproved + 1 - proof.fraction
        points = peaks(claim.height, claim.space)[0]
        if proof.witness is not None:
            climbed = climb(claim.height, claim.space, proof.witness[None], 0.1, 1e-12)[0]
            points = np.vstack([points, climbed, proof.witness])
        if len(failing := points[claim.fails(points)]):
            return Proof("violated", 0.0, boxes, failing[claim.height(failing).argmax()], claim)
    return Proof("proved" if complete else "checked", max(0.0, 1 - unproved), boxes)


def _branch_and_bound(claim: Claim, budget: int) -> Proof:
    features = claim.features
    coefficients = math.prod((claim.degrees + 1).tolist())
    if coefficients * claim.size**2 > _LARGEST_BOX or coefficients * claim.floats_per_point > 5 * _LARGEST_BOX:
        return Proof("checked", 0.0)
    bounder = Bounder(claim)
    curved_families = sum(any(atom.op != "hat" for atom in features.items[f[0]].atoms) for f in bounder.families)
    work = coefficients * ((claim.size**2 + 20) * (1 + curved_families / 4) + len(features) / 10)
    allowed, batch = int(budget / max(1.0, work / _WORK_PER_BOX)), int(np.clip(5e5 / work, 1, 512))
    # Inside one cell of a table, interpolation is a polynomial.
    cuts = [
        np.array([low, *(knots if degree else []), high])
        for low, knots, high, degree in zip(features.low, features.knots, features.high, claim.degrees, strict=True)
    ]
    low, high = grid([edges[:-1] for edges in cuts]), grid([edges[1:] for edges in cuts])
    urgency, depth = np.full(len(low), np.inf), np.zeros(len(low))
    proved, boxes, complete = 0.0, 0, True
    while len(low) and boxes < allowed:
        chosen = _choose(urgency, depth, min(batch, allowed - boxes))
        box_low, box_high = low[chosen], high[chosen]
        bound, boxes = bounder(box_low, box_high), boxes + len(box_low)
        widths, is_open = (box_high - box_low) / (2 * features.radius), ~(bound.upper < 0)
        proved += widths[~is_open].prod(axis=1).sum()
        if is_open.any():
            probes = np.vstack([(box_low + box_high)[is_open] / 2, bound.suspect[is_open]])
            if len(failing := probes[claim.fails(probes)]):
                return Proof("violated", proved, boxes, failing[claim.height(failing).argmax()], claim)
        split = is_open & ~bound.hopeless & (widths[np.arange(len(widths)), bound.axis] > 1e-13)
        complete &= bool((split == is_open).all())
        lower, upper = halve(box_low[split], box_high[split], bound.axis[split])
        low, high = np.vstack([low[~chosen], lower]), np.vstack([high[~chosen], upper])
        urgency = np.concatenate([urgency[~chosen], np.tile(bound.upper[split], 2)])
        depth = np.concatenate([depth[~chosen], np.tile(depth[chosen][split] + 1, 2)])
    return Proof("proved", 1.0, boxes) if complete and not len(low) else Proof("checked", min(proved, 1.0), boxes)


def _choose(urgency: Array, depth: Array, count: int) -> Array:
    """The worst boxes, the deepest, which dive into slivers, and the largest, so that no region waits for ever."""
    chosen = np.full(len(depth), len(depth) <= count)
    if not chosen.all():
        share = max(count // 3, 1)
        for score in (urgency, depth + np.arctan(urgency) / 4, -depth)[:count]:
            chosen[np.argpartition(-score, share)[:share]] = True
    return chosen
