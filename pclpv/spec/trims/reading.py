"""The key `trim`: the values that the user gives, and the order in which the rest are solved for and checked."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import sympy

from pclpv.base.errors import shorten, suggest
from pclpv.model.trim import Sampling, Trim
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import Substitution, Undefined
from pclpv.spec.plant.names import Signals
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.tabulation import Tabulation
from pclpv.spec.trims.balance import Balance
from pclpv.spec.trims.inputs import holding_inputs
from pclpv.spec.trims.near import TrimSolver
from pclpv.spec.trims.offers import offer

_TABLE_DIGITS = 1e-4  # tables are often saved with five digits
_SOLVED_DIGITS = 1e-7  # at the points of a table that was solved for


class TrimReader:
    """Reads the key `trim`. `values` has a SymPy formula for each state and input that is known so far."""

    def __init__(
        self,
        node: Node,
        signals: Signals,
        scope: Scope,
        parameters: Parameters,
        tabulation: Tabulation | None,
    ) -> None:
        self.node, self.states, self.inputs, self.scope = node, signals.states, signals.inputs, scope
        self.domain, self.tabulation = parameters.domain, tabulation
        self._unmeasured = {k: each.law.mean for k, each in enumerate(parameters.items) if not each.measured}
        self.nodes = node.mapping(f"{{{self.states[0]}: 1}}")
        self.near = {name: self._start(name, item) for name, item in self.nodes.items() if isinstance(item.value, dict)}
        self.values: dict[str, Any] = {name: sympy.S.Zero for name in self.states if name not in self.near}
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
        miss, self._unproved = balance.check(self.values)
        # A solution for the centres of the unmeasured parameters comes first, since they may cancel.
        unmeasured = [self.domain.names[k] for k in self._unmeasured]
        for at_centres in (unmeasured, []) if unmeasured else ([],):
            if wanted and miss:
                self._solve_for_inputs(balance, wanted, at_centres)
                miss, self._unproved = balance.check(self.values)
        table = self.tabulation if balance.is_local else None
        if (miss or self._unproved) and table and table.vectors and len(table.points):
            between, miss = miss, balance.miss(self.values, table.points, _TABLE_DIGITS)
            if not miss:
                self._unproved, self._is_interpolated = [], True
                if between:
                    message = f"{self.node.place}: the trim from the table is approximate: {between}."
                    warnings.warn(message, stacklevel=2)
        if miss:
            other = None if tracked is None else offer(balance, self.values, self.nodes, tracked)
            remedy = f"If this equilibrium will do, write trim: {other}" if other else balance.remedy
            raise self.node.error(f"the trim is no equilibrium: {miss}", remedy)

    def _solve_for_inputs(self, balance: Balance, wanted: list[str], at_centres: list[str]) -> None:
        try:
            inputs, self.is_least = holding_inputs(balance, self.values, wanted, at_centres, self.node)
        except Undefined:
            raise self.node.error("the equations have no value at the trim", "Give another trim.") from None
        self.values |= dict(zip(wanted, inputs, strict=True))
        self.solved = [name for name in wanted if self.values[name] != 0]

    def _solve_near(self, balance: Balance) -> None:
        """Solves numerically for the values marked `near` and the inputs that are left out."""
        solution = TrimSolver(balance, self.values, self.node).solve(self.near)
        self.values |= solution.values
        self.solved = [name for name, value in solution.values.items() if value != 0 and not value.free_symbols]
        self._sampling = solution.sampling
        # Newton's method ends at the least squares, which need not be a solution if there are more equations.
        if solution.knots is None:
            miss, self._unproved = balance.check(self.values)
        else:
            miss = balance.miss(self.values, solution.knots, _SOLVED_DIGITS)
        if miss:
            raise self.node.error(
                f"no equilibrium was found: at best, {miss}",
                "Correct the given values, or have more solved for with near.",
            )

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
