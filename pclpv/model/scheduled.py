"""Matrices that depend on the parameters, and columns that depend on signals too, as a small graph of operations.

NumPy evaluates the graph, and exported code is generated from it, so the two cannot be different controllers.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from pclpv.base.arrays import Array, combine, inverse
from pclpv.functions import expression
from pclpv.functions.expression import Expression


def times(M: Array, v: Array) -> Array:
    """Each matrix of a stack times its own vector, or one matrix times them all."""
    return np.einsum("kij,kj->ki", M, v) if len(M) > 1 else v @ M[0].T


# `inverse` is for symmetric positive definite matrices.
ON_MATRICES: dict[str, Callable[..., Array]] = {
    "sum": np.add,
    "product": np.matmul,
    "inverse": inverse,
    "general_inverse": inverse,
}
# These go entry by entry. A column that reads a signal can also be multiplied by a matrix that reads none.
ON_SIGNALS: dict[str, Callable[..., Array]] = {
    "sum": np.add,
    "difference": np.subtract,
    "entrywise": np.multiply,
    "least": np.minimum,
    "most": np.maximum,
    "sign": np.sign,
}


class Functions(Protocol):
    """Scalar functions of the parameters, of which the first is 1: a basis, or a plant's features."""

    def __call__(self, points: Array) -> Array: ...

    def expressions(self) -> list[Expression]: ...


@dataclass(frozen=True, eq=False)
class Scheduled:
    """A node of the graph: a `table`, a `signal`, or an operation on its `args`.

    A table is Σ functions_t(ρ) · coefficients[t]. A constant is a table of one coefficient and no functions. A signal
    is a column whose value is given under its `name`. Any other node with a name has that name in exported code.
    """

    op: str
    shape: tuple[int, int]
    args: tuple["Scheduled", ...] = ()
    functions: Functions | None = None
    coefficients: Array = None  # type: ignore[assignment]
    name: str = ""

    __array_ufunc__ = None  # lets a NumPy array on the left reach __rmatmul__

    @property
    def is_constant(self) -> bool:
        return self.op == "table" and self.functions is None

    @property
    def is_zero(self) -> bool:
        return self.is_constant and not self.coefficients.any()

    @cached_property
    def reads_signals(self) -> bool:
        return self.op == "signal" or any(arg.reads_signals for arg in self.args)

    def __call__(self, points: Array) -> Array:
        return evaluate([self], points)[0]

    def named(self, name: str) -> "Scheduled":
        return self if self.name or self.is_constant else replace(self, name=name)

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
        right = _lift(other)
        return Scheduled("difference", self.shape, (self, right)) if right.reads_signals else self + -right

    def times(self, factor: float) -> "Scheduled":
        return (factor * np.eye(self.shape[0])) @ self

    def __matmul__(self, other: "Scheduled | Array") -> "Scheduled":
        right = _lift(other)
        shape = self.shape[0], right.shape[1]
        if self.is_zero or right.is_zero:
            return constant(np.zeros(shape))
        for factor, rest in ((self, right), (right, self)):
            if factor.is_constant and np.array_equal(factor.coefficients[0], np.eye(factor.shape[0])):
                return rest
        if self.op == right.op == "table" and (self.is_constant or right.is_constant):
            return table(self.functions or right.functions, self.coefficients @ right.coefficients)
        # To pick rows or columns of the terms and factors spares the work on those that are dropped.
        if self._picks_from(right):
            first, second = right.args
            return self @ first + self @ second if right.op == "sum" else self @ first @ second
        has_picked_rows = self.op == "product" and self.args[0]._is_picker  # which the rule above would undo
        if right.is_constant and right.T._picks_from(self) and not has_picked_rows:
            first, second = self.args
            return first @ right + second @ right if self.op == "sum" else first @ (second @ right)
        return Scheduled("product", shape, (self, right))

    def _picks_from(self, other: "Scheduled") -> bool:
        """Whether these are a few scaled rows of I, and the other a sum or a product that has no name and no signal."""
        return other.op in ("sum", "product") and not other.name and self._is_picker and not other.reads_signals

    @property
    def _is_picker(self) -> bool:
        if not self.is_constant:
            return False
        return self.shape[0] < self.shape[1] and bool(((self.coefficients[0] != 0).sum(axis=1) <= 1).all())

    def __rmatmul__(self, other: Array) -> "Scheduled":
        return constant(other) @ self

    @cached_property
    def T(self) -> "Scheduled":
        """The transpose. It is kept, so that a node which is used twice is transposed once."""
        if self.op == "table":
            return table(self.functions, self.coefficients.mT)
        if self.op == "inverse":
            return self
        parts = tuple(each.T for each in self.args)
        if self.op == "general_inverse":
            return parts[0].inverse(is_definite=False)
        return parts[0] + parts[1] if self.op == "sum" else parts[1] @ parts[0]

    def inverse(self, is_definite: bool = True) -> "Scheduled":
        if self.is_constant:
            return constant(inverse(self.coefficients[0]))
        return Scheduled("inverse" if is_definite else "general_inverse", self.shape, (self,))

    def by_entry(self, op: str, *others: "Scheduled | Array | float") -> "Scheduled":
        """One of `ON_SIGNALS`, where an operand reads a signal. A number stands for a column full of it."""
        operands = (each if isinstance(each, Scheduled) else each + np.zeros(self.shape) for each in others)
        args = (self, *map(_lift, operands))
        if all(each.is_constant for each in args):
            return constant(ON_SIGNALS[op](*(each.coefficients[0] for each in args)))
        return Scheduled(op, self.shape, args)

    @property
    def magnitude(self) -> "Scheduled":
        """The absolute value of each entry of a column that reads a signal."""
        return self.by_entry("most", -self)

    def clip(self, low: "Scheduled | Array | float", high: "Scheduled | Array | float") -> "Scheduled":
        return self.by_entry("most", low).by_entry("least", high)


def signal(name: str, size: int) -> Scheduled:
    return Scheduled("signal", (size, 1), name=name) if size else constant(np.zeros((0, 1)))


def of_signal(name: str, formulas: Sequence[Expression], argument: Scheduled) -> Scheduled:
    """A column of formulas of a signal's entries."""
    return Scheduled("formulas", (len(formulas), 1), (argument,), Formulas(list(formulas)), name=name)


def table(functions: Functions | None, coefficients: Array) -> Scheduled:
    shape = coefficients.shape[1], coefficients.shape[2]
    if not coefficients[1:].any():
        functions, coefficients = None, coefficients[:1]
    return Scheduled("table", shape, (), functions, coefficients)


def constant(M: Array) -> Scheduled:
    return table(None, np.asarray(M, dtype=float)[None])


def _lift(value: Scheduled | Array) -> Scheduled:
    return value if isinstance(value, Scheduled) else constant(value)


@dataclass(frozen=True)
class Formulas:
    """The functions of a table, given one by one."""

    items: list[Expression]

    def __call__(self, points: Array) -> Array:
        return np.column_stack([item(points) for item in self.items])

    def expressions(self) -> list[Expression]:
        return self.items


def column(entries: Sequence[Expression]) -> Scheduled:
    """A column of formulas of the parameters."""
    varying = [k for k, entry in enumerate(entries) if entry.variables]
    fixed = [0.0 if entry.variables else entry(np.zeros((1, 0)))[0] for entry in entries]
    coefficients = np.vstack([fixed, np.eye(len(entries))[varying]])
    return table(Formulas([expression.constant(1), *(entries[k] for k in varying)]), coefficients[:, :, None])


def nodes_of(graphs: Sequence[Scheduled]) -> list[Scheduled]:
    """Every node that the graphs need, each after its arguments."""
    found: dict[Scheduled, None] = {}

    def visit(node: Scheduled) -> None:
        if node not in found:
            for arg in node.args:
                visit(arg)
            found[node] = None

    for graph in graphs:
        visit(graph)
    return list(found)


def parameters_of(graph: Scheduled) -> set[int]:
    """The parameters on which a graph depends."""
    used: set[int] = set()
    for node in nodes_of([graph]):
        for function, M in zip(node.functions.expressions(), node.coefficients, strict=True) if node.functions else ():
            used |= function.variables if M.any() else set()
    return used


def _values_at(nodes: Sequence[Scheduled], points: Array) -> dict[Scheduled, Array]:
    """The values of nodes that read no signal and come each after its arguments. A constant has one point."""
    values: dict[Scheduled, Array] = {}
    families: dict[int, Array] = {}
    for node in nodes:
        if node.args:
            values[node] = ON_MATRICES[node.op](*(values[arg] for arg in node.args))
        elif node.functions is None:
            values[node] = node.coefficients
        else:
            if id(node.functions) not in families:
                families[id(node.functions)] = node.functions(points)
            # A function that the table does not use may be undefined.
            used = np.flatnonzero(node.coefficients.any(axis=(1, 2)))
            values[node] = combine(families[id(node.functions)][:, used], node.coefficients[used])
    return values


def evaluate(matrices: Sequence[Scheduled], points: Array) -> list[Array]:
    """The values of the graphs, each as (points, rows, columns). What they share is computed once."""
    values, each = _values_at(nodes_of(matrices), points), np.zeros((len(points), 1, 1))
    return [values[matrix] + each if matrix.is_constant else values[matrix] for matrix in matrices]


class Evaluator:
    """Evaluates some columns again and again. What depends on ρ alone is kept for as long as ρ stays the same."""

    def __init__(self, columns: Sequence[Scheduled]) -> None:
        self._columns, nodes = columns, nodes_of(columns)
        self._of_rho = [node for node in nodes if not node.reads_signals]
        self._of_signals = [node for node in nodes if node.reads_signals]
        self._points: tuple[int, bytes] | None = None
        self._matrices: dict[Scheduled, Array] = {}
        self._rows: dict[Scheduled, Array] = {}

    def __call__(self, points: Array, signals: Mapping[str, Array]) -> list[Array]:
        """Each column as a row for each point, which is how the signals come too."""
        if (key := (len(points), points.tobytes())) != self._points:
            self._points, self._matrices = key, _values_at(self._of_rho, points)
            self._rows = {node: M[:, :, 0] for node, M in self._matrices.items() if node.shape[1] == 1}
        rows = self._rows
        for node in self._of_signals:
            if node.op == "signal":
                rows[node] = signals[node.name]
            elif node.op == "formulas" and node.functions:
                rows[node] = node.functions(rows[node.args[0]])
            elif node.op == "product":
                rows[node] = times(self._matrices[node.args[0]], rows[node.args[1]])
            else:
                rows[node] = ON_SIGNALS[node.op](*[rows[arg] for arg in node.args])
        found = [rows[each] for each in self._columns]
        return [each if len(each) == len(points) else each + np.zeros((len(points), 1)) for each in found]


@dataclass(frozen=True)
class StateSpace:
    """A scheduled linear system, xk' = A xk + B y and u = C xk + D y. A plain gain has no states, and is D."""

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
