"""The Newton matrix H = GᵀG of a structured program, from a few matrix products and without G.

For parts Σ_a U_a X V_a and Σ_b U'_b X' V'_b of one block, after the interior-point scaling has entered U and V,

    H[(i,j),(k,l)] = 2 Σ_ab (U_aᵀ U'_b)[i,k] (V_a V'_bᵀ)[j,l]  +  2 Σ_ab (U_aᵀ V'_bᵀ)[i,l] (V_a U'_b)[j,k].

The sums over a, b and the blocks are the inner dimension of two large products. An unknown that belongs to one block
is eliminated there, so the matrix that is factored has only the shared ones.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate, combinations_with_replacement

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, distinct_entries, he, inverse
from pclpv.base.cores import in_parallel
from pclpv.lmi import cholesky
from pclpv.lmi.program import Blocks, Part, Program, Variables

_STRIP_FLOATS = 50_000  # a strip of H small enough to be reordered within the cache
_STRIPS_TOGETHER = 12
_SHIFTS = (4.0, 4e3, 4e6)  # in roundings; an unknown that no block constrains, or the optimum's nearness, needs one


class _Eliminated:
    """The unknown that each block of a group has for itself: a symmetric T, which enters as a multiple of Vᵀ T V.

    T can cancel whatever the shared unknowns put into the range Q of Vᵀ. So to eliminate it is to take away what the
    smaller blocks Qᵀ F Q would add to H. `inner` has those blocks.
    """

    def __init__(self, group: Blocks, variables: Variables) -> None:
        (own,) = (part for part in group.parts if part.local)
        U, V = own.U[:, :, 0], own.V[:, 0]
        Q = np.linalg.qr(V.mT)[0]
        self._left, self._right = inverse(Q.mT @ U) / 2, inverse(V @ Q)
        shared = sorted((part for part in group.parts if not part.local), key=lambda part: part.start)
        self.inner = Blocks(group.constant, tuple(shared)).congruent(Q.mT)
        self._variables, self._span = variables, own.span

    def solve(self, by_shared: Callable[[Array], Array], b: Array) -> Array:
        """H⁻¹ b, given the same for the matrix that is left of H."""
        variables, source = self._variables, self._variables.source
        B = (b / np.bincount(source))[source[self._span]].reshape(self._left.shape)
        wanted, pull = he(self._left.mT @ B @ self._right.mT) / 2, np.zeros(variables.entries)
        for part in self.inner.parts:
            pull[part.span] += 2 * part.adjoint(wanted)
        x = np.zeros(len(b))
        x[: variables.shared] = by_shared((b - variables.collect(pull))[: variables.shared])
        T = self._left @ (wanted - self.inner.apply(x[source])) @ self._right
        x[source[self._span]] = T.ravel()
        return x


class _Fold:
    """Takes a run of entries to the free variables in `span`, by adding a symmetric unknown's mirrored entries.

    The run is a matrix of so many `columns`, and is given column by column.
    """

    def __init__(self, variables: Variables, first: int, count: int, columns: int, precision: np.dtype) -> None:
        self.span = slice(*np.searchsorted(variables.free, [first, first + count]).tolist())
        free, places = variables.free[self.span], np.arange(count).reshape(columns, -1).T.ravel()
        partners = variables.transposed[free]
        self._is_paired = np.trim_zeros((partners != free).astype(precision), "b")
        self._free, self._partners = places[free - first], places[partners[: len(self._is_paired)] - first]

    def __call__(self, by_entry: Array) -> Array:
        folded, mirrored = by_entry.take(self._free, axis=-1), by_entry.take(self._partners, axis=-1)
        mirrored *= self._is_paired
        folded[..., : len(self._partners)] += mirrored
        return folded


class NewtonMatrix:
    """Keeps its work space between iterations. In single precision it is a preconditioner at half the cost."""

    def __init__(self, program: Program, precision: type = np.float64) -> None:
        self.variables = variables = program.variables
        self.curvature = program.curvature
        self.matrix: Array = np.zeros((variables.shared, variables.shared), precision)  # only its upper triangle counts
        self._folds: dict[tuple[int, int, int], _Fold] = {}

    def factor(self, groups: list[Blocks]) -> Callable[[Array], Array]:
        """The function b ↦ H⁻¹ b."""
        for shift in _SHIFTS:
            eliminated = self._form(groups)
            diagonal = self.matrix.diagonal()
            np.fill_diagonal(
                self.matrix, np.where(diagonal > 0, diagonal * (1 + shift * np.finfo(diagonal.dtype).eps), 1)
            )
            if cholesky.factor_in_place(self.matrix):
                by_shared = partial(_substitute, self.matrix.T)
                return partial(eliminated.solve, by_shared) if eliminated else by_shared
            if self.matrix.dtype != np.float64:
                break
        raise ArithmeticError("the Newton matrix is singular")

    def _form(self, groups: list[Blocks]) -> _Eliminated | None:
        """H / 2, with the local unknowns eliminated."""
        self.matrix[:] = 0.0 if self.curvature is None else self.curvature / 2
        shared: dict[tuple[int, ...], list[tuple[Part, Part]]] = {}
        eliminated, products = None, list[tuple[Part, Part]]()
        for group in groups:
            parts = sorted((part for part in group.parts if not part.local), key=lambda part: part.start)
            if len(parts) < len(group.parts):
                eliminated = _Eliminated(group, self.variables)
                inner = combinations_with_replacement(eliminated.inner.parts, 2)
                products += [(a, replace(b, U=-b.U)) for a, b in inner]
            elif group.constant.shape[1] == 1:
                self._add_rows(group)
                continue
            products += combinations_with_replacement(parts, 2)
        for a, b in products:
            if b.of_scalar is None:
                shared.setdefault((a.start, a.span.stop, b.start, b.span.stop), []).append((a, b))
            else:
                column, span = self._fold(a.adjoint(he(b.of_scalar)), a.start)
                self.matrix[span, self.variables.source[b.start]] += column
        for pairs in shared.values():
            self._add_shared(pairs)
        return eliminated

    def _add_rows(self, group: Blocks) -> None:
        """Blocks of one entry are rows of G. As products they cost far more: a trace has a term for each state."""
        by_entry = np.zeros((len(group.constant), self.variables.entries))
        for part in group.parts:
            by_entry[:, part.span] += (part.U[:, 0].mT @ part.V[..., 0]).reshape(len(by_entry), -1)
        cholesky.add_square(self.matrix, 2.0, self._fold(by_entry, 0)[0][:, : len(self.matrix)])

    def _add_shared(self, pairs: list[tuple[Part, Part]]) -> None:
        first, second = pairs[0]
        (rows, columns), (rows2, columns2) = first.shape, second.shape
        U, V = [a.U for a, _ in pairs], [_like_U(a.V) for a, _ in pairs]
        U2, V2 = [b.U for _, b in pairs], [_like_U(b.V) for _, b in pairs]
        products = partial(_products, precision=self.matrix.dtype)
        VV, UV, VU = products(V, V2), products(U, V2), products(V, U2)
        # With one term and one V, VV is symmetric, and half of it will do.
        distinct, places = distinct_entries(columns, columns2, all(a.V is b.V and a.U.shape[2] == 1 for a, b in pairs))
        VV = VV.reshape(len(VV), -1).take(distinct, axis=1)
        floats = max(_STRIP_FLOATS, VU.size // 2)  # each strip reads the factors again, so it grows with them
        step = max(1, floats // (rows2 * max(columns * columns2, len(VV) // 8)))

        def strip_from(i: int) -> tuple[Array, slice]:
            strip, top = slice(i, i + step), first.start + i * columns
            # Left of the diagonal nothing is needed, but a symmetric matrix can only be folded whole.
            k = (self.variables.first_of_matrix[top] - first.start) // columns if first.span == second.span else 0
            UU = products([each[..., strip] for each in U], [each[..., k:] for each in U2])
            # Both end with the rows of X', mostly the longest axis, so that they are added in long runs.
            straight, crossed = _summed(VV, UU).take(places, axis=0), _summed(UV[:, strip], VU[..., k:])
            by_entry = np.add(straight.transpose(2, 0, 1, 3), crossed.swapaxes(1, 2), order="C")
            return self._fold(by_entry.reshape(-1, by_entry[0, 0].size), second.start + k * columns2, columns2)

        # Strips overlap in H, so they are added one after another.
        starts, together = range(0, rows, step), _STRIPS_TOGETHER if len(self.matrix) >= cholesky.LARGE else 1
        for some in (starts[k : k + together] for k in range(0, len(starts), together)):
            for i, (folded, span) in zip(some, in_parallel(strip_from, some), strict=True):
                self._add_strip(folded, first.start + i * columns, span)

    def _add_strip(self, folded: Array, top: int, span: slice) -> None:
        entries = np.arange(top, top + len(folded))
        rows, is_free = self.variables.source[entries], self.variables.mirror[entries] == entries
        if not is_free.all():  # apart, since an entry and its mirror reach one row of H
            self.matrix[rows[~is_free], span] += folded[~is_free]
            rows, folded = rows[is_free], folded[is_free]
        self.matrix[rows[0] : rows[-1] + 1, span] += folded  # never empty: each row of a matrix has a free entry

    def _fold(self, by_entry: Array, left: int, columns: int = 1) -> tuple[Array, slice]:
        """The last axis, which starts at the entry `left`, by free variables; and which those are."""
        if (run := (left, by_entry.shape[-1], columns)) not in self._folds:
            self._folds[run] = _Fold(self.variables, *run, self.matrix.dtype)
        return self._folds[run](by_entry), self._folds[run].span


def _substitute(factor: Array, b: Array) -> Array:
    """H⁻¹ b, from the lower factor of H / 2."""
    trsv = scipy.linalg.get_blas_funcs("trsv", [factor])  # several times faster than potrs for one right-hand side
    size = np.abs(b).max() or 1.0  # single precision has little range
    return size / 2 * trsv(factor, trsv(factor, b / size, lower=1), lower=1, trans=1).astype(float)


def _like_U(V: Array) -> Array:
    """V transposed, as (blocks, size, terms, columns)."""
    return V.transpose(0, 3, 1, 2)


def _products(lefts: list[Array], rights: list[Array], precision: np.dtype) -> Array:
    """left[p, :, a]ᵀ right[p, :, b], stacked over the groups, their blocks p and the pairs of terms a and b."""
    counts = [len(left) * left.shape[2] * right.shape[2] for left, right in zip(lefts, rights, strict=True)]
    stacked = np.empty((sum(counts), lefts[0].shape[3], rights[0].shape[3]), precision)
    for left, right, count, end in zip(lefts, rights, counts, accumulate(counts), strict=True):
        (blocks, size, terms, _), own = left.shape, stacked[end - count : end]
        left, right = left.reshape(blocks, size, -1).mT, right.reshape(blocks, size, -1)
        if count == blocks and precision == left.dtype:
            np.matmul(left, right, out=own)
        else:
            by_terms = (left @ right).reshape(blocks, terms, own.shape[1], -1, own.shape[2]).swapaxes(2, 3)
            own.reshape(by_terms.shape)[:] = by_terms
    return stacked


def _summed(left: Array, right: Array) -> Array:
    """Σ_p left[p] ⊗ right[p], with the other axes of both."""
    flat = left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
    return flat.reshape(left.shape[1:] + right.shape[1:])
