"""The inverse of a mass matrix. That of a large block that varies is not written out, but solved for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import sympy

from pclpv.base.arrays import Array, halve
from pclpv.functions.expression import Expression, entries_of, square, values_of
from pclpv.functions.linearise import linearise
from pclpv.spec.formulas.algebra import Algebra, Grid
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.parser import Value
from pclpv.spec.syntax.nodes import Node

_LARGEST_WRITTEN_OUT = 2  # coupled rows; the formula of an inverse grows as their factorial
_MOST_ENTRIES = 3e6  # of all the boxes together, which take a few seconds
_THINNEST = 1e-12  # share of the range

Lower = Callable[[Any], Expression]


@dataclass(frozen=True, eq=False)
class _Block:
    """Coupled rows of E, and their places in it."""

    rows: list[list[Any]]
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


def inverse_of(E: Grid, algebra: Algebra, domain: Domain) -> Grid:
    """E⁻¹. A block that is not written out is shown here to be invertible, if all its variables have ranges."""

    def of_varying_block(M: Grid, places: list[int]) -> Grid:
        if len(places) <= _LARGEST_WRITTEN_OUT:
            return algebra.by_cofactors(M)
        inverse = _unwritten(_Block([[entry.symbolic for entry in row] for row in M.rows], places))
        if inverse.free_symbols <= set(domain.symbols):
            _require_invertible(domain.lower(inverse), domain, algebra.node)
        return Grid([[algebra.checked(Value(entry)) for entry in row] for row in inverse.entries])

    return algebra.inverse(E, of_varying_block)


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


def _require_invertible(inverse: Expression, domain: Domain, node: Node) -> None:
    for entry in dict.fromkeys(inverse.args):
        domain.require_regular(entry, node)
    if (point := _maybe_singular(inverse, domain.low, domain.high)) is not None:
        raise node.error(
            "the matrix cannot be shown to be invertible on the whole range: its determinant is "
            f"{_determinants(inverse, point[None])[0]:.3g}{domain.where(point, inverse.variables)}",
            "Narrow the range, or correct the matrix.",
        )


def _maybe_singular(inverse: Expression, low: Array, high: Array) -> Array | None:
    """None if the inverse is bounded on every box of some cover of the range; else a point where it may not be."""
    lows, highs, columns, work = low[None], high[None], np.array(sorted(inverse.variables)), 0
    while len(lows):
        # The boxes with the least determinants come first, since they lead to a singular point if there is one.
        now, later = np.split(np.argsort(np.abs(_determinants(inverse, (lows + highs) / 2))), [2048])
        now = now[np.isinf(linearise((entries_of(inverse)[0][0],), lows[now], highs[now])[2][:, 0])]
        widths, work = ((highs - lows)[now] / (high - low))[:, columns], work + len(lows) * len(inverse.args)
        if len(now) and (widths[0].max() < _THINNEST or work > _MOST_ENTRIES):
            return (lows + highs)[now[0]] / 2
        halves = halve(lows[now], highs[now], columns[widths.argmax(axis=1)])
        lows, highs = np.vstack([lows[later], halves[0]]), np.vstack([highs[later], halves[1]])
    return None


def _determinants(inverse: Expression, points: Array) -> Array:
    return np.linalg.det(square(list(values_of(inverse.args, points)), len(points), inverse.data))
