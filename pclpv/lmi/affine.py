"""Matrix expressions C(ρ) + Σ U(ρ) X(ρ) V in the unknowns X, with enough algebra to write an LMI as on paper.

C and U are stacks over the plant's features, of which the first is the constant 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array


@dataclass(frozen=True)
class Term:
    """U(ρ) X(ρ) V; with `rates`, X stands for its rate of change while ρ moves at those rates."""

    left: Array
    unknown: str
    right: Array
    rates: tuple[float, ...] = ()

    def between(self, left: Array, right: Array) -> "Term":
        return replace(self, left=left @ self.left, right=self.right @ right)


def _merged(terms: Sequence[Term]) -> tuple[Term, ...]:
    merged: dict[tuple[object, ...], Term] = {}
    for term in terms:
        key = term.unknown, term.rates, term.right.tobytes()
        merged[key] = replace(term, left=merged[key].left + term.left) if key in merged else term
    return tuple(merged.values())


@dataclass(frozen=True)
class Affine:
    """A matrix that is affine in the unknowns: constant + Σ terms + (Σ transposed)ᵀ."""

    constant: Array
    terms: tuple[Term, ...] = ()
    transposed: tuple[Term, ...] = ()

    __array_ufunc__ = None  # lets a NumPy scalar on the left reach __rmul__

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape[1], self.constant.shape[2]

    @property
    def T(self) -> "Affine":
        return Affine(self.constant.mT, self.transposed, self.terms)

    def between(self, left: Array, right: Array) -> "Affine":
        """left · self · right, for constant matrices."""
        return Affine(
            left @ self.constant @ right,
            tuple(term.between(left, right) for term in self.terms),
            tuple(term.between(right.T, left.T) for term in self.transposed),
        )

    def __add__(self, other: "Affine") -> "Affine":
        terms, transposed = _merged(self.terms + other.terms), _merged(self.transposed + other.transposed)
        return Affine(self.constant + other.constant, terms, transposed)

    def __rmul__(self, factor: float) -> "Affine":
        def scaled(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(replace(term, left=factor * term.left) for term in terms) if factor else ()

        return Affine(factor * self.constant, scaled(self.terms), scaled(self.transposed))

    def __neg__(self) -> "Affine":
        return -1.0 * self

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __truediv__(self, divisor: float) -> "Affine":
        return (1 / divisor) * self

    def __matmul__(self, other: "Affine") -> "Affine":
        """A known matrix times an expression whose own coefficients are constant."""
        assert not (self.terms or self.transposed or other.transposed)
        assert not other.constant[1:].any() and not any(term.left[1:].any() for term in other.terms)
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

    def unknown(self, name: str, rows: int, columns: int) -> Affine:
        term = Term(self._stack(np.eye(rows)), name, np.eye(columns))
        return Affine(self._stack(np.zeros((rows, columns))), (term,))

    def identity(self, size: int, factor: float | str) -> Affine:
        """factor · I, where the factor is a number or the name of a scalar unknown."""
        if not isinstance(factor, str):
            return self.known(factor * np.eye(size))
        terms = tuple(Term(self._stack(e[:, None]), factor, e[None]) for e in np.eye(size))
        return Affine(self._stack(np.zeros((size, size))), terms)


def rate_of(X: Affine, rates: Array) -> Affine:
    """The rate of change of an expression whose own coefficients are constant."""
    assert not X.transposed
    terms = tuple(replace(term, rates=tuple(rates)) for term in X.terms) if rates.any() else ()
    return Affine(0 * X.constant, terms)


def trace(X: Affine) -> Affine:
    first, *others = (X.between(e[None], e[:, None]) for e in np.eye(X.shape[0]))
    return sum(others, first)


def block(rows: Sequence[Sequence[Affine | None]]) -> Affine:
    """A block matrix. None is a zero block; each row and column needs one block that is not."""
    heights = [next(entry.shape[0] for entry in row if entry) for row in rows]
    widths = [next(entry.shape[1] for entry in column if entry) for column in zip(*rows, strict=True)]
    downs, acrosses = (np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1]) for sizes in (heights, widths))
    first, *others = (
        entry.between(down.T, across)
        for down, row in zip(downs, rows, strict=True)
        for across, entry in zip(acrosses, row, strict=True)
        if entry
    )
    return sum(others, first)


Rows = tuple[tuple[str, int], ...]  # what each run of rows measures, which decides its unit, and its length


@dataclass(frozen=True)
class Condition:
    """The LMI half + halfᵀ ⪯ 0. `key` tells apart conditions of one name, such as the corners of the rates."""

    name: str
    half: Affine
    rows: Rows
    key: int = 0

    @classmethod
    def of(cls, name: str, half: Affine, rows: Rows, key: int = 0) -> "Condition":
        """The condition with no term left transposed, since in M + Mᵀ a term may stand for its transpose."""
        return cls(name, Affine(half.constant, _merged(half.terms + half.transposed)), rows, key)

    @property
    def size(self) -> int:
        return self.half.shape[0]

    @property
    def label(self) -> tuple[str, int]:
        return self.name, self.key

    def with_margin(self, margin: float | str) -> "Condition":
        """The same condition with margin · I added; a name stands for a scalar unknown."""
        return replace(self, half=self.half + Symbols(len(self.half.constant)).identity(self.size, margin) / 2)
