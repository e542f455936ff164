"""Frequency responses and norms of many frozen loops at once."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.clock import Clock


def response(A: Array, B: Array, C: Array, D: Array, frequencies: Array, time: Clock) -> Array:
    """The frequency responses (loops, frequencies, outputs, inputs).

    The frequencies are shared, or a row for each loop.
    """
    s = time.on_boundary(frequencies + np.zeros((len(A), 1)))[..., None, None]
    return C[:, None] @ np.linalg.solve(s * np.eye(A.shape[1]) - A[:, None], B[:, None] + 0 * s) + D[:, None]


def resonant_gain(A: Array, B: Array, C: Array, D: Array, time: Clock) -> Array:
    """The largest gain at rest and at the poles' own frequencies: a lower bound on the H∞ norm, and mostly near it."""
    frequencies = np.abs(time.poles(np.linalg.eigvals(A)))
    frequencies = np.minimum(frequencies, time.nyquist)
    at_poles = response(A, B, C, D, np.column_stack([np.zeros(len(A)), frequencies]), time)
    return np.linalg.norm(at_poles, 2, axis=(2, 3)).max(axis=1)
