"""Orthonormal polynomials of one variable, held as their three-term recurrence."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array

Rule = tuple[Array, Array]  # nodes and weights


@dataclass(frozen=True)
class Recurrence:
    """Orthonormal polynomials by their recurrence.

    p_0 = 1 and b[k+1] p_{k+1} = (z − a[k]) p_k − b[k] p_{k−1}, with z = (x − centre) / scale and b[0] = 0.
    """

    centre: float
    scale: float
    a: Array
    b: Array

    def values(self, x: Array) -> Array:
        """The polynomials at x, as (k, len(a))."""
        z = (x - self.centre) / self.scale
        p = np.ones((len(self.a), len(x)))
        for k in range(len(self.a) - 1):
            p[k + 1] = ((z - self.a[k]) * p[k] - self.b[k] * p[max(k - 1, 0)]) / self.b[k + 1]
        return p.T

    def jacobi(self) -> Array:
        return np.diag(self.a) + np.diag(self.b[1:], 1) + np.diag(self.b[1:], -1)

    def derivative(self) -> Array:
        """D with dp_k/dx = Σ_j D[j, k] p_j, from the differentiated recurrence."""
        identity, J = np.eye(len(self.a)), self.jacobi()
        D = np.zeros_like(J)
        for k in range(len(self.a) - 1):
            D[:, k + 1] = (identity[k] + J @ D[:, k] - self.a[k] * D[:, k] - self.b[k] * D[:, k - 1]) / self.b[k + 1]
        return D / self.scale

    def gauss(self) -> Rule:
        """The Gauss rule with len(a) nodes and unit mass."""
        z, vectors = np.linalg.eigh(self.jacobi())
        x, weights = self.centre + self.scale * z, vectors[0] ** 2
        # An eigenvector gives a far node's tiny weight no relative accuracy; Christoffel's formula does.
        far = weights < 1e-8
        with np.errstate(over="ignore", invalid="ignore"):
            weights[far] = np.nan_to_num(1 / (self.values(x[far]) ** 2).sum(axis=1))
        return x, weights / weights.sum()


def lanczos(nodes: Array, weights: Array, count: int) -> Recurrence:
    """The first `count` orthonormal polynomials of a discrete measure, or as many as it supports."""
    weights = weights / weights.sum()
    centre = float(weights @ nodes)
    scale = float(np.sqrt(weights @ (nodes - centre) ** 2)) or 1.0
    z = (nodes - centre) / scale
    Q, a, b = np.sqrt(weights)[None], [0.0], [0.0]
    while len(a) < min(count, len(nodes)):
        q = z * Q[-1]
        for _ in range(2):  # once leaves too much of the earlier vectors
            q -= (Q @ q) @ Q
        norm = float(np.linalg.norm(q))
        if norm < 1e-9:
            break
        Q = np.vstack([Q, q / norm])
        a.append(float(Q[-1] @ (z * Q[-1])))
        b.append(norm)
    return Recurrence(centre, scale, np.array(a), np.array(b))
