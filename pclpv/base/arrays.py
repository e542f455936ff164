"""Small helpers on stacks of matrices; the last two axes are the matrix."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclpv.base.cores import in_parallel

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)


def keep_freed_memory() -> None:
    """Make glibc keep memory at hand that it would give back at once, and then fault in again for the next array.

    It keeps twice the largest block that was freed (mallopt(3), on M_MMAP_THRESHOLD). This one is never touched.
    """
    np.empty(16_000_000, np.uint8)


def he(M: Array) -> Array:
    """M + Mᵀ."""
    return M + M.mT


def combine(weights: Array, matrices: Array) -> Array:
    """Σ_i weights[..., i] · matrices[i]. The weights may be a sparse matrix."""
    flat = weights.reshape(-1, len(matrices)) @ matrices.reshape(len(matrices), -1)
    return flat.reshape(weights.shape[:-1] + matrices.shape[1:])


def grid(axes: Sequence[Array]) -> Array:
    """Every combination of the axes' values, one a row; the last axis runs fastest."""
    count = int(np.prod([len(axis) for axis in axes]))
    points = np.empty((count, len(axes)))
    run = count
    for k, axis in enumerate(axes):
        run //= len(axis)
        points.reshape(-1, len(axis), run, len(axes))[..., k] = np.asarray(axis)[:, None]
    return points


def padded(rows: Sequence[Sequence[int]], filler: int) -> Array:
    """Lists of indices as an array of at least one column."""
    width = max(1, *map(len, rows))
    return np.array([[*row, *[filler] * (width - len(row))] for row in rows], int)


@cache
def distinct_entries(rows: int, columns: int, symmetric: bool) -> tuple[Array, Array]:
    """The entries of a flattened matrix that can differ, and where each entry of the matrix is among them."""
    entries = np.arange(rows * columns).reshape(rows, columns)
    distinct, places = np.unique(np.minimum(entries, entries.T) if symmetric else entries, return_inverse=True)
    return distinct, places.reshape(rows, columns)


def in_chunks(function: Callable[[Array], Array], points: Array, floats_per_point: int) -> Array:
    """function(points), a few megabytes at a time, on all the cores."""
    step = max(1, 500_000 // floats_per_point)
    if len(points) <= step:
        return function(points)
    return np.concatenate(in_parallel(function, np.array_split(points, -(-len(points) // step))))


def where_finite(function: Callable[[Array], Array], M: Array) -> Array:
    """One number per matrix; infinity for a matrix with a non-finite entry, which LAPACK would refuse."""
    finite = np.asarray(np.isfinite(M).all(axis=(-2, -1)))
    if finite.all():
        return function(M)
    return np.where(finite, function(np.where(finite[..., None, None], M, 0.0)), np.inf)


def largest_eigenvalue(M: Array) -> Array:
    return where_finite(lambda finite: np.linalg.eigvalsh(finite)[..., -1], M)


def is_below(M: Array, level: Array | float) -> Array:
    """Whether each symmetric matrix has all its eigenvalues below its level.

    Elimination across the whole stack is about ten times faster than eigenvalues for small matrices, and as stable.
    """
    size = M.shape[-1]
    rest = np.ascontiguousarray(np.moveaxis(-M, (-2, -1), (0, 1)))
    rest[range(size), range(size)] += level
    definite = np.ones(M.shape[:-2], bool)
    with np.errstate(all="ignore"):
        for k in range(size):
            definite &= (rest[k, k] > 0) & (rest[k, k] < np.inf)
            multipliers = rest[k, k + 1 :] / rest[k, k]
            for row, multiplier in enumerate(multipliers, k + 1):
                rest[row, row:] -= multiplier * rest[k, row:]
    return definite


def eigenvalues_above(M: Array, level: Array | float) -> Array:
    """The largest eigenvalue of each matrix, or its level if that is higher. Quick if most are below."""
    heights = level + np.zeros(M.shape[:-2])
    if not pays_to_screen(M):
        return np.maximum(heights, largest_eigenvalue(M))
    above = ~is_below(M, level)
    heights[above] = np.maximum(heights[above], largest_eigenvalue(M[above]))
    return heights


def pays_to_screen(M: Array) -> bool:
    """Whether elimination is quicker than LAPACK.

    Elimination takes a NumPy call for each entry, so it needs many small matrices.
    """
    size = M.shape[-1]
    return 3 <= size <= 24 and M.size >= 8 * size**3 + 200 * size**2


def inverse(M: Array) -> Array:
    """Inverses, with NaN for a singular matrix."""
    try:
        return np.linalg.inv(M)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(M)[0] == 0)[..., None, None]
        return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(M.shape[-1]), M)))


def whitener(M: Array, floor: float = 1e-14) -> Array:
    """G with G M Gᵀ = diag(±1), for symmetric M in any units."""
    diagonal = np.abs(np.diagonal(M, axis1=-2, axis2=-1))
    scale = 1 / np.sqrt(np.where(diagonal > 1e-150, diagonal, 1.0))
    values, vectors = np.linalg.eigh(M * scale[..., :, None] * scale[..., None, :])
    return vectors.mT * scale[..., None, :] / np.sqrt(np.maximum(np.abs(values), floor))[..., None]


def halve(low: Array, high: Array, axis: Array) -> tuple[Array, Array]:
    """Cut each box in two along its own axis. The lower halves come first."""
    chosen = np.arange(low.shape[1]) == axis[:, None]
    middle = (low + high) / 2
    return np.vstack([low, np.where(chosen, middle, low)]), np.vstack([np.where(chosen, middle, high), high])
