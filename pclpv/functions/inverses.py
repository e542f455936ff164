"""Bounds on the inverse of a matrix that varies over boxes."""

import numpy as np

from pclpv.base.arrays import EPS, Array, inverse

_TINY = float(np.finfo(float).tiny)


def linearised_inverse(value: Array, rise: Array, remainder: Array) -> tuple[Array, Array, Array]:
    """The value, rise and remainder of E⁻¹, from those of E. Shapes are (k, n, n), (k, d, n, n) and (k, n, n).

    With R near the inverse of the value, and N = I − R E on the box, E⁻¹ = R + N R + (I − N)⁻¹ N (N R). The remainder
    is infinite on a box where this does not show that E is invertible.
    """
    n = value.shape[-1]
    rounding = 4 * (n + rise.shape[1] + 2) * EPS
    with np.errstate(all="ignore"):
        R = inverse(value)
        size, slopes = np.abs(R), -R[:, None] @ rise
        of_products = rounding * (np.abs(value) + np.abs(rise).sum(axis=1))
        doubt = np.abs(np.eye(n) - R @ value) + size @ (remainder + of_products)  # in N, beside its linear part
        rises, first_order = slopes @ R[:, None], doubt @ size
        N, NR = np.abs(slopes).sum(axis=1) + doubt, np.abs(rises).sum(axis=1) + 2 * first_order
        rest = (first_order + _geometric_sum(N, N @ NR)) * (1 + 4 * rounding)
    is_bounded = np.isfinite(rest).all(axis=(1, 2), keepdims=True)
    return np.where(is_bounded, R, 0.0), np.where(is_bounded[:, None], rises, 0.0), np.where(is_bounded, rest, np.inf)


def _geometric_sum(N: Array, B: Array) -> Array:
    """A bound on B + N B + N² B + …, where no entry is negative; infinity if none is found.

    Any positive Z with Z > B + N Z is one, and shows that the sum converges.
    """
    total = np.abs(inverse(np.eye(N.shape[-1]) - N))
    roomy = 1.001 * B + _TINY**0.5
    Z = total @ (roomy + 1e-6 * total @ roomy)
    is_bound = ((B + N @ Z) * (1 + 1e-10) < Z).all(axis=(1, 2), keepdims=True)
    return np.where(is_bound, Z, np.inf)
