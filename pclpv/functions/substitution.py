"""Formulas with other formulas in place of their variables."""

from collections.abc import Mapping, Sequence

import numpy as np

from pclpv.base.arrays import grid
from pclpv.functions.expression import Expression, constant, lookup, rewrite
from pclpv.functions.lookup import Lookup


def substituted(expression: Expression, values: Mapping[int, Expression | float]) -> Expression:
    """The expression with these values for the variables of these columns."""

    def instead(node: Expression) -> Expression | None:
        if not node.variables & values.keys():
            return node
        if node.op == "variable":
            value = values[node.data]
            return value if isinstance(value, Expression) else constant(value)
        if node.op == "lookup" and node.data.is_plain:
            return _with_fewer_axes(node.data, [rewrite(argument, instead) for argument in node.args])
        return rewrite(node.data.accurate, instead) if node.op == "quotient" else None

    return rewrite(expression, instead)


def _with_fewer_axes(table: Lookup, arguments: Sequence[Expression]) -> Expression:
    """A call of the table, cut along the axes whose arguments are constant, so that less of it is exported."""
    nowhere = np.zeros((1, 0))
    axes = [axis.knots if each.variables else each(nowhere) for axis, each in zip(table.axes, arguments, strict=True)]
    values = table(*grid(axes).T)
    if not (kept := [k for k, each in enumerate(arguments) if each.variables]):
        return constant(float(values[0]))
    cut = Lookup.of(table.name, [axes[k] for k in kept], values.reshape([len(axes[k]) for k in kept]))
    return lookup(cut, [arguments[k] for k in kept])
