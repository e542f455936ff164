"""Cholesky's factorisation of a large matrix on all the cores.

LAPACK's own threads would cut the matrix by their number, and so round differently on each machine.
"""

from functools import partial

import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.base.cores import in_parallel

LARGE = 1500  # rows; below this, threads gain less than they cost
_BAND, _TILE = 256, 512  # rows that are finished together; columns of them that one thread takes


def factor_in_place(H: Array) -> bool:
    """Overwrite the upper triangle of H, which is in row order, with the U of H = UᵀU. False if H is not definite."""
    potrf, trsm = scipy.linalg.get_lapack_funcs("potrf", [H]), scipy.linalg.get_blas_funcs("trsm", [H])
    if len(H) < LARGE:
        return not potrf(H.T, lower=1, clean=0, overwrite_a=1)[1]
    for top in range(0, len(H), _BAND):
        band, rest = slice(top, top + _BAND), slice(top + _BAND, None)
        _subtract_products(H[band, top:], H[:top, band], H[:top, top:])
        corner, failed = potrf(H[band, band].T, lower=1)
        if failed:
            return False
        H[band, band] = corner.T
        if top + _BAND < len(H):
            H[band, rest] = trsm(1.0, corner, H[band, rest].T, side=1, lower=1, trans_a=1).T
    return True


def _subtract_products(target: Array, left: Array, right: Array) -> None:
    """target −= leftᵀ right."""
    in_parallel(partial(_subtract_tile, target, left, right), range(0, target.shape[1], _TILE))


def _subtract_tile(target: Array, left: Array, right: Array, first: int) -> None:
    target[:, first : first + _TILE] -= left.T @ right[:, first : first + _TILE]
