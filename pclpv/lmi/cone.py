"""Slacks S and duals Z inside the semidefinite cone, for a whole stack of blocks at once.

A pair is held in the scaling of Nesterov and Todd (1998), in which both are the same diagonal matrix Λ.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, he

_SUSPECTS = 6  # blocks whose eigenvalues are computed before the others are held against them


def diagonal_of(M: Array) -> Array:
    """The diagonals of a stack, as a view that can be written to."""
    return np.einsum("...ii->...i", M)


@dataclass(frozen=True)
class Pair:
    """Λ = R S Rᵀ and Z = Rᵀ Λ R. `values` is the diagonal of Λ, and `back` the inverse of R."""

    values: Array
    R: Array
    back: Array

    @classmethod
    def of(cls, S: Array, Z: Array) -> "Pair":
        """For any definite S and Z. Singular values keep the digits of a pair that is far from balanced."""
        slack_root, dual_root = np.linalg.cholesky(S), np.linalg.cholesky(Z)
        U, values, Vt = np.linalg.svd(dual_root.mT @ slack_root)
        roots = np.sqrt(values)[:, None]
        return cls(values, (dual_root @ U / roots).mT.copy(), slack_root @ Vt.mT / roots)

    @property
    def slack(self) -> Array:
        return self.back * self.values[:, None] @ self.back.mT

    @property
    def dual(self) -> Array:
        return he(self.R.mT * self.values[:, None] @ self.R) / 2

    def scaled(self, F: Array) -> Array:
        """A matrix that has the units of S, in this scaling."""
        return he(self.R @ F @ self.R.mT) / 2

    def plus(self, change: Array) -> Array:
        """Λ + change."""
        total = change.copy()
        diagonal_of(total)[:] += self.values
        return total

    def relative(self, change: Array) -> Array:
        """Λ^-½ change Λ^-½. A step t along `change` stays in the cone while I + t times this is definite."""
        roots = np.sqrt(self.values)
        return change / (roots[:, :, None] * roots[:, None])

    def divided(self, M: Array) -> Array:
        """The X with Λ X + X Λ = M."""
        return M / (self.values[:, :, None] + self.values[:, None])

    def moved(self, slack_change: Array, dual_change: Array) -> "Pair":
        """The pair after a step. Near the central path S Z is well conditioned, so its eigenvalues will do."""
        root = np.linalg.cholesky(self.plus(slack_change))
        product = root.mT @ self.plus(dual_change)
        squares, V = np.linalg.eigh(product @ root)
        if not squares.min() > 0:
            raise ArithmeticError("the step left the cone")
        values = np.sqrt(squares)
        roots = np.sqrt(values)[:, None]
        return Pair(values, (V / roots**3).mT @ product @ self.R, self.back @ (root @ V / roots))


def spectral_radius(M: Array) -> float:
    """The largest size of an eigenvalue in a stack of symmetric matrices."""
    return _highest(M, both_signs=True)


def largest_eigenvalue(M: Array) -> float:
    """The largest in a whole stack of symmetric matrices."""
    return _highest(M, both_signs=False)


def _highest(M: Array, both_signs: bool) -> float:
    """The mean and the variance of a block's eigenvalues bound them (Wolkowicz and Styan, 1980), and rule out most."""

    def among(blocks: Array) -> float:
        values = np.linalg.eigvalsh(blocks)
        return float(np.abs(values).max() if both_signs else values.max())

    count, size = M.shape[:2]
    if count <= 3 * _SUSPECTS:
        return among(M)
    mean = np.einsum("pii->p", M) / size
    variance = np.maximum(np.einsum("pij,pij->p", M, M) / size - mean**2, 0.0)
    bounds = (np.abs(mean) if both_signs else mean) + np.sqrt((size - 1) * variance)
    suspects = np.argpartition(-bounds, _SUSPECTS)[:_SUSPECTS]
    found = among(M[suspects])
    bounds[suspects] = -np.inf
    return max(found, among(M[bounds > found])) if bounds.max() > found else found
