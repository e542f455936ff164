"""From SymPy expressions to what NumPy evaluates: expression trees, and sums over features."""

import math
from collections import defaultdict
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from pclpv.base.arrays import Array
from pclpv.functions.derivatives import derivative
from pclpv.functions.expression import Expression, constant, lookup, variable
from pclpv.functions.features import Feature
from pclpv.functions.quotients import Quotient, mark_quotients
from pclpv.spec.formulas.lookups import is_lookup

# Past these, a polynomial is kept whole as an atom: expanded, it would be slow and would cancel badly.
_MOST_TERMS = 2000
_HIGHEST_DEGREE = 16
_HALVINGS = 12  # sinh overflows past 710, and at 710/2¹² six terms of its series are exact to rounding
_SWAMPING = 1e9  # a power so much larger than another term would round that away, even where it is small itself

_Term = tuple[tuple[int, ...], tuple[int, ...]]  # powers and atom numbers
_Sum = dict[_Term, Fraction]


class Lowering:
    """Converts expressions in the named variables, which become columns in that order."""

    def __init__(self, names: list[str]) -> None:
        self._trees = {sympy.Symbol(name): variable(k) for k, name in enumerate(names)}

    def __call__(self, expression: Any) -> Expression:
        if expression not in self._trees:
            name = expression.func.__name__.lower()
            if expression.is_Number:
                tree = constant(_fraction(expression))
            elif hasattr(expression, "tree"):
                tree = expression.tree
            elif is_lookup(expression):
                tree = lookup(expression.table, list(map(self, expression.args)))
            elif hasattr(expression, "lowered"):
                tree = expression.lowered(self)
            elif name == "mul" and (entries := list(filter(_is_entry_of_inverse, expression.args))):
                # They have no 0/0, and stay out of any quotient.
                rest = sympy.Mul(*(factor for factor in expression.args if factor not in entries))
                tree, name = Expression("mul", tuple(map(self, [*entries, rest]))), "product"
            elif name in ("sinhc", "tanhc"):
                tree = (_sinhc if name == "sinhc" else _tanhc)(self(expression.args[0]))
            elif name == "secant":
                tree = self._secant(*expression.args)
            elif name in ("pow", "power"):
                tree = self(expression.args[0]) ** _fraction(expression.args[1])
            else:
                tree = Expression(name, tuple(map(self, expression.args)))
            self._trees[expression] = mark_quotients(tree) if name == "mul" else tree
        return self._trees[expression]

    def _secant(self, f: Any, x: Any, at: Any) -> Expression:
        """(f(x) − f(at))/(x − at), for a number `at`, which the proof bounds by f'."""
        rise = self(f) - self(f.xreplace({x: at}))
        written = rise * self(x - at) ** -1
        column = self(x).data
        quotient = Quotient(column, _fraction(at), 1, written, rise, derivative(self(f), column))
        return Expression("quotient", (written,), quotient)


def tabulated(label: str, tree: Expression, names: list[str]) -> Any:
    """A SymPy function of the parameters that stands for a ready Expression of them."""
    function = type(f"table_{label}", (sympy.Function,), {"tree": tree})
    return function(*(sympy.Symbol(names[k]) for k in sorted(tree.variables)))


def _sinhc(x: Expression) -> Expression:
    """sinh(x)/x with no 0/0, from sinh x = 2 sinh(x/2) cosh(x/2)."""
    square, series = (x * 0.5**_HALVINGS) ** 2, constant(0)
    for k in reversed(range(6)):
        series = series * square + 1 / math.factorial(2 * k + 1)
    return Expression("mul", (series, *((x * 0.5**k).apply("cosh") for k in range(1, _HALVINGS + 1))))


def _tanhc(x: Expression) -> Expression:
    """tanh(x)/x with no 0/0, from tanh x = 2 tanh(x/2)/(1 + tanh²(x/2))."""
    parts = [x * 0.5**k for k in range(1, _HALVINGS + 1)]
    factors = (parts[-1].apply("cosh"), *(part.apply("tanh") ** 2 + 1 for part in parts))
    return _sinhc(parts[-1]) * Expression("mul", factors) ** -1


class Expansion:
    """Writes expressions as sums over features, in exact arithmetic, so that each coefficient is rounded once."""

    def __init__(self, names: list[str], low: Array, high: Array) -> None:
        self._lower = Lowering(names)
        self._none = (0,) * len(names)
        self._atoms: dict[Expression, int] = {}
        self._sums: dict[Any, _Sum] = {}
        for k, name in enumerate(names):
            linear = tuple(int(j == k) for j in range(len(names)))
            centre, radius = Fraction((low[k] + high[k]) / 2), Fraction((high[k] - low[k]) / 2)
            self._sums[sympy.Symbol(name)] = {(self._none, ()): centre, (linear, ()): radius}

    def __call__(self, expression: Any) -> dict[Feature, float]:
        terms, atoms = self._expand(expression), list(self._atoms)
        return {
            Feature(powers, tuple(atoms[k] for k in numbers)): float(c) for (powers, numbers), c in terms.items() if c
        }

    def _expand(self, expression: Any) -> _Sum:
        if expression.is_Number:
            return {(self._none, ()): _fraction(expression)}
        if expression not in self._sums:
            self._sums[expression] = self._split(expression) or self._atom(expression)
        return self._sums[expression]

    def _split(self, expression: Any) -> _Sum | None:
        """The expansion of a sum, a product or a whole power, or None if the expression is to stay one atom."""
        if expression.is_Add:
            total: _Sum = defaultdict(Fraction)
            least = min(filter(None, (_size(self._expand(part)) for part in expression.args)), default=0)
            for part in expression.args:
                terms = self._expand(part)
                swamps = _size(terms) > _SWAMPING * least and any(sum(powers) > 1 for powers, _ in terms)
                for term, coefficient in (self._atom(part) if swamps else terms).items():
                    total[term] += coefficient
            return total
        if expression.is_Mul:
            # x log(x) and (1 − cos x)/x are bounded, but their factors are not: such factors stay together.
            risky = set().union(*(factor.free_symbols for factor in expression.args if _may_blow_up(factor)))
            together = [
                factor for factor in expression.args if factor.free_symbols & risky and not _is_entry_of_inverse(factor)
            ]
            sums = [self._expand(factor) for factor in expression.args if factor not in together]
            return _multiply([*sums, self._atom(sympy.Mul(*together))] if together else sums)
        if expression.is_Pow and 0 < expression.exp <= _HIGHEST_DEGREE:
            base = self._expand(expression.base)
            return None if any(atoms for _, atoms in base) else _multiply([base] * int(expression.exp))
        return None

    def _atom(self, expression: Any) -> _Sum:
        number = self._atoms.setdefault(self._lower(expression), len(self._atoms))
        return {(self._none, (number,)): Fraction(1)}


def _size(terms: _Sum) -> Fraction:
    return sum(map(abs, terms.values()), Fraction(0))


def _fraction(number: Any) -> Fraction:
    return Fraction(number.p, number.q)


def _is_entry_of_inverse(expression: Any) -> bool:
    return hasattr(expression, "inverse_of_block")


def _may_blow_up(expression: Any) -> bool:
    name = expression.func.__name__.lower()
    if name in ("pow", "power") and expression.args[1] < 0 or name in ("log", "tan", "atanh"):
        return True
    return any(map(_may_blow_up, expression.args))


def _multiply(sums: list[_Sum]) -> _Sum | None:
    def times(left: _Sum | None, right: _Sum) -> _Sum | None:
        if left is None or len(left) * len(right) > 10 * _MOST_TERMS:
            return None
        product: _Sum = defaultdict(Fraction)
        for (powers, atoms), a in left.items():
            for (more_powers, more_atoms), b in right.items():
                product[tuple(map(int.__add__, powers, more_powers)), tuple(sorted(atoms + more_atoms))] += a * b
        too_large = len(product) > _MOST_TERMS or max(max(powers) for powers, _ in product) > _HIGHEST_DEGREE
        return None if too_large else product

    first: _Sum | None = sums[0]
    return reduce(times, sums[1:], first)
