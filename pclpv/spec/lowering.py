"""From SymPy expressions to what NumPy evaluates: expression trees, and sums over features."""

from collections import defaultdict
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression, constant, variable
from pclpv.functions.features import Feature
from pclpv.functions.quotients import mark_quotients

# Past these, a polynomial is kept whole as an atom: expanded, it would be slow and would cancel badly.
_MOST_TERMS = 2000
_HIGHEST_DEGREE = 16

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
            elif name in ("pow", "power"):
                tree = self(expression.args[0]) ** _fraction(expression.args[1])
            else:
                tree = Expression(name, tuple(map(self, expression.args)))
            self._trees[expression] = mark_quotients(tree) if name == "mul" else tree
        return self._trees[expression]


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
        if expression.is_Add:
            total: _Sum = defaultdict(Fraction)
            for part in expression.args:
                for term, coefficient in self._expand(part).items():
                    total[term] += coefficient
            return total
        if expression.is_Mul:
            # x log(x) and (1 − cos x)/x are bounded, but their factors are not: such factors stay together.
            risky = set().union(*(factor.free_symbols for factor in expression.args if _may_blow_up(factor)))
            together = [factor for factor in expression.args if factor.free_symbols & risky]
            sums = [self._expand(factor) for factor in expression.args if factor not in together]
            return _multiply([*sums, self._atom(sympy.Mul(*together))] if together else sums)
        if expression.is_Pow and 0 < expression.exp <= _HIGHEST_DEGREE:
            base = self._expand(expression.base)
            return None if any(atoms for _, atoms in base) else _multiply([base] * int(expression.exp))
        return None

    def _atom(self, expression: Any) -> _Sum:
        number = self._atoms.setdefault(self._lower(expression), len(self._atoms))
        return {(self._none, (number,)): Fraction(1)}


def _fraction(number: Any) -> Fraction:
    return Fraction(number.p, number.q)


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
