"""Branch and bound: prove claims at every point of the range, or find a point where one fails."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, grid, halve, keep_freed_memory
from pclpv.verification.proof.bounders import Bounder, bounders_of
from pclpv.verification.proof.claim import Claim
from pclpv.verification.proof.open_boxes import Boxes, find_violation
from pclpv.verification.search import climb, peaks

_WORK_PER_BOX = 1000  # the unit of the budget, in matrix entries
_MOST_SLOW = 8  # probes of a batch at which the plant takes many digits
_EARLY_BOXES = 64
_THINNEST = 1e-13  # share of the range below which a box is not halved


@dataclass(frozen=True)
class Proof:
    """The outcome of a proof. `fraction` is a lower bound on the share of the range on which all claims hold.

    If the verdict is `checked`, they are proved outside the boxes `unproved`. `maybe_unreal` is a point near which an
    entry could not be shown to be real.
    """

    verdict: str
    fraction: float
    boxes: int = 0
    witness: Array | None = None
    failed: Claim | None = None
    unproved: Boxes | None = None
    maybe_unreal: Array | None = None


def prove(claims: list[Claim], budget: int) -> Proof:
    """The outcome of proving the claims, each with the whole budget. One that is not proved is searched hard."""
    proofs: list[Proof] = []
    for claim in claims:
        proofs.append(proof := _branch_and_bound(claim, budget))
        if proof.verdict != "proved" and (witness := _worst_witness(claim, proof)) is not None:
            return Proof("violated", 0.0, sum(each.boxes for each in proofs), witness, claim)
    boxes, features = sum(each.boxes for each in proofs), claims[0].features
    if unreal := _maybe_unreal(claims):
        whole = Boxes(features.low[None], features.high[None])
        return Proof("checked", 0.0, boxes, unproved=whole, maybe_unreal=unreal[0])
    if not (left := [each.unproved for each in proofs if each.unproved]):
        return Proof("proved", 1.0, boxes)
    return Proof("checked", max(0.0, 1 - sum(1 - each.fraction for each in proofs)), boxes, unproved=Boxes.join(left))


def holds(claims: list[Claim], budget: int) -> bool:
    """Whether the bounds prove every claim. Nothing is searched."""
    return not _maybe_unreal(claims) and all(_branch_and_bound(claim, budget).verdict == "proved" for claim in claims)


def _maybe_unreal(claims: list[Claim]) -> list[Array]:
    """The points near which a formula was not shown to be real. The bounds take each to be real."""
    return [point for claim in claims for point in claim.features.maybe_unreal]


def _worst_witness(claim: Claim, proof: Proof) -> Array | None:
    points, found = peaks(claim.height, claim.space)[0], proof.witness
    if found is None and (found := claim.witness(points)) is None and proof.unproved:
        found = find_violation(claim, proof.unproved, next(iter(bounders_of(claim)), None))
    if found is None:
        return None
    climbed = climb(claim.height, claim.space, found[None], 0.1, 1e-12)[0]
    worst = claim.witness(np.vstack([points, climbed, found]))
    return found if worst is None else worst


def _branch_and_bound(claim: Claim, budget: int) -> Proof:
    """The first way of bounding that decides the claim, or else the one that proves most of it."""
    keep_freed_memory()
    features, tries = claim.features, []
    for bounder in bounders_of(claim):
        tries.append(proof := _subdivide(bounder, budget))
        if proof.verdict != "checked":
            return proof
    nothing = Proof("checked", 0.0, unproved=Boxes(features.low[None], features.high[None]))
    return max(tries[::-1], key=lambda each: each.fraction, default=nothing)


def _subdivide(bounder: Bounder, budget: int) -> Proof:
    claim, features = bounder.claim, bounder.claim.features
    allowed = int(budget / max(1.0, bounder.work / _WORK_PER_BOX))
    # Inside one cell of a table, interpolation is a polynomial.
    cuts = [
        np.array([low, *(knots if degree else []), high])
        for low, knots, high, degree in zip(features.low, features.knots, features.high, claim.degrees, strict=True)
    ]
    low, high = grid([edges[:-1] for edges in cuts]), grid([edges[1:] for edges in cuts])
    urgency, depth = np.full(len(low), np.inf), np.zeros(len(low))
    proved, boxes, given_up = 0.0, 0, []
    has_computed_atoms = any(atom.op == "joint" for atom in features.atoms)
    while len(low) and boxes < allowed:
        chosen = _choose(urgency, depth, min(bounder.batch, allowed - boxes))
        box_low, box_high = low[chosen], high[chosen]
        bound, boxes = bounder(box_low, box_high), boxes + len(box_low)
        widths, is_open = (box_high - box_low) / (2 * features.radius), ~(bound.upper < 0)
        proved += widths[~is_open].prod(axis=1).sum()
        if is_open.any():
            probes = np.vstack([(box_low + box_high)[is_open] / 2, bound.suspect[is_open]])
            witness = claim.witness(features.affordable(probes, _MOST_SLOW))
            if witness is not None:
                return Proof("violated", proved, boxes, witness, claim)
        is_wide = (widths * (np.arange(widths.shape[1]) == bound.axis[:, None])).sum(axis=1) > _THINNEST
        split = is_open & ~bound.hopeless & is_wide
        if has_computed_atoms and boxes <= _EARLY_BOXES and split.any():
            # Their remainders hold rounding too, which no halving shrinks. Then even a point cannot be proved.
            centres = (box_low + box_high)[split] / 2
            split[split] = bounder(centres, centres).upper < 0
        if (stuck := is_open & ~split).any():
            given_up.append(Boxes(box_low[stuck], box_high[stuck]))
        lower, upper = halve(box_low[split], box_high[split], bound.axis[split])
        low, high = np.vstack([low[~chosen], lower]), np.vstack([high[~chosen], upper])
        urgency = np.concatenate([urgency[~chosen], np.tile(bound.upper[split], 2)])
        depth = np.concatenate([depth[~chosen], np.tile(depth[chosen][split] + 1, 2)])
    if not len(low) and not given_up:
        return Proof("proved", 1.0, boxes)
    order = np.argsort(-urgency, kind="stable")
    return Proof("checked", min(proved, 1.0), boxes, unproved=Boxes.join([Boxes(low[order], high[order]), *given_up]))


def _choose(urgency: Array, depth: Array, count: int) -> Array:
    """The boxes to halve next: the worst, the deepest for slivers, and the largest so that none waits for ever."""
    chosen = np.full(len(depth), len(depth) <= count)
    if not chosen.all():
        share = max(count // 3, 1)
        for score in (urgency, depth + np.arctan(urgency) / 4, -depth)[:count]:
            chosen[np.argpartition(-score, share)[:share]] = True
    return chosen
