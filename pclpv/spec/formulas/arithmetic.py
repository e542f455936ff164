"""Arithmetic on scalar values, within the limits on a formula's size.

SymPy does the algebra. Elementary functions enter it as opaque symbols: its own would turn sqrt(x)^2 into x, and so
hide a non-real value, and can take minutes over a rational power. Constants are folded as exact fractions
where they can be, so that 0.3 - 3*0.1 is 0 and not a small stable pole.
"""

import math
import operator
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.errors import InputError, shorten
from pclpv.functions.expression import FOLDS, UNARY
from pclpv.spec.formulas.values import ONE, ZERO, Value
from pclpv.spec.syntax.nodes import Node

_HIGHEST_EXACT_POWER = 16
_MOST_BITS = 2000  # in the denominator of a constant that is kept exact
_SINC = sympy.Function("sinc")


class Arithmetic:
    """Operations on the values of one formula. An error has the place of `node`, and quotes `text`."""

    def __init__(self, node: Node, text: str) -> None:
        self.node, self.text = node, text

    def error(self, cause: str, remedy: str) -> InputError:
        return self.node.error(f"{cause} in {shorten(self.text)}", remedy)

    def too_deep(self) -> InputError:
        return self.error(f"brackets and definitions nest more than {2 * limits.NESTING} deep", "Flatten the formula.")

    def total(self, terms: list[Value]) -> Value:
        return self.fold(operator.add, sympy.Add, terms) if terms else ZERO

    def multiplied(self, factors: list[Value]) -> Value:
        return self.fold(operator.mul, _product, factors)

    def function(self, name: str, args: list[Value]) -> Value:
        x = args[0]
        if name in ("sqrt", "pow"):
            return self.power(x, args[1] if name == "pow" else Value(Fraction(1, 2)))
        if name in ("sec", "csc"):
            return self.power(self.function("cos" if name == "sec" else "sin", args), -ONE)
        if name == "cot":
            return self.multiplied([self.function("cos", args), self.function("csc", args)])
        if name in ("log10", "log2"):
            return self.multiplied([self.function("log", args), Value(Fraction(1 / math.log(int(name[3:]))))])
        if name in FOLDS:
            return reduce(lambda a, b: self.fold(FOLDS[name], sympy.Function(name), [a, b]), args)
        if x.is_constant:
            with np.errstate(all="ignore"):
                return self.checked(Value(float(UNARY[name](np.array(float(x.content))))))
        return self.checked(Value(sympy.Function(name)(x.content), x.size + 1, x.depth + 1))

    def power(self, base: Value, exponent: Value) -> Value:
        if not exponent.is_constant:
            return self.function("exp", [self.multiplied([exponent, self.function("log", [base])])])
        if base.is_constant and exponent.content.denominator == 1 and abs(exponent.content) <= _HIGHEST_EXACT_POWER:
            return self.fold(operator.pow, None, [base, exponent])
        if base.is_constant:
            return self.fold(np.power, None, [base, exponent])
        if abs(exponent.content) > limits.EXPONENT:
            raise self.error(
                f"the exponent {float(exponent.content):g} is past the limit of {limits.EXPONENT}",
                "Use a smaller power.",
            )
        if exponent.content.denominator != 1:
            return self.fold(np.power, sympy.Function("power"), [base, exponent])
        size = self.checked(Value(base.content, base.size * max(abs(int(exponent.content)), 1) + 1)).size
        return self.checked(Value(base.content ** int(exponent.content), size, base.depth + 1))

    def fold(self, numeric: Callable[..., Any], symbolic: Any, args: list[Value]) -> Value:
        """An operation on values: `numeric` if all are constants, otherwise `symbolic`."""
        if len(args) == 1:
            return args[0]
        if all(arg.is_constant for arg in args):
            numbers = [float(arg.content) if isinstance(numeric, np.ufunc) else arg.content for arg in args]
            try:
                with np.errstate(all="ignore"):
                    return self.checked(Value(reduce(numeric, numbers)))
            except ZeroDivisionError:
                return self.checked(Value(math.nan))
        size, depth = sum(arg.size for arg in args), max(arg.depth for arg in args) + 1
        return self.checked(Value(symbolic(*(arg.symbolic for arg in args)), size, depth))

    def checked(self, value: Value) -> Value:
        """The value, after a check of its size and depth, and that a constant is finite."""
        if value.size > limits.FORMULA_SIZE:
            raise self.error(
                f"written out, there are {value.size:,.0f} operations where {limits.FORMULA_SIZE:,} are allowed",
                "Use lower powers or fewer nested definitions.",
            )
        if value.depth > 2 * limits.NESTING:
            raise self.too_deep()
        number = value.content
        if isinstance(number, sympy.Rational):  # as after rho - rho
            number = Fraction(number.p, number.q)
        elif isinstance(number, sympy.Basic):
            return value
        if not abs(number) <= sys.float_info.max:
            raise self.error(
                "a constant is not a finite real number",
                "Look for a division by zero, an overflow, or a root or logarithm of a negative number.",
            )
        exact = isinstance(number, Fraction) and number.denominator.bit_length() < _MOST_BITS
        return Value(number if exact else Fraction(float(number)))


def _product(*factors: Any) -> Any:
    """A product in which sin(u)/u has become sinc(u), which is smooth at 0 and has tight bounds there."""
    product = sympy.Mul(*factors)
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(product)]
    for sine, exponent in powers:
        if sine.func.__name__ == "sin" and exponent > 0:
            u = sine.args[0]
            if any(power < 0 and (u / base).is_Number for base, power in powers):
                return _product(product / sine, u, _SINC(u))
    return product
