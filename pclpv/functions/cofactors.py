"""Entries of an inverse as plain arithmetic, for generated code."""

from functools import cache, lru_cache

from pclpv.functions.expression import Expression, constant, rewrite


def without_inverses(expression: Expression) -> Expression:
    """The same function, with each entry of an inverse as a cofactor over the determinant."""
    if all(node.op != "entry" for node in expression.nodes()):
        return expression
    return rewrite(expression, lambda node: _written_out(node.args[0])[node.data] if node.op == "entry" else None)


@lru_cache(maxsize=16)
def _written_out(inverse: Expression) -> dict[tuple[int, int], Expression]:
    """Minors are shared, so there are about n 2ⁿ of them."""
    size = inverse.data
    every = tuple(range(size))

    def without(items: tuple[int, ...], k: int) -> tuple[int, ...]:
        return items[:k] + items[k + 1 :]

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expression:
        if not rows:
            return constant(1)
        top = {k: inverse.args[rows[0] * size + column] for k, column in enumerate(columns)}
        top = {k: entry for k, entry in top.items() if entry.op != "constant" or entry.data}
        terms = (entry * minor(rows[1:], without(columns, k)) * (-1) ** k for k, entry in top.items())
        return Expression("add", (constant(0), *terms))

    scale = minor(every, every) ** -1
    return {(i, j): minor(without(every, j), without(every, i)) * scale * (-1) ** (i + j) for i in every for j in every}
