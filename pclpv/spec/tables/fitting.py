"""Scattered points, fitted by least squares in the chaos basis."""

from dataclasses import dataclass

from pclpv.base.arrays import Array
from pclpv.functions.features import Feature


@dataclass(frozen=True)
class Residual:
    """Where the fit is furthest from the table, relative to the largest entry of each matrix."""

    matrix: str
    entry: tuple[int, int]  # row and column, counting from 1
    point: dict[str, float]
    absolute: float
    relative: float


@dataclass(frozen=True)
class Fit:
    """M(ρ) ≈ Σ_t features[t](ρ) · matrices[M][t], and likewise for each of the vectors."""

    features: list[Feature]
    matrices: dict[str, Array]
    vectors: dict[str, Array]
    residual: Residual
