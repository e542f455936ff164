"""Formulas as text, parsed to SymPy expressions without evaluating anything as Python.

SymPy does the algebra. Elementary functions enter it as opaque symbols: its own would turn sqrt(x)^2 into x, and so
hide a non-real value, and can take minutes over a rational power. Constants are folded as exact fractions
where they can be, so that 0.3 - 3*0.1 is 0 and not a small stable pole.
"""

import math
import operator
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.errors import InputError, shorten, suggest
from pclpv.functions.expression import FOLDS, UNARY
from pclpv.functions.lookup import Lookup
from pclpv.spec.formulas.lookups import look_up
from pclpv.spec.syntax.commas import warn_of_decimals
from pclpv.spec.syntax.nodes import Node

NAME = r"[^\W\d]\w*"
MATRIX_HINT = 'Write a matrix out, like "[0 1; -1 0]". A weight may be a scalar, or a diagonal like [10, 1].'
MATRIX_FUNCTIONS = ("eye", "diag", "zeros", "ones", "inv")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\S")
_SIGNED_NUMBER = re.compile(rf"[-+]?{_NUMBER}")
_TYPOGRAPHY = str.maketrans("−–‐‑×·⋅∗÷′", "----****/'")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_SYNONYMS = {"ln": "log", "heaviside": "step", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_TRANSPOSE = "Write M' for the transpose of M."
_ENTRYWISE = "Write * / ^ for numbers and matrices alike; a product entry by entry must be written out."
_STEP = "The step of a discrete plant is the key dt, which formulas may then use."
# What a name that was never declared mostly stands for.
_CUSTOMARY = {"I": "Write eye(n) for the identity matrix.", "eye": "Write eye(n), with its size."}
_CUSTOMARY |= {"dt": _STEP, "Ts": _STEP} | dict.fromkeys("ij", "Entries must be real.")
_SHORT_NAME = 2  # letters; among such names, a near one is another quantity and no misspelling


def canonical(name: str) -> str:
    """The name in one standard spelling, so that look-alikes such as ρ and ϱ are the same."""
    return unicodedata.normalize("NFKC", name)


def tidy(text: str) -> str:
    """The text with ASCII operators in place of typographic ones."""
    text = text.translate(_TYPOGRAPHY).replace("**", "^")
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda run: f"^({run[0].translate(_SUPERSCRIPTS)})", text)


@dataclass(frozen=True, slots=True)
class Value:
    """A Fraction or a SymPy expression, with the size and depth that it has written out in full."""

    content: Any
    size: float = 1
    depth: int = 0

    @classmethod
    def of(cls, expression: Any) -> "Value":
        return cls(Fraction(expression.p, expression.q) if expression.is_Rational else expression)

    @property
    def is_constant(self) -> bool:
        return isinstance(self.content, Fraction)

    @property
    def symbolic(self) -> Any:
        return sympy.Rational(*self.content.as_integer_ratio()) if self.is_constant else self.content


@dataclass(frozen=True, slots=True)
class Computed(Node):
    """An entry that was worked out rather than written. Its text only names it in errors."""

    parsed: Value

    @classmethod
    def of(cls, expression: Any, text: str, source: Node) -> "Computed":
        return cls(text, source.place, Value.of(expression))


def quoted(node: Node) -> str:
    """The text of an entry, as an error names it."""
    return str(node.value) if isinstance(node, Computed) else shorten(str(node.value))


class Scope:
    """The names that formulas may use: variables, and definitions that are parsed when first needed."""

    def __init__(self, variables: list[str], definitions: Mapping[str, Node]) -> None:
        self.symbols: dict[str, Any] = {}
        self._definitions = {canonical(name): node for name, node in definitions.items()}
        self._values: dict[str, Value] = {}
        self._open: list[str] = []
        self.nesting = 0
        self.tables: dict[str, Lookup] = {}
        self.table_calls: list[tuple[Lookup, list[Any], Node]] = []  # with their arguments and places
        self.used: set[str] = set()  # the names that formulas refer to
        self.signals = {"t"}  # the variables on which a prime can only mean a derivative
        self.homes = "parameters or define"  # where an unknown name could be declared
        self.declare(variables)

    def declare(self, variables: list[str]) -> None:
        for name in variables:
            self.symbols[canonical(name)] = symbol = sympy.Symbol(name)
            self._values[canonical(name)] = Value(symbol)

    def knows(self, name: str) -> bool:
        return self.is_declared(name) or canonical(name) in _CONSTANTS

    def is_declared(self, name: str) -> bool:
        return canonical(name) in self._values or canonical(name) in self._definitions

    def with_definitions(self, node: Node) -> list[Node]:
        """The node, and the definitions that it names."""
        names = re.findall(NAME, canonical(node.value)) if isinstance(node.value, str) else []
        return [node, *(self._definitions[name] for name in dict.fromkeys(names) if name in self._definitions)]

    def parse(self, node: Node) -> Value:
        """The value of a formula that must be a scalar."""
        if isinstance(node, Computed):
            return node.parsed
        text = node.text("a number or a formula")
        value = self.evaluate(node)
        if not isinstance(value.content, Fraction | sympy.Basic):
            raise node.error(f"{shorten(text)} is a {value.content} matrix", "Write one number or formula here.")
        return value

    def evaluate(self, node: Node) -> Value:
        text = tidy(node.text("a number or a formula"))
        if _SIGNED_NUMBER.fullmatch(text) and math.isfinite(float(text)):
            return Value(_literal(text))
        return Parser(text, node, self).whole()

    def formula(self, node: Node, allowed: list[str], what: str) -> Any:
        """A SymPy expression in the allowed variables."""
        expression = self.parse(node).symbolic
        strangers = sorted({symbol.name for symbol in expression.free_symbols} - set(allowed))
        if strangers:
            remedy = f"It may use {', '.join(allowed)} and constants." if allowed else "Use numbers and constants."
            if what == "a matrix entry":
                remedy += " To let a state or time in, declare a parameter with a schedule."
            elif what == "an equation":
                remedy += " To let time in, declare a disturbance, or a parameter with a schedule."
            raise node.error(f"{what} cannot depend on '{strangers[0]}'", remedy)
        return expression

    def number(self, node: Node) -> float:
        value = self.parse(node)
        return float(value.content) if value.is_constant else float(self.formula(node, [], "this number"))

    def lookup(self, name: str, user: Node) -> Value:
        """The value of a name. A definition is parsed at its first use; `user` is the node that errors blame."""
        name = canonical(name)
        if name not in self._values and name in self._definitions:
            if name in self._open:
                raise user.error(f"the definitions form a circle: {' → '.join([*self._open, name])}", "Break it.")
            self._open.append(name)
            self._values[name] = self.evaluate(self._definitions[name])
            self._open.pop()
        if name in self._values:
            return self._values[name]
        if name in self.tables:
            raise user.error(f"the table '{name}' has no argument", f"Write {name}(...).")
        if name in _CONSTANTS:
            if name.upper() in (*self._values, *self._definitions):
                warnings.warn(f"{user.place}: '{name}' is the constant here, not your '{name.upper()}'.", stacklevel=2)
            return Value(Fraction(_CONSTANTS[name]))
        if name.lower() in _FUNCTIONS:
            raise user.error(f"the function '{name}' has no argument", f"Write {name}(...).")
        if name in ("np", "numpy", "math", "sp", "sympy"):
            raise user.error(f"unknown name '{name}'", f"Leave out '{name}.': write cos(x) or pi.")
        raise user.error(f"unknown name {shorten(name)}", self._remedy_for_unknown(name))

    def _remedy_for_unknown(self, name: str) -> str:
        own = [known for known in (*self._values, *self._definitions) if known != "t"]
        near = [known for known in own if min(len(known), len(name)) > _SHORT_NAME]
        near += [known for known in (*own, "pi") if known.lower() == name.lower()]
        if hint := _CUSTOMARY.get(name) or suggest(name, near, " ").strip():
            return f"{hint} If it is a name of your own, declare it under {self.homes}."
        return f"Declare it under {self.homes}."


class Parser:
    """A recursive-descent parser of one scalar formula.

    sum = product {± product};  product = signed {*/ signed};  signed = {±} primary [^ signed]
    """

    def __init__(self, text: str, node: Node, scope: Scope) -> None:
        self.text, self.node, self.scope = text, node, scope
        self.tokens, self.position = [*_TOKEN.findall(text), ""], 0

    def error(self, cause: str, remedy: str) -> InputError:
        return self.node.error(f"{cause} in {shorten(self.text)}", remedy)

    def source(self, first: int, end: int) -> str:
        """The text of the tokens from `first` up to `end`."""
        spans = [match.span() for match in _TOKEN.finditer(self.text)]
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
        token = self.tokens[self.position]
        if not token:
            return self.error("a value is missing at the end", "Complete the formula.")
        if token == ",":
            return self.error("unexpected ','", "Write decimals with a point, and lists in [brackets].")
        if token == ":":
            return self.error("there are no ranges", "List the values with commas.")
        if token == "." and (following := self.tokens[self.position + 1]) in ("T", "'", "*", "/", "^"):
            return self.error(f"there is no .{following}", _TRANSPOSE if following in "T'" else _ENTRYWISE)
        if token in "ᵀ⊤@":
            return self.error(f"there is no {token}", "Write * for a product." if token == "@" else _TRANSPOSE)
        if token == "[":
            return self.error("there are no indices", "Give each entry a name of its own, and use that name alone.")
        if token in "<>":
            return self.error("there are no comparisons", "Write step(t - 1) for what is 1 from t = 1 on.")
        if token == "(" or token[-1].isalnum():
            return self.error(
                f"no operator before {shorten(token)}",
                "Write * for a product, or a comma between entries. A matrix stands in [brackets].",
            )
        return self.error(f"unexpected {shorten(token)}", "A formula has numbers, names, + - * / ^ and function calls.")

    def sum(self) -> Value:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else Value(-term.content, term.size, term.depth))
        return self.fold(operator.add, sympy.Add, terms)

    def product(self) -> Value:
        factors = [self.signed()]
        while symbol := self.take("*", "/"):
            factor = self.signed()
            if symbol == "*":
                factors.append(factor)
            elif factor.is_constant and all(earlier.is_constant for earlier in factors):
                factors = [self.fold(operator.truediv, None, [self.fold(operator.mul, None, factors), factor])]
            else:
                factors.append(self.power(factor, Value(Fraction(-1))))
        return self.multiplied(factors)

    def multiplied(self, factors: list[Value]) -> Value:
        return self.fold(operator.mul, _product, factors)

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
        return Value(-value.content, value.size, value.depth) if negative else value

    def exponent(self, base: Value) -> Value:
        return self.signed(is_exponent=True)

    def primed(self, value: Value) -> Value:
        """The value with the primes that follow it. Only matrices have any."""
        return value

    def too_deep(self) -> InputError:
        return self.error(f"brackets and definitions nest more than {2 * limits.NESTING} deep", "Flatten the formula.")

    def primary(self) -> Value:
        token = self.tokens[self.position]
        if self.take("("):
            value = self.sum()
            if not self.take(")"):
                raise self.unexpected()
            return value
        if _SIGNED_NUMBER.fullmatch(token):
            self.position += 1
            return self.checked(Value(_literal(token) if math.isfinite(float(token)) else math.inf))
        if not re.fullmatch(NAME, token):
            raise self.unexpected()
        self.position += 1
        self.scope.used.add(canonical(token))
        return self.call(token) if self.take("(") else self.scope.lookup(token, self.node)

    def call(self, written: str) -> Value:
        if table := self.scope.tables.get(canonical(written)):
            return self.table_value(table, self.arguments())
        name = _SYNONYMS.get(written.lower(), written.lower())
        if name.endswith("d") and name[:-1] in ("sin", "cos", "tan"):  # the near name would change the unit
            raise self.error(f"there is no {name}(...)", f"Angles are in radians: write {name[:-1]}(x*pi/180).")
        if name in ("asind", "acosd", "atand", "atan2d"):
            raise self.error(f"there is no {name}(...)", f"Angles are in radians: write {name[:-1]}(...)*180/pi.")
        if name in ("transpose", "ctranspose"):
            raise self.error(f"there is no {name}(...)", _TRANSPOSE)
        if name not in _FUNCTIONS and self.scope.knows(written):  # a near function would be another model
            raise self.error(
                f"{shorten(written)} is no function",
                f"For a product write {written}*(...). For its value at this time or step, write {written} alone.",
            )
        if name not in _FUNCTIONS:
            product = f"For a product write {written}*(...). The functions are {', '.join(sorted(_FUNCTIONS))}."
            known = [*_FUNCTIONS, *MATRIX_FUNCTIONS, *self.scope.tables]
            raise self.error(f"unknown function {shorten(written)}", suggest(written, known, product))
        args, wanted = self.arguments(), _FUNCTIONS[name]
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
        if not all(isinstance(arg.content, Fraction | sympy.Basic) for arg in args):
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

    def function(self, name: str, args: list[Value]) -> Value:
        x = args[0]
        if name in ("sqrt", "pow"):
            return self.power(x, args[1] if name == "pow" else Value(Fraction(1, 2)))
        if name in ("sec", "csc"):
            return self.power(self.function("cos" if name == "sec" else "sin", args), Value(Fraction(-1)))
        if name == "cot":
            return self.fold(operator.mul, _product, [self.function("cos", args), self.function("csc", args)])
        if name in ("log10", "log2"):
            return self.fold(
                operator.mul, _product, [self.function("log", args), Value(Fraction(1 / math.log(int(name[3:]))))]
            )
        if name in FOLDS:
            return reduce(lambda a, b: self.fold(FOLDS[name], sympy.Function(name), [a, b]), args)
        if x.is_constant:
            with np.errstate(all="ignore"):
                return self.checked(Value(float(UNARY[name](np.array(float(x.content))))))
        return self.checked(Value(sympy.Function(name)(x.content), x.size + 1, x.depth + 1))

    def power(self, base: Value, exponent: Value) -> Value:
        if not exponent.is_constant:
            return self.function("exp", [self.fold(operator.mul, _product, [exponent, self.function("log", [base])])])
        if base.is_constant and exponent.content.denominator == 1 and abs(exponent.content) <= 16:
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
        exact = isinstance(number, Fraction) and number.denominator.bit_length() < 2000
        return Value(number if exact else Fraction(float(number)))


def _literal(text: str) -> Fraction:
    return Fraction(text) if len(text) < 100 and float(text) else Fraction(float(text))


_FUNCTIONS = dict.fromkeys([*UNARY.keys() - {"sinc", "sinc_slope"}, "sqrt", "sec", "csc", "cot", "log10", "log2"], 1)
_FUNCTIONS |= dict.fromkeys(["min", "max", "atan2", "pow"], 2)


def is_function(name: str) -> bool:
    return _SYNONYMS.get(name.lower(), name.lower()) in _FUNCTIONS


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


_SINC = sympy.Function("sinc")


def require_balance(node: Node) -> None:
    """Raises an error if a formula's round brackets do not match, as when YAML has split it at a comma."""
    if isinstance(node.value, str) and node.value.count("(") != node.value.count(")"):
        if re.search(rf"\b({'|'.join(MATRIX_FUNCTIONS)})\(", node.value):
            raise node.error(
                f"the brackets in {shorten(node.value)} do not match",
                f"In a list or {{...}}, YAML splits a call at its commas, so quote it. {MATRIX_HINT}",
            )
        raise node.error(
            f"the brackets in {shorten(node.value)} do not match",
            'Close them. In a list or {...}, YAML splits a call at its commas, so quote it: "max(a, b)".',
        )
