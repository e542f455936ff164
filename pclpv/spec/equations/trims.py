"""The trim: what the user gives, the inputs that follow from it, and the check that it is an equilibrium."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array
from pclpv.base.errors import shorten, suggest
from pclpv.base.lists import series
from pclpv.functions.expression import Expression
from pclpv.functions.rounding import rounding_error
from pclpv.functions.sizes import Smallness, smallness
from pclpv.model.trim import Trim
from pclpv.spec.equations.equilibria import nearby_equilibrium
from pclpv.spec.equations.roots import least_root
from pclpv.spec.formulas.algebra import Algebra, Grid, MatrixScope
from pclpv.spec.formulas.cancelling import cancelled
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.parser import Computed
from pclpv.spec.formulas.symbolic import Substitution, Undefined, affine_parts, rational
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.tabulation import Tabulation

_DIGITS = 1e-10  # a residual is forgiven if a relative change of this size in the trim would explain it
_TABLE_DIGITS = 1e-4  # tables are often saved with five digits
_INDEPENDENT = 1e-9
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
        self.unknown = [each.name for each in parameters.items if not each.measured or each.name in states + inputs]
        self.nodes = node.mapping(f"{{{states[0]}: 1}}")
        self.values: dict[str, Any] = dict.fromkeys(states, sympy.S.Zero)
        self._given: dict[str, Any] = {}
        self._open: list[str] = []
        self.values |= {name: self._value(name) for name in self.nodes}
        self.solved: list[str] = []
        self.is_least = True  # shown to be, of all solutions
        self._unknown_in_solution: list[str] = []
        self._unproved: list[str] = []
        self._is_interpolated = False
        self._is_used = True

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

    def do_without(self) -> None:
        """Leaves the trim at zero and unchecked, for a form that needs none."""
        self.values |= dict.fromkeys(self.inputs, sympy.S.Zero)
        self._is_used = False

    def settle(self, balance: Balance, tracked: Collection[str] | None = None) -> None:
        """Given the `tracked` states, even none, a refusal offers an equilibrium nearby."""
        wanted = self.left_out
        self.values |= dict.fromkeys(wanted, sympy.S.Zero)
        between = self._check(balance)
        if wanted and between:
            try:
                self.values |= dict(zip(wanted, self._solve(balance, wanted), strict=True))
            except Undefined:
                raise self.node.error("the equations have no value at the trim", "Give another trim.") from None
            self.solved = [name for name in wanted if self.values[name] != 0]
            between = self._check(balance)
        table = self.tabulation if balance.is_local else None
        if (between or self._unproved) and table and table.vectors and len(table.points):
            if not (miss := self._miss(balance, table.points, _TABLE_DIGITS)):
                self._unproved, self._is_interpolated = [], True
                if between:
                    message = f"{self.node.place}: the trim from the table is approximate: {between}."
                    warnings.warn(message, stacklevel=2)
                return
            between = miss
        if between:
            offer = None if tracked is None else self._offer(balance, tracked)
            remedy = f"If this equilibrium will do, write trim: {offer}" if offer else self._remedy(balance)
            raise self.node.error(f"the trim is no equilibrium: {between}", remedy)

    def _check(self, balance: Balance) -> str | None:
        """Words for a residual anywhere on the range. Equations that bounds leave open are noted as unproved."""
        self._unproved = []
        if (miss := self._miss(balance, self.domain.probes, _DIGITS)) or not self.domain.names:
            return miss
        values = [self.values[name] for name in self.states + self.inputs]
        trim = dict(zip(balance.symbols, values, strict=True))
        unbounded = {symbol for symbol, value in trim.items() if not self.domain.is_finite(self.domain.lower(value))}
        at = Substitution(trim)
        for state, row in zip(self.states, balance.rows, strict=True):
            found = self._bound(balance, row, at)
            if not found.proved and len(found.suspects) and (miss := self._miss(balance, found.suspects, _DIGITS)):
                return miss
            if not found.proved or row.free_symbols & unbounded:
                self._unproved.append(state)
        return None

    def _bound(self, balance: Balance, row: Any, at: Substitution) -> Smallness:
        """Whether one equation's residual is within its allowance on the whole range."""
        domain, nowhere = self.domain, self.domain.probes[:0]
        try:
            residual = cancelled(at(row), domain)
        except Undefined:
            return Smallness(False, nowhere)
        if residual == 0:
            return Smallness(True, nowhere)
        tree, values = self._lowering(balance)(row), [self.values[name] for name in self.states + self.inputs]

        def allowed(points: Array) -> Array:
            arguments = np.column_stack([points, domain.values(values, points)])
            return _allowance(tree, arguments, len(domain.names), _DIGITS)

        return smallness(domain.lower(residual), allowed, domain.low, domain.high)

    def _lowering(self, balance: Balance) -> Lowering:
        """To functions of the parameters, the states and the inputs."""
        return Lowering([*self.domain.names, *(symbol.name for symbol in balance.symbols)])

    @np.errstate(all="ignore")
    def _offer(self, balance: Balance, tracked: Collection[str]) -> str | None:
        """A constant trim that passes the checks, as YAML."""
        names, domain = self.states + self.inputs, self.domain
        if len(names) > _MOST_SEARCHED or any(value.free_symbols for value in self._given.values()):
            return None
        rows = list(map(self._lowering(balance), balance.rows))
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
            return f"The input that holds it may depend on {series(names)}, which a trim cannot. {balance.remedy}"
        return balance.remedy

    @np.errstate(all="ignore")
    def _miss(self, balance: Balance, points: Array, digits: float, values: list[Any] | None = None) -> str | None:
        """Words for the worst residual that rounding does not explain, at the trim or at other `values`."""
        trim = self.domain.values(values or [self.values[name] for name in self.states + self.inputs], points)
        arguments = np.column_stack([points, trim])
        for state, row in zip(self.states, map(self._lowering(balance), balance.rows), strict=True):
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
                f"the equations are not affine in {series(wanted)}, so a trim that moves cannot be solved for",
                "Give a formula for each input under trim.",
            )
        equations = list(map(Lowering([symbol.name for symbol in unknowns]), rows))
        solution, self.is_least = least_root(equations, len(unknowns))
        return list(map(rational, solution))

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
        for k, name in ((k, name) for k, name in enumerate(domain.names) if name in self.values and self._is_used):
            values = domain.values([self.values[name]])[:, 0]
            for value in values[(values < domain.low[k]) | (values > domain.high[k])][:1]:
                raise self.nodes.get(name, self.node).error(
                    f"the trim has {name} = {value:.6g}, outside its range of {domain.low[k]:g} to {domain.high[k]:g}",
                    "Give the operating point under trim, or widen the range.",
                )
        x, u = (tuple(domain.lower(self.values[name]) for name in names) for names in (self.states, self.inputs))
        return Trim(x, u, tuple(self._unproved), self._is_interpolated)

    def by_symbol(self, names: list[str]) -> Mapping[Any, Any]:
        return {sympy.Symbol(name): self.values[name] for name in names}


@np.errstate(all="ignore")
def _allowance(row: Expression, arguments: Array, parameters: int, digits: float) -> Array:
    """The residual that rounding explains, or a relative change of `digits` in the columns after the parameters."""
    residual, allowed = row(arguments), 16 * np.nan_to_num(rounding_error(row).raw(arguments), posinf=0)
    for k in (k for k in row.variables if k >= parameters):
        moved = arguments * (1 + digits * (np.arange(arguments.shape[1]) == k))
        allowed += np.nan_to_num(np.abs(row(moved) - residual), posinf=0)
    return allowed
