"""Formulas of matrices, such as (1 - h)*A1 + h*A2 or [A1 B1; C1 0], worked out entry by entry."""

import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, shorten
from pclpv.functions.cofactors import minors
from pclpv.spec.formulas.layout import Rows, is_literal, require_rectangle, written_rows
from pclpv.spec.formulas.parser import MATRIX_FUNCTIONS, NAME, Computed, Parser, Scope, Value, canonical, tidy
from pclpv.spec.syntax.nodes import Node

Formulas = list[list[Any]]  # a matrix of SymPy expressions, row by row

_ZERO, _ONE = Value(Fraction(0)), Value(Fraction(1))
_LARGEST_EXACT = 30  # past this side, exact fractions take seconds, and constant matrices are computed in floats
_WORST_CONDITION = 1e12
_MOST_MINORS = 20_000
_MOST_PRODUCTS = 100_000  # a few seconds
_HIGHEST_POWER = 16
_MATRIX_SYNTAX = re.compile(rf"['’′\[]|\b({'|'.join(MATRIX_FUNCTIONS)})\s*\(")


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

    def where(self, test: Callable[[Value], bool]) -> Any:
        return np.array([[test(entry) for entry in row] for row in self.rows])

    def __neg__(self) -> "Grid":
        return Grid([[replace(entry, content=-entry.content) for entry in row] for row in self.rows])

    def __str__(self) -> str:
        return "{}×{}".format(*self.shape)


def _grid(value: Value) -> Grid:
    return value.content if isinstance(value.content, Grid) else Grid([[value]])


def _value(grid: Grid) -> Value:
    return grid.rows[0][0] if grid.shape == (1, 1) else Value(grid)


def _is_matrix(value: Value) -> bool:
    return isinstance(value.content, Grid)


def _is_zero(value: Value) -> bool:
    return value.is_constant and not value.content


def _is_nonzero(value: Value) -> bool:
    return not _is_zero(value)


def _is_constant(value: Value) -> bool:
    return value.is_constant


class MatrixScope(Scope):
    """A scope whose definitions and formulas may be matrices."""

    def __init__(self, variables: list[str], definitions: Mapping[str, Node]) -> None:
        super().__init__(variables, definitions)
        self.determinants: list[tuple[Any, Node]] = []  # of what was inverted; they must not vanish on the range
        self._matrices: set[str] = set()
        others = {canonical(name): node for name, node in definitions.items()}
        while found := [name for name, node in others.items() if self.has_matrix(node) or ";" in str(node.value)]:
            self._matrices.update(found)
            others = {name: node for name, node in others.items() if name not in found}

    def has_matrix(self, node: Node) -> bool:
        """Whether the node is a list, uses matrix syntax or names a matrix."""
        if not isinstance(node.value, str):
            return isinstance(node.value, list)
        named = self._matrices and not self._matrices.isdisjoint(map(canonical, re.findall(NAME, tidy(node.value))))
        return bool(named or _MATRIX_SYNTAX.search(node.value))

    def evaluate(self, node: Node) -> Value:
        if isinstance(node.value, list) or is_literal(node):
            rows = written_rows(node)
            if rows[0][0].value != node.value:  # else the ; is not between rows, and the parser says so
                return _value(self._blocks(rows, node))
        return Algebra(node, self).whole() if self.has_matrix(node) else super().evaluate(node)

    def expand(self, written: Rows, node: Node) -> Rows:
        """Rows of scalar entries, from rows whose entries may be blocks."""
        if not any(isinstance(entry.value, str) and self.has_matrix(entry) for row in written for entry in row):
            return require_rectangle(written, node)
        return entries(self._blocks(written, node), node)

    def _blocks(self, rows: Rows, node: Node) -> Grid:
        algebra = Algebra(node, self)
        self.nesting += 2  # as deep on Python's stack as two pairs of round brackets
        if self.nesting > 2 * limits.NESTING:
            raise algebra.too_deep()
        values = [[self.evaluate(entry) for entry in row] for row in rows]
        self.nesting -= 2
        return algebra.blocks(values)

    def rows(self, node: Node, columns: int | None = None) -> Rows:
        return self.expand(written_rows(node, columns), node)

    def grid(self, rows: Rows) -> Grid:
        return Grid([[self.parse(entry) for entry in row] for row in rows])


def entries(grid: Grid, node: Node) -> Rows:
    """A matrix's entries as nodes. Errors in them are reported at the place of `node`."""

    def entry(value: Value, i: int, j: int) -> Node:
        label = f"entry ({i}, {j})" + (f" of {shorten(node.value)}" if isinstance(node.value, str) else "")
        return Computed(label, node.place, value)

    return [[entry(value, i, j) for j, value in enumerate(row, 1)] for i, row in enumerate(grid.rows, 1)]


class Algebra(Parser):
    """The parser of scalars, with matrices as values too."""

    def __init__(self, node: Node, scope: MatrixScope) -> None:
        text = node.value.strip().strip("“”") if isinstance(node.value, str) else node.place.key
        super().__init__(tidy(text[1:-1] if text.startswith("‘") else text).replace("’", "'"), node, scope)
        self.evaluate, self.determinants = scope.evaluate, scope.determinants

    @classmethod
    def about(cls, key: str, entry: Node, scope: MatrixScope) -> "Algebra":
        """A parser with no text, for arithmetic on the matrix `key`. Its errors have the line of `entry`."""
        return cls(Node(key, replace(entry.place, key=key)), scope)

    def primary(self) -> Value:
        return self.literal() if self.tokens[self.position] == "[" else super().primary()

    def exponent(self, base: Value) -> Value:
        following = "".join(self.tokens[self.position : self.position + 3])
        letter = following[1] if following in ("(T)", "{T}") else self.tokens[self.position]
        if _is_matrix(base) and (letter == "t" or letter in ("T", "H") and not self.scope.knows(letter)):
            raise self.error(f"^{letter} is no transpose", "Write M' for the transpose of M.")
        return super().exponent(base)

    def primed(self, value: Value) -> Value:
        while self.take("'"):
            if not _is_matrix(value):
                self._check_prime_on_scalar(value)
            value = _value(_grid(value).transposed)
        return value

    def _check_prime_on_scalar(self, value: Value) -> None:
        """Refuses or warns of a prime on a scalar that varies, which was most likely meant as a derivative."""
        variables = {symbol.name for symbol in value.symbolic.free_symbols}
        if variables & self.scope.signals and "[" not in self.text:
            raise self.error(
                "a derivative cannot be taken here,",
                "Write it out in the states. Only in an equation does x' stand for the equation of the state x.",
            )
        if variables:
            warnings.warn(
                f"{self.node.place}: the ' in {shorten(self.text)} transposes a scalar, and so does nothing. "
                "If it is a derivative, write that out; otherwise remove it.",
                stacklevel=2,
            )

    def literal(self) -> Value:
        first, depth = self.position, 0
        for last in range(first, len(self.tokens)):
            depth += {"[": 1, "]": -1}.get(self.tokens[last], 0)
            if not depth:
                self.position = last + 1
                return self.evaluate(Node(self.source(first, self.position), self.node.place))
        raise self.error("a [ is not closed", "Close it. In a list or {...}, quote the whole formula.")

    def call(self, written: str) -> Value:
        if written not in MATRIX_FUNCTIONS:
            return super().call(written)
        args = self.arguments()
        if written == "inv" and len(args) == 1:
            return _value(self.inverse(_grid(args[0])))
        if written == "diag":
            return _value(self.diagonal(args))
        if written == "inv" or len(args) > 2 or not all(arg.content in range(1, limits.STATES + 1) for arg in args):
            takes = "one matrix" if written == "inv" else f"one or two whole numbers from 1 to {limits.STATES}"
            raise self.error(f"{written} takes {takes},", "Correct the call.")
        rows, columns = int(args[0].content), int(args[-1].content)
        made = np.eye(rows, columns) if written == "eye" else np.full((rows, columns), written == "ones")
        return _value(self.of_floats(made))

    def function(self, name: str, args: list[Value]) -> Value:
        if any(map(_is_matrix, args)):
            raise self.error(f"{name} is applied to a matrix", "Apply it to each entry.")
        return super().function(name, args)

    def power(self, base: Value, exponent: Value) -> Value:
        if not _is_matrix(base) and not _is_matrix(exponent):
            return super().power(base, exponent)
        if exponent.content not in range(-_HIGHEST_POWER, _HIGHEST_POWER + 1) or not exponent.content:
            raise self.error("this power of a matrix is not supported", f"Use a whole one up to {_HIGHEST_POWER}.")
        factor = self.inverse(base.content) if exponent.content < 0 else base.content
        return _value(reduce(self.times, [factor] * abs(int(exponent.content))))

    def fold(self, numeric: Callable[..., Any], symbolic: Any, args: list[Value]) -> Value:
        if not any(map(_is_matrix, args)):
            return super().fold(numeric, symbolic, args)
        return reduce(self._add if numeric is operator.add else self._multiply, args)

    def _add(self, left: Value, right: Value) -> Value:
        if _is_zero(left) or _is_zero(right):
            return right if _is_zero(left) else left
        a, b = _grid(left), _grid(right)
        if a.shape != b.shape:
            raise self.error(f"a {a} and a {b} matrix are added", "Give both one shape; c times I is c*eye(n).")
        pairs = (zip(*rows, strict=True) for rows in zip(a.rows, b.rows, strict=True))
        return _value(Grid([[self.total(list(pair)) for pair in row] for row in pairs]))

    def _multiply(self, left: Value, right: Value) -> Value:
        if _is_matrix(left) and _is_matrix(right):
            return _value(self.times(left.content, right.content))
        scalar, other = (right, left) if _is_matrix(left) else (left, right)
        return _value(Grid([[self.multiplied([scalar, entry]) for entry in row] for row in _grid(other).rows]))

    def total(self, terms: list[Value]) -> Value:
        return super().fold(operator.add, sympy.Add, terms) if terms else _ZERO

    def times(self, a: Grid, b: Grid) -> Grid:
        if a.shape[1] != b.shape[0]:
            raise self.error(f"a {a} matrix is multiplied by a {b} one", "Check their order; ' transposes.")
        pairs = a.where(_is_nonzero)[:, None] & b.where(_is_nonzero).T  # by row, column and term
        start = np.zeros(pairs.shape[:2])
        if a.shape[1] > _LARGEST_EXACT:
            pairs &= ~(a.where(_is_constant)[:, None] & b.where(_is_constant).T)
            with np.errstate(all="ignore"):
                start = a.floats() @ b.floats()
        if pairs.sum() > _MOST_PRODUCTS:
            raise self.error("these matrices have too many formulas to multiply", "Tabulate the product.")

        def entry(i: int, j: int) -> Value:
            terms = [self.multiplied([a.rows[i][k], b.rows[k][j]]) for k in np.flatnonzero(pairs[i, j])]
            return self.total(terms + ([self.checked(Value(float(start[i, j])))] if start[i, j] else []))

        return Grid([[entry(i, j) for j in range(b.shape[1])] for i in range(a.shape[0])])

    def of_floats(self, M: Any) -> Grid:
        return Grid([[self.checked(Value(float(number))) for number in row] for row in M])

    def diagonal(self, args: list[Value]) -> Grid:
        """The diagonal matrix of one vector, or the block diagonal one of several numbers and matrices."""
        blocks = [_grid(arg) for arg in args]
        if len(blocks) == 1:
            if 1 not in blocks[0].shape:
                raise self.error(f"diag is given a {blocks[0]} matrix", "Give it a vector, or several blocks.")
            blocks = [Grid([[entry]]) for row in blocks[0].rows for entry in row]
        width, before, rows = sum(block.shape[1] for block in blocks), 0, []
        self._require_size(sum(block.shape[0] for block in blocks), width)
        for block in blocks:
            rows += [[_ZERO] * before + row + [_ZERO] * (width - before - len(row)) for row in block.rows]
            before += block.shape[1]
        return Grid(rows)

    def blocks(self, rows: list[list[Value]]) -> Grid:
        """A matrix from rows of blocks. A 0 stands for the zero block that fits."""

        def side(values: Any, axis: int) -> int:
            return max((_grid(value).shape[axis] for value in values), default=1)

        aligned = len({len(row) for row in rows}) == 1
        lines: list[list[Value]] = []
        for row in rows:
            height = side(row, 0)
            widths = [side([other[j] for other in rows], 1) if aligned else 1 for j in range(len(row))]
            grids = [
                Grid([[_ZERO] * width] * height) if _is_zero(value) else _grid(value)
                for value, width in zip(row, widths, strict=True)
            ]
            if any(grid.shape[0] != height for grid in grids):
                raise self._misfit(f"blocks of {', '.join(map(str, grids))} stand side by side")
            lines += [[entry for grid in grids for entry in grid.rows[i]] for i in range(height)]
            self._require_size(len(lines), len(lines[-1]))
        if len({len(line) for line in lines}) > 1:
            raise self._misfit("the rows of blocks differ in width")
        return Grid(lines)

    def _misfit(self, cause: str) -> InputError:
        return self.node.error(cause, "Make the blocks fit; zeros(rows, columns) is a zero block of any shape.")

    def _require_size(self, rows: int, columns: int) -> None:
        if max(rows, columns) > limits.STATES:
            raise self.node.error(f"a matrix has more than {limits.STATES} rows or columns", "Reduce the model.")

    def inverse(self, M: Grid, of_varying_block: Callable[[Grid, list[int]], Grid] | None = None) -> Grid:
        """The inverse, taken for each group of coupled rows.

        A block that varies is written out by cofactors, unless there is another way for it and its rows' places.
        """
        if M.shape[0] != M.shape[1]:
            raise self.error(f"a {M} matrix is inverted", "Only a square matrix has an inverse.")
        rows = [[_ZERO] * len(M.rows) for _ in M.rows]
        for group in _coupled(M):
            block = Grid([[M.rows[i][j] for j in group] for i in group])
            if block.is_constant:
                inverse = self._constant_inverse(block)
            else:
                inverse = of_varying_block(block, group) if of_varying_block else self.by_cofactors(block)
            for i, row in zip(group, inverse.rows, strict=True):
                for j, entry in zip(group, row, strict=True):
                    rows[i][j] = entry
        return Grid(rows)

    def _singular(self) -> InputError:
        return self.node.error("the matrix to invert is singular", "Eliminate the states that have no derivative.")

    def _constant_inverse(self, M: Grid) -> Grid:
        numbers = M.floats()
        for axis in (1, 0):  # judged in units that make its rows and columns alike
            numbers = numbers / np.maximum(np.abs(numbers).max(axis=axis, keepdims=True), 1e-300)
        if not np.linalg.cond(numbers) < _WORST_CONDITION:
            raise self._singular()
        if len(numbers) > _LARGEST_EXACT:
            return self.of_floats(np.linalg.inv(M.floats()))
        exact = sympy.Matrix(M.formulas).to_DM().to_field().inv()
        return Grid([[self.checked(Value(entry)) for entry in row] for row in exact.to_Matrix().tolist()])

    def by_cofactors(self, M: Grid) -> Grid:
        """The inverse, written out. Its determinant is noted, to be checked once the range is known."""
        expanded = count(1)

        def signed(sign: int, value: Value) -> Value:
            return replace(value, content=sign * value.content)

        def total(terms: list[tuple[int, Value, Value]]) -> Value:
            if next(expanded) >= _MOST_MINORS:
                raise self.node.error("the matrix is too large to invert as a formula", "Tabulate its inverse.")
            return self.total([self.multiplied([signed(sign, entry), rest]) for sign, entry, rest in terms])

        minor, every = minors(M.rows, _is_zero, total, _ONE), range(len(M.rows))
        if _is_zero(determinant := minor()):
            raise self._singular()
        self.determinants.append((determinant.symbolic, self.node))
        scale = self.power(determinant, Value(Fraction(-1)))
        return Grid([[self.multiplied([signed((-1) ** (i + j), minor(j, i)), scale]) for j in every] for i in every])


def _coupled(M: Grid) -> list[list[int]]:
    """The groups of indices that make M block diagonal."""
    groups: list[set[int]] = []
    for i, row in enumerate(M.rows):
        own = {i} | {j for j, entry in enumerate(row) if not _is_zero(entry)}
        groups = [group for group in groups if not group & own] + [own.union(*(g for g in groups if g & own))]
    return [sorted(group) for group in groups]


def numbers_of(node: Node, scope: MatrixScope, columns: int | None = None) -> Array:
    """A matrix as an array. Its entries must be constants."""
    return np.array([[scope.number(entry) for entry in row] for row in scope.rows(node, columns)])
