"""Moments of a basis over a box, where it is no longer orthonormal if the box cuts a law."""

from collections.abc import Sequence

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis
from pclpv.chaos.laws import Law


def gram(laws: Sequence[Law], basis: Basis, low: Array, high: Array) -> Array:
    """E[Φ Φᵀ], given that the variables are in the box."""
    total = np.ones((len(basis), len(basis)))
    for law, recurrence, degrees, *ends in zip(laws, basis.recurrences, basis.indices.T, low, high, strict=True):
        if law.bounded:
            total *= np.equal.outer(degrees, degrees)
            continue
        nodes, weights = law.gauss(len(recurrence.a), *ends)
        values = recurrence.values(nodes)[:, degrees]
        total *= values.T * weights @ values / weights.sum()
    return total
