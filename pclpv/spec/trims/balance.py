"""Whether a trim is an equilibrium: its residuals at points, and bounds on them over the whole range."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression
from pclpv.functions.rounding import rounding_error
from pclpv.functions.sizes import Smallness, smallness
from pclpv.spec.formulas.cancelling import cancelled
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.layout import Rows
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import Substitution, Undefined
from pclpv.spec.plant.mass_matrix import times_mass
from pclpv.spec.plant.names import Signals

_DIGITS = 1e-10  # a residual is forgiven if a relative change of this size in the trim would explain it


@dataclass(frozen=True)
class Balance:
    """Formulas that vanish at an equilibrium, one for each state."""

    rows: Sequence[Any]
    symbols: Sequence[Any]  # that stand for the states, then the inputs
    signals: Signals
    domain: Domain
    remedy: str
    is_local: bool = False  # the model is a Jacobian

    @property
    def names(self) -> list[str]:
        return self.signals.states + self.signals.inputs

    @cached_property
    def trees(self) -> list[Expression]:
        """The rows as functions of the parameters, the states and the inputs."""
        return list(map(Lowering([*self.domain.names, *(symbol.name for symbol in self.symbols)]), self.rows))

    def _arguments(self, trim: Mapping[str, Any], points: Array) -> Array:
        return np.column_stack([points, self.domain.values([trim[name] for name in self.names], points)])

    @np.errstate(all="ignore")
    def miss(self, trim: Mapping[str, Any], points: Array, digits: float = _DIGITS) -> str | None:
        """Words for a residual at these points that rounding does not explain, or None."""
        arguments = self._arguments(trim, points)
        for state, row in zip(self.signals.states, self.trees, strict=True):
            residual = row(arguments)
            if not residual.any():
                continue
            allowed = _allowance(row, arguments, points.shape[1], digits)
            if (excess := np.where(np.abs(residual) <= allowed, 0, np.abs(residual))).any():
                worst = np.nan_to_num(excess, nan=np.inf).argmax()
                where = self.domain.where(points[worst]) if np.ptp(np.nan_to_num(residual, posinf=0, neginf=0)) else ""
                found = f"the residual {residual[worst]:.6g}" if np.isfinite(residual[worst]) else "no finite value"
                return f"the equation of {state} has {found}{where}"
        return None

    def check(self, trim: Mapping[str, Any]) -> tuple[str | None, list[str]]:
        """Words for a residual anywhere on the range, or None; and the states whose equations bounds leave open."""
        domain, unproved = self.domain, list[str]()
        if (miss := self.miss(trim, domain.probes)) or not domain.names:
            return miss, unproved
        values = {symbol: trim[name] for symbol, name in zip(self.symbols, self.names, strict=True)}
        unbounded = {symbol for symbol, value in values.items() if not domain.is_finite(domain.lower(value))}
        at = Substitution(values)
        for state, row, tree in zip(self.signals.states, self.rows, self.trees, strict=True):
            found = self._bound(row, tree, trim, at)
            if not found.proved and len(found.suspects) and (miss := self.miss(trim, found.suspects)):
                return miss, unproved
            if not found.proved or row.free_symbols & unbounded:
                unproved.append(state)
        return None, unproved

    def _bound(self, row: Any, tree: Expression, trim: Mapping[str, Any], at: Substitution) -> Smallness:
        """Whether one equation's residual is within its allowance on the whole range."""
        domain, nowhere = self.domain, self.domain.probes[:0]
        try:
            residual = cancelled(at(row), domain)
        except Undefined:
            return Smallness(False, nowhere)
        if residual == 0:
            return Smallness(True, nowhere)

        def allowed(points: Array) -> Array:
            return _allowance(tree, self._arguments(trim, points), len(domain.names), _DIGITS)

        return smallness(domain.lower(residual), allowed, domain.low, domain.high)


@np.errstate(all="ignore")
def _allowance(row: Expression, arguments: Array, parameters: int, digits: float) -> Array:
    """The residual that rounding explains, or a relative change of `digits` in the columns after the parameters."""
    residual, allowed = row(arguments), 16 * np.nan_to_num(rounding_error(row).raw(arguments), posinf=0)
    for k in (k for k in row.variables if k >= parameters):
        moved = arguments * (1 + digits * (np.arange(arguments.shape[1]) == k))
        allowed += np.nan_to_num(np.abs(row(moved) - residual), posinf=0)
    return allowed


def linear_balance(
    entries: Mapping[str, Rows], signals: Signals, scope: Scope, domain: Domain, discrete: bool
) -> Balance:
    """The balance of a plant that is given by matrices: A x + B u, less E x for a discrete one."""
    formulas = {
        name: [[scope.formula(entry, domain.names, "a matrix entry") for entry in row] for row in entries[name]]
        for name in ("A", "B", "E")
        if name in entries
    }
    AB = sympy.Matrix([a + b for a, b in zip(formulas["A"], formulas["B"], strict=True)])
    symbols = [sympy.Symbol(f"column {j}") for j in range(AB.cols)]  # no parameter has such a name
    left = times_mass(formulas.get("E"), [x * int(discrete) for x in symbols[: AB.rows]])
    rows = [right - own for right, own in zip(AB * sympy.Matrix(symbols), left, strict=True)]
    remedy = "Correct it; or, if A and B describe deviations from it, add linearise: true."
    return Balance(rows, symbols, signals, domain, remedy)
