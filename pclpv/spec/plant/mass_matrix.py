"""The mass matrix E. It stays on the left of the equations until their matrices are known, and then divides those.

The inverse of a large block that varies is never written out: it is solved for at each point, and bounded on each box.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import sympy

from pclpv.base.errors import InputError
from pclpv.functions.expression import Expression, entries_of
from pclpv.functions.sizes import determinants, possible_singularity
from pclpv.spec.formulas.algebra import Algebra
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.values import Formulas, Grid, Value
from pclpv.spec.syntax.nodes import Node

WRITTEN_OUT = 2  # coupled rows at most; the formula of an inverse grows as their factorial

Lower = Callable[[Any], Expression]


@dataclass(frozen=True, eq=False)
class _Block:
    """Coupled rows of E, and their places in it."""

    rows: Formulas
    places: list[int]

    def function(self, base: type, name: str, **attributes: Any) -> Any:
        symbols = sorted(sympy.Matrix(self.rows).free_symbols, key=str)
        return type(name, (base,), {"block": self, **attributes})(*symbols)


class _Inverse(sympy.Function):
    block: ClassVar[_Block]
    entries: ClassVar[list[list[Any]]]

    def lowered(self, lower: Lower) -> Expression:
        return Expression("inverse", tuple(lower(e) for row in self.block.rows for e in row), len(self.block.rows))


class _Entry(sympy.Function):
    block: ClassVar[_Block]
    inverse_of_block: ClassVar[_Inverse]
    i: ClassVar[int]
    j: ClassVar[int]

    def lowered(self, lower: Lower) -> Expression:
        return entries_of(lower(self.inverse_of_block))[self.i][self.j]

    def slope(self, of_formula: Callable[[Any], Any]) -> Any:
        """An entry of −E⁻¹ E' E⁻¹, given the slope of any formula."""
        X, rows = self.inverse_of_block.entries, enumerate(self.block.rows)
        return -sympy.Add(*(X[self.i][k] * of_formula(e) * X[m][self.j] for k, row in rows for m, e in enumerate(row)))

    def _sympystr(self, _: object) -> str:
        return f"inv(E)[{self.block.places[self.i] + 1}, {self.block.places[self.j] + 1}]"


class MassMatrix:
    """E with its inverse, which is shown to exist on the whole range if all its variables have ranges."""

    def __init__(self, E: Grid, algebra: Algebra, domain: Domain, written_out: int = WRITTEN_OUT) -> None:
        self.rows, self._algebra, self._domain, self._written_out = E.formulas, algebra, domain, written_out
        self.inverse = algebra.inverse(E, self._invert_block)

    @property
    def is_written_out(self) -> bool:
        return not any(isinstance(entry, _Entry) for row in self.inverse.formulas for entry in row)

    def _invert_block(self, block: Grid, places: list[int]) -> Grid:
        if len(places) <= self._written_out:
            return self._algebra.by_cofactors(block)
        inverse = _unwritten(_Block(block.formulas, places))
        if inverse.free_symbols <= set(self._domain.symbols):
            _require_bounded(self._domain.lower(inverse), self._domain, self._algebra.node)
        return Grid.of(inverse.entries)

    def at(self, substitute: Callable[[Any], Any]) -> "MassMatrix":
        """The same matrix with values in place of some of its variables."""
        rows = [list(map(substitute, row)) for row in self.rows]
        return self if rows == self.rows else MassMatrix(Grid.of(rows), self._algebra, self._domain)

    def solve(self, M: Grid) -> Grid:
        """E⁻¹ M.

        A discrete plant often has E + dt A for M. Bounds cannot see that E⁻¹ E is I, so a column that is simpler
        without that of E is taken as a column of I + E⁻¹ (M − E).
        """
        columns, shifted = M.transposed.rows, []
        for j, (column, own) in enumerate(zip(M.transposed.formulas, zip(*self.rows, strict=True), strict=False)):
            rest = [entry - mass for entry, mass in zip(column, own, strict=True)]
            if _varying_terms(rest) < _varying_terms(column):
                columns[j] = list(map(Value.of, rest))
                shifted.append(j)
        solution = self._algebra.times(self.inverse, Grid(columns).transposed)
        for j in shifted:
            solution.rows[j][j] = self._algebra.total([solution.rows[j][j], Value.of(sympy.S.One)])
        return solution


def _varying_terms(formulas: Iterable[Any]) -> int:
    return sum(not term.is_Number for formula in formulas for term in sympy.Add.make_args(formula))


def times_mass(E: Formulas | None, vector: Sequence[Any]) -> list[Any]:
    """E times the vector, where None stands for I."""
    if E is None:
        return list(vector)
    return [sympy.Add(*(entry * x for entry, x in zip(row, vector, strict=True))) for row in E]


def _unwritten(block: _Block) -> Any:
    every, matrix, entries = range(len(block.rows)), sympy.Matrix(block.rows), list[list[Any]]()
    inverse, is_symmetric = block.function(_Inverse, f"inv_E_{block.places[0]}", entries=entries), matrix == matrix.T
    linked = np.array([[entry != 0 for entry in row] for row in block.rows])
    # With no 0 on the diagonal, an entry of the inverse is 0 unless a path of links leads from its row to its column.
    reachable = np.linalg.matrix_power(linked, len(every)) | ~linked.diagonal().all()

    def entry(i: int, j: int) -> Any:
        if is_symmetric and j < i:
            return entries[j][i]
        name = f"inv_E_{block.places[i]}_{block.places[j]}"
        return block.function(_Entry, name, inverse_of_block=inverse, i=i, j=j) if reachable[i, j] else sympy.S.Zero

    for i in every:
        entries.append([entry(i, j) for j in every])
    return inverse


def require_invertible(scope: Scope, domain: Domain) -> None:
    """Raises an error unless each matrix that was inverted by cofactors since the last call is invertible on the range.

    A determinant of states that have no range is met again as a missing range, or at the trim.
    """
    for determinant, node in scope.determinants:
        if determinant.free_symbols <= set(domain.symbols):
            tree = domain.lower(determinant)
            domain.require_regular(tree, node)
            if (point := domain.possible_zero(tree)) is not None:
                raise _not_invertible(tree(point[None])[0], domain.where(point, tree.variables), node)
    scope.determinants.clear()


def _require_bounded(inverse: Expression, domain: Domain, node: Node) -> None:
    for entry in dict.fromkeys(inverse.args):
        domain.require_regular(entry, node)
    if (point := possible_singularity(inverse, domain.low, domain.high)) is not None:
        raise _not_invertible(determinants(inverse, point[None])[0], domain.where(point, inverse.variables), node)


def _not_invertible(determinant: float, where: str, node: Node) -> InputError:
    return node.error(
        f"the matrix cannot be shown to be invertible on the whole range: its determinant is {determinant:.3g}{where}",
        "Narrow the range, or correct the matrix.",
    )
