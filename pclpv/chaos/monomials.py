"""A basis written in the monomials of s = (ρ − centre) / radius, on each of some boxes."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis
from pclpv.chaos.recurrence import Recurrence


def in_monomials(basis: Basis, centre: Array, radius: Array) -> tuple[Array, Array]:
    """C with φ_i = Σ_j C[box, j, i] s^indices[j], and Σ_j |C[box, j, i]| as it would be had nothing cancelled."""
    expansion, sizes = np.ones((len(centre), len(basis), len(basis))), np.ones((len(centre), len(basis)))
    for k, recurrence in enumerate(basis.recurrences):
        degrees, (single, size) = basis.indices[:, k], _shifted(recurrence, centre[:, k], radius[:, k])
        expansion *= single[:, degrees, degrees[:, None]]
        sizes *= size[:, degrees]
    return expansion, sizes


def _shifted(r: Recurrence, centre: Array, radius: Array) -> tuple[Array, Array]:
    """The same for one variable, as [box, polynomial, power] and [box, polynomial]."""
    middle, reach, count = (centre - r.centre) / r.scale, radius / r.scale, len(r.a)
    p, sizes = np.zeros((len(centre), count, count)), np.ones((len(centre), count))
    p[:, 0, 0] = 1.0
    for k in range(count - 1):
        raised = (middle - r.a[k])[:, None] * p[:, k] + reach[:, None] * np.roll(p[:, k], 1, axis=1)
        p[:, k + 1] = (raised - r.b[k] * p[:, k - 1]) / r.b[k + 1]  # b[0] is 0
        largest = np.abs(middle) + abs(r.a[k]) + np.abs(reach)
        sizes[:, k + 1] = (largest * sizes[:, k] + abs(r.b[k]) * sizes[:, k - 1]) / abs(r.b[k + 1])
    return p, sizes
