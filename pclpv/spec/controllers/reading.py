"""The controller that a spec gives by formulas or leaves to be tuned, read in step with the plant."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from pclpv.base.errors import shorten
from pclpv.controllers.feedback import Feedback
from pclpv.controllers.tunable import Entry, Free, Tunable
from pclpv.model.plant import CONTROLLER
from pclpv.spec import Spec, keys
from pclpv.spec.controllers import checks
from pclpv.spec.controllers.template import Entries, Template, plus
from pclpv.spec.controllers.transfers import read_transfers
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import canonical
from pclpv.spec.formulas.symbolic import text_of
from pclpv.spec.formulas.values import Computed
from pclpv.spec.plant.matrices import Layout
from pclpv.spec.plant.names import Signals, labels, listed, require_distinct, require_identifiers
from pclpv.spec.plant.tracking import tracked_formulas
from pclpv.spec.sections.fields import read_section
from pclpv.spec.syntax.nodes import Node


class ControllerReading:
    """Reads the controller in steps. It is made first, to declare the tuned names; `part` has a node for every key."""

    def __init__(self, part: Mapping[str, Node], scope: Scope) -> None:
        self.part, self.scope, self.entries = part, scope, dict[tuple[int, int], Any]()
        self.has_formulas, node = part["controller"].value is not None, part["tune"]
        if isinstance(node.value, dict):
            self.tuned = node.value
        else:
            names = listed(node) if node.value else []
            require_distinct([(name, node) for name in names], {})
            self.tuned = {name: Node(None, node.place) for name in names}
        require_identifiers(list(self.tuned.items()))
        scope.declare(list(self.tuned))

    def declare_signals(self, layout: Layout, signals: Signals, parameters: Mapping[str, Node]) -> None:
        """Declares what the formulas of `controller` may name. Raises if one of its names means something else."""
        taken = {canonical(name): "a definition" for name in self.part["define"].mapping("")}
        taken |= {canonical(name): "a parameter" for name in parameters} | {"t": "time"}
        taken |= {canonical(name): "a signal" for name in signals.all}
        for name in (name for name in self.tuned if taken.get(canonical(name)) == "a definition"):
            raise self.tuned[name].error(
                f"{shorten(name)} is both tuned and defined",
                f"Remove it from tune, or from define; a start is written like tune: {{{name}: {{start: 1}}}}.",
            )
        own, sensors, track = list(self.tuned.items()), self.part["measurements"], self.part["track"]
        if self.has_formulas:
            measured = labels(sensors, "y", layout.sizes["measurement"]) if layout.has("Cy") else []
            values = [name for name in tracked_formulas(track) if name not in [*measured, *signals.all]]
            own += [(name, sensors) for name in measured if name not in [*signals.all, *parameters]]
            own += [(name, track) for name in values if canonical(name) not in taken]
            own += [(f"{name}_ref", track) for name in tracked_formulas(track)]
        require_distinct(own, taken)
        self.scope.declare([name for name, _ in own])

    def plant_keys(self, layout: Layout, states: list[str], order: int | None) -> tuple[dict[str, Node], Layout]:
        """The keys and the layout to read the plant from. Entries with a tuned name are kept here, and are 0 there."""
        part, sizes, entries = dict(self.part), layout.sizes, dict(layout.entries)
        if (self.has_formulas or order is not None) and not sizes["measurement"]:
            place = part["measurements"].place
            part["measurements"] = Node([Node(name, place) for name in states], place)
            sizes = sizes | {"measurement": len(states)}
        m, p = sizes["input"], sizes["measurement"]
        corners = {"K": (0, 0), "Dk": (0, 0), "Ck": (0, p), "Bk": (m, 0), "Ak": (m, p)}
        for name in (name for name in corners if name in entries and self.tuned):
            entries[name] = [list(row) for row in entries[name]]
            for i, j in np.ndindex(len(entries[name]), len(entries[name][0])):
                formula = self.scope.parse(node := entries[name][i][j]).symbolic
                if any(each.name in self.tuned for each in formula.free_symbols):
                    self.entries[corners[name][0] + i, corners[name][1] + j] = formula
                    entries[name][i][j] = Computed.of(sympy.Integer(0), "0", node)
        return part, replace(layout, sizes=sizes, entries=entries)

    def finished(self, spec: Spec, given: Feedback | None, variable: str, domain: Domain) -> Spec:
        """The spec with its controller. `given` has the entries of K or of Ak to Dk that are not tuned, as written."""
        source = self.part["controller" if self.has_formulas else "tune"]
        if (order := _free_order(spec, self.has_formulas or bool(given), bool(self.tuned))) is not None:
            return _with_free_matrices(spec, order, domain)
        entries: Entries = self.entries
        if self.has_formulas and given:
            raise source.error("the table gives a controller too", "Keep one of the two.")
        if self.has_formulas:
            self.scope.homes = "tune, parameters or define"
            found = read_transfers(
                source, self.scope, spec.inputs, spec.measurements, spec.tracked, variable, bool(spec.dt)
            )
            given = Feedback.zero(spec.physical, found.A.rows, len(spec.measurements), len(spec.tracked))
            given, entries = replace(given, integrators=found.integrators), found.entries(len(spec.measurements))
        checks.require_known_names(entries, self.tuned, spec, source)
        if not given or not entries and not self.has_formulas:
            return spec
        symbols = [sympy.Symbol(name) for name in self.tuned]
        free = {place: each for place, each in entries.items() if each.free_symbols & set(symbols)}
        fixed = plus(given, {place: each for place, each in entries.items() if place not in free}, domain, source, {})
        for part in (part for each in free.values() for part in each.atoms(sympy.Pow, sympy.Function)):
            if part.free_symbols.isdisjoint(symbols):
                domain.require_regular(domain.lower(part), Computed.of(part, text_of(part), source))
        template = Template(fixed, free, {each.name: [[each]] for each in symbols}, domain, source)
        tunable = _tunable(template, [self._free(name, free) for name in self.tuned])
        checks.require_workable(spec, tunable, source)
        return replace(spec, given=None, tunable=tunable) if symbols else replace(spec, given=spec.as_given(fixed))

    def _free(self, name: str, entries: Entries) -> Free:
        """A tuned name with its settings. One that divides, as a time constant does, stays positive by default."""
        node = self.tuned[name]
        values = read_section(node, keys.TUNED, self.scope)
        low, high, start = (values[key] for key in ("min", "max", "start"))
        powers = (power for entry in entries.values() for power in entry.atoms(sympy.Pow))
        divides = any(power.base == sympy.Symbol(name) and power.exp < 0 for power in powers)
        if divides and low is None:
            is_negative = high is not None and high <= 0 or start is not None and start < 0
            low, high = (None, high or 0.0) if is_negative else (0.0, high)
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        if not low < high:
            raise node.error("min is not below max", "Correct them; a name with one value belongs under define.")
        if start is not None and not low <= start <= high:
            raise node.error("start is not between min and max", "Move it, or leave it out.")
        return Free(name, start, low, high, values["order"])


def _free_order(spec: Spec, is_given: bool, has_names: bool) -> int | None:
    """The order of a controller whose every entry is free, if the spec asks for one."""
    order = spec.design.controller_order
    if order is not None and (is_given or has_names):
        raise spec.place("design.controller_order").error(
            "controller_order frees every entry of a controller, and the spec has one of its own",
            "Remove it, or remove controller, tune, K, Ak, Bk, Ck and Dk.",
        )
    is_blind = not all(each.measured for each in spec.parameters)
    designs_by_output = not (is_given or has_names or spec.plant.measures_state) and spec.plant.has_inputs
    return spec.plant.n if order is None and is_blind and designs_by_output else order


def _with_free_matrices(spec: Spec, order: int, domain: Domain) -> Spec:
    """The spec with a controller of this order whose every entry is tuned, but for those that would pass noise."""
    m, p, source = spec.plant.m, spec.plant.measured, Node(None, spec.place("design.controller_order"))
    allowed = np.ones((m + order, p + order), bool)
    allowed[:m, :p] = ~checks.passes_noise(spec) if order else True
    inputs, states, sensors, own = range(m), range(m, m + order), range(p), range(p, p + order)
    blocks = dict(zip(CONTROLLER, [(states, own), (states, sensors), (inputs, own), (inputs, sensors)], strict=True))
    entries = {
        (i, j): sympy.Symbol(f"{name}[{i - rows[0] + 1}, {j - columns[0] + 1}]")
        for name, (rows, columns) in blocks.items()
        for i in rows
        for j in columns
        if allowed[i, j]
    }
    names = {
        name: [[entries.get((i, j)) for j in columns] for i in rows]
        for name, (rows, columns) in blocks.items()
        if rows and columns
    }
    template = Template(Feedback.zero(spec.physical, order, p, 0), entries, names, domain, source)
    tunable = replace(_tunable(template, [Free(each.name) for each in template.symbols]), is_unstructured=True)
    checks.require_workable(spec, tunable, source)
    return replace(spec, tunable=tunable)


def _tunable(template: Template, free: list[Free]) -> Tunable:
    lower = Lowering([*template.domain.names, *(each.name for each in free)])
    entries = (Entry(*place, lower(formula)) for place, formula in template.entries.items())
    return Tunable(tuple(free), template.fixed, tuple(entries), template)
