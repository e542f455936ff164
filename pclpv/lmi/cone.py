"""Slacks S and duals Z inside the semidefinite cone, for a whole stack of blocks at once.

A pair is held in the scaling of Nesterov and Todd (1998), in which both are the same diagonal matrix Λ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, he

_SUSPECTS = 4  # blocks whose eigenvalues are computed before the others are held against them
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
        """The scaled pair of any definite S and Z. Singular values keep the digits of one that is far from balanced."""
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
            bounds = np.add(*_mean_and_reach(M))
            suspects = _highest_few(bounds)
            least = max(least, float(np.linalg.eigvalsh(M[suspects]).max()))
            bounds[suspects] = -np.inf
            M = M[bounds > least]
        if len(M) and not all_below(M, least):
            least = max(least, float(np.linalg.eigvalsh(M).max()))
    return least


def likely_extremes(stacks: list[Array]) -> tuple[float, float]:
    """A guess at the least and the largest eigenvalue in all these stacks: those of their most suspect blocks."""
    values = []
    for M in stacks:
        if len(M) > 2 * _SUSPECTS:
            mean, reach = _mean_and_reach(M)
            M = M[np.concatenate([_highest_few(reach - mean), _highest_few(reach + mean)])]
        values.append(np.linalg.eigvalsh(M).ravel())
    every = np.concatenate(values)
    return float(every.min()), float(every.max())


def _mean_and_reach(M: Array) -> tuple[Array, Array]:
    """The mean of each block's eigenvalues, and how far from it any can be (Wolkowicz and Styan, 1980)."""
    size, entries = M.shape[1], M.reshape(len(M), -1)
    mean = entries[:, :: size + 1].sum(axis=1) / size
    variance = np.maximum(np.vecdot(entries, entries) / size - mean**2, 0.0)
    return mean, np.sqrt((size - 1) * variance)


def _highest_few(values: Array) -> Array:
    return values.argpartition(-_SUSPECTS)[-_SUSPECTS:]


def all_below(M: Array, level: float) -> bool:
    """Whether every eigenvalue of a stack is below the level. Cholesky's method tells ten times sooner than they do."""
    try:
        root = np.linalg.cholesky(np.diag([level] * M.shape[1]) - M)
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(root).all())  # LAPACK lets a NaN pass
