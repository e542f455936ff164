"""Cholesky's factorisation of a large matrix on all the cores. H is in row order, and only its upper triangle counts.

LAPACK's own threads would cut the matrix by their number, and so round differently on each machine.
"""

from functools import partial

import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.base.cores import in_parallel

LARGE = 1500  # rows; below this, threads gain less than they cost
_TILE = 384  # rows and columns of the piece that one thread takes; a smaller one slows the products


def factor_in_place(H: Array) -> bool:
    """Overwrite the upper triangle of H with the U of H = UᵀU. False if H is not definite."""
    potrf = scipy.linalg.get_lapack_funcs("potrf", [H])
    if len(H) < LARGE:
        return not potrf(H.T, lower=1, clean=0, overwrite_a=1)[1]
    bands = _bands(H)
    for k, rows in enumerate(bands):
        corner, failed = potrf(H[rows, rows].T, lower=1)
        if failed:
            return False
        H[rows, rows] = corner.T
        in_parallel(partial(_finish_tile, H, corner, rows), bands[k + 1 :])
    return True


def _finish_tile(H: Array, corner: Array, rows: slice, columns: slice) -> None:
    """Turn one tile of H into that of U, and take its square from the tile on the diagonal below it."""
    above = H[: rows.start]
    rest = H[rows, columns] - above[:, rows].T @ above[:, columns]
    trsm = scipy.linalg.get_blas_funcs("trsm", [H])
    H[rows, columns] = tile = trsm(1.0, corner, rest.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
    H[columns, columns] -= tile.T @ tile


def add_square(H: Array, weight: float, G: Array) -> None:
    """H += weight GᵀG."""
    if len(H) < LARGE:
        scipy.linalg.get_blas_funcs("syrk", [H])(weight, G.T, beta=1.0, c=H.T, lower=1, overwrite_c=1)
        return
    G = G.astype(H.dtype, copy=False)

    def add_band(rows: slice) -> None:
        H[rows, rows.start :] += weight * G[:, rows].T @ G[:, rows.start :]

    in_parallel(add_band, _bands(H))


def _bands(H: Array) -> list[slice]:
    return [slice(top, top + _TILE) for top in range(0, len(H), _TILE)]
