"""Removable 0/0 forms such as tanh(x)/x and (1 − cos x)/x², the usual way to make a nonlinear plant linear in x.

If f and its first k − 1 derivatives vanish at c, Taylor's theorem gives f(x)/(x − c)^k = f⁽ᵏ⁾(ξ)/k! for some ξ between
c and x. That bounds the quotient near c, where the formula as written has no bound and loses its digits.
"""

import itertools
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pclpv.base.arrays import EPS, Array
from pclpv.functions.derivatives import derivative, is_differentiable
from pclpv.functions.expression import Expression, constant, rewrite, variable
from pclpv.functions.intervals import Enclosure, Interval
from pclpv.functions.lookup import Lookup
from pclpv.functions.precise import as_written
from pclpv.functions.rounding import rounding_error

_HIGHEST_ORDER = 3
_MOST_NODES, _DEEPEST = 200, 20  # past these, the derivatives cost more than they are worth

_ZERO, _ONE = Fraction(0), Fraction(1)
_THROUGH_ZERO = ("sin", "tan", "asin", "atan", "sinh", "tanh", "asinh", "atanh", "erf", "abs", "cbrt")
_EXACT = {(op, _ZERO): _ZERO for op in _THROUGH_ZERO} | {("log", _ONE): _ZERO}
_EXACT |= {(op, _ZERO): _ONE for op in ("cos", "cosh", "exp", "sinc")}
_EXACT_FOLDS: dict[str, Any] = {"add": operator.add, "mul": operator.mul, "min": min, "max": max}


@dataclass(frozen=True)
class Quotient:
    """The data of a node `quotient`, whose one argument is the formula as written."""

    column: int
    root: Fraction
    order: int
    written: Expression = field(repr=False)
    numerator: Expression = field(repr=False)
    taylor: Expression = field(repr=False)  # f⁽ᵏ⁾/k!, over the denominator's leading coefficient

    def bound(self, low: Array, high: Array) -> Interval:
        """The quotient's range on each box; unbounded unless the numerator is real and smooth up to the root."""
        low, high, k = low.copy(), high.copy(), self.column
        below, above = Enclosure(low, high, unrounded=True)(constant(self.root))
        low[:, k], high[:, k] = np.minimum(low[:, k], below), np.maximum(high[:, k], above)
        enclosure = Enclosure(low, high, unrounded=True)
        enclosure(self.numerator)
        least, most = enclosure(self.taylor)
        invalid = enclosure.clipped | enclosure.unbounded
        return np.where(invalid, -np.inf, least), np.where(invalid, np.inf, most)

    @cached_property
    def accurate(self) -> Expression:
        """The quotient in plain functions, without the loss of digits near the root.

        The quotient is a weighted mean of `taylor` between the root and x, which a short Gauss rule gives well near the
        root. That mean is taken wherever it agrees with the formula as written to within the latter's rounding error.
        So no distance has to be chosen, and units do not matter.
        """
        nodes, weights = np.polynomial.legendre.leggauss(4)
        root, terms = float(self.root), []
        offset = variable(self.column) - root
        for share, weight in zip((1 + nodes) / 2, weights / 2, strict=True):
            density = self.order * (1 - share) ** (self.order - 1)
            terms.append(self._taylor_at(offset * share + root) * (weight * density))
        mean, doubt = Expression("add", tuple(terms)), rounding_error(self.written) * 4
        # 0 times a value is NaN unless it is finite. After an overflow, only the formula as written can be trusted.
        agrees = doubt - (mean - self.written).apply("abs") + doubt * 0
        beside = Expression("select", (agrees, mean, self.written))
        at_root = constant(64 * EPS * abs(root) + 1e-50) - offset.apply("abs")
        return Expression("select", (at_root, mean + self.numerator * 0, beside))

    def _taylor_at(self, value: Expression) -> Expression:
        def substitute(node: Expression) -> Expression | None:
            if node.op in ("jump", "branch_cut"):
                return constant(0)
            return value if node.op == "variable" and node.data == self.column else None

        return rewrite(self.taylor, substitute)


def mark_quotients(product: Expression) -> Expression:
    """The same product, with each removable 0/0 among its factors in a node `quotient`."""
    factors = list(product.args)
    for divisor in product.args:
        is_divisor = divisor.op == "power" and divisor.exact in range(-_HIGHEST_ORDER, 0)
        if not is_divisor or len(divisor.variables) != 1 or divisor not in factors:
            continue
        own = [factor for factor in factors if factor.variables & divisor.variables]
        numerator = Expression("mul", (constant(1), *(factor for factor in own if factor is not divisor)))
        base, order = divisor.args[0], int(-divisor.data)
        found = _removable(Expression("mul", tuple(own)), numerator, base, order)
        if marked := [found] if found else _over_common_root(numerator, base, order):
            factors = [factor for factor in factors if factor not in own] + marked
    return replace(product, args=tuple(factors))


def _over_common_root(numerator: Expression, base: Expression, order: int) -> list[Expression]:
    """f/g^k as f/(x − c)^(jk) times (g/(x − c)^j)^−k, where g has a root c of order j, as in p/sin(p)."""
    if not numerator.variables or base.depth > _DEEPEST or len(list(base.nodes())) > _MOST_NODES:
        return []
    (column,) = base.variables
    lines = (_line(node) for node in base.nodes() if node.variables and node.op in ("variable", "add"))
    for root in sorted({line[0] for line in lines if line}):
        offset = variable(column) + constant(-root)
        for own_order in range(_HIGHEST_ORDER // order, 0, -1):
            if below := _removable(base * offset**-own_order, base, offset, own_order):
                total = own_order * order
                if above := _removable(numerator * offset**-total, numerator, offset, total):
                    return [above, below**-order]
                break
    return []


def _line(base: Expression) -> tuple[Fraction, Fraction] | None:
    """The root and the slope, if the expression is linear in its one variable."""
    (column,) = base.variables
    slope, offset = _exactly(derivative(base, column), {}), _exactly(base, {column: _ZERO})
    if not slope or offset is None or not (1e-50 < abs(slope) < 1e50 and abs(offset) < 1e50):
        return None
    return -offset / slope, slope


def _removable(written: Expression, numerator: Expression, base: Expression, order: int) -> Expression | None:
    """A node `quotient` for numerator/base^order, if the base is linear and its root one of that order above."""
    (column,), nodes = base.variables, [*numerator.nodes(), *base.nodes()]
    if len(nodes) > _MOST_NODES or written.depth > _DEEPEST or any(node.op == "quotient" for node in nodes):
        return None
    if not (line := _line(base)):
        return None
    (root, slope), taylor = line, numerator
    for _ in range(order):
        if _exactly(taylor, {column: root}) != 0 or not is_differentiable(taylor):
            return None
        taylor = derivative(taylor, column)
    taylor *= 1 / (math.factorial(order) * slope**order)
    return Expression("quotient", (written,), Quotient(column, root, order, written, numerator, taylor))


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
            return node.exact
        if node.op == "mul" and 0 in numbers:  # an unbounded factor shows later, in the bound on the numerator
            return _ZERO
        if node.op == "lookup":
            return _exact_lookup(node.data, args)
        if len(numbers) < len(args):
            return None
        if node.op in _EXACT_FOLDS:
            return reduce(_EXACT_FOLDS[node.op], numbers)
        if node.op == "power":
            return None if node.exact is None else _exact_power(numbers[0], node.exact)
        return _EXACT.get((node.op, numbers[0]))

    return value(expression)


def _exact_lookup(table: Lookup, args: list[Fraction | None]) -> Fraction | None:
    """The value, if it is the same for all values of the unknown arguments."""
    if not table.is_plain:
        return None
    choices = [
        list(map(as_written, axis.knots)) if x is None else [x] for x, axis in zip(args, table.axes, strict=True)
    ]
    values = (table.precisely(point, as_written) for point in itertools.product(*choices))
    first = next(values)
    return first if all(value == first for value in values) else None


def _exact_power(x: Fraction, exponent: Fraction) -> Fraction | None:
    if x == 1 or x == 0:
        return x if x or exponent > 0 else None
    if exponent.denominator == 2 and x > 0:
        root = Fraction(math.isqrt(x.numerator), math.isqrt(x.denominator))
        return _exact_power(root, 2 * exponent) if root**2 == x else None
    is_cheap = abs(exponent) * (x.numerator * x.denominator).bit_length() < 100_000
    return x ** int(exponent) if exponent.denominator == 1 and is_cheap else None


def in_plain_functions(expression: Expression) -> Expression:
    """The expression for generated code, with each quotient in the operations that evaluate it here."""
    return rewrite(expression, lambda node: node.data.accurate if node.op == "quotient" else None)
