"""What a formula comes to: a number, a SymPy expression, or a matrix of these."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array
from pclpv.base.errors import shorten
from pclpv.spec.syntax.nodes import Node

Formulas = list[list[Any]]  # a matrix of SymPy expressions, row by row


@dataclass(frozen=True, slots=True)
class Value:
    """A Fraction, a SymPy expression or a Grid, with the size and depth that it has written out in full."""

    content: Any
    size: float = 1
    depth: int = 0

    @classmethod
    def of(cls, expression: Any) -> "Value":
        return cls(Fraction(expression.p, expression.q) if expression.is_Rational else expression)

    @property
    def is_constant(self) -> bool:
        return isinstance(self.content, Fraction)

    @property
    def is_zero(self) -> bool:
        return self.is_constant and not self.content

    @property
    def is_matrix(self) -> bool:
        return isinstance(self.content, Grid)

    @property
    def grid(self) -> "Grid":
        return self.content if self.is_matrix else Grid([[self]])

    def __neg__(self) -> "Value":
        return Value(-self.content, self.size, self.depth)

    @property
    def symbolic(self) -> Any:
        return sympy.Rational(*self.content.as_integer_ratio()) if self.is_constant else self.content


ZERO, ONE = Value(Fraction(0)), Value(Fraction(1))


@dataclass(frozen=True, slots=True)
class Computed(Node):
    """An entry that was worked out rather than written. Its text only names it in errors."""

    parsed: Value

    @classmethod
    def of(cls, expression: Any, text: str, source: Node) -> "Computed":
        return cls(text, source.place, Value.of(expression))


def quoted(node: Node) -> str:
    """The text of an entry, as an error names it."""
    return str(node.value) if isinstance(node, Computed) else shorten(str(node.value))


@dataclass(frozen=True)
class Grid:
    """A matrix of scalar Values. It is the content of a Value that is a matrix."""

    rows: list[list[Value]]

    @classmethod
    def of(cls, formulas: Formulas) -> "Grid":
        return cls([[Value.of(entry) for entry in row] for row in formulas])

    @property
    def formulas(self) -> Formulas:
        return [[entry.symbolic for entry in row] for row in self.rows]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0])

    @property
    def is_constant(self) -> bool:
        return all(entry.is_constant for row in self.rows for entry in row)

    @property
    def transposed(self) -> "Grid":
        return Grid([list(column) for column in zip(*self.rows, strict=True)])

    def floats(self) -> Any:
        """The constant entries, with 0 for the others."""
        return np.array([[float(entry.content) if entry.is_constant else 0.0 for entry in row] for row in self.rows])

    @property
    def value(self) -> Value:
        """The matrix as a Value. One of 1×1 is a scalar."""
        return self.rows[0][0] if self.shape == (1, 1) else Value(self)

    def masks(self) -> tuple[Array, Array]:
        """Which entries are zero, and which are constant."""
        zeros = np.array([[entry.is_zero for entry in row] for row in self.rows])
        return zeros, np.array([[entry.is_constant for entry in row] for row in self.rows])

    def __neg__(self) -> "Grid":
        return Grid([[-entry for entry in row] for row in self.rows])

    def __str__(self) -> str:
        return "{}×{}".format(*self.shape)


def entries(grid: Grid, node: Node) -> list[list[Node]]:
    """A matrix's entries as nodes. Errors in them are reported at the place of `node`."""

    def entry(value: Value, i: int, j: int) -> Node:
        label = f"entry ({i}, {j})" + (f" of {shorten(node.value)}" if isinstance(node.value, str) else "")
        return Computed(label, node.place, value)

    return [[entry(value, i, j) for j, value in enumerate(row, 1)] for i, row in enumerate(grid.rows, 1)]
