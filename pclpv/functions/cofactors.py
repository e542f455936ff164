"""Inverses written out by cofactors, which divide by the determinant alone. Elimination would add poles of pivots."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import TypeVar

from pclpv.functions.expression import Expression, constant, rewrite

T = TypeVar("T")


def without_inverses(expression: Expression) -> Expression:
    """The same function for generated code, with each entry of an inverse as a cofactor over the determinant."""
    if all(node.op != "entry" for node in expression.nodes()):
        return expression
    return rewrite(expression, lambda node: _written_out(node.args[0])[node.data] if node.op == "entry" else None)


@lru_cache(maxsize=16)
def _written_out(inverse: Expression) -> dict[tuple[int, int], Expression]:
    every = range(inverse.data)
    rows = [inverse.args[i * inverse.data :][: inverse.data] for i in every]
    minor = minors(
        rows,
        lambda entry: entry.op == "constant" and not entry.data,
        lambda terms: Expression("add", (constant(0), *(entry * rest * sign for sign, entry, rest in terms))),
        constant(1),
    )
    scale = minor() ** -1
    return {(i, j): minor(j, i) * scale * (-1) ** (i + j) for i in every for j in every}


def minors(
    matrix: Sequence[Sequence[T]], is_zero: Callable[[T], bool], total: Callable[[list[tuple[int, T, T]]], T], one: T
) -> Callable[..., T]:
    """A function that gives the determinant, of the whole matrix or without the row i and the column j.

    `total` adds up products (sign, entry, minor). Minors are shared, so there are about n 2ⁿ of them.
    """

    @cache
    def expanded(rows: tuple[int, ...], columns: tuple[int, ...]) -> T:
        if not rows:
            return one
        top = [(k, matrix[rows[0]][j]) for k, j in enumerate(columns) if not is_zero(matrix[rows[0]][j])]
        return total([((-1) ** k, entry, expanded(rows[1:], columns[:k] + columns[k + 1 :])) for k, entry in top])

    def minor(i: int | None = None, j: int | None = None) -> T:
        every = range(len(matrix))
        return expanded(tuple(k for k in every if k != i), tuple(k for k in every if k != j))

    return minor
