"""An upper bound on a claim's largest eigenvalue over boxes of many dimensions, from their corners alone.

Bernstein's form has (degree + 1)^d coefficients. Here each feature is replaced by its linear part, and F is written in
monomials of the box's own coordinates s ∈ [−1, 1]^d. Terms in which no coordinate is squared are worst at a corner.
The other terms, and the features' remainders, are covered by one positive matrix that is added at every corner.
"""

import numpy as np

from pclpv.base.arrays import EPS, Array, combine, grid, he, whitener
from pclpv.chaos.basis import Basis
from pclpv.chaos.monomials import in_monomials
from pclpv.verification.proof.bounds import NEGLIGIBLE, Bound, heights_of
from pclpv.verification.proof.claim import Claim

_ROOT_ROUNDING = 1e-12  # of a matrix's largest eigenvalue, added to each before its root is taken
_SLACK_ROUNDING = 1e-9  # of the slack, for the sums that form it


class CornerBounder:
    def __init__(self, claim: Claim) -> None:
        self.claim, features, exponents = claim, claim.features, claim.basis.indices
        self.axes = np.flatnonzero(claim.degrees > 0)
        self.corners = grid([np.array([-1.0, 1.0] if degree else [0.0]) for degree in claim.degrees])
        # The left factor has the terms 1 and s_k, and the right one the monomials of the basis's own exponents.
        raised = np.vstack([0 * claim.degrees, np.eye(len(claim.degrees), dtype=int)[self.axes]])
        products = (raised[:, None] + exponents).reshape(-1, len(claim.degrees))
        self.monomials, places = np.unique(products, axis=0, return_inverse=True)
        self.gather = np.equal.outer(np.arange(len(self.monomials)), places.ravel()).astype(float)
        # A monomial is its odd part times some t ∈ [0, 1]. Where t is not always 1, it is 1/2 give or take 1/2.
        self.is_curved = (self.monomials > 1).any(axis=1)
        minus_signs = (self.corners < 0).astype(float) @ self.monomials.T
        self.at_corners = (1 - 2 * (minus_signs % 2)) * np.where(self.is_curved, 0.5, 1.0)
        self.row_features, self.rows = np.nonzero(claim.left.any(axis=2))
        self.rounding = claim.rounding + EPS * (2 * len(products) + 8 * exponents.sum(axis=1).max())
        self.peaks = claim.basis.peaks(features.low, features.high)

    @staticmethod
    def work(claim: Claim) -> float:
        """The work for one box, in matrix entries; infinite unless the basis is made of products of polynomials."""
        if type(claim.basis) is not Basis or not claim.degrees.any():  # a constant claim has no corners
            return np.inf
        axes, functions = int((claim.degrees > 0).sum()), len(claim.basis)
        products, rows = (axes + 1) * functions, int(claim.left.any(axis=2).sum())
        at_corners = 2.0**axes * max((claim.size**2 + 20) * (1 + products / 400), products)
        return at_corners + products * claim.size**2 * (1 + products / 200) + rows * functions * claim.size / 2

    def __call__(self, low: Array, high: Array) -> Bound:
        with np.errstate(all="ignore"):
            return self._bound(low, high)

    def _bound(self, low: Array, high: Array) -> Bound:
        claim, count, size = self.claim, len(low), self.claim.size
        centre, radius = (low + high) / 2, (high - low) / 2
        value, rise, rest = claim.features.linear_parts(low, high)
        linear = np.concatenate([value[:, None], rise[:, self.axes]], axis=1)
        is_finite = np.isfinite(linear).all(axis=1) & np.isfinite(rest)
        linear, rest = np.where(is_finite[:, None], linear, 0.0), np.where(is_finite, rest, 0.0)
        unbounded = ~is_finite & claim.left.any(axis=(1, 2))
        expansion, sizes = in_monomials(claim.basis, centre, radius)
        left, right = combine(linear, claim.left), combine(expansion, claim.right)

        # Under this congruence F is −I at the centre if all is well, whatever the units and the conditioning.
        G = whitener(np.nan_to_num(he(left[:, 0] @ right[:, 0]), posinf=0, neginf=0))
        left, right = G[:, None] @ left, right @ G.mT[:, None]
        products = (left[:, :, None] @ right[:, None]).reshape(count, -1, size**2)
        terms = he((self.gather @ products).reshape(count, -1, size, size))

        reach = np.abs(linear).sum(axis=1) + rest
        lumped = np.where(rest <= NEGLIGIBLE * reach, rest, 0.0)
        of_curves, bends = _cover_of_signs(terms[:, self.is_curved] / 2)
        of_rests, pressure = self._cover_of_rests(rest - lumped, G, right)
        slack = of_curves + of_rests
        magnitude = claim.magnitude(self.rounding * reach + lumped, np.maximum(sizes, self.peaks))
        noise = (np.abs(G) @ magnitude @ np.abs(G).mT).sum(axis=2).max(axis=1)
        total_slack = np.einsum("bii->b", slack)

        F = (self.at_corners @ terms.reshape(count, -1, size**2)).reshape(count, -1, size, size)
        F += slack[:, None]
        heights = heights_of(F)
        upper = heights.max(axis=1) + noise + _SLACK_ROUNDING * total_slack
        upper[np.isnan(upper) | unbounded.any(axis=1)] = np.inf
        hopeless = (np.abs(heights).max(axis=1) + total_slack <= noise) & ~unbounded.any(axis=1)
        suspect = np.clip(centre + radius * self.corners[heights.argmax(axis=1)], low, high)
        pressure = np.where(unbounded.any(axis=1, keepdims=True), 1e100 * unbounded, pressure)
        return Bound(upper, self._axis(bends, pressure, radius / claim.features.radius), suspect, hopeless)

    def _cover_of_rests(self, rest: Array, G: Array, right: Array) -> tuple[Array, Array]:
        """A matrix above all that the features' remainders can add, and how much of it is each feature's.

        One row of one feature and one monomial add a multiple of He(p qᵀ), and ±He(p qᵀ) ⪯ |p| |q| (p̂ p̂ᵀ + q̂ q̂ᵀ).
        """
        used = rest[:, self.row_features].any(axis=0)
        features, rows = self.row_features[used], self.rows[used]
        p, q = G.mT[:, rows], self.claim.left[features, rows] @ right
        p_length, q_length = (np.sqrt(np.einsum("...i,...i->...", v, v)) + 1e-150 for v in (p, q))
        weights = (rest[:, features] * p_length)[:, None] * q_length
        p, q = p / p_length[..., None], (q / q_length[..., None]).reshape(len(G), -1, G.shape[1])
        cover = p.mT * weights.sum(axis=1)[:, None] @ p + q.mT * weights.reshape(len(G), 1, -1) @ q
        pressure = np.zeros(rest.shape)
        np.add.at(pressure.T, features, weights.sum(axis=1).T)
        return cover, pressure

    def _axis(self, bends: Array, pressure: Array, widths: Array) -> Array:
        """The axis along which to halve each box. A remainder is laid to its feature's parameters, the widest most."""
        features = self.claim.features
        shares = (features.powers + features.atom_degrees > 0) * widths[:, None] ** 2
        shares /= shares.sum(axis=2, keepdims=True) + 1e-300
        blame = bends @ (self.monomials[self.is_curved] > 1) + (pressure[:, None] @ shares)[:, 0]
        return np.where(self.claim.degrees > 0, np.nan_to_num(blame) + 1e-12 * widths, -1.0).argmax(axis=1)


def _cover_of_signs(terms: Array) -> tuple[Array, Array]:
    """A matrix above Σ t_i D_i for all |t_i| ≤ 1, and the norms c_i of the D_i.

    By Cauchy and Schwarz (Σ t_i D_i)² ⪯ Σ c_i · Σ D_i² / c_i, and the square root keeps the order of matrices.
    """
    norms = np.sqrt(np.einsum("bnij,bnij->bn", terms, terms)) + 1e-150
    stacked = (terms / np.sqrt(norms)[..., None, None]).reshape(len(terms), -1, terms.shape[-1])
    square = stacked.mT @ stacked * norms.sum(axis=1)[:, None, None]
    is_finite = np.isfinite(square).all(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(is_finite, square, 0.0))
    roots = np.sqrt(np.abs(values) + _ROOT_ROUNDING * values[:, -1:])
    return np.where(is_finite, vectors * roots[:, None] @ vectors.mT, np.inf), norms
