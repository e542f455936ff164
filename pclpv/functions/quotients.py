"""Removable 0/0 forms such as tanh(x)/x and (1 − cos x)/x², the usual way to make a nonlinear plant linear in x.

If f and its first k − 1 derivatives vanish at c, Taylor's theorem gives f(x)/(x − c)^k = f⁽ᵏ⁾(ξ)/k! for some ξ between
c and x. That bounds the quotient near c, where the formula as written has no bound and loses its digits.
"""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from pclpv.arrays import EPS, Array
from pclpv.functions.expression import Expression, constant, variable
from pclpv.functions.intervals import Enclosure, Interval
from pclpv.functions.linearise import derivative, is_differentiable

_HIGHEST_ORDER = 3
_MOST_NODES = 200  # past this, the derivatives cost more than they are worth
_NEAR = 1e-3

_ZERO, _ONE = Fraction(0), Fraction(1)
_THROUGH_ZERO = ("sin", "tan", "asin", "atan", "sinh", "tanh", "asinh", "atanh", "erf", "abs", "cbrt")
_EXACT = {(op, _ZERO): _ZERO for op in _THROUGH_ZERO} | {("log", _ONE): _ZERO}
_EXACT |= {(op, _ZERO): _ONE for op in ("cos", "cosh", "exp", "sinc")}
_EXACT_FOLDS: dict[str, Any] = {"add": operator.add, "mul": operator.mul, "min": min, "max": max}


@dataclass(frozen=True)
class Quotient:
    """The data of a node `quotient`, whose one argument is the formula as written."""

    column: int
    root: float
    order: int
    numerator: Expression = field(repr=False)
    taylor: Expression = field(repr=False)  # f⁽ᵏ⁾/k!, over the denominator's leading coefficient

    def bound(self, low: Array, high: Array) -> Interval:
        """Over each box; unbounded unless the numerator is real and smooth enough all the way to the root."""
        low, high, k = low.copy(), high.copy(), self.column
        low[:, k], high[:, k] = np.minimum(low[:, k], self.root), np.maximum(high[:, k], self.root)
        enclosure = Enclosure(low, high)
        enclosure(self.numerator)
        least, most = enclosure(self.taylor)
        invalid = enclosure.clipped | enclosure.unbounded
        return np.where(invalid, -np.inf, least), np.where(invalid, np.inf, most)

    def settle(self, values: Array, points: Array) -> Array:
        """The formula's values, with those near the root brought within the bound."""
        near = np.abs(points[:, self.column] - self.root) < _NEAR * max(1.0, abs(self.root))
        if not near.any():
            return values
        settled, (least, most) = values.copy(), self.bound(points[near], points[near])
        settled[near] = np.where(np.isnan(values[near]), (least + most) / 2, np.clip(values[near], least, most))
        return settled


def mark_quotients(product: Expression) -> Expression:
    """The same product, with each removable 0/0 among its factors in a node `quotient`."""
    factors = list(product.args)
    for divisor in product.args:
        is_divisor = divisor.op == "power" and -divisor.data in range(1, _HIGHEST_ORDER + 1)
        if not is_divisor or len(divisor.variables) != 1 or divisor not in factors:
            continue
        own = [factor for factor in factors if factor.variables & divisor.variables]
        numerator = Expression("mul", (constant(1), *(factor for factor in own if factor is not divisor)))
        if found := _removable(numerator, divisor.args[0], int(-divisor.data)):
            factors = [factor for factor in factors if factor not in own]
            factors.append(Expression("quotient", (Expression("mul", tuple(own)),), found))
    return replace(product, args=tuple(factors))


def _removable(numerator: Expression, base: Expression, order: int) -> Quotient | None:
    (column,), nodes = base.variables, [*numerator.nodes(), *base.nodes()]
    if len(nodes) > _MOST_NODES or any(node.op == "quotient" for node in nodes):
        return None
    slope, offset = _exactly(derivative(base, column), {}), _exactly(base, {column: _ZERO})
    if not slope or offset is None or not (1e-50 < abs(slope) < 1e50 and abs(offset) < 1e50):
        return None
    root, taylor = -offset / slope, numerator
    for _ in range(order):
        if float(root) != root or _exactly(taylor, {column: root}) != 0 or not is_differentiable(taylor):
            return None
        taylor = derivative(taylor, column)
    return Quotient(column, float(root), order, numerator, taylor * float(1 / (math.factorial(order) * slope**order)))


def _exactly(expression: Expression, variables: Mapping[int, Fraction]) -> Fraction | None:
    """The value in exact arithmetic whatever the other variables are, or None where that is not known."""
    known: dict[Expression, Fraction | None] = {}

    def value(node: Expression) -> Fraction | None:
        if node not in known:
            known[node] = compute(node, [value(arg) for arg in node.args])
        return known[node]

    def compute(node: Expression, args: list[Fraction | None]) -> Fraction | None:
        numbers = [arg for arg in args if arg is not None]
        if node.op == "variable":
            return variables.get(node.data)
        if node.op == "constant":
            return Fraction(float(node.data)) if math.isfinite(node.data) else None
        if node.op == "mul" and 0 in numbers:  # an unbounded factor shows later, in the bound on the numerator
            return _ZERO
        if len(numbers) < len(args):
            return None
        if node.op in _EXACT_FOLDS:
            return reduce(_EXACT_FOLDS[node.op], numbers)
        x = numbers[0]
        if node.op == "power" and (x == 1 or x == 0 and node.data >= 0):
            return Fraction(float(x) ** node.data)
        if node.op == "power" and x and node.data.is_integer() and abs(node.data) <= 16:
            return x ** int(node.data)
        return _EXACT.get((node.op, x))

    return value(expression)


def off_the_roots(expression: Expression, radius: Array) -> Expression:
    """The expression in plain functions, for generated code: near its root, a quotient is taken a short step away.

    The step is the share of the range at which the errors of stepping and of cancellation are equal.
    """

    def rewrite(node: Expression, moved: Mapping[int, Expression]) -> Expression:
        if node.op == "variable":
            return moved.get(node.data, node)
        if node.op != "quotient":
            return replace(node, args=tuple(rewrite(arg, moved) for arg in node.args))
        k, root = node.data.column, node.data.root
        step, distance = max(radius[k], abs(root)) * EPS ** (1 / (node.data.order + 1)), variable(k) - root
        side = distance.apply("step") * 2 - 1
        away = Expression("max", (constant(step) - distance.apply("abs"), constant(0)))
        return rewrite(node.args[0], {k: variable(k) + side * away})

    return rewrite(expression, {}) if any(node.op == "quotient" for node in expression.nodes()) else expression
