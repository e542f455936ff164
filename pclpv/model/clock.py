"""Continuous and discrete time: what decay, a pole, a Lyapunov equation and a Riccati equation mean in each.

A discrete plant is held as x⁺ = x + step · (A x + B u), so that A is a rate in both. The bilinear transform turns its
equations into those of continuous time, without the cancellation that I − A⁺ would suffer at short steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, he, inverse, where_finite
from pclpv.model import frozen

_NEWTON_STEPS = 3  # on the discrete Riccati equation, from a solution that is nearly exact
_DOUBLINGS = 60  # each doubles the horizon, so this reaches any time scale that double precision can tell from none


@dataclass(frozen=True)
class Clock:
    """`step` is 0 in continuous time. A cost is `cost_unit` times the integral, or the sum times the step."""

    step: float = 0.0
    cost_unit: float = 1.0

    @property
    def noise_unit(self) -> float:
        """The intensity of the white noise to which an H2 norm refers; with `dt`, each sample has the variance 1."""
        return 1 / self.cost_unit

    def direct_variance(self, D: Array) -> Array:
        """The variance of D w under white noise of intensity 1. In continuous time it is infinite unless D is zero."""
        squares = (D**2).sum(axis=(-2, -1))
        return squares / self.step if self.step else np.where(D.any(axis=(-2, -1)), np.inf, 0.0)

    def hastening(self, alpha: float) -> tuple[float, float]:
        """(g, s) such that g A + s I is stable exactly if A decays at the rate α/2."""
        if not self.step:
            return 1.0, alpha / 2
        return math.exp(alpha * self.step / 2), math.expm1(alpha * self.step / 2) / self.step

    def hastened(self, A: Array, alpha: float) -> Array:
        growth, shift = self.hastening(alpha)
        return growth * A + shift * np.eye(A.shape[-1])

    def disc_within(self, frequency: float) -> float:
        """The radius of a disc of eigenvalues of A whose poles have at most this natural frequency."""
        return -math.expm1(-frequency * self.step) / self.step if self.step else frequency

    def poles(self, eigenvalues: Array) -> Array:
        """In continuous terms: the logarithm of a discrete pole, over the step."""
        if not self.step:
            return eigenvalues
        change = self.step * np.asarray(eigenvalues, dtype=complex)
        with np.errstate(divide="ignore", invalid="ignore"):
            near_one = np.log1p(2 * change.real + np.abs(change) ** 2) / 2
            # A pole at the origin decays infinitely fast; the smallest float stands in, so that figures stay numbers.
            elsewhere = np.log(np.maximum(np.abs(1 + change), np.finfo(float).tiny))
        return (np.where(np.abs(change) < 0.5, near_one, elsewhere) + 1j * np.angle(1 + change)) / self.step

    def abscissa(self, A: Array) -> Array:
        """The largest real part of a pole."""
        return where_finite(lambda finite: self.poles(np.linalg.eigvals(finite)).real.max(axis=-1), A)

    def highest_frequency(self, A: Array) -> Array:
        return where_finite(lambda finite: np.abs(self.poles(np.linalg.eigvals(finite))).max(axis=-1), A)

    def on_boundary(self, frequencies: Array) -> Array:
        """The values of s in (s I − A)⁻¹ that give the response at these frequencies."""
        return np.expm1(1j * frequencies * self.step) / self.step if self.step else 1j * frequencies

    def lyapunov(self, A: Array, Q: Array) -> Array:
        """P with Aᵀ P + P A + step · Aᵀ P A + Q = 0, for stable A; NaN for the others."""
        if not self.step:
            return frozen.lyapunov(A, Q)
        halfway = inverse(np.eye(A.shape[-1]) + self.step / 2 * A)
        return frozen.lyapunov(A @ halfway, halfway.mT @ Q @ halfway)

    def optimal_gain(self, A: Array, B: Array, Q: Array, R: Array, N: Array) -> tuple[Array, Array]:
        """The cost matrix P and the gain K that minimise xᵀQx + 2 xᵀN u + uᵀRu; NaN where no gain stabilises."""
        feedforward = np.linalg.solve(R, N.mT)
        plain_A, plain_Q = A - B @ feedforward, Q - N @ feedforward
        P = self._doubling(plain_A, B, plain_Q, R) if self.step else frozen.riccati(plain_A, B, plain_Q, R)
        K = self.best_reply(A, B, R, N, P)[0]
        for _ in range(_NEWTON_STEPS if self.step else 0):
            P = self.lyapunov(A + B @ K, stage_weight(Q, R, N, K))
            K = self.best_reply(A, B, R, N, P)[0]
        return P, K

    def best_reply(self, A: Array, B: Array, R: Array, N: Array, P: Array) -> tuple[Array, Array]:
        """The gain that is best for one instant if P is the cost from then on, and the cost's curvature in it."""
        curvature = R + self.step * B.mT @ P @ B
        return -inverse(curvature) @ (B.mT @ P + self.step * B.mT @ P @ A + N.mT), curvature

    def _doubling(self, A: Array, B: Array, Q: Array, R: Array) -> Array:
        """The structure-preserving doubling algorithm. A trace of weight on each state selects the stable root."""
        I = np.eye(A.shape[-1])
        F, G = I + self.step * A, self.step * B @ np.linalg.solve(R, B.mT)
        P = self.step * (Q + 1e-14 * (np.abs(Q).max() or 1.0) * I) + 0 * A
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                mixing = inverse(I + G @ P)
                F, G, P = F @ mixing @ F, he(G + F @ mixing @ G @ F.mT) / 2, he(P + F.mT @ P @ mixing @ F) / 2
                if not (np.abs(F) > 1e-20).any():
                    break
        return P


def stage_weight(Q: Array, R: Array, N: Array, K: Array) -> Array:
    """The weight on x of xᵀQx + 2 xᵀN u + uᵀRu under u = K x."""
    return Q + he(N @ K) + K.mT @ R @ K
