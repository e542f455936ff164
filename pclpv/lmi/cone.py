"""Slacks S and duals Z inside the semidefinite cone, for a whole stack of blocks at once.

A pair is held in the scaling of Nesterov and Todd (1998), in which both are the same diagonal matrix Λ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, he

_SUSPECTS = 6  # blocks whose eigenvalues are computed before the others are held against them
_NEAR_CENTRE = 3.0  # the factor within which an eigenvalue of S Z is left alone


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

    def fall(self, change: Array) -> Array:
        """−Λ^-½ change Λ^-½. A step t along `change` stays in the cone while t times its eigenvalues are below 1."""
        return change * self._fall_scale

    @cached_property
    def _fall_scale(self) -> Array:
        scale = 1 / np.sqrt(self.values)
        return -scale[:, :, None] * scale[:, None]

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


def towards_centre(products: Array, centre: float) -> Array:
    """The change that brings the eigenvalues of a symmetric stack near the centre. A large one is only trimmed."""
    values, V = np.linalg.eigh(products)
    low, high = centre / _NEAR_CENTRE, centre * _NEAR_CENTRE
    return V * np.maximum(values.clip(low, high) - values, -high)[:, None] @ V.mT


def largest_eigenvalue(stacks: list[Array], least: float = -np.inf) -> float:
    """The largest in all these stacks of symmetric matrices, or `least` if that is larger."""
    for M in stacks:
        if len(M) > 2 * _SUSPECTS:
            bounds = _eigenvalue_bounds(M)
            suspects = np.argpartition(-bounds, _SUSPECTS)[:_SUSPECTS]
            least = max(least, float(np.linalg.eigvalsh(M[suspects]).max()))
            bounds[suspects] = -np.inf
            M = M[bounds > least]
            if not len(M) or all_below(M, least):
                continue
        least = max(least, float(np.linalg.eigvalsh(M).max()))
    return least


def _eigenvalue_bounds(M: Array) -> Array:
    """The mean and the variance of a block's eigenvalues bound them from above (Wolkowicz and Styan, 1980)."""
    size = M.shape[1]
    mean = np.einsum("pii->p", M) / size
    variance = np.maximum(np.einsum("pij,pij->p", M, M) / size - mean**2, 0.0)
    return mean + np.sqrt((size - 1) * variance)


def all_below(M: Array, level: float) -> bool:
    """Whether every eigenvalue of a stack is below the level. Cholesky's method tells ten times sooner than they do."""
    try:
        np.linalg.cholesky(level * np.eye(M.shape[1]) - M)
    except np.linalg.LinAlgError:
        return False
    return True
