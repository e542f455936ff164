"""The trim: what the user gives, the inputs that follow from it, and the check that it is an equilibrium."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array
from pclpv.base.errors import shorten, suggest
from pclpv.functions.rounding import rounding_error
from pclpv.model.trim import Trim, stacked
from pclpv.spec.algebra import Algebra, Grid, MatrixScope
from pclpv.spec.equilibria import nearby_equilibrium
from pclpv.spec.formulas import Computed
from pclpv.spec.lowering import Lowering
from pclpv.spec.nodes import Node
from pclpv.spec.parameters import Parameters
from pclpv.spec.symbolic import Substitution, Undefined, affine_parts, rational
from pclpv.spec.tabulation import Tabulation

_DIGITS = 1e-10  # a residual is forgiven if a relative change of this size in the trim would explain it
_TABLE_DIGITS = 1e-4  # tables are often saved with five digits
_INDEPENDENT = 1e-9
_NEWTON_STARTS = (1.0, 1e3, 1e-3, -1.0)
_MOST_SEARCHED = 30  # states and inputs; the search for an equilibrium must not hold up the refusal
_SEARCH_PROBES = 4


@dataclass(frozen=True)
class Balance:
    """Formulas that vanish at an equilibrium, one for each state."""

    rows: Sequence[Any]
    symbols: Sequence[Any]  # that stand for the states, then the inputs
    remedy: str
    is_local: bool = False  # the model is a Jacobian


class TrimReader:
    """`values` has a SymPy formula for each state, and for each input that is given or has been solved for."""

    def __init__(
        self,
        node: Node,
        states: list[str],
        inputs: list[str],
        scope: MatrixScope,
        parameters: Parameters,
        tabulation: Tabulation | None,
    ) -> None:
        self.node, self.states, self.inputs, self.scope = node, states, inputs, scope
        self.domain, self.tabulation = parameters.domain, tabulation
        self.unknown = [each.name for each in parameters.items if not each.measured or each.name in states]
        self.nodes = node.mapping(f"{{{states[0]}: 1}}")
        self.values: dict[str, Any] = dict.fromkeys(states, sympy.S.Zero)
        self._given: dict[str, Any] = {}
        self._open: list[str] = []
        self.values |= {name: self._value(name) for name in self.nodes}
        self.solved: list[str] = []
        self._unknown_in_solution: list[str] = []

    def _value(self, name: str) -> Any:
        if name not in self._given:
            self._open.append(name)
            self._given[name] = self._read(name, self.nodes[name])
            self._open.pop()
        return self._given[name]

    def _formula(self, node: Node) -> Any:
        """A state that the trim gives stands for its value there, unless that is a circle."""
        fixed = [name for name in self.states if name in self.nodes and name not in self._open]
        value = self.scope.formula(node, list(dict.fromkeys([*self.domain.names, *fixed])), "a trim")
        used = {symbol: self._value(symbol.name) for symbol in map(sympy.Symbol, fixed) if value.has(symbol)}
        try:
            return Substitution(used)(value) if used else value
        except Undefined:
            raise node.error("this has no value at the trim's states", "Give another trim.") from None

    def _read(self, name: str, node: Node) -> Any:
        if name not in self.states + self.inputs:
            raise node.error(
                f"{shorten(name)} is neither a state nor an input", suggest(name, self.states + self.inputs)
            )
        if self.tabulation and name in self.tabulation.vectors:
            value = self.tabulation.formula(name, self.tabulation.vectors[name])
        else:
            value = self._formula(node)
        for other in (other for other in self.unknown if sympy.Symbol(other) in value.free_symbols):
            if other in self.states:
                raise node.error(f"a trim cannot depend on the state {other}", "Give the set point a name of its own.")
            raise node.error(f"the trim depends on {other}, which is not measured", "Measure it, or use a constant.")
        self.domain.require_regular(self.domain.lower(value), node)
        return value

    @property
    def left_out(self) -> list[str]:
        return [name for name in self.inputs if name not in self.values]

    @property
    def is_zero(self) -> bool:
        return all(value == 0 for value in self.values.values())

    def on_trust(self) -> None:
        """Matrices that are deviations from the trim can neither check nor complete it."""
        if self.left_out and not self.is_zero:
            raise self.node.error(
                f"{self.left_out[0]} cannot be solved for, as the matrices describe only deviations from the trim",
                f"Give it too, like {self.left_out[0]}: 0.",
            )
        self.values |= dict.fromkeys(self.left_out, sympy.S.Zero)

    def settle(self, balance: Balance, tracked: Collection[str] | None = None) -> None:
        """Given the `tracked` states, even none, a refusal offers an equilibrium nearby."""
        wanted = self.left_out
        self.values |= dict.fromkeys(wanted, sympy.S.Zero)
        if wanted and self._miss(balance, self.domain.probes, _DIGITS):
            try:
                self.values |= dict(zip(wanted, self._solve(balance, wanted), strict=True))
            except Undefined:
                raise self.node.error("the equations have no value at the trim", "Give another trim.") from None
            self.solved = [name for name in wanted if self.values[name] != 0]
        between = self._miss(balance, self.domain.probes, _DIGITS)
        is_interpolated = balance.is_local and self.tabulation and self.tabulation.vectors
        if between and is_interpolated and self.tabulation and len(self.tabulation.points):
            if not (miss := self._miss(balance, self.tabulation.points, _TABLE_DIGITS)):
                warnings.warn(f"{self.node.place}: the trim from the table is approximate: {between}.", stacklevel=2)
                return
            between = miss
        if between:
            offer = None if tracked is None else self._offer(balance, tracked)
            remedy = f"If this equilibrium will do, write trim: {offer}" if offer else self._remedy(balance)
            raise self.node.error(f"the trim is no equilibrium: {between}", remedy)

    @np.errstate(all="ignore")
    def _offer(self, balance: Balance, tracked: Collection[str]) -> str | None:
        """A constant trim that passes the checks, as YAML."""
        names, domain = self.states + self.inputs, self.domain
        if len(names) > _MOST_SEARCHED or any(value.free_symbols for value in self._given.values()):
            return None
        rows = list(map(Lowering([*domain.names, *(symbol.name for symbol in balance.symbols)]), balance.rows))
        ranged = [(k, names.index(name)) for k, name in enumerate(domain.names) if name in self.states]

        def residuals(trims: Array) -> Array:
            probes = (np.tile(probe, (len(trims), 1)) for probe in domain.probes[-_SEARCH_PROBES:])
            arguments = [np.column_stack([probe, trims]) for probe in probes]
            return np.column_stack([row.raw(each) for each in arguments for row in rows])

        def accepts(trim: Array) -> bool:
            if not np.isfinite(trim).all() or any(not domain.low[k] <= trim[j] <= domain.high[k] for k, j in ranged):
                return False
            return not self._miss(balance, domain.probes, _DIGITS, list(map(rational, trim)))

        def rank(k: int) -> tuple[bool, ...]:
            return names[k] not in tracked, names[k] not in self.nodes, names[k] in self.inputs

        start = np.nan_to_num(domain.values([self.values[name] for name in names], domain.probes[:1])[0])
        kept = sorted((k for k, name in enumerate(names) if name not in self.inputs or name in self.nodes), key=rank)
        if (found := nearby_equilibrium(residuals, start, kept, accepts)) is None:
            return None
        entries = (f"{name}: {value!r}".removesuffix(".0") for name, value in zip(names, found.tolist(), strict=True))
        return "{" + ", ".join(entries) + "}"

    def _remedy(self, balance: Balance) -> str:
        if names := self._unknown_in_solution:
            return f"The input that holds it may depend on {', '.join(names)}, which a trim cannot. {balance.remedy}"
        return balance.remedy

    @np.errstate(all="ignore")
    def _miss(self, balance: Balance, points: Array, digits: float, values: list[Any] | None = None) -> str | None:
        """Words for the worst residual that rounding does not explain, at the trim or at other `values`."""
        lower, d = Lowering([*self.domain.names, *(symbol.name for symbol in balance.symbols)]), points.shape[1]
        trim = self.domain.values(values or [self.values[name] for name in self.states + self.inputs], points)
        arguments = np.column_stack([points, trim])
        for state, row in zip(self.states, map(lower, balance.rows), strict=True):
            residual = row(arguments)
            if not residual.any():
                continue
            allowed = 16 * np.nan_to_num(rounding_error(row).raw(arguments), posinf=0)
            for k in (k for k in row.variables if k >= d):
                moved = arguments * (1 + digits * (np.arange(arguments.shape[1]) == k))
                allowed += np.nan_to_num(np.abs(row(moved) - residual), posinf=0)
            if (excess := np.where(np.abs(residual) <= allowed, 0, np.abs(residual))).any():
                worst = np.nan_to_num(excess, nan=np.inf).argmax()
                where = self.domain.where(points[worst]) if np.ptp(np.nan_to_num(residual, posinf=0, neginf=0)) else ""
                found = f"the residual {residual[worst]:.6g}" if np.isfinite(residual[worst]) else "no finite value"
                return f"the equation of {state} has {found}{where}"
        return None

    def _solve(self, balance: Balance, wanted: list[str]) -> list[Any]:
        symbols = dict(zip(self.states + self.inputs, balance.symbols, strict=True))
        unknowns = [symbols[name] for name in wanted]
        at = Substitution({symbols[name]: value for name, value in self.values.items() if name not in wanted})
        rows = [row for row in map(at, balance.rows) if row.free_symbols & set(unknowns)]
        # The check that follows shows whether these parameters mattered.
        centres = {s: rational(c) for s, c in zip(self.domain.symbols, self.domain.probes[0], strict=True)}
        present = {s: c for s, c in centres.items() if s.name in self.unknown and any(row.has(s) for row in rows)}
        self._unknown_in_solution = [symbol.name for symbol in present]
        rows = list(map(Substitution(present), rows))
        parts = [affine_parts(row, unknowns) for row in rows]
        if all(parts):
            return self._solve_linear([part for part in parts if part], wanted)
        if any(row.free_symbols - set(unknowns) for row in rows):
            raise self.node.error(
                f"the equations are not affine in {', '.join(wanted)}, so a trim that moves cannot be solved for",
                "Give a formula for each input under trim.",
            )
        return _solve_numerically(rows, unknowns)

    def _solve_linear(self, parts: list[tuple[Any, list[Any]]], wanted: list[str]) -> list[Any]:
        """Of several solutions, the least in norm."""
        parts.sort(key=lambda part: any(slope.free_symbols for slope in part[1]))  # constant pivots have no poles
        chosen: list[tuple[Any, list[Any]]] = []
        for part in parts:
            trial = np.array([self.domain.values(slopes, self.domain.probes[-1:])[0] for _, slopes in [*chosen, part]])
            for axis in (0, 1):
                trial = np.nan_to_num(trial / np.maximum(np.abs(trial).max(axis=axis, keepdims=True), 1e-300))
            if np.linalg.matrix_rank(trial, _INDEPENDENT) > len(chosen):
                chosen.append(part)
        if not chosen:
            return [sympy.S.Zero] * len(wanted)

        def grid(rows: list[list[Any]]) -> Grid:
            return Grid([[Computed.of(entry, "", self.node).parsed for entry in row] for row in rows])

        source = Node("the solution for the inputs", self.node.place)
        algebra, G, rest = Algebra(source, self.scope), grid([s for _, s in chosen]), grid([[-c] for c, _ in chosen])
        algebra.determinants = []  # a pole shows in the solution, unless it cancels
        if len(chosen) == len(wanted):
            solution = algebra.times(algebra.inverse(G), rest)
        else:
            gram = algebra.times(G, G.transposed)
            solution = algebra.times(G.transposed, algebra.times(algebra.inverse(gram), rest))
        values = [row[0].symbolic for row in solution.rows]
        for name, value in zip(wanted, values, strict=True):
            self.domain.require_regular(
                self.domain.lower(value), Computed.of(value, f"the {name} that holds the trim", self.node)
            )
        return values

    def finished(self) -> Trim:
        domain = self.domain
        for k, name in ((k, name) for k, name in enumerate(domain.names) if name in self.states):
            values = domain.values([self.values[name]])[:, 0]
            for value in values[(values < domain.low[k]) | (values > domain.high[k])][:1]:
                raise self.nodes.get(name, self.node).error(
                    f"the trim has {name} = {value:.6g}, outside its range of {domain.low[k]:g} to {domain.high[k]:g}",
                    "Give the operating point under trim, or widen the range.",
                )
        x, u = (tuple(domain.lower(self.values[name]) for name in names) for names in (self.states, self.inputs))
        return Trim(x, u)

    def by_symbol(self, names: list[str]) -> Mapping[Any, Any]:
        return {sympy.Symbol(name): self.values[name] for name in names}


def _solve_numerically(rows: list[Any], unknowns: list[Any]) -> list[Any]:
    from scipy.optimize import least_squares  # slow, and rarely needed

    trees = list(map(Lowering([symbol.name for symbol in unknowns]), rows))

    def residuals(u: Array) -> Array:
        return np.nan_to_num(stacked(trees, u[None])[0], nan=1e100, posinf=1e100, neginf=-1e100)

    best, size = np.zeros(len(unknowns)), np.abs(residuals(np.zeros(len(unknowns)))).max()
    for start in _NEWTON_STARTS:
        with np.errstate(all="ignore"):
            u = least_squares(
                residuals, np.full(len(unknowns), start), x_scale="jac", ftol=1e-15, xtol=1e-15, gtol=None
            ).x
        best = min(best, u, key=lambda each: np.abs(residuals(each)).max())
        if np.abs(residuals(best)).max() < _DIGITS * size:
            break
    return list(map(rational, best))
