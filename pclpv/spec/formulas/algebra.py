"""Formulas of matrices, such as (1 - h)*A1 + h*A2 or [A1 B1; C1 0], worked out entry by entry."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError
from pclpv.functions.cofactors import minors
from pclpv.spec.formulas.arithmetic import Arithmetic
from pclpv.spec.formulas.values import ONE, ZERO, Grid, Value
from pclpv.spec.syntax.nodes import Node

_LARGEST_EXACT = 30  # past this side, exact fractions take seconds, and constant matrices are computed in floats
_WORST_CONDITION = 1e12
_MOST_MINORS = 20_000
_MOST_PRODUCTS = 100_000  # a few seconds
_HIGHEST_POWER = 16


class Algebra(Arithmetic):
    """Arithmetic in which values may be matrices too. `determinants` collects those of what it inverts."""

    def __init__(self, node: Node, text: str, determinants: list[tuple[Any, Node]]) -> None:
        super().__init__(node, text)
        self.determinants = determinants

    def matrix_function(self, name: str, args: list[Value]) -> Grid:
        if name == "inv" and len(args) == 1:
            return self.inverse(args[0].grid)
        if name == "diag":
            return self.diagonal(args)
        if name == "inv" or len(args) > 2 or not all(arg.content in range(1, limits.STATES + 1) for arg in args):
            takes = "one matrix" if name == "inv" else f"one or two whole numbers from 1 to {limits.STATES}"
            raise self.error(f"{name} takes {takes},", "Correct the call.")
        rows, columns = int(args[0].content), int(args[-1].content)
        return self.of_floats(np.eye(rows, columns) if name == "eye" else np.full((rows, columns), name == "ones"))

    def function(self, name: str, args: list[Value]) -> Value:
        if any(arg.is_matrix for arg in args):
            raise self.error(f"{name} is applied to a matrix", "Apply it to each entry.")
        return super().function(name, args)

    def power(self, base: Value, exponent: Value) -> Value:
        if not base.is_matrix and not exponent.is_matrix:
            return super().power(base, exponent)
        if exponent.content not in range(-_HIGHEST_POWER, _HIGHEST_POWER + 1) or not exponent.content:
            raise self.error("this power of a matrix is not supported", f"Use a whole one up to {_HIGHEST_POWER}.")
        factor = self.inverse(base.content) if exponent.content < 0 else base.content
        return reduce(self.times, [factor] * abs(int(exponent.content))).value

    def total(self, terms: list[Value]) -> Value:
        return reduce(self._add, terms) if any(term.is_matrix for term in terms) else super().total(terms)

    def multiplied(self, factors: list[Value]) -> Value:
        has_matrix = any(factor.is_matrix for factor in factors)
        return reduce(self._multiply, factors) if has_matrix else super().multiplied(factors)

    def _add(self, left: Value, right: Value) -> Value:
        if left.is_zero or right.is_zero:
            return right if left.is_zero else left
        a, b = left.grid, right.grid
        if a.shape != b.shape:
            raise self.error(f"a {a} and a {b} matrix are added", "Give both one shape; c times I is c*eye(n).")
        pairs = (zip(*rows, strict=True) for rows in zip(a.rows, b.rows, strict=True))
        return Grid([[self.total(list(pair)) for pair in row] for row in pairs]).value

    def _multiply(self, left: Value, right: Value) -> Value:
        if left.is_matrix and right.is_matrix:
            return self.times(left.content, right.content).value
        scalar, other = (right, left) if left.is_matrix else (left, right)
        return Grid([[self.multiplied([scalar, entry]) for entry in row] for row in other.grid.rows]).value

    def times(self, a: Grid, b: Grid) -> Grid:
        if a.shape[1] != b.shape[0]:
            raise self.error(f"a {a} matrix is multiplied by a {b} one", "Check their order; ' transposes.")
        (a_zeros, a_constants), (b_zeros, b_constants) = a.masks(), b.masks()
        pairs = ~a_zeros[:, None] & ~b_zeros.T  # by row, column and term
        start = np.zeros(pairs.shape[:2])
        if a.shape[1] > _LARGEST_EXACT:
            pairs &= ~(a_constants[:, None] & b_constants.T)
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
        blocks = [arg.grid for arg in args]
        if len(blocks) == 1:
            if 1 not in blocks[0].shape:
                raise self.error(f"diag is given a {blocks[0]} matrix", "Give it a vector, or several blocks.")
            blocks = [Grid([[entry]]) for row in blocks[0].rows for entry in row]
        width, before, rows = sum(block.shape[1] for block in blocks), 0, []
        self._require_size(sum(block.shape[0] for block in blocks), width)
        for block in blocks:
            rows += [[ZERO] * before + row + [ZERO] * (width - before - len(row)) for row in block.rows]
            before += block.shape[1]
        return Grid(rows)

    def blocks(self, rows: list[list[Value]]) -> Grid:
        """A matrix from rows of blocks. A 0 stands for the zero block that fits."""

        def side(values: Any, axis: int) -> int:
            return max((value.grid.shape[axis] for value in values), default=1)

        aligned = len({len(row) for row in rows}) == 1
        lines: list[list[Value]] = []
        for row in rows:
            height = side(row, 0)
            widths = [side([other[j] for other in rows], 1) if aligned else 1 for j in range(len(row))]
            grids = [
                Grid([[ZERO] * width] * height) if value.is_zero else value.grid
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
        rows = [[ZERO] * len(M.rows) for _ in M.rows]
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
        if not np.linalg.cond(equilibrated(M.floats(), (1, 0))) < _WORST_CONDITION:
            raise self._singular()
        if len(M.rows) > _LARGEST_EXACT:
            return self.of_floats(np.linalg.inv(M.floats()))
        exact = sympy.Matrix(M.formulas).to_DM().to_field().inv()
        return Grid([[self.checked(Value(entry)) for entry in row] for row in exact.to_Matrix().tolist()])

    def by_cofactors(self, M: Grid) -> Grid:
        """The inverse, written out. Its determinant is noted, to be checked once the range is known."""
        expanded = count(1)

        def signed(sign: int, value: Value) -> Value:
            return value if sign > 0 else -value

        def total(terms: list[tuple[int, Value, Value]]) -> Value:
            if next(expanded) >= _MOST_MINORS:
                raise self.node.error("the matrix is too large to invert as a formula", "Tabulate its inverse.")
            return self.total([self.multiplied([signed(sign, entry), rest]) for sign, entry, rest in terms])

        minor, every = minors(M.rows, lambda entry: entry.is_zero, total, ONE), range(len(M.rows))
        if (determinant := minor()).is_zero:
            raise self._singular()
        self.determinants.append((determinant.symbolic, self.node))
        scale = self.power(determinant, -ONE)
        return Grid([[self.multiplied([signed((-1) ** (i + j), minor(j, i)), scale]) for j in every] for i in every])


def _coupled(M: Grid) -> list[list[int]]:
    """The groups of indices that make M block diagonal."""
    groups: list[set[int]] = []
    for i, row in enumerate(M.rows):
        own = {i} | {j for j, entry in enumerate(row) if not entry.is_zero}
        groups = [group for group in groups if not group & own] + [own.union(*(g for g in groups if g & own))]
    return [sorted(group) for group in groups]


def equilibrated(M: Array, axes: Sequence[int]) -> Array:
    """M scaled so that the largest entry along each of these axes in turn is 1. Its rank is then free of units."""
    for axis in axes:
        M = np.nan_to_num(M / np.maximum(np.abs(M).max(axis=axis, keepdims=True), 1e-300))
    return M
