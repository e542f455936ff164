"""Matrix expressions C(ρ) + Σ U(ρ) X(ρ) V in the unknowns X, with enough algebra to write an LMI as on paper.

C and U are stacks over the plant's features, of which the first is the constant 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array


@dataclass(frozen=True)
class Term:
    """U(ρ) X(ρ) V; with `rates`, X stands for its time derivative Σ rates[k] ∂X/∂ρ_k."""

    left: Array
    unknown: str
    right: Array
    rates: tuple[float, ...] = ()


@dataclass(frozen=True)
class Affine:
    constant: Array
    terms: tuple[Term, ...] = ()

    __array_ufunc__ = None  # lets a NumPy scalar on the left reach __rmul__

    def __add__(self, other: "Affine") -> "Affine":
        merged: dict[tuple[object, ...], Term] = {}
        for term in self.terms + other.terms:
            key = term.unknown, term.rates, term.right.tobytes()
            merged[key] = replace(term, left=merged[key].left + term.left) if key in merged else term
        return Affine(self.constant + other.constant, tuple(merged.values()))

    def __rmul__(self, factor: float) -> "Affine":
        terms = tuple(replace(term, left=factor * term.left) for term in self.terms) if factor else ()
        return Affine(factor * self.constant, terms)

    def __neg__(self) -> "Affine":
        return -1.0 * self

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __truediv__(self, divisor: float) -> "Affine":
        return (1 / divisor) * self

    def __matmul__(self, other: "Affine") -> "Affine":
        """A known matrix times an expression whose own coefficients are constant."""
        assert not self.terms and not other.constant[1:].any() and not any(t.left[1:].any() for t in other.terms)
        terms = (replace(term, left=self.constant @ term.left[0]) for term in other.terms)
        return Affine(self.constant @ other.constant[0], tuple(terms))


@dataclass(frozen=True)
class Symbols:
    """Makes expressions for a plant with so many features."""

    features: int

    def _stack(self, M: Array) -> Array:
        return np.concatenate([M[None], np.zeros((self.features - 1, *M.shape))])

    def known(self, M: Array) -> Affine:
        return Affine(self._stack(M))

    def unknown(self, name: str, rows: int, columns: int, rates: tuple[float, ...] = ()) -> Affine:
        term = Term(self._stack(np.eye(rows)), name, np.eye(columns), rates)
        return Affine(self._stack(np.zeros((rows, columns))), (term,))

    def identity(self, size: int, factor: float | str) -> Affine:
        """factor · I, where the factor is a number or the name of a scalar unknown."""
        if not isinstance(factor, str):
            return self.known(factor * np.eye(size))
        terms = tuple(Term(self._stack(e[:, None]), factor, e[None]) for e in np.eye(size))
        return Affine(self._stack(np.zeros((size, size))), terms)


def block(rows: list[list[Affine | None]]) -> Affine:
    """A square block matrix. None is a zero block, and may not stand on the diagonal."""
    diagonal = [entry.constant for k, row in enumerate(rows) if (entry := row[k])]
    sizes = [M.shape[1] for M in diagonal]
    selectors = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    total = Affine(np.zeros((len(diagonal[0]), sum(sizes), sum(sizes))))
    for down, row in zip(selectors, rows, strict=True):
        for across, entry in zip(selectors, row, strict=True):
            if entry:
                terms = tuple(replace(t, left=down.T @ t.left, right=t.right @ across) for t in entry.terms)
                total += Affine(down.T @ entry.constant @ across, terms)
    return total


@dataclass(frozen=True)
class Condition:
    """half + halfᵀ ⪯ 0. `key` tells apart conditions of one name, such as the corners of a box of rates."""

    name: str
    half: Affine
    key: int = 0

    @property
    def size(self) -> int:
        return self.half.constant.shape[1]

    def with_margin(self, margin: float | str) -> "Condition":
        """The same condition with margin · I added; a name stands for a scalar unknown."""
        return replace(self, half=self.half + Symbols(len(self.half.constant)).identity(self.size, margin) / 2)
