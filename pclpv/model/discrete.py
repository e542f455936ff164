"""Plants in discrete time, in the form x⁺ = x + step · (A x + B u + Bw w)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.plant import Plant

if TYPE_CHECKING:
    from pclpv.model.clock import Clock


def in_rates(plant: Plant, clock: "Clock") -> Plant:
    """The plant in the form of rates, from the form in which it is written on this clock."""
    c = plant.coefficients
    A = clock.rate(c.A, np.multiply.outer(np.arange(len(c.A)) == 0, np.eye(plant.n)))
    rates = replace(c, A=A, B=c.B / clock.unit, Bw=c.Bw / clock.unit)
    return replace(plant, coefficients=rates, cancelled=clock.kept / clock.unit)


def delayed(plant: Plant, step: float, samples: int) -> Plant:
    """The plant with the last commands as further states, the newest first. The oldest is what acts."""
    if not samples:
        return plant
    c, n, m = plant.coefficients, plant.n, plant.m
    added = samples * m

    def padded(M: Array, rows: int, columns: int) -> Array:
        return np.pad(M, ((0, 0), (0, rows), (0, columns)))

    A, B, C = padded(c.A, added, added), padded(0 * c.B, added, 0), padded(c.C, 0, added)
    A[:, :n, -m:], C[:, :, -m:] = c.B, c.D
    A[0, n:, n:], B[0, n : n + m] = (np.eye(added, k=-m) - np.eye(added)) / step, np.eye(m) / step
    grown = {"Bw": padded(c.Bw, added, 0), "K": padded(c.K, 0, added), "Cy": padded(c.Cy, 0, added)}
    return replace(plant, coefficients=replace(c, A=A, B=B, C=C, D=0 * c.D, **grown))
