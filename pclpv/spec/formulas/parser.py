"""The grammar of formulas. Text is parsed to values without evaluating anything as Python."""

import math
import operator
import re
import warnings
from fractions import Fraction
from typing import TYPE_CHECKING

from pclpv.base import limits
from pclpv.base.errors import InputError, shorten
from pclpv.functions.lookup import Lookup
from pclpv.spec.formulas import slips
from pclpv.spec.formulas.algebra import Algebra
from pclpv.spec.formulas.lookups import look_up
from pclpv.spec.formulas.spelling import (
    FUNCTIONS,
    MATRIX_FUNCTIONS,
    NAME,
    SIGNED_NUMBER,
    TOKEN,
    canonical,
    function_name,
    number_of,
    require_balance,
)
from pclpv.spec.formulas.values import ONE, Value
from pclpv.spec.syntax.commas import warn_of_decimals
from pclpv.spec.syntax.nodes import Node

if TYPE_CHECKING:
    from pclpv.spec.formulas.scope import Scope


class Parser(Algebra):
    """A recursive-descent parser of one formula, which works its value out as it goes.

    sum = product {± product};  product = signed {*/ signed};  signed = {±} primary {'} [^ signed]
    """

    def __init__(self, text: str, node: Node, scope: "Scope") -> None:
        super().__init__(node, text, scope.determinants)
        self.scope, self.tokens, self.position = scope, [*TOKEN.findall(text), ""], 0

    def source(self, first: int, end: int) -> str:
        """The text of the tokens from `first` up to `end`."""
        spans = [match.span() for match in TOKEN.finditer(self.text)]
        return self.text[spans[first][0] : spans[end - 1][1]]

    def take(self, *wanted: str) -> str:
        token = self.tokens[self.position]
        if token not in wanted:
            return ""
        self.position += 1
        return token

    def whole(self) -> Value:
        require_balance(self.node)
        self.checked(Value(Fraction(0), len(self.tokens) / 2))  # before any time is spent on it
        value = self.sum()
        if self.tokens[self.position]:
            raise self.unexpected()
        return value

    def unexpected(self) -> InputError:
        return self.error(*slips.unexpected(*self.tokens[self.position :][:2]))

    def sum(self) -> Value:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else -term)
        return self.total(terms)

    def product(self) -> Value:
        factors = [self.signed()]
        while symbol := self.take("*", "/"):
            factor = self.signed()
            if symbol == "*":
                factors.append(factor)
            elif factor.is_constant and all(earlier.is_constant for earlier in factors):
                factors = [self.fold(operator.truediv, None, [self.multiplied(factors), factor])]
            else:
                factors.append(self.power(factor, -ONE))
        return self.multiplied(factors)

    def signed(self, is_exponent: bool = False) -> Value:
        self.scope.nesting += 1
        if self.scope.nesting > 2 * limits.NESTING:
            raise self.too_deep()
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        value = self.primary() if is_exponent else self.primed(self.primary())
        while self.take("^"):
            if is_exponent:
                warnings.warn(
                    f"{self.node.place}: a^b^c is read as a^(b^c) in {shorten(self.text)}, and MATLAB reads (a^b)^c. "
                    "Add brackets.",
                    stacklevel=2,
                )
            value = self.power(value, self.exponent(value))
            value = value if is_exponent else self.primed(value)  # M^-1' is (M^-1)'
        self.scope.nesting -= 1
        return -value if negative else value

    def exponent(self, base: Value) -> Value:
        following = "".join(self.tokens[self.position : self.position + 3])
        letter = following[1] if following in ("(T)", "{T}") else self.tokens[self.position]
        if base.is_matrix and (letter == "t" or letter in ("T", "H") and not self.scope.knows(letter)):
            raise self.error(f"^{letter} is no transpose", slips.TRANSPOSE)
        return self.signed(is_exponent=True)

    def primed(self, value: Value) -> Value:
        """The value, transposed by each prime that follows it."""
        while self.take("'"):
            if not value.is_matrix:
                self._check_prime_on_scalar(value)
            value = value.grid.transposed.value
        return value

    def _check_prime_on_scalar(self, value: Value) -> None:
        """Refuses or warns of a prime on a scalar that varies, which was most likely meant as a derivative."""
        variables = {symbol.name for symbol in value.symbolic.free_symbols}
        if variables & self.scope.signals and "[" not in self.text:
            raise self.error(
                "a derivative cannot be taken here,",
                "Write it out in the states. Only in an equation does x' stand for the equation of the state x.",
            )
        if variables:
            warnings.warn(
                f"{self.node.place}: the ' in {shorten(self.text)} transposes a scalar, and so does nothing. "
                "If it is a derivative, write that out; otherwise remove it.",
                stacklevel=2,
            )

    def literal(self) -> Value:
        """The matrix that is written out from here to the closing bracket."""
        first, depth = self.position, 0
        for last in range(first, len(self.tokens)):
            depth += {"[": 1, "]": -1}.get(self.tokens[last], 0)
            if not depth:
                self.position = last + 1
                return self.scope.evaluate(Node(self.source(first, self.position), self.node.place))
        raise self.error("a [ is not closed", "Close it. In a list or {...}, quote the whole formula.")

    def primary(self) -> Value:
        token = self.tokens[self.position]
        if token == "[":
            return self.literal()
        if self.take("("):
            value = self.sum()
            if not self.take(")"):
                raise self.unexpected()
            return value
        if SIGNED_NUMBER.fullmatch(token):
            self.position += 1
            return self.checked(Value(number_of(token) if math.isfinite(float(token)) else math.inf))
        if not re.fullmatch(NAME, token):
            raise self.unexpected()
        self.position += 1
        self.scope.used.add(canonical(token))
        return self.call(token) if self.take("(") else self.scope.lookup(token, self.node)

    def call(self, written: str) -> Value:
        if written in MATRIX_FUNCTIONS:
            return self.matrix_function(written, self.arguments()).value
        if table := self.scope.tables.get(canonical(written)):
            return self.table_value(table, self.arguments())
        if (name := function_name(written)) not in FUNCTIONS:
            raise self.error(*slips.unknown_function(written, self.scope.knows(written), self.scope.tables))
        args, wanted = self.arguments(), FUNCTIONS[name]
        if len(args) != wanted and not (name in ("min", "max") and len(args) > 2):
            raise self.error(
                f"{name} takes {wanted} argument{'s' if wanted > 1 else ''}, not {len(args)},", "Correct the call."
            )
        if len(args) > wanted:
            warn_of_decimals(self.node, f"{name} was read with {len(args)} arguments")
        return self.function(name, args)

    def arguments(self) -> list[Value]:
        args = [self.sum()]
        while self.take(","):
            args.append(self.sum())
        if not self.take(")"):
            raise self.unexpected()
        return args

    def table_value(self, table: Lookup, args: list[Value]) -> Value:
        if any(arg.is_matrix for arg in args):
            raise self.error(f"{table.name} is applied to a matrix", "Apply it to each entry.")
        if len(args) != len(table.axes):
            raise self.error(
                f"{table.name} takes an argument for each of its axes, so {len(table.axes)} and not {len(args)},",
                "Correct the call.",
            )
        arguments = [arg.symbolic for arg in args]
        self.scope.table_calls.append((table, arguments, self.node))
        size, depth = sum(arg.size for arg in args) + 1, max(arg.depth for arg in args) + 1
        return self.checked(Value(look_up(table, arguments), size, depth))
