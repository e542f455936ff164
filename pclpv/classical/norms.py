"""The H∞ and H2 norms from w to z of a stack of stable loops."""

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.model.clock import Clock
from pclpv.model.frozen import balanced
from pclpv.model.plant import Matrices
from pclpv.model.response import resonant_gain, response

_GAP = 1e-7  # by which a level is tried above the highest gain found so far
_MOST_STEPS = 30


def h2_norms(loops: Matrices, time: Clock) -> Array:
    """The root of the variance of z under white noise w."""
    covariance = time.lyapunov(loops.A.mT, loops.Bw @ loops.Bw.mT)
    variance = np.trace(loops.C @ covariance @ loops.C.mT, axis1=1, axis2=2)
    return np.sqrt(time.noise_unit * np.maximum(variance + time.direct_variance(loops.Dw), 0))


def peak_gains(loops: Matrices, time: Clock) -> Array:
    """The largest singular value over all frequencies, by the level sets of Bruinsma and Steinbuch (1990)."""
    A, B, C, D = time.bilinear(*balanced(loops.A, loops.Bw, loops.C), loops.Dw)

    def highest(frequencies: Array) -> Array:
        return np.linalg.norm(response(A, B, C, D, frequencies, Clock()), 2, axis=(2, 3)).max(axis=1)

    levels = np.maximum(resonant_gain(A, B, C, D, Clock()), np.linalg.norm(D, 2, axis=(1, 2)))
    for _ in range(_MOST_STEPS):
        tried = np.where(levels > 0, levels * (1 + _GAP), 1.0)
        # Every frequency at which the gain has that level is among these, so it is above it only between two of them.
        cuts = np.sort(np.abs(np.linalg.eigvals(_hamiltonian(A, B, C, D, tried[:, None, None])).imag))
        levels = np.maximum(levels, highest((cuts[:, :-1] + cuts[:, 1:]) / 2))
        if (levels <= tried).all():
            break
    return levels


def _hamiltonian(A: Array, B: Array, C: Array, D: Array, level: Array) -> Array:
    """The matrix whose imaginary eigenvalues are the frequencies at which a singular value has this level."""
    C, D = C / level, D / level
    weight = inverse(np.eye(D.shape[2]) - D.mT @ D)
    F = A + B @ weight @ D.mT @ C
    return np.block([[F, B @ weight @ B.mT], [-C.mT @ (np.eye(D.shape[1]) + D @ weight @ D.mT) @ C, -F.mT]])
