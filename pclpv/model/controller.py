"""A scheduled gain K(ρ) with its Lyapunov matrix. NumPy only. The feedback is u = +K(ρ) x."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, combine, inverse
from pclpv.chaos.basis import Basis
from pclpv.model.plant import Plant


@dataclass(frozen=True)
class Controller:
    """Y(ρ) = Σ φ_i Y[i], W(ρ) = Σ φ_i W[i] and K = W Y⁻¹, unless the plant brings its own K.

    A given gain for which no certificate was found has no Y. `l2_gain` is the bound that Y is meant to certify.
    """

    plant: Plant
    basis: Basis
    Y: Array | None
    W: Array
    l2_gain: float | None = None

    @cached_property
    def varying_columns(self) -> list[int]:
        """The parameters on which Y depends."""
        if self.Y is None:
            return []
        return np.flatnonzero(self.basis.indices[self.Y.any(axis=(1, 2))].any(axis=0)).tolist()

    @cached_property
    def gain_coefficients(self) -> Array | None:
        """K_i with K(ρ) = Σ φ_i K_i, where K is such a polynomial."""
        if self.plant.has_gain or self.Y is None or self.varying_columns:
            return None
        return self.W @ inverse(self.Y[0])

    def gain(self, points: Array) -> Array:
        if self.plant.gain_is_fixed:
            return combine(self.plant.features(points), self.plant.coefficients.K)
        phi = self.basis(points)
        if self.gain_coefficients is not None:
            return combine(phi, self.gain_coefficients)
        return combine(phi, self.W) @ self.inverse_Y(points)

    def inverse_Y(self, points: Array) -> Array:
        """The matrix of V = xᵀ Y⁻¹ x, on which every guarantee rests."""
        assert self.Y is not None
        return inverse(combine(self.basis(points), self.Y))

    def held(self, points: Array) -> Array:
        """The nearest points of the range."""
        return np.clip(points, self.plant.features.low, self.plant.features.high)

    def applied_gain(self, points: Array, hold: bool) -> Array:
        """With `hold`, the gain keeps its edge value outside the range."""
        return self.gain(self.held(points) if hold else points)

    def closed_loop(self, points: Array, hold: bool = True) -> Array:
        """A + B K."""
        features, c = self.plant.features(points), self.plant.coefficients
        return combine(features, c.A) + combine(features, c.B) @ self.applied_gain(points, hold)
