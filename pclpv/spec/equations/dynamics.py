"""Nonlinear equations, rewritten exactly or linearised as A (x − x₀) + B (u − u₀) + Bw w."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.errors import InputError, shorten, suggest
from pclpv.base.lists import series
from pclpv.model.equations import Equations
from pclpv.spec.equations.factoring import Factorings, choose
from pclpv.spec.equations.jacobians import gradient, require_ranges
from pclpv.spec.equations.slopes import Differences, Jump
from pclpv.spec.equations.smoothness import NoDerivative, Smoothness
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.layout import Rows
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import Substitution, Undefined, affine_parts, derivative_at, text_of
from pclpv.spec.formulas.values import Computed, Formulas, Grid
from pclpv.spec.plant.mass_matrix import WRITTEN_OUT, MassMatrix, times_mass
from pclpv.spec.plant.names import Signals, listed, require_identifiers
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.trims.balance import Balance
from pclpv.spec.trims.reading import TrimReader

_EXAMPLE = "{x: v, v: -sin(x) + F}"
_DIVIDED_FIRST = 3  # coupled rows of E at most
_RATE = sympy.Symbol("a rate")  # stands for what E multiplies; no signal has such a name
_SMOOTH_IT = "Smooth it there, like tanh(100*v) for sign(v), or move the trim."


def signals_of(given: Mapping[str, Node]) -> Signals:
    """The names of the signals. States default to the keys of `dynamics`, and inputs to a single idle u1."""
    node = given["dynamics"]
    equations = node.mapping(_EXAMPLE)
    names = {key: listed(given[key]) for key in ("states", "inputs", "disturbances") if key in given}
    signals = Signals(
        names.get("states", list(equations)), names.get("inputs") or ["u1"], names.get("disturbances", [])
    )
    require_identifiers([(name, given[key]) for key in names for name in names[key]])
    for name, item in equations.items():
        if name not in signals.states:
            raise item.error(f"{shorten(name)} is not a state", suggest(name, signals.states))
    require_identifiers(list(equations.items()))
    for name in (name for name in signals.states if name not in equations):
        raise node.error(f"the state {name} has no equation", f"Add a line like {name}: 0.")
    if not equations or max(signals.sizes.values()) > limits.STATES:
        raise node.error(f"there must be 1 to {limits.STATES} states, and no more inputs", f"Write it like {_EXAMPLE}.")
    return signals


class Dynamics:
    """The equations as SymPy formulas, and the matrices that they come to.

    `sides` are the right-hand sides as written, which give E x'.
    """

    def __init__(
        self,
        node: Node,
        signals: Signals,
        E: Rows | None,
        scope: Scope,
        domain: Domain,
        discrete: bool,
        linearise: bool,
    ) -> None:
        self.node, self.signals, self.domain, self.discrete = node, signals, domain, discrete
        self.nodes = [node.mapping(_EXAMPLE)[state] for state in signals.states]
        self.x, self.u, self.w = ([*map(sympy.Symbol, names)] for names in vars(signals).values())
        allowed = list(dict.fromkeys(signals.all + domain.names))
        self.sides = [scope.formula(item, allowed, "an equation") for item in self.nodes]
        self.rows, self.mass = self.sides, None  # `rows` gives x'
        if E:
            for entry in (entry for row in E for entry in row):
                scope.formula(entry, list(dict.fromkeys(signals.states + domain.names)), "an entry of E")
            algebra = scope.algebra("E", E[0][0])
            # About a trim, a discrete E⁻¹ f factors into another A than f does. Both are exact, and stored designs are
            # for the first, so a small E divides the equations at once.
            divides_first = discrete and not linearise
            self.mass = MassMatrix(scope.grid(E), algebra, domain, _DIVIDED_FIRST if divides_first else WRITTEN_OUT)
            sides = Grid([[scope.parse(item)] for item in self.nodes])
            self.rows = [row for (row,) in algebra.times(self.mass.inverse, sides).formulas]
            if divides_first and self.mass.is_written_out:
                self.sides, self.mass = self.rows, None

    def _excess(self, sides: list[Any], x: Iterable[Any]) -> list[Any]:
        """The right-hand sides, less the left-hand ones at rest in the state x: 0, or E x for a discrete plant."""
        left = times_mass(self.mass.rows if self.mass else None, [each * int(self.discrete) for each in x])
        return [side - own for side, own in zip(sides, left, strict=True)]

    def as_written(self) -> Equations:
        """The nonlinear equations, for simulation."""
        signals, names = self.signals, self.domain.names
        lower = Lowering(signals.all + [f"{name} " if name in signals.all else name for name in names])
        state_of, input_of = (
            {k: own.index(name) for k, name in enumerate(names) if name in own}
            for own in (signals.states, signals.inputs)
        )
        return Equations(tuple(map(lower, self.rows)), state_of, input_of)

    def balance(self, is_local: bool) -> Balance:
        calm = Substitution(dict.fromkeys(self.w, sympy.S.Zero))
        try:
            rows = self._excess(list(map(calm, self.sides)), self.x)
        except Undefined:
            raise self.node.error("the equations have no value where the disturbances are 0", "Shift them.") from None
        remedy = "Under trim, give each state that is not 0, as an exact formula; inputs left out are solved for."
        return Balance(rows, self.x + self.u, self.signals, self.domain, remedy, is_local)

    def require_affine(self) -> list[tuple[Any, list[Any]]]:
        """Each equation split into its free part and the coefficients of the inputs and disturbances, or an error."""
        parts = []
        for row, node in zip(self.sides, self.nodes, strict=True):
            if not (part := affine_parts(row, self.u + self.w)):
                raise _not_affine(row, self.u, self.w, node)
            parts.append(part)
        return parts

    def exact(self, trim: TrimReader) -> tuple[dict[str, Rows], list[str]]:
        """Matrices that give the equations exactly, in deviations from the trim; and sentences on them."""
        parts, m = self.require_affine(), len(self.u)
        x0, held = trim.by_symbol(self.signals.states), Substitution(trim.by_symbol(self.signals.inputs))
        rows = [free + sympy.Add(*(a * held(u) for a, u in zip(own, self.u, strict=False))) for free, own in parts]
        rows, solve = self._excess(rows, x0.values()), partial(_solved, self.mass)
        ranged, columns = set(self.x) & set(self.domain.symbols), solve([own for _, own in parts])
        for row, node in zip(rows, self.nodes, strict=True):
            _require_slopes(Differences(x0, ranged, self.x[::-1]), row, node)
        factorings = Factorings(solve, rows, x0, columns)
        if missing := factorings.missing(ranged):
            raise self._no_range(missing, trim)
        B = [own[:m] for own in columns]
        A, notes = choose(factorings, ranged, B, self.domain, self.discrete)
        return self._entries([a + own for a, own in zip(A, columns, strict=True)]), notes

    def _no_range(self, states: list[Any], trim: TrimReader) -> InputError:
        def line(name: str) -> str:
            values = self.domain.values([trim.values[name]])
            reach = float(np.abs(values).max()) / 2 or 1.0
            return (
                f"{name}: {{distribution: uniform, min: {values.min() - reach:.4g}, max: {values.max() + reach:.4g}}}"
            )

        names, several = [state.name for state in states], len(states) > 1
        return self.node.error(
            f"the matrices depend on the {'states' if several else 'state'} {series(names)}, so the proof needs "
            f"{'their ranges' if several else 'its range'}",
            f"Under parameters add, with your own bounds, {series(map(line, names))}; or use linearise: true.",
        )

    def linearised(self, trim: TrimReader) -> tuple[dict[str, Rows], list[str]]:
        """The Jacobians at the trim."""
        point = {**trim.by_symbol(self.signals.states + self.signals.inputs), **dict.fromkeys(self.w, sympy.S.Zero)}
        smoothness, jacobian = Smoothness(point | {_RATE: sympy.S.Zero}, self.domain), []
        rows = self._excess(self.sides, [point[x] for x in self.x])
        for k, (row, node) in enumerate(zip(rows, self.nodes, strict=True)):
            try:
                for entry in self.mass.rows[k] if self.mass else ():
                    smoothness.smooth_form(entry * _RATE)  # E may have a corner at the trim, but no jump
                form = smoothness.smooth_form(row)
                jacobian.append([derivative_at(form, symbol, smoothness.at) for symbol in point])
            except Undefined:
                raise node.error("a part of the equation has no derivative at the trim", _SMOOTH_IT) from None
            except NoDerivative as rough:
                part = shorten(text_of(rough.part))
                if rough.point is None:
                    raise node.error(f"{part} has no derivative at the trim", _SMOOTH_IT) from None
                where = self.domain.where(rough.point)
                raise node.error(f"{part} may have no derivative at the trim{where}", _SMOOTH_IT) from None
        matrices = self._entries(_solved(self.mass and self.mass.at(smoothness.at), jacobian))
        return matrices, ["The matrices are the Jacobians at the trim, and hold only near it."]

    def jacobians(self) -> tuple[dict[str, Rows], list[str]]:
        """The derivatives at every state and input, for the velocity form."""
        signals = self.x + self.u + self.w
        table = [gradient(row, signals, self.domain, node) for row, node in zip(self.rows, self.nodes, strict=True)]
        for row, node in zip(table, self.nodes, strict=True):
            for w in (w for w in self.w if any(entry.has(w) for entry in row)):
                raise node.error(
                    f"the derivatives depend on the disturbance {w}, so the proof needs its range",
                    "Move it from disturbances to parameters, with its range and measured: false.",
                )
        require_ranges(table, signals, self.domain, self.node)
        return self._entries(table), [
            "The matrices are the Jacobians at every point of the range, so no trim is needed."
        ]

    def _entries(self, table: Formulas) -> dict[str, Rows]:
        rows: Rows = [
            [Computed.of(e, f"the coefficient of {name}", node) for e, name in zip(row, self.signals.all, strict=True)]
            for row, node in zip(table, self.nodes, strict=True)
        ]
        n, m = len(self.x), len(self.u)
        parts = {"A": slice(n), "B": slice(n, n + m)} | ({"Bw": slice(n + m, None)} if self.w else {})
        return {name: [row[columns] for row in rows] for name, columns in parts.items()}


def _solved(mass: MassMatrix | None, M: Formulas) -> Formulas:
    return mass.solve(Grid.of(M)).formulas if mass else M


def _not_affine(row: Any, inputs: list[Any], disturbances: list[Any], node: Node) -> InputError:
    both = inputs + disturbances
    guilty = next(both[k] for k in range(len(both)) if not affine_parts(row, both[: k + 1]))
    if guilty in inputs:
        return node.error(
            f"the equation is not affine in the input {guilty}",
            f"Make {guilty} an actuator state with a range, like {guilty}: ({guilty}_demand - {guilty})/0.01, "
            "or use design.form: velocity or linearise: true.",
        )
    return node.error(
        f"the equation is not affine in the disturbance {guilty} and the inputs",
        "Let the disturbance stand for the whole term, make it a parameter, or use linearise: true.",
    )


def _require_slopes(differences: Differences, row: Any, node: Node) -> None:
    try:
        differences(row)
    except Jump as jump:
        raise node.error(
            f"{jump}(...) jumps at the trim, so no bounded matrix gives this equation",
            "Smooth it, like tanh(100*v) for sign(v), or make that term a disturbance.",
        ) from None
    except Undefined:
        raise node.error("a part of the equation has no value at the trim", "Rewrite it, or move the trim.") from None
