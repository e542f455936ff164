"""Exact differences: f(x) − f(x₀) = Σ_j slope_j(x) (x_j − x₀_j), with slopes that have no 0/0 wherever that can be."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import sympy

from pclpv.spec.formulas.lookups import chords
from pclpv.spec.formulas.symbolic import (
    HALF,
    INVERSES,
    JUMPS,
    KINKS,
    Substitution,
    Undefined,
    call,
    name_of,
    rational,
    without_extremum,
)

Slopes = dict[Any, Any]  # by state

_HIGHEST_ROOT = 6  # a power p/q is a quotient of sums with p and q terms
_TINY = sympy.Rational(1, 10**100)
_STEP = sympy.Rational(1, 2**16)  # of a central difference
_STEEP = (*KINKS, "power", "cbrt")  # their slopes may jump or have no bound where they vanish


class Jump(ArithmeticError):
    """A formula jumps at the trim, so that no bounded slope exists."""


def _geometric(a: Any, b: Any, k: int) -> Any:
    """The quotient (aᵏ − bᵏ)/(a − b), as a sum."""
    if k < 0:
        return -_geometric(a, b, -k) * a**k * b**k
    return sympy.Add(*(a**i * b ** (k - 1 - i) for i in range(k)))


def _of_power(a: Any, b: Any, exponent: Any) -> Any:
    if b == 0:
        return call("power", a, exponent - 1)
    if exponent.q <= _HIGHEST_ROOT:
        roots = [call("power", x, sympy.Rational(1, exponent.q)) for x in (a, b)]
        return _geometric(roots[0], roots[1], exponent.p) / _geometric(roots[0], roots[1], exponent.q)
    logarithms = [exponent * call("log", x) for x in (a, b)]
    return exponent * _chord("exp", *logarithms) * _chord("log", a, b)


def _apart(a: Any, b: Any) -> Any:
    """|a| + |b| as a divisor. It is kept above 0, since a trim that moves may pass through 0."""
    total = call("abs", a) + call("abs", b)
    return total if b.is_Number else call("max", total, _TINY)


def _of_abs(a: Any, b: Any) -> Any:
    if b == 0:
        return call("sign", a)
    ratio = (a + b) / _apart(a, b)
    return ratio if b.is_Number else call("max", -sympy.S.One, call("min", sympy.S.One, ratio))  # for its bounds


# (f(a) − f(b))/(a − b), from the midpoint and half the distance. sinhc(x) is sinh(x)/x.
_BY_HALVES: dict[str, Callable[[Any, Any], Any]] = {
    "sin": lambda middle, half: call("cos", middle) * call("sinc", half),
    "cos": lambda middle, half: -call("sin", middle) * call("sinc", half),
    "exp": lambda middle, half: call("exp", middle) * call("sinhc", half),
    "sinh": lambda middle, half: call("cosh", middle) * call("sinhc", half),
    "cosh": lambda middle, half: call("sinh", middle) * call("sinhc", half),
}


def _fenced(name: str, a: Any, b: Any) -> Any:
    """(f(a) − f(b))/(a − b), clipped to Taylor's bounds about the midpoint's slope, so that it is defined at a = b."""
    middle, square = (a + b) * HALF, (a - b) ** 2
    if name == "erf":
        slope, doubt = call("exp", -(middle**2)) * rational(2 / math.sqrt(math.pi)), 0
    else:
        slope, doubt = (call(name, middle + _STEP) - call(name, middle - _STEP)) / (2 * _STEP), _STEP**2
    reach = square / 10 + doubt  # the bound is (a − b)²/24 times the third derivative, which is below 2.3
    quotient = (call(name, a) - call(name, b)) * (a - b) / call("max", square, _TINY)
    return call("max", slope - reach, call("min", slope + reach, quotient))


def _chord(name: str, a: Any, b: Any) -> Any:
    """(f(a) − f(b))/(a − b) for the named function f."""
    if name in ("sin", "sinh") and b == 0:
        return call(f"{name}c", a)
    if name in _BY_HALVES:
        return _BY_HALVES[name]((a + b) * HALF, (a - b) * HALF)
    if name == "tan":
        return call("sinc", a - b) / (call("cos", a) * call("cos", b))
    if name == "tanh":
        return call("tanhc", a - b) * (1 - call(name, a) * call(name, b))
    if name in ("erf", "sinc"):
        return _fenced(name, a, b)
    if name in INVERSES:
        return 1 / _chord(INVERSES[name], call(name, a), call(name, b))
    if name == "cbrt":
        return 1 / _geometric(call(name, a), call(name, b), 3)
    if name in JUMPS:
        if b == 0:
            raise Jump(name)
        return call("abs", call(name, a) - call(name, b)) / (call("abs", a) + call("abs", b))
    assert name == "abs"
    return _of_abs(a, b)


class Differences:
    """Slopes about one trim.

    In a product, the factors that come first stay in the slopes as they are, and those that come last leave at their
    values at the trim. So the order decides which states need a range, and which column gets the product. Last comes a
    factor with a state that has no range; failing that, one that vanishes at the trim; failing that, the one with the
    state that is first in `priority`.
    """

    def __init__(self, trim: Mapping[Any, Any], ranged: Set[Any], priority: Sequence[Any]) -> None:
        self.trim, self.ranged, self.priority = trim, ranged, priority
        self.at_trim = Substitution(trim)
        self.had_choice = False
        self._known: dict[Any, Slopes] = {state: {state: sympy.S.One} for state in trim}

    def __call__(self, expression: Any) -> Slopes:
        if expression not in self._known:
            self._known[expression] = self._slopes(expression) if self._states(expression) else {}
        return self._known[expression]

    def _states(self, expression: Any) -> set[Any]:
        return expression.free_symbols & self.trim.keys()

    def _slopes(self, expression: Any) -> Slopes:
        name, args = name_of(expression), expression.args
        if name == "add":
            return _total([self(term) for term in args])
        if name == "mul":
            return self._of_product(list(args))
        if name in ("min", "max"):
            return self(without_extremum(expression))
        if name == "lookup":
            factors = chords(expression.table, args, list(map(self.at_trim, args)))
            return _total([_scaled(self(arg), factor) for arg, factor in zip(args, factors, strict=True)])
        is_fixed = all(self.trim[state].is_Number for state in self._states(expression))
        if name in ("erf", "sinc", "atan2", "tanh") and is_fixed:
            return self._by_secants(expression)
        if name == "atan2":
            return self._of_angle(expression)
        a, b = args[0], self.at_trim(args[0])
        self.at_trim(expression)  # it must have a value there
        if name == "pow":
            return _scaled(self(a), _geometric(a, b, int(args[1])))
        return _scaled(self(a), _of_power(a, b, args[1]) if name == "power" else _chord(name, a, b))

    def _of_angle(self, angle: Any) -> Slopes:
        """The slopes of θ = atan2(y, x), from r r₀ sin(θ − θ₀) = x₀ (y − y₀) − y₀ (x − x₀)."""
        (y, x), (y0, x0) = angle.args, map(self.at_trim, angle.args)
        radii = call("power", x**2 + y**2, HALF) * call("power", x0**2 + y0**2, HALF)
        scale = 1 / (radii * call("sinc", angle - self.at_trim(angle)))
        return _total([_scaled(self(y), x0 * scale), _scaled(self(x), -y0 * scale)])

    def _by_secants(self, expression: Any) -> Slopes:
        """The slopes as difference quotients, taking one state after another to a constant trim."""
        slopes = {}
        for state in (state for state in self.priority if state in expression.free_symbols):
            if state in expression.free_symbols:
                slopes[state] = sympy.Function("secant")(expression, state, self.trim[state])
                expression = Substitution({state: self.trim[state]})(expression)
        return slopes

    def _of_product(self, factors: list[Any]) -> Slopes:
        fixed = [factor for factor in factors if not self._states(factor)]
        moving = sorted((factor for factor in factors if factor not in fixed), key=self._lateness)
        mixed = [factor for factor in moving if self._is_mixed(factor)]
        if len(mixed) == 1 and len(moving) > 1:  # each term of it may belong in another column
            rest = [factor for factor in factors if factor is not mixed[0]]
            return _total([self(sympy.Mul(*rest, term)) for term in mixed[0].args])
        self.had_choice |= len(moving) > 1 and len(set().union(*map(self._states, moving))) > 1
        parts, after = [], sympy.S.One
        while moving and after != 0:
            factor = moving.pop()
            parts.append(_scaled(self(factor), sympy.Mul(*fixed, *moving, after)))
            after *= self.at_trim(factor)
        return _total(parts)

    def _vanishes(self, factor: Any) -> bool:
        try:
            return bool(self.at_trim(factor) == 0)
        except Undefined:
            return False

    def _is_mixed(self, factor: Any) -> bool:
        if not factor.is_Add or self._vanishes(factor):
            return False
        return len({frozenset(states) for term in factor.args if (states := self._states(term))}) > 1

    def _lateness(self, factor: Any) -> tuple[Any, ...]:
        states = self._states(factor)
        calls = {name_of(each) for each in factor.atoms(sympy.Function) if self._states(each)}
        rank = min(map(self.priority.index, states))
        is_gentle = calls.isdisjoint(JUMPS), calls.isdisjoint(_STEEP)
        return bool(states - self.ranged), self._vanishes(factor), is_gentle, -rank, not calls


def _scaled(slopes: Slopes, factor: Any) -> Slopes:
    return {state: factor * slope for state, slope in slopes.items()}


def _total(parts: list[Slopes]) -> Slopes:
    states = dict.fromkeys(state for part in parts for state in part)
    return {state: sympy.Add(*(part[state] for part in parts if state in part)) for state in states}
