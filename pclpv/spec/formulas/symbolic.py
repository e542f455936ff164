"""Values and derivatives of parsed formulas, whose elementary functions SymPy sees as opaque."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from pclpv.base.arrays import EPS
from pclpv.functions.derivatives import SLOPES
from pclpv.functions.expression import FOLDS, UNARY
from pclpv.spec.formulas.lookups import call_text, is_lookup, look_up, slope

HALF = sympy.Rational(1, 2)
JUMPS = ("sign", "step")
KINKS = ("abs", "min", "max", *JUMPS)
INVERSES = {"asin": "sin", "acos": "cos", "atan": "tan", "asinh": "sinh", "acosh": "cosh", "atanh": "tanh"}
INVERSES["log"] = "exp"
_NUMERIC: dict[str, Callable[..., Any]] = UNARY | FOLDS | {"power": np.power}
_NUMERIC |= {"sinhc": lambda x: np.sinh(x) / x if x else 1.0, "tanhc": lambda x: np.tanh(x) / x if x else 1.0}


class Undefined(ArithmeticError):
    """A formula has no finite real value at the given point."""


def name_of(expression: Any) -> str:
    return "lookup" if is_lookup(expression) else str(expression.func.__name__).lower()


def rational(number: float) -> Any:
    return sympy.Rational(*Fraction(number).as_integer_ratio())


def text_of(expression: Any) -> str:
    """The formula as text for people, with numbers rounded to six digits."""
    short = {n: sympy.Float(n, 15) for n in expression.atoms(sympy.Rational) if not n.is_Integer or abs(n) >= 10**6}
    return str(_Printer().doprint(expression.xreplace(short))).replace("**", "^")


class _Printer(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.6g}"

    def _print_Function(self, call: Any) -> str:
        if is_lookup(call):
            return call_text(call.table, list(map(self._print, call.args)))
        if name_of(call) == "power" and call.args[1] == 0.5:
            return f"sqrt({self._print(call.args[0])})"
        return str(super()._print_Function(call)).replace("power(", "pow(")


def call(name: str, *args: Any) -> Any:
    """The function of its arguments, as a number if they are numbers."""
    if name == "power":
        args = args[0], sympy.Rational(args[1])
        if args[1].is_Integer:
            return args[0] ** args[1]
    if not all(arg.is_Rational for arg in args):
        return sympy.Function(name)(*args)
    if name in ("abs", "min", "max"):
        return abs(args[0]) if name == "abs" else (min if name == "min" else max)(args)
    with np.errstate(all="ignore"):
        value = float(_NUMERIC[name](*(np.float64(arg) for arg in args)))
    if not math.isfinite(value):
        raise Undefined
    if name in ("sin", "cos", "tan") and abs(value) <= 2 * EPS * min(abs(args[0]), 1e3):
        return sympy.S.Zero  # sin(pi) misses 0 only because pi was rounded
    return rational(value)


class Substitution:
    """Puts values in place of symbols, and works out what becomes constant."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self._known = dict(values)

    def __call__(self, expression: Any) -> Any:
        if expression not in self._known:
            args = tuple(map(self, expression.args))
            if args == expression.args:
                value = expression
            elif is_lookup(expression):
                value = look_up(expression.table, args)
            elif expression.is_Function:
                value = call(name_of(expression), *args)
            else:
                value = expression.func(*args)
            if value.is_number and not value.is_Rational:
                raise Undefined
            self._known[expression] = value
        return self._known[expression]


_SLOPES_OF_FORMULAS = SLOPES | {
    "cbrt": lambda x, f, call: f**-2 / 3,
    "erf": lambda x, f, call: call("exp", -(x**2)) * rational(2 / math.sqrt(math.pi)),
    "sign": lambda x, f, call: 0,
    "step": lambda x, f, call: 0,
    "sinc": lambda x, f, call: (call("cos", x) - f) / x,
    "power": lambda x, f, call: f.args[1] * call("power", x, f.args[1] - 1),
    "pow": lambda x, f, call: f.exp * x ** (f.exp - 1),
}


def without_extremum(expression: Any) -> Any:
    """A call of min or max, rewritten with abs."""
    a, b = expression.args
    return (a + b + (1 if name_of(expression) == "max" else -1) * call("abs", a - b)) / 2


def derivative_at(expression: Any, symbol: Any, at: Substitution) -> Any:
    """∂expression/∂symbol at a point. At a kink it is the mean of both sides; at a table's knot, the upper one."""
    if symbol not in expression.free_symbols or expression == symbol:
        return sympy.Integer(expression == symbol)
    if hasattr(expression, "inverse_of_block"):
        return expression.slope(lambda entry: derivative_at(entry, symbol, at))
    name, args = name_of(expression), expression.args
    if name in ("min", "max"):
        return derivative_at(without_extremum(expression), symbol, at)
    slopes = [derivative_at(arg, symbol, at) for arg in args]
    if name == "add":
        return sympy.Add(*slopes)
    if name == "mul":
        values = list(map(at, args))
        return sympy.Add(*(sympy.Mul(*values[:k], own, *values[k + 1 :]) for k, own in enumerate(slopes)))
    if name == "lookup":
        values = list(map(at, args))
        return sympy.Add(*(slope(expression.table, k, values) * inner for k, inner in enumerate(slopes) if inner != 0))
    if name == "atan2":
        y, x = map(at, args)
        return at((x * slopes[0] - y * slopes[1]) / (x**2 + y**2))
    if name == "sinc" and at(args[0]) == 0:
        return sympy.S.Zero
    return at(sympy.sympify(_SLOPES_OF_FORMULAS[name](args[0], expression, call))) * slopes[0]


def affine_parts(expression: Any, symbols: list[Any]) -> tuple[Any, list[Any]] | None:
    """(c, [a]) with expression = c + Σ a·symbol, where c and a are free of the symbols; None if there are none."""
    chosen = set(symbols)

    def split(part: Any) -> dict[Any, Any] | None:
        if part in chosen or not part.free_symbols & chosen:
            return {part: sympy.S.One} if part in chosen else {None: part}
        own = [arg for arg in part.args if arg.free_symbols & chosen]
        if part.is_Add:
            terms = [split(arg) for arg in part.args]
            if None in terms:
                return None
            return {key: sympy.Add(*(t.get(key, 0) for t in terms if t)) for t in terms if t for key in t}
        if part.is_Mul and len(own) == 1 and (inner := split(own[0])):
            rest = [arg for arg in part.args if arg is not own[0]]
            return {key: sympy.Mul(*rest, value) for key, value in inner.items()}
        return None

    parts = split(expression)
    return parts and (parts.get(None, sympy.S.Zero), [parts.get(symbol, sympy.S.Zero) for symbol in symbols]) or None
