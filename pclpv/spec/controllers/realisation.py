"""From transfer functions whose coefficients are formulas to the matrix G of (u, xk') = G (signals, xk).

Integrators come first. Each adds to one input as it is, so its gain stands before it and a change of that gain does not
kick the input. A filter of one signal holds that signal's filtered value, with its gain after it, for the same reason.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix


@dataclass(frozen=True)
class Realisation:
    A: Any
    B: Any
    C: Any
    D: Any
    integrators: int

    def entries(self, measurements: int) -> dict[tuple[int, int], Any]:
        """The entries of G that are not zero. The controller's states stand between measurements and references."""
        read, own = self.D.col_join(self.B), self.C.col_join(self.A)
        return dict(sympy.Matrix.hstack(read[:, :measurements], own, read[:, measurements:]).todok())


@dataclass(frozen=True)
class _Part:
    """States that add to the inputs."""

    A: Any
    B: Any
    C: Any


def realise(rows: list[list[Any]], s: Any) -> Realisation:
    """A state-space form of proper transfer functions in s, with a row for each input and a column for each signal."""
    hidden: dict[Any, Any] = {}
    rows = [[with_opaque_parts(each, s, hidden) for each in row] for row in rows]
    symbols = sorted(sympy.Matrix(rows).free_symbols - {s}, key=sympy.default_sort_key)
    field = sympy.QQ.frac_field(*symbols) if symbols else sympy.QQ
    direct, integrating, filters = [], [], []
    for i, row in enumerate(rows):
        fractions = [[sympy.Poly(part, s, domain=field) for part in sympy.fraction(sympy.cancel(each))] for each in row]
        below = reduce(sympy.Poly.lcm, (each for _, each in fractions)).monic()
        through, rests = zip(*((above * below.quo(own)).div(below) for above, own in fractions), strict=True)
        (count,), others = below.terms_gcd()
        at_rest = sympy.Poly(s**count, s, domain=field)
        integrals = [(each * others.invert(at_rest)).rem(at_rest) if count else 0 * each for each in rests]
        filtered = [(each - own * others).quo(at_rest) for each, own in zip(rests, integrals, strict=True)]
        into = sympy.eye(len(rows))[:, i]
        direct.append([each.as_expr() for each in through])
        integrating.append(_observer_form(integrals, at_rest, into))
        filters.append(_filter(filtered, others, into))
    integrating = _shared(integrating)
    parts = [*integrating, *filters]
    matrices = (
        sympy.diag(*(each.A for each in parts)),
        sympy.Matrix.vstack(*(each.B for each in parts)),
        sympy.Matrix.hstack(*(each.C for each in parts)),
        sympy.Matrix(direct),
    )
    shown = {stand_in: part for part, stand_in in hidden.items()}
    A, B, C, D = (M.applyfunc(lambda entry: _tidied(entry).xreplace(shown)) for M in matrices)
    return Realisation(A, B, C, D, sum(each.A.rows for each in integrating))


def with_opaque_parts(formula: Any, s: Any, hidden: dict[Any, Any]) -> Any:
    """The formula with a symbol for each sum or function that is free of s, so that none is multiplied out."""
    if not formula.has(s) and (formula.is_Add or formula.is_Function):
        return hidden.setdefault(formula, sympy.Symbol(f"part {len(hidden)}"))
    return formula.func(*(with_opaque_parts(each, s, hidden) for each in formula.args)) if formula.args else formula


def _tidied(entry: Any) -> Any:
    """A sum of simple terms such as kp + kd/tf, where the denominator allows it."""
    entry = sympy.cancel(entry)
    return sympy.factor(entry) if sympy.denom(entry).is_Add else sympy.expand(entry)


def _observer_form(numerators: list[Any], below: Any, into: Any) -> _Part:
    order = below.degree()
    A = sympy.Matrix(order, order, lambda i, j: int(j == i + 1) - int(j == 0) * below.nth(order - 1 - i))
    B = sympy.Matrix(order, len(numerators), lambda i, j: numerators[j].nth(order - 1 - i))
    return _Part(A, B, into * sympy.eye(1, order))


def _filter(numerators: list[Any], below: Any, into: Any) -> _Part:
    """A stable part. If it filters one fixed combination of the signals, its states are that value and derivatives."""
    order, first = below.degree(), next((each for each in numerators if not each.is_zero), None)
    shares = [sympy.cancel(each.as_expr() / first.as_expr()) for each in numerators] if first else []
    if not first or not all(each.is_Number for each in shares):
        return _observer_form(numerators, below, into)
    A = sympy.Matrix(order, order, lambda i, j: -below.nth(j) if i == order - 1 else int(j == i + 1))
    B = sympy.eye(order)[:, -1] * below.nth(0) * sympy.Matrix([shares])
    return _Part(A, B, into * sympy.Matrix([[first.nth(j) / below.nth(0) for j in range(order)]]))


def _shared(chains: list[_Part]) -> list[_Part]:
    """The chains, with one integrator for inputs that integrate the same error: nothing could move a difference."""
    single = [each for each in chains if each.A.rows == 1]
    if len(single) < 2:
        return chains
    gains = sympy.Matrix.vstack(*(each.B for each in single))
    reduced, pivots = DomainMatrix.from_Matrix(gains).to_field().rref()
    if len(pivots) == len(single):
        return chains
    C = sympy.Matrix.hstack(*(each.C for each in single)) * gains[:, list(pivots)]
    joint = _Part(sympy.zeros(len(pivots)), reduced.to_Matrix()[: len(pivots), :], C)
    return [joint, *(each for each in chains if each.A.rows != 1)]
