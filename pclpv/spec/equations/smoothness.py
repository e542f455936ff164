"""Decides from its formula whether an equation has a derivative at its trim, for all values of the parameters.

Each part gets an order k: it differs from its value at the trim by at most a multiple of the distance to the power k.
A corner has the order 1 and a jump 0. Either is harmless in a product whose order is above 1, as in v*abs(v).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array
from pclpv.functions.intervals import Enclosure
from pclpv.functions.lookup import Along, with_axis
from pclpv.functions.singularities import find_singularity
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.symbolic import JUMPS, Substitution, name_of

_ROUNDING = 1e-10  # a sum that is this share of its terms is zero, since a trim has only so many digits
_MOST_EDGES = 6  # in one term; every combination of them is tried
_RESTING = 0.01  # share of the range
_ANYWHERE = 1e30
_BOUNDED_BY_ARGUMENT = ("sin", "cos", "atan", "sinh", "cosh", "tanh", "asinh", "exp", "erf", "sinc")
_EVEN = ("cos", "cosh", "sinc")
_ZERO_AT_ZERO = ("abs", "sign", "cbrt", "sin", "tan", "tanh", "atan", "sinh", "erf")


class NoDerivative(ArithmeticError):
    """The error that `part` has no derivative at the trim, and no factor makes up for it; maybe only at `point`."""

    def __init__(self, part: Any, point: Array | None = None) -> None:
        self.part, self.point = part, point


@dataclass(frozen=True)
class _Local:
    """How a part behaves near the trim. `form` is a smooth stand-in; without one, `rough` is the part at fault."""

    order: float
    form: Any = None
    rough: Any = None


class Smoothness:
    """Finds smooth stand-ins for equations at one trim.

    An edge is a formula of the parameters at whose zeros the trim meets a corner or a pole. Each term is examined with
    every combination of its edges taken to be zero.
    """

    def __init__(self, trim: Mapping[Any, Any], domain: Domain) -> None:
        self.trim, self.domain, self.at = trim, domain, Substitution(trim)
        self._zeros: dict[Any, Array | None] = {}
        self._edges: list[Any] = []  # met in the present term
        self._assumed: tuple[Any, ...] = ()  # those that are taken to be zero
        self._known: dict[Any, _Local] = {}

    def smooth_form(self, row: Any) -> Any:
        """A formula with the row's derivatives at the trim, which the chain rule gives. Raises NoDerivative."""
        return sympy.Add(*map(self._smooth_term, sympy.Add.make_args(row)))

    def _smooth_term(self, term: Any) -> Any:
        self._edges = []
        form, edges = self._form(term, ()), list(self._edges)
        if len(edges) > _MOST_EDGES:
            raise NoDerivative(term, self._zeros[edges[0]])
        for assumed in chain.from_iterable(combinations(edges, size + 1) for size in range(len(edges))):
            self._form(term, assumed)
        return form

    def _form(self, term: Any, assumed: tuple[Any, ...]) -> Any:
        self._assumed, self._known = assumed, {}
        if (found := self._local(term)).form is None:
            raise NoDerivative(found.rough, self._zeros[assumed[0]] if assumed else None)
        return found.form

    def _local(self, part: Any) -> _Local:
        if part not in self._known:
            if part in self.trim:
                found = _Local(1, part)
            else:
                found = self._of_call(part) if part.free_symbols & self.trim.keys() else _Local(math.inf)
            self._known[part] = _Local(found.order, self.at(part)) if found.order > 1 else found
        return self._known[part]

    def _of_call(self, part: Any) -> _Local:
        name, args = name_of(part), part.args
        if name == "add":
            return self._chain_rule(part)
        if name == "mul":
            return self._of_product(part)
        if name in ("min", "max"):
            return self._of_extremum(part)
        if name in ("pow", "power"):
            return self._of_power(part)
        if name == "lookup":
            found = self._chain_rule(part)
            return _Local(found.order, rough=part) if self._rests_on_corner(part) else found
        inner = self._local(args[0])
        if name == "atan2":
            is_off_cut = self._is_positive(self.at(args[1])) or not self._on_edge(args[0])
            return self._unless_jumping(part) if is_off_cut else _Local(0, rough=part)
        if name in JUMPS:
            is_level = inner.order == math.inf or inner.order > 0 and not self._on_edge(args[0])
            return _Local(math.inf) if is_level else _Local(0, rough=part)
        if name in ("abs", "cbrt") and self._on_edge(args[0]):
            return _Local(inner.order / (1 if name == "abs" else 3), rough=part)
        if name in _EVEN and self._vanishes(args[0]):
            return _Local(2 * inner.order, rough=inner.rough or part)
        if name in (*_BOUNDED_BY_ARGUMENT, "abs", "cbrt"):
            return self._chain_rule(part)
        ends = {"log": [args[0]], "tan": [sympy.Function("cos")(args[0])]}.get(name, [args[0] - 1, args[0] + 1])
        return _Local(-math.inf, rough=part) if any(map(self._on_edge, ends)) else self._unless_jumping(part)

    def _chain_rule(self, part: Any) -> _Local:
        """The behaviour of a function that is smooth at its arguments' values, from that of the arguments."""
        args = list(map(self._local, part.args))
        order, rough = min(arg.order for arg in args), next((arg.rough for arg in args if arg.form is None), None)
        return _Local(order, part.func(*(arg.form for arg in args))) if rough is None else _Local(order, rough=rough)

    def _unless_jumping(self, part: Any) -> _Local:
        """The chain rule for a function with poles or edges. It fails if an argument jumps, maybe onto one of them."""
        found = self._chain_rule(part)
        return found if found.order > 0 else _Local(-math.inf, rough=found.rough)

    def _of_product(self, product: Any) -> _Local:
        whole, factors = self._chain_rule(product), {factor: self._local(factor) for factor in product.args}
        small = [factor for factor in factors if self._vanishes(factor)]
        if not small or whole.order < 0:
            return whole
        order = sum(factors[factor].order for factor in small)
        if order > 1:  # the product leaves no trace in the Jacobian, where a pole would otherwise be found
            coefficient = sympy.Mul(*(factor for factor in factors if not factor.free_symbols & self.trim.keys()))
            if pole := find_singularity(self.domain.lower(coefficient), self.domain.low, self.domain.high):
                raise NoDerivative(product, pole.point)
        if whole.form is None and len(small) == 1 and factors[small[0]].form is not None and whole.order > 0:
            others = (self.at(factor) for factor in factors if factor != small[0])  # they are continuous
            return _Local(order, sympy.Mul(factors[small[0]].form, *others))
        return _Local(order, whole.form, whole.rough)

    def _of_extremum(self, part: Any) -> _Local:
        (a, b), both = part.args, self._chain_rule(part)
        if both.order <= 0 or self._on_edge(a - b):
            return _Local(both.order, rough=both.rough or part)
        for first, second in ((a, b), (b, a)):
            if self._is_positive(self.at(first - second)):
                return self._local(first if name_of(part) == "max" else second)
        return both

    def _of_power(self, power: Any) -> _Local:
        base, exponent = power.args
        is_polynomial = exponent.is_Integer and exponent > 0
        if not (self._vanishes(base) if is_polynomial else self._on_edge(base)):
            return self._chain_rule(power) if is_polynomial else self._unless_jumping(power)
        if not is_polynomial and (exponent < 0 or not self._is_never_negative(base)):
            return _Local(-math.inf, rough=power)
        inner = self._local(base)
        return _Local(inner.order * float(exponent), rough=inner.rough or power)

    def _rests_on_corner(self, call: Any) -> bool:
        """Whether the trim stays on a grid line at which the table's slope changes, rather than passing through it."""
        table, probes = call.table, self.domain.probes
        inside = probes[len(probes) // 2 :]  # not the corners of the range
        values = list(self.domain.values(list(map(self.at, call.args)), inside).T)
        for k, (argument, axis) in enumerate(zip(call.args, table.axes, strict=True)):
            if self._local(argument).order == math.inf:
                continue
            slope = with_axis(table, k, Along.SLOPE)
            step = _ROUNDING * np.abs(axis.knots).max()
            below, above = (slope(*values[:k], values[k] + way * step, *values[k + 1 :]) for way in (-1, 1))
            if np.mean(np.abs(above - below) > _ROUNDING * np.abs(above)) > _RESTING:
                return True
        return False

    def _on_edge(self, argument: Any) -> bool:
        """Whether the argument is zero at the trim. If it is only for some parameters, it is noted as an edge."""
        if self._vanishes(argument) or self._looks_like_rounding(argument):
            return True
        value = self.at(argument)
        if self._is_edge(value) and _primitive(value) not in self._edges:
            self._edges.append(_primitive(value))
        return False

    def _looks_like_rounding(self, argument: Any) -> bool:
        """Whether a sum is zero at the trim but for rounding. A corner that is missed so narrowly is still one."""
        if not argument.is_Add:
            return False
        terms = self.domain.values([self.at(term) for term in argument.args])
        return bool((np.abs(terms.sum(axis=1)) <= _ROUNDING * np.abs(terms).max(axis=1)).all())

    def _is_edge(self, value: Any) -> bool:
        if (edge := _primitive(value)) not in self._zeros:
            self._zeros[edge] = self.domain.possible_zero(self.domain.lower(edge))
        return self._zeros[edge] is not None

    def _vanishes(self, part: Any) -> bool:
        value = self.at(part)
        if value.is_Number and part.is_Add:
            terms = [self.at(term) for term in part.args]
            return bool(abs(value) <= _ROUNDING * max((abs(term) for term in terms if term.is_Number), default=0))
        if value == 0 or self._assumed and _primitive(value) in self._assumed:
            return True
        name = name_of(part)
        if name == "mul":
            return any(map(self._vanishes, part.args))
        if name in ("min", "max"):
            return all(map(self._vanishes, part.args))
        keeps_zero = name in _ZERO_AT_ZERO or name in ("pow", "power") and part.args[1] > 0
        return bool(keeps_zero) and self._vanishes(part.args[0])

    def _is_positive(self, value: Any) -> bool:
        return self.domain.is_positive(self.domain.lower(value))

    def _is_never_negative(self, part: Any) -> bool:
        """Whether the part is at least 0 for all signals, so that its root is real on every side of the trim."""
        tree = Lowering(self.domain.names + [symbol.name for symbol in self.trim])(part)
        far = np.full(len(self.trim), _ANYWHERE)
        return bool(Enclosure(np.r_[self.domain.low, -far][None], np.r_[self.domain.high, far][None])(tree)[0][0] >= 0)


def _primitive(value: Any) -> Any:
    """The formula without its constant factor."""
    rest = value.as_content_primitive()[1]
    return -rest if rest.could_extract_minus_sign() else rest
