"""The Newton matrix H = GᵀG of a structured program, from a few matrix products and without G.

For parts Σ_a U_a X V_a and Σ_b U'_b X' V'_b of one block, after the interior-point scaling has entered U and V,

    H[(i,j),(k,l)] = 2 Σ_ab (U_aᵀ U'_b)[i,k] (V_a V'_bᵀ)[j,l]  +  2 Σ_ab (U_aᵀ V'_bᵀ)[i,l] (V_a U'_b)[j,k].

The sums over a, b and the blocks are the inner dimension of two large products.
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.lmi.program import Blocks, Part, Variables

_CHUNK_FLOATS = 70_000  # a strip of H small enough to be reordered within the cache


class NewtonMatrix:
    """Keeps its work space between iterations. Only upper triangles are valid."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.by_entry = np.zeros((variables.entries, variables.entries))
        self.lower = np.flatnonzero(variables.mirror != np.arange(variables.entries))

    def factor(self, groups: list[Blocks]) -> Array:
        """The Cholesky factor of H / 2, in LAPACK's lower storage."""
        self.by_entry.fill(0.0)
        shared: dict[tuple[int, ...], list[tuple[Part, Part]]] = {}
        for group in groups:
            for a, b in combinations_with_replacement(sorted(group.parts, key=lambda part: part.start), 2):
                if b.local:
                    self._add_local(a, b)
                else:
                    shared.setdefault((a.start, a.span.stop, b.start, b.span.stop), []).append((a, b))
        for pairs in shared.values():
            self._add_shared(pairs)
        self._fold()
        # An unknown that no block constrains, or rounding near the optimum, makes H singular.
        for shift in (1e-15, 1e-12, 1e-9):
            H = self.by_entry.take(self.variables.free, axis=0).take(self.variables.free, axis=1)
            diagonal = H.diagonal()
            np.fill_diagonal(H, np.where(diagonal > 0, diagonal * (1 + shift), 1.0))
            factor, failed = scipy.linalg.lapack.dpotrf(H.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return factor
        raise ArithmeticError("the Newton matrix is singular")

    def _add_shared(self, pairs: list[tuple[Part, Part]]) -> None:
        first, second = pairs[0]
        (rows, columns), (rows2, columns2) = first.shape, second.shape
        factors = [(_by_row(a), a.V, _by_row(b), b.V) for a, b in pairs]
        VV = np.concatenate([_products(V.swapaxes(1, 2), V2.swapaxes(1, 2)) for _, V, _, V2 in factors], axis=2)
        UV = np.concatenate([_products(U, V2.swapaxes(1, 2)) for U, _, _, V2 in factors], axis=2)
        VU = np.concatenate([_products(U2, V.swapaxes(1, 2), swap=True) for _, V, U2, _ in factors], axis=2)
        inner = VV.shape[2]
        VV = VV.reshape(-1, inner).T
        H = self.by_entry[first.span, second.span].reshape(rows, columns, rows2, columns2)
        step = max(1, _CHUNK_FLOATS // (rows2 * columns * columns2))
        for i in range(0, rows, step):
            strip, k = slice(i, i + step), i if first.span == second.span else 0
            UU = np.concatenate([_products(U[:, strip], U2[:, k:]) for U, _, U2, _ in factors], axis=2)
            straight = (UU.reshape(-1, inner) @ VV).reshape(len(UU), -1, columns, columns2)
            crossed = (VU[k:].reshape(-1, inner) @ UV[strip].mT).reshape(straight.shape)
            straight += crossed
            H[strip, :, k:] += straight.swapaxes(1, 2)

    def _add_local(self, a: Part, b: Part) -> None:
        """Each block has its own copy of b's unknown, so there is no sum over the blocks."""
        straight = np.einsum("pabik,pabjl->pijkl", _pairs(a.U, b.U), _pairs(_as_U(a.V), _as_U(b.V)))
        crossed = np.einsum("pabil,pabjk->pijkl", _pairs(a.U, _as_U(b.V)), _pairs(_as_U(a.V), b.U))
        blocks = (straight + crossed).reshape(len(b.U), a.shape[-2] * a.shape[-1], -1)
        if a.local:
            own = np.arange(b.span.start, b.span.stop).reshape(len(blocks), -1)
            self.by_entry[own[:, :, None], own[:, None, :]] += blocks
        else:
            self.by_entry[a.span, b.span] += blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)

    def _fold(self) -> None:
        """Add the row and column of each entry below a symmetric unknown's diagonal to those of its mirror."""
        H, mirror = self.by_entry, self.variables.mirror
        for name, span in self.variables.spans.items():
            lower = self.lower[(self.lower >= span.start) & (self.lower < span.stop)]
            if not len(lower):
                continue
            if not self.variables.unknowns[name].local:
                H[span, span] = np.triu(H[span, span]) + np.triu(H[span, span], 1).T
            H[mirror[lower], span.start :] += H[lower, span.start :]
            H[: span.stop, mirror[lower]] += H[: span.stop, lower]


def _by_row(part: Part) -> Array:
    """U as (blocks, rows, terms, size)."""
    return np.ascontiguousarray(part.U.swapaxes(1, 3))


def _products(left: Array, right: Array, swap: bool = False) -> Array:
    """out[i, k, (p, a, b)] = left[p, i, a] · right[p, k, b]; with `swap`, the last axis is (p, b, a)."""
    blocks, rows, terms, size = left.shape
    products = left.reshape(blocks, -1, size) @ right.reshape(blocks, -1, size).mT
    order = (1, 3, 0, 4, 2) if swap else (1, 3, 0, 2, 4)
    return products.reshape(blocks, rows, terms, *right.shape[1:3]).transpose(order).reshape(rows, right.shape[1], -1)


def _as_U(V: Array) -> Array:
    return V.transpose(0, 3, 1, 2)


def _pairs(left: Array, right: Array) -> Array:
    """out[p, a, b] = left[p, :, a]ᵀ right[p, :, b]."""
    return left.transpose(0, 2, 3, 1)[:, :, None] @ right.transpose(0, 2, 1, 3)[:, None]
