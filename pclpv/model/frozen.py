"""Linear algebra of frozen loops, many at once.

SciPy solves one Lyapunov or Riccati equation a call, and on small plants the call costs far more than the
arithmetic. The matrix sign iteration takes a whole stack.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, combine, distinct_entries, he, inverse, is_below, where_finite

_RESIDUAL = 1e-12  # of a Lyapunov equation, relative to its terms
_MANY_LOOPS, _FEW_STATES = 100, 5  # for which one linear system each is quicker than the iteration
_CONDITION = 1e8  # of that system, up to which half the digits are sure
SERIES_NORM, SERIES_TERMS = 0.25, 12  # at this norm, the rest of exp's series is below a tenth of the rounding


def abscissa(A: Array) -> Array:
    """The largest real part of a pole."""
    return where_finite(lambda finite: np.linalg.eigvals(finite).real.max(axis=-1), A)


def highest_frequency(A: Array) -> Array:
    return where_finite(lambda finite: np.abs(np.linalg.eigvals(finite)).max(axis=-1), A)


def _sign_steps(Z: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Newton's iteration with norm scaling. Yields the scale, the inverse and the next iterate."""
    for _ in range(40):
        Z_inverse = inverse(Z)
        scale = (_square_norms(Z_inverse) / _square_norms(Z))[:, None, None] ** 0.25
        previous, Z = Z, (scale * Z + Z_inverse / scale) / 2
        yield scale, Z_inverse, Z
        if not (_square_norms(Z - previous) > 1e-16 * _square_norms(Z)).any():
            return


def _square_norms(M: Array) -> Array:
    return np.einsum("pij,pij->p", M, M)


def balancing_units(A: Array) -> Array:
    """Units for the states, powers of two, in which a stack's rows and columns have like sizes."""
    sizes = np.nan_to_num(np.abs(A), posinf=0).mean(axis=0)
    return scipy.linalg.matrix_balance(sizes, permute=False, separate=True)[1][0]


def balanced(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """A stack of systems in those units."""
    unit = balancing_units(A)
    return A * unit / unit[:, None], B / unit[:, None], C * unit


def expm1(M: Array) -> Array:
    """exp(M) − I of a stack, by scaling and squaring. Without the I, short periods and slow modes keep their digits.

    SciPy has only exp(M), and takes the matrices one at a time.
    """
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(M).sum(axis=2).max(axis=1), posinf=0.0)
        halvings = np.ceil(np.log2(np.maximum(sizes / SERIES_NORM, 1.0))).astype(int)
        small = M / 2.0 ** halvings[:, None, None]
        F = small / SERIES_TERMS
        for k in range(SERIES_TERMS - 1, 0, -1):
            F = (small + small @ F) / k
        for done in range(halvings.max(initial=0)):
            more = F[halvings > done]
            F[halvings > done] = 2 * more + more @ more
    return F


def held_change(A: Array, B: Array, time: float) -> Array:
    """The matrices that give the change of (x, u) in this time, while x' = A x + B u and u is held."""
    return expm1(time * np.pad(np.concatenate([A, B], axis=2), ((0, 0), (0, B.shape[2]), (0, 0))))


def lyapunov(A: Array, Q: Array) -> Array:
    """P with Aᵀ P + P A + Q = 0, for stable A; NaN for the others."""
    if not len(A):
        return A
    unit = balancing_units(A)
    A, Q = A * unit / unit[:, None], Q * np.outer(unit, unit) + np.zeros_like(A)
    with np.errstate(all="ignore"):
        are_many_and_small = len(A) >= _MANY_LOOPS and A.shape[-1] <= _FEW_STATES
        P, stable = (_as_linear_system if are_many_and_small else _by_signs)(A, Q)
        sizes = (np.abs(P) @ np.abs(A) + np.abs(Q)).max(axis=(1, 2))
        doubtful = np.flatnonzero(~(stable & (np.abs(he(P @ A) + Q).max(axis=(1, 2)) <= _RESIDUAL * sizes)))
    # Schur's method is backward stable, and takes the few that are in doubt.
    for k, is_stable in zip(doubtful, abscissa(A[doubtful]) < 0, strict=True):
        P[k] = _one_lyapunov(A[k], Q[k]) if is_stable and np.isfinite(Q[k]).all() else np.nan
    return P / np.outer(unit, unit)


def _by_signs(A: Array, Q: Array) -> tuple[Array, Array]:
    """The solutions of Lyapunov equations, and which A are seen to be stable."""
    P, sign = Q, A
    for scale, A_inverse, iterate in _sign_steps(A):
        P, sign = (scale * P + A_inverse.mT @ P @ A_inverse / scale) / 2, iterate
    return he(P) / 4, np.abs(np.trace(sign, axis1=1, axis2=2) + A.shape[-1]) < 1e-3


def _as_linear_system(A: Array, Q: Array) -> tuple[Array, Array]:
    """The same from one system in the upper triangle of P. With Q = I it gives a Lyapunov matrix, if there is any."""
    n = A.shape[-1]
    (i, j), places, per_entry = _lyapunov_operator(n)
    sides = np.stack(np.broadcast_arrays(he(Q)[:, i, j] / 2, i == j), axis=2)
    try:
        solutions = np.linalg.solve(combine(A.reshape(len(A), -1), per_entry), -sides)
    except np.linalg.LinAlgError:  # two poles of some loop add up to zero
        return _by_signs(A, Q)
    P, witness = solutions[:, places, 0], solutions[:, places, 1]
    keeps_digits = _square_norms(witness) * _square_norms(A) < _CONDITION**2
    return P, keeps_digits & is_below(-witness, 0.0) & is_below(he(witness @ A), -0.5)


@cache
def _lyapunov_operator(n: int) -> tuple[tuple[Array, ...], Array, Array]:
    """The upper triangle, each entry's place in it, and what each entry of A adds to the map P ↦ AᵀP + P A on it."""
    upper, places = np.triu_indices(n), distinct_entries(n, n, symmetric=True)[1]
    unit_A, unit_P = np.eye(n * n).reshape(-1, 1, n, n), np.eye(len(upper[0]))[:, places]
    return upper, places, he(unit_P @ unit_A)[..., upper[0], upper[1]].mT.copy()


def _one_lyapunov(A: Array, Q: Array) -> Array | float:
    triangle, U = scipy.linalg.schur(A)
    inner, scale, perturbed = scipy.linalg.lapack.dtrsyl(triangle, triangle, -U.T @ Q @ U, trana="T")
    return np.nan if perturbed else he(U @ inner @ U.T) / (2 * scale)


def riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The stabilising P of Aᵀ P + P A − P B R⁻¹ Bᵀ P + Q = 0; NaN where there is none."""
    n, G, Q = A.shape[-1], B @ np.linalg.solve(R, B.mT), Q + np.zeros_like(A)
    H = np.block([[A, -G], [-Q, -A.mT]])
    # Balance with a change of the states' units, which keeps H Hamiltonian.
    balance = scipy.linalg.matrix_balance(np.abs(H).mean(axis=0), permute=False, separate=True)[1][0]
    unit = np.sqrt(balance[:n] / balance[n:])
    both = np.concatenate([unit, 1 / unit])
    sign = H = H * both / both[:, None]
    with np.errstate(all="ignore"):
        for _, _, iterate in _sign_steps(H):
            sign = iterate
        shifted = np.nan_to_num(sign, posinf=0, neginf=0) + np.eye(2 * n)
        orthogonal, triangle = np.linalg.qr(shifted[:, :, n:])
        P = he(-inverse(triangle) @ orthogonal.mT @ shifted[:, :, :n]) / 2
        loop = H[:, :n, :n] + H[:, :n, n:] @ P
        parts = (P @ loop, H[:, :n, :n].mT @ P, -H[:, n:, :n])
        solved = np.abs(sum(parts)).max(axis=(1, 2)) <= 1e-7 * sum(np.abs(part).max(axis=(1, 2)) for part in parts)
    P = P / np.outer(unit, unit)
    for k in np.flatnonzero(~(solved & (abscissa(loop) < 0))):
        P[k] = _one_riccati(A[k], B[k], Q[k], R)
    return P


def _one_riccati(A: Array, B: Array, Q: Array, R: Array) -> Array | float:
    try:
        P = scipy.linalg.solve_continuous_are(A, B, he(Q) / 2, he(R) / 2)
    except (np.linalg.LinAlgError, ValueError):
        return np.nan
    return P if abscissa(A - B @ np.linalg.solve(R, B.T @ P)) < 0 else np.nan
