"""Derivatives of expressions, as expressions."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

from pclpv.functions.expression import Expression, constant, entries_of, lookup, rewrite
from pclpv.functions.lookup import Along, with_axis

_HALF = Fraction(1, 2)

# f'(x) from x and f(x), for expression trees and SymPy formulas alike. `call` applies a function by its name.
SLOPES: dict[str, Callable[[Any, Any, Callable[..., Any]], Any]] = {
    "sin": lambda x, f, call: call("cos", x),
    "cos": lambda x, f, call: call("sin", x) * -1,
    "tan": lambda x, f, call: f**2 + 1,
    "asin": lambda x, f, call: call("power", 1 - x**2, -_HALF),
    "acos": lambda x, f, call: call("power", 1 - x**2, -_HALF) * -1,
    "atan": lambda x, f, call: (x**2 + 1) ** -1,
    "sinh": lambda x, f, call: call("cosh", x),
    "cosh": lambda x, f, call: call("sinh", x),
    "tanh": lambda x, f, call: 1 - f**2,
    "asinh": lambda x, f, call: call("power", x**2 + 1, -_HALF),
    "acosh": lambda x, f, call: call("power", x**2 - 1, -_HALF),
    "atanh": lambda x, f, call: (1 - x**2) ** -1,
    "exp": lambda x, f, call: f,
    "log": lambda x, f, call: x**-1,
    "abs": lambda x, f, call: call("sign", x),
}
# A jump has an unbounded slope, which leaves only the plain range of values.
_SLOPES_OF_TREES = SLOPES | {
    "cbrt": lambda x, f, call: f**-2 * (1 / 3),
    "erf": lambda x, f, call: call("exp", x**2 * -1) * (2 / math.sqrt(math.pi)),
    "sign": lambda x, f, call: call("jump", x),
    "step": lambda x, f, call: call("jump", x),
    "sinc": lambda x, f, call: call("sinc_slope", x),
    "power": lambda x, f, call: constant(1) if f.data == 1 else x ** ((f.exact or f.data) - 1) * (f.exact or f.data),
    "hat": lambda x, f, call: Expression("hat_slope", (x,), f.data),
    "quotient": lambda x, f, call: constant(1),
}
_LAST_SLOPES = ("jump", "branch_cut", "sinc_slope", "hat_slope", "apart")


def is_differentiable(expression: Expression) -> bool:
    """Whether `derivative` takes it. Every formula is; not every derivative of one is."""
    return not any(node.op in _LAST_SLOPES for node in expression.nodes())


@lru_cache(maxsize=4096)
def derivative(node: Expression, column: int) -> Expression:
    """An expression whose enclosure holds every slope of `node` along a variable, at kinks too."""
    if column not in node.variables or node.op == "variable":
        return constant(column in node.variables)
    if node.op == "select":
        return Expression("select", (node.args[0], *(derivative(arg, column) for arg in node.args[1:])))
    if node.op == "entry":
        return _slopes_of_inverse(node.args[0], column)[node.data[0]][node.data[1]]
    args, slopes = node.args, [derivative(arg, column) for arg in node.args]
    moving = [k for k, arg in enumerate(args) if column in arg.variables]
    if node.op == "add":
        return Expression("add", tuple(slopes[k] for k in moving))
    if node.op == "mul":
        return Expression("add", tuple(Expression("mul", (*args[:k], slopes[k], *args[k + 1 :])) for k in moving))
    if node.op in ("min", "max"):
        lead = args[0] - args[1] if node.op == "max" else args[1] - args[0]
        return slopes[1] + lead.apply("step") * (slopes[0] - slopes[1])
    if node.op == "atan2":
        y, x = args
        return (x * slopes[0] - y * slopes[1]) * (x**2 + y**2) ** -1 + Expression("branch_cut", args)
    if node.op == "lookup":
        partials = _lookup_partials(node)
        return Expression("add", tuple(partials[k] * slopes[k] for k in moving))
    return _SLOPES_OF_TREES[node.op](args[0], node, _call) * slopes[0]


def _call(name: str, x: Expression, exponent: Fraction = _HALF) -> Expression:
    return x**exponent if name == "power" else x.apply(name)


@lru_cache(maxsize=1024)
def _lookup_partials(node: Expression) -> list[Expression]:
    """The derivative of a lookup by each of its arguments."""
    partials: list[Expression] = []
    for k, (axis, kind, own) in enumerate(node.data.by_axis(node.args)):
        before, after = node.args[: len(partials)], node.args[len(partials) + len(own) :]
        slopes = [lookup(with_axis(node.data, k, Along.SLOPE), (*before, x, *after)) for x in own]
        apart = Expression("apart", (own[0], own[-1]), axis)
        if kind is Along.VALUE:
            partials += slopes
        elif kind is Along.SLOPE:  # level inside a cell, and a jump at a knot
            partials.append((apart - 1).apply("jump"))
        else:  # a chord inside one cell is level too
            partials += [apart * ((slopes[j] - node) * (own[j] - own[1 - j]) ** -1) for j in (0, 1)]
    return partials


@lru_cache(maxsize=256)
def _slopes_of_inverse(node: Expression, column: int) -> list[list[Expression]]:
    """The entries of −E⁻¹ E' E⁻¹, which is the derivative of E⁻¹."""
    X, every = entries_of(node), range(node.data)
    slopes = {divmod(k, node.data): derivative(e, column) for k, e in enumerate(node.args) if column in e.variables}

    def entry(i: int, j: int) -> Expression:
        return Expression("add", tuple(X[i][k] * slope * X[m][j] for (k, m), slope in slopes.items())) * -1

    return [[entry(i, j) for j in every] for i in every]


@lru_cache(maxsize=256)
def accurate_slope(expression: Expression, column: int) -> Expression:
    """A derivative to evaluate at points. Near a removable 0/0, that of the formula as written would be noise."""

    def unfolded(node: Expression) -> Expression | None:
        return node.data.accurate if node.op == "quotient" and is_differentiable(node.data.accurate) else None

    return derivative(rewrite(expression, unfolded), column)
