"""The ways to bound a claim on boxes that are worth trying, with what each costs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.cores import in_parallel
from pclpv.verification.proof.bounds import BernsteinBounder, Bound
from pclpv.verification.proof.claim import Claim
from pclpv.verification.proof.corners import CornerBounder

_LARGEST_BOX = 2e7  # work, by corners
_CORNERS_PAY = 6  # their bounds are looser, so they come first only where a box is so many times cheaper
_PIECE_WORK = 5e5  # of the boxes that are bounded in one call: a few megabytes
_MOST_IN_PIECE, _MOST_IN_PIECE_OF_TABLE = 512, 48
_PIECES = 4  # at once. The number of cores must not enter, or results would depend on it.


@dataclass(frozen=True)
class Bounder:
    """A way of bounding a claim on boxes. `work` is that of one box, in matrix entries."""

    claim: Claim
    kind: Callable[[Claim], Callable[[Array, Array], Bound]]
    work: float

    @property
    def batch(self) -> int:
        """How many boxes it is best called with."""
        return _PIECES * self._piece

    def __call__(self, low: Array, high: Array) -> Bound:
        count = -(-len(low) // self._piece)
        pieces = zip(np.array_split(low, count), np.array_split(high, count), strict=True)
        bound = self._with_hats_nearby if self.claim.features.is_long_table else self._whole
        return Bound.join(in_parallel(lambda piece: bound(*piece), pieces))

    @property
    def _piece(self) -> int:
        most = _MOST_IN_PIECE_OF_TABLE if self.claim.features.is_long_table else _MOST_IN_PIECE
        return int(np.clip(_PIECE_WORK / self.work, 1, most))

    @cached_property
    def _whole(self) -> Callable[[Array, Array], Bound]:
        return self.kind(self.claim)

    def _with_hats_nearby(self, low: Array, high: Array) -> Bound:
        return self.kind(self.claim.on_features(self.claim.features.present_on(low, high)))(low, high)


def bounders_of(claim: Claim) -> list[Bounder]:
    """The ways of bounding a claim, in the order in which to try them; none if one box is too large."""
    sharp, quick = (Bounder(claim, kind, kind.work(claim)) for kind in (BernsteinBounder, CornerBounder))
    found = [sharp] if np.isfinite(sharp.work) else []
    return [quick, *found] if quick.work < min(sharp.work / _CORNERS_PAY, _LARGEST_BOX) else found
