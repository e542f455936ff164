"""Matrices that depend on the parameters, as a small graph of operations.

NumPy evaluates the graph, and exported code is generated from it, so the two cannot be different controllers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pclpv.base.arrays import Array, combine, inverse
from pclpv.functions.expression import Expression


class Functions(Protocol):
    """Scalar functions of the parameters, of which the first is 1: a basis, or a plant's features."""

    def __call__(self, points: Array) -> Array: ...

    def expressions(self) -> list[Expression]: ...


@dataclass(frozen=True, eq=False)
class Scheduled:
    """`op` is `table`, `sum`, `product` or `inverse`; only symmetric positive definite matrices are inverted.

    A table is Σ functions_t(ρ) · coefficients[t]. A constant is a table of one coefficient and no functions.
    """

    op: str
    shape: tuple[int, int]
    args: tuple["Scheduled", ...] = ()
    functions: Functions | None = None
    coefficients: Array = None  # type: ignore[assignment]

    __array_ufunc__ = None  # lets a NumPy array on the left reach __rmatmul__

    @property
    def is_constant(self) -> bool:
        return self.op == "table" and self.functions is None

    @property
    def is_zero(self) -> bool:
        return self.is_constant and not self.coefficients.any()

    def __call__(self, points: Array) -> Array:
        return evaluate([self], points)[0]

    def __add__(self, other: "Scheduled | Array") -> "Scheduled":
        first, second = sorted((self, _lift(other)), key=lambda each: each.is_constant)
        if second.is_zero:
            return first
        if first.op == "table" and second.is_constant:
            shifted = first.coefficients.copy()
            shifted[0] += second.coefficients[0]
            return table(first.functions, shifted)
        if first.op == second.op == "table" and first.functions is second.functions:
            return table(first.functions, first.coefficients + second.coefficients)
        return Scheduled("sum", self.shape, (first, second))

    def __neg__(self) -> "Scheduled":
        return self.times(-1.0)

    def __sub__(self, other: "Scheduled | Array") -> "Scheduled":
        return self + -other

    def times(self, factor: float) -> "Scheduled":
        return (factor * np.eye(self.shape[0])) @ self

    def __matmul__(self, other: "Scheduled | Array") -> "Scheduled":
        right = _lift(other)
        shape = self.shape[0], right.shape[1]
        if self.is_zero or right.is_zero:
            return constant(np.zeros(shape))
        if self.op == right.op == "table" and (self.is_constant or right.is_constant):
            return table(self.functions or right.functions, self.coefficients @ right.coefficients)
        for factor, rest in ((self, right), (right, self)):
            if factor.is_constant and np.array_equal(factor.coefficients[0], np.eye(factor.shape[0])):
                return rest
        return Scheduled("product", shape, (self, right))

    def __rmatmul__(self, other: Array) -> "Scheduled":
        return constant(other) @ self

    @cached_property
    def T(self) -> "Scheduled":
        """The transpose. It is kept, so that a node which is used twice is transposed once."""
        if self.op == "table":
            return table(self.functions, self.coefficients.mT)
        if self.op == "inverse":
            return self
        first, second = self.args
        return first.T + second.T if self.op == "sum" else second.T @ first.T

    def inverse(self) -> "Scheduled":
        return (
            constant(inverse(self.coefficients[0])) if self.is_constant else Scheduled("inverse", self.shape, (self,))
        )


def table(functions: Functions | None, coefficients: Array) -> Scheduled:
    shape = coefficients.shape[1], coefficients.shape[2]
    if not coefficients[1:].any():
        functions, coefficients = None, coefficients[:1]
    return Scheduled("table", shape, (), functions, coefficients)


def constant(M: Array) -> Scheduled:
    return table(None, np.asarray(M, dtype=float)[None])


def _lift(value: Scheduled | Array) -> Scheduled:
    return value if isinstance(value, Scheduled) else constant(value)


def evaluate(matrices: Sequence[Scheduled], points: Array) -> list[Array]:
    """Each as (points, rows, columns). What they share is computed once."""
    known: dict[int, Array] = {}

    def value(node: Scheduled) -> Array:
        if id(node) not in known:
            known[id(node)] = compute(node, *map(value, node.args))
        return known[id(node)]

    def compute(node: Scheduled, *args: Array) -> Array:
        if node.op != "table":
            return {"sum": np.add, "product": np.matmul, "inverse": inverse}[node.op](*args)  # type: ignore[operator]
        if node.functions is None:
            return node.coefficients + np.zeros((len(points), 1, 1))
        if id(node.functions) not in known:
            known[id(node.functions)] = node.functions(points)
        # A function that the table does not use may be undefined.
        used = np.flatnonzero(node.coefficients.any(axis=(1, 2)))
        return combine(known[id(node.functions)][:, used], node.coefficients[used])

    return [value(matrix) for matrix in matrices]


@dataclass(frozen=True)
class StateSpace:
    """xk' = A xk + B y and u = C xk + D y. A plain gain has no states, and is D."""

    A: Scheduled
    B: Scheduled
    C: Scheduled
    D: Scheduled

    @classmethod
    def of_gain(cls, K: Scheduled) -> "StateSpace":
        m, p = K.shape
        return cls(constant(np.zeros((0, 0))), constant(np.zeros((0, p))), constant(np.zeros((m, 0))), K)

    @property
    def order(self) -> int:
        return self.A.shape[0]

    def __call__(self, points: Array) -> list[Array]:
        return evaluate([self.A, self.B, self.C, self.D], points)
