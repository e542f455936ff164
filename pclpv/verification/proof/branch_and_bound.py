"""Branch and bound: prove claims at every point of the range, or find a point where one fails."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pclpv.base.arrays import Array, grid, halve, keep_freed_memory
from pclpv.verification.proof.bounders import Bounder, bounders_of
from pclpv.verification.proof.claim import Claim
from pclpv.verification.proof.open_boxes import Boxes, find_violation
from pclpv.verification.search import climb, peaks

_WORK_PER_BOX = 1000  # the unit of the budget, in matrix entries
_MOST_SLOW = 8  # probes of a batch at which the plant takes many digits
_EARLY_BOXES = 64
_LITTLE_WORK = 1.5e5  # in matrix entries; a batch with less costs about as much as its calls do
_HEAD_START = 8  # times the boxes that it starts from: what a proof may spend before it starts afresh
_THINNEST = 1e-13  # share of the range below which a box is not halved


@dataclass(frozen=True)
class Proof:
    """The outcome of a proof. `fraction` is a lower bound on the share of the range on which all claims hold.

    If the verdict is `checked`, they are proved outside the boxes `unproved`. `maybe_unreal` is a point near which an
    entry could not be shown to be real. `tiling` has the boxes on which a single claim was proved.
    """

    verdict: str
    fraction: float
    boxes: int = 0
    witness: Array | None = None
    failed: Claim | None = None
    unproved: Boxes | None = None
    maybe_unreal: Array | None = None
    tiling: Boxes | None = field(default=None, compare=False)


def prove(claims: list[Claim], budget: int) -> Proof:
    """The outcome of proving the claims, each with the whole budget. One that is not proved is searched hard."""
    proofs: list[Proof] = []
    for claim, proof in zip(claims, _each_proof(claims, budget), strict=True):
        proofs.append(proof)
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
    return not _maybe_unreal(claims) and all(proof.verdict == "proved" for proof in _each_proof(claims, budget))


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


def _each_proof(claims: list[Claim], budget: int) -> Iterator[Proof]:
    """Claims of one name differ only in the rates, and need much the same boxes. So each starts from the last one's."""
    tilings: dict[object, Boxes | None] = {}
    for claim in claims:
        # Only a tiling of the claim's own range can prove it, and only one that follows the same knots.
        kind = claim.name, claim.features, claim.degrees.tobytes()
        proof = _branch_and_bound(claim, budget, tilings.get(kind))
        tilings[kind] = proof.tiling
        yield proof


def _branch_and_bound(claim: Claim, budget: int, tiling: Boxes | None) -> Proof:
    """The first way of bounding that decides the claim, or else the one that proves most of it."""
    keep_freed_memory()
    features, bounders, tries = claim.features, bounders_of(claim), []
    if tiling and len(bounders) == 1 and len(tiling.low) <= bounders[0].batch:
        allowed = min(_allowed_boxes(bounders[0], budget), _HEAD_START * len(tiling.low))
        if (proof := _subdivide(bounders[0], tiling, allowed)).verdict != "checked":
            return proof
    for bounder in bounders:
        tries.append(proof := _subdivide(bounder, _cells(claim), _allowed_boxes(bounder, budget)))
        if proof.verdict != "checked":
            return proof
    nothing = Proof("checked", 0.0, unproved=Boxes(features.low[None], features.high[None]))
    return max(tries[::-1], key=lambda each: each.fraction, default=nothing)


def _allowed_boxes(bounder: Bounder, budget: int) -> int:
    return int(budget / max(1.0, bounder.work / _WORK_PER_BOX))


def _cells(claim: Claim) -> Boxes:
    """The range, cut at the knots of any table. Inside one cell, interpolation is a polynomial."""
    features = claim.features
    cuts = [
        np.array([low, *(knots if degree else []), high])
        for low, knots, high, degree in zip(features.low, features.knots, features.high, claim.degrees, strict=True)
    ]
    return Boxes(grid([edges[:-1] for edges in cuts]), grid([edges[1:] for edges in cuts]))


def _subdivide(bounder: Bounder, tiling: Boxes, allowed: int) -> Proof:
    """The proof that starts from these boxes, which must cover the range, and bounds at most so many."""
    claim, features, low, high = bounder.claim, bounder.claim.features, tiling.low, tiling.high
    urgency, depth = np.full(len(low), np.inf), np.zeros(len(low))
    proved, boxes, settled, given_up = 0.0, 0, [], []
    has_computed_atoms = any(atom.op == "joint" for atom in features.atoms)
    while len(low) and boxes < allowed:
        chosen = _choose(urgency, depth, min(bounder.batch, allowed - boxes))
        box_low, box_high = low[chosen], high[chosen]
        bound, boxes = bounder(box_low, box_high), boxes + len(box_low)
        widths, is_open = (box_high - box_low) / (2 * features.radius), ~(bound.upper < 0)
        proved += widths[~is_open].prod(axis=1).sum()
        settled.append(Boxes(box_low[~is_open], box_high[~is_open]))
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
        if in_four := 2 * len(lower) * bounder.work <= _LITTLE_WORK and chosen.all():
            lower, upper = halve(lower, upper, np.tile(bound.axis[split], 2))
        parts = 4 if in_four else 2
        low, high = np.vstack([low[~chosen], lower]), np.vstack([high[~chosen], upper])
        urgency = np.concatenate([urgency[~chosen], np.tile(bound.upper[split], parts)])
        depth = np.concatenate([depth[~chosen], np.tile(depth[chosen][split] + parts // 2, parts)])
    if not len(low) and not given_up:
        return Proof("proved", 1.0, boxes, tiling=Boxes.join(settled))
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
