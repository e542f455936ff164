"""A linear part plus a bounded remainder for an expression on a box, by the mean value theorem."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression, constant, entries_of, lookup, rewrite
from pclpv.functions.intervals import Enclosure
from pclpv.functions.inverses import linearised_inverse
from pclpv.functions.lookup import Along, with_axis

# f'(x) from x and f(x). A jump has an unbounded slope, which leaves only the plain range of values.
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "sin": lambda x, f: x.apply("cos"),
    "cos": lambda x, f: x.apply("sin") * -1,
    "tan": lambda x, f: f**2 + 1,
    "asin": lambda x, f: (constant(1) - x**2) ** -0.5,
    "acos": lambda x, f: (constant(1) - x**2) ** -0.5 * -1,
    "atan": lambda x, f: (x**2 + 1) ** -1,
    "sinh": lambda x, f: x.apply("cosh"),
    "cosh": lambda x, f: x.apply("sinh"),
    "tanh": lambda x, f: constant(1) - f**2,
    "asinh": lambda x, f: (x**2 + 1) ** -0.5,
    "acosh": lambda x, f: (x**2 - 1) ** -0.5,
    "atanh": lambda x, f: (constant(1) - x**2) ** -1,
    "exp": lambda x, f: f,
    "log": lambda x, f: x**-1,
    "cbrt": lambda x, f: f**-2 * (1 / 3),
    "erf": lambda x, f: (x**2 * -1).apply("exp") * (2 / math.sqrt(math.pi)),
    "abs": lambda x, f: x.apply("sign"),
    "sign": lambda x, f: x.apply("jump"),
    "step": lambda x, f: x.apply("jump"),
    "sinc": lambda x, f: x.apply("sinc_slope"),
    "power": lambda x, f: constant(1) if f.data == 1 else x ** ((f.exact or f.data) - 1) * (f.exact or f.data),
    "hat": lambda x, f: Expression("hat_slope", (x,), f.data),
    "quotient": lambda x, f: constant(1),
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
    return _SLOPES[node.op](args[0], node) * slopes[0]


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
    """−E⁻¹ E' E⁻¹."""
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


def linearise(expressions: tuple[Expression, ...], low: Array, high: Array) -> tuple[Array, Array, Array]:
    """(value, rise, remainder) with |f − value − rise·s| ≤ remainder on each box, where s runs over [−1, 1]^d.

    Shapes are (k, e), (k, d, e) and (k, e) for k boxes and e expressions. The remainder may be infinite.
    """
    centre, radius = (low + high) / 2, (high - low) / 2
    on_box, at_centre = Enclosure(low, high), Enclosure(centre, centre)
    values, remainders = np.zeros((2, len(low), len(expressions)))
    rises = np.zeros((*low.shape, len(expressions)))
    inverses = {
        node: _linearise_inverse(node, low, high) for node in {e.args[0] for e in expressions if e.op == "entry"}
    }
    with np.errstate(all="ignore"):
        for e, expression in enumerate(expressions):
            if expression.op == "entry":
                i, j = expression.data
                values[:, e], rises[:, :, e], remainders[:, e] = (M[..., i, j] for M in inverses[expression.args[0]])
                continue
            value, remainder = _middle_and_radius(*at_centre(expression))
            for column in expression.variables:
                slope, doubt = _middle_and_radius(*on_box(derivative(expression, column)))
                rises[:, column, e] = slope * radius[:, column]
                # The second term is for the rounding of the centre, which a steep function magnifies.
                remainder = remainder + doubt * radius[:, column] + np.abs(slope * np.spacing(centre[:, column]))
            middle, spread = _middle_and_radius(*on_box(expression))
            flat = ~(remainder < spread)
            rises[flat, :, e] = 0.0
            values[:, e] = np.where(flat, np.where(np.isfinite(spread), middle, 0.0), value)
            remainders[:, e] = np.where(flat, np.fmin(spread, np.inf), remainder)
    return values, rises, remainders


# `linearise`, or a stand-in that knows more about the boxes.
Linearise = Callable[[tuple[Expression, ...], Array, Array], tuple[Array, Array, Array]]


def _linearise_inverse(node: Expression, low: Array, high: Array) -> tuple[Array, Array, Array]:
    distinct = {entry: e for e, entry in enumerate(dict.fromkeys(node.args))}
    places = np.reshape([distinct[entry] for entry in node.args], (node.data, node.data))
    return linearised_inverse(*(part[..., places] for part in linearise(tuple(distinct), low, high)))


def _middle_and_radius(low: Array, high: Array) -> tuple[Array, Array]:
    return (low + high) / 2, np.abs(high - low) / 2
