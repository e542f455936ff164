"""Exact cancellation in a formula of the parameters. Interval bounds cannot see that p/(1 + p) − 1 + 1/(1 + p) is 0."""

import math
from functools import cache
from typing import Any

import sympy

from pclpv.functions.intervals import Enclosure
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.symbolic import HALF, INVERSES, name_of, rational

_MOST_NODES = 3000
_MOST_TERMS = 3000
_sin, _cos = sympy.Function("sin"), sympy.Function("cos")


def cancelled(formula: Any, domain: Domain) -> Any:
    """The same function on the range, over one denominator and multiplied out, unless that would be too long."""

    @cache
    def nodes(part: Any) -> int:
        return 1 + sum(map(nodes, part.args))

    @cache
    def plain(part: Any) -> Any:
        if not part.args or hasattr(part, "tree"):
            return part
        return _by_identities(part.func(*map(plain, part.args)), domain)

    if formula.is_Number or nodes(formula) > _MOST_NODES:
        return formula
    numerator, denominator = plain(formula).as_numer_denom()
    for rewritten in (_without_cosine_squares, _with_numbers_for_roots):
        if _terms(numerator) > _MOST_TERMS:
            return formula
        numerator = rewritten(sympy.expand(numerator))
    result = numerator / denominator
    return formula if result.has(sympy.I, sympy.zoo, sympy.nan) else result


def _by_identities(part: Any, domain: Domain) -> Any:
    """A call rewritten by an identity, such as tan = sin/cos, into terms that SymPy can cancel."""
    if not part.is_Function:
        return part
    name, x = name_of(part), part.args[0]
    inner = name_of(x) if x.is_Function else ""
    if INVERSES.get(inner) == name or (name, inner) == ("log", "exp"):
        return x.args[0]
    if (name, inner) in (("cos", "asin"), ("sin", "acos")):
        return (1 - x.args[0] ** 2) ** HALF
    if name in ("sin", "cos") and inner == "atan":
        return (x.args[0] if name == "sin" else 1) / (1 + x.args[0] ** 2) ** HALF
    if name == "tan":
        return _by_identities(_sin(x), domain) / _by_identities(_cos(x), domain)
    if name == "power":
        return _with_signs_known(x, part.args[1], domain)
    if name == "abs" and (sign := _sign(x, domain)):
        return sign * x
    return part


def _with_signs_known(base: Any, exponent: Any, domain: Domain) -> Any:
    """The power of a product, as the product of the powers if no factor is negative on the range."""
    factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(base)]
    if all(_sign(each, domain) > 0 for each, _ in factors):
        return sympy.Mul(*(_root(each, power * exponent) for each, power in factors))
    return base**exponent


def _root(base: Any, exponent: Any) -> Any:
    """The power, in floating point if the base is a number, which SymPy would factorise."""
    return rational(float(base) ** float(exponent)) if base.is_Number else base**exponent


def _sign(formula: Any, domain: Domain) -> int:
    """1 if bounds show that it is never negative, −1 if never positive, and otherwise 0."""
    least, most = Enclosure(domain.low[None], domain.high[None])(domain.lower(formula))
    return 1 if least[0] >= 0 else -1 if most[0] <= 0 else 0


def _without_cosine_squares(formula: Any) -> Any:
    squares = [power for power in formula.atoms(sympy.Pow) if power.base.func == _cos and power.exp == 2]
    return formula.xreplace({power: 1 - _sin(*power.base.args) ** 2 for power in squares})


def _with_numbers_for_roots(formula: Any) -> Any:
    roots = [power for power in formula.atoms(sympy.Pow) if power.base.is_Number and power.base > 0]
    return formula.xreplace({power: _root(*power.args) for power in roots})


def _terms(formula: Any) -> int:
    """An upper bound on the number of terms of the formula, or of any argument in it, once multiplied out."""
    counts = list(map(_terms, formula.args))
    if formula.is_Add:
        return sum(counts)
    if formula.is_Pow:
        power = math.ceil(abs(formula.exp))
        return math.comb(min(counts[0], _MOST_TERMS) + power, power) if counts[0] > 1 else 1
    return math.prod(counts)
