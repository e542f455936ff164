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
from pclpv.model.trim import Sampling, Trim
from pclpv.spec.equations.equilibria import nearby_equilibrium
from pclpv.spec.equations.roots import least_root
from pclpv.spec.equations.solving import TrimSolver
from pclpv.spec.formulas.algebra import Algebra
from pclpv.spec.formulas.cancelling import cancelled
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import Substitution, Undefined, affine_parts, rational
from pclpv.spec.formulas.values import Computed, Grid
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.tabulation import Tabulation

_DIGITS = 1e-10  # a residual is forgiven if a relative change of this size in the trim would explain it
_TABLE_DIGITS = 1e-4  # tables are often saved with five digits
_SOLVED_DIGITS = 1e-7  # at the points of a table that was solved for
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
    """Reads the key `trim`. `values` has a SymPy formula for each state and input that is known so far."""

    def __init__(
        self,
        node: Node,
        states: list[str],
        inputs: list[str],
        scope: Scope,
        parameters: Parameters,
        tabulation: Tabulation | None,
    ) -> None:
        self.node, self.states, self.inputs, self.scope = node, states, inputs, scope
        self.domain, self.tabulation = parameters.domain, tabulation
        self._unmeasured = {k: each.law.mean for k, each in enumerate(parameters.items) if not each.measured}
        self.nodes = node.mapping(f"{{{states[0]}: 1}}")
        self.near = {name: self._start(name, item) for name, item in self.nodes.items() if isinstance(item.value, dict)}
        self.values: dict[str, Any] = {name: sympy.S.Zero for name in states if name not in self.near}
        self._given: dict[str, Any] = {}
        self._open: list[str] = []
        self.values |= {name: self._value(name) for name in self.nodes if name not in self.near}
        self.solved: list[str] = []
        self.is_least = True  # shown to be, of all solutions
        self._sampling: Sampling | None = None
        self._unproved: list[str] = []
        self._is_interpolated = False
        self._is_used = True

    def _require_signal(self, name: str, node: Node) -> None:
        if name not in self.states + self.inputs:
            raise node.error(
                f"{shorten(name)} is neither a state nor an input", suggest(name, self.states + self.inputs)
            )

    def _start(self, name: str, node: Node) -> float:
        """The number in {near: ...}, from which a value is solved for."""
        self._require_signal(name, node)
        if list(keys := node.mapping("{near: 1}")) != ["near"]:
            raise node.error("a value that is solved for takes the one key near", f"Write it like {name}: {{near: 1}}.")
        return self.scope.number(keys["near"])

    def _value(self, name: str) -> Any:
        if name not in self._given:
            self._open.append(name)
            self._given[name] = self._read(name, self.nodes[name])
            self._open.pop()
        return self._given[name]

    def _formula(self, node: Node) -> Any:
        """The formula, with each state that the trim gives replaced by its value. Those being read are left out."""
        fixed = [name for name in self.states if name in self.nodes and name not in self._open]
        value = self.scope.formula(node, list(dict.fromkeys([*self.domain.names, *fixed])), "a trim")
        for name in (name for name in self.near if value.has(sympy.Symbol(name))):
            raise node.error(
                f"this needs {name}, which is still to be solved for", "Have it solved for too, with near."
            )
        used = {symbol: self._value(symbol.name) for symbol in map(sympy.Symbol, fixed) if value.has(symbol)}
        try:
            return Substitution(used)(value) if used else value
        except Undefined:
            raise node.error("this has no value at the trim's states", "Give another trim.") from None

    def _read(self, name: str, node: Node) -> Any:
        self._require_signal(name, node)
        if self.tabulation and name in self.tabulation.vectors:
            value = self.tabulation.formula(name, self.tabulation.vectors[name])
        else:
            value = self._formula(node)
        for other in (other for other in self.states + self.inputs if value.has(sympy.Symbol(other))):
            kind = "state" if other in self.states else "input"
            raise node.error(f"a trim cannot depend on the {kind} {other}", "Give the set point a name of its own.")
        self.domain.require_regular(self.domain.lower(value), node)
        return value

    @property
    def left_out(self) -> list[str]:
        return [name for name in self.inputs if name not in self.values]

    @property
    def is_zero(self) -> bool:
        return not self.near and all(value == 0 for value in self.values.values())

    def on_trust(self) -> None:
        """Takes the trim as it is given, for matrices that describe deviations from it and so cannot check it."""
        if (wanted := [*self.near, *self.left_out]) and not self.is_zero:
            raise self.node.error(
                f"{wanted[0]} cannot be solved for, as the matrices describe only deviations from the trim",
                f"Give it too, like {wanted[0]}: 0.",
            )
        self.values |= dict.fromkeys(self.left_out, sympy.S.Zero)

    def do_without(self) -> None:
        """Leaves the trim at zero and unchecked, for a form that needs none."""
        self.values |= dict.fromkeys(self.inputs, sympy.S.Zero)
        self._is_used = False

    def settle(self, balance: Balance, tracked: Collection[str] | None = None) -> None:
        """Solves for what is left open, and checks the result.

        If `tracked` is not None, an error offers an equilibrium nearby, in which those states are kept if they can be.
        """
        if self.near:
            self._solve_near(balance)
            return
        wanted = self.left_out
        self.values |= dict.fromkeys(wanted, sympy.S.Zero)
        between = self._check(balance)
        # A solution for the centres of the unmeasured parameters comes first, since they may cancel.
        unmeasured = [self.domain.names[k] for k in self._unmeasured]
        for at_centres in (unmeasured, []) if unmeasured else ([],):
            if wanted and between:
                try:
                    self.values |= dict(zip(wanted, self._solve(balance, wanted, at_centres), strict=True))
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
            remedy = f"If this equilibrium will do, write trim: {offer}" if offer else balance.remedy
            raise self.node.error(f"the trim is no equilibrium: {between}", remedy)

    def _solve_near(self, balance: Balance) -> None:
        """Solves numerically for the values marked `near` and the inputs that are left out."""
        names, rows = self.states + self.inputs, list(map(self._lowering(balance), balance.rows))
        solution = TrimSolver(rows, names, self.values, self.domain, self.node).solve(self.near)
        self.values |= solution.values
        self.solved = [name for name, value in solution.values.items() if value != 0 and not value.free_symbols]
        self._sampling = solution.sampling
        # Newton's method ends at the least squares, which need not be a solution if there are more equations.
        miss = self._check(balance) if solution.knots is None else self._miss(balance, solution.knots, _SOLVED_DIGITS)
        if miss:
            raise self.node.error(
                f"no equilibrium was found: at best, {miss}",
                "Correct the given values, or have more solved for with near.",
            )

    def _check(self, balance: Balance) -> str | None:
        """Words for a residual found anywhere on the range, or None. Notes the equations that bounds leave open."""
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
        """The conversion of formulas to functions of the parameters, the states and the inputs."""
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

    def _solve(self, balance: Balance, wanted: list[str], at_centres: list[str]) -> list[Any]:
        """Formulas for the `wanted` inputs, with the parameters that are states or `at_centres` at their centres."""
        symbols = dict(zip(self.states + self.inputs, balance.symbols, strict=True))
        unknowns = [symbols[name] for name in wanted]
        at = Substitution({symbols[name]: value for name, value in self.values.items() if name not in wanted})
        rows = [row for row in map(at, balance.rows) if row.free_symbols & set(unknowns)]
        centres = {s: rational(c) for s, c in zip(self.domain.symbols, self.domain.probes[0], strict=True)}
        fixed = [*at_centres, *(name for name in self.states + self.inputs if name not in wanted)]
        present = {symbol: centre for symbol, centre in centres.items() if symbol.name in fixed}
        rows = list(map(Substitution(present), rows))
        parts = [affine_parts(row, unknowns) for row in rows]
        if all(parts):
            return self._solve_linear([part for part in parts if part], wanted)
        if any(row.free_symbols - set(unknowns) for row in rows):
            raise self.node.error(
                f"the equations are not affine in {series(wanted)}, so a trim that moves cannot be solved for",
                f"Give a formula for each input under trim, or a first guess, like {wanted[0]}: {{near: 1}}.",
            )
        equations = list(map(Lowering([symbol.name for symbol in unknowns]), rows))
        solution, self.is_least = least_root(equations, len(unknowns))
        return list(map(rational, solution))

    def _solve_linear(self, parts: list[tuple[Any, list[Any]]], wanted: list[str]) -> list[Any]:
        """The solution of equations that are affine in the inputs; of several, the least in norm."""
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
        G, rest = Grid.of([slopes for _, slopes in chosen]), Grid.of([[-free] for free, _ in chosen])
        algebra = Algebra(self.node, "the solution for the inputs", [])  # a pole shows there, unless it cancels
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
        used = {k for entry in x + u for k in entry.variables}
        assumed = {k: mean for k, mean in self._unmeasured.items() if k in used}
        return Trim(x, u, tuple(self._unproved), self._is_interpolated, self._sampling, assumed)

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
