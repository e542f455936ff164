"""The plant as the user gave it, from matrices, a table, vertices or equations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pclpv.base.errors import shorten
from pclpv.controllers.feedback import Feedback
from pclpv.model.equations import Equations
from pclpv.model.plant import Plant
from pclpv.model.trim import Trim
from pclpv.spec.equations.dynamics import Dynamics
from pclpv.spec.formulas.layout import Rows
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import text_of
from pclpv.spec.plant.coefficients import build_plant, solved_for_derivatives
from pclpv.spec.plant.mass_matrix import require_invertible
from pclpv.spec.plant.matrices import Layout
from pclpv.spec.plant.measurements import read_measurements
from pclpv.spec.plant.names import Signals
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.plant.tracking import tracked_formulas
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.tabulation import Tabulation
from pclpv.spec.trims.balance import linear_balance
from pclpv.spec.trims.reading import TrimReader


@dataclass(frozen=True)
class Physical:
    """The plant before integrators and weights are added, with what was learnt in reading it."""

    plant: Plant
    given: Feedback | None
    entries: dict[str, Rows]  # of the matrices that are formulas
    trim: Trim
    trim_formulas: dict[str, Any]
    measurements: list[str]
    equations: Equations | None
    notes: list[str]


def read_physical(
    part: Mapping[str, Node],
    layout: Layout,
    signals: Signals,
    scope: Scope,
    parameters: Parameters,
    tabulation: Tabulation | None,
    linearise: bool,
    is_velocity: bool,
) -> Physical:
    """The plant with its trim and its measurements.

    `part` has a node for every key of the spec, given or not.
    """
    domain, discrete = parameters.domain, part["dt"].value is not None
    trim = TrimReader(part["trim"], signals, scope, parameters, tabulation)
    equations: Equations | None = None
    notes: list[str] = []
    if part["dynamics"].value is not None:
        if layout.has("E") and "E" not in layout.entries:
            raise part["table"].error("beside dynamics, E cannot come from a table", "Write E as formulas.")
        dynamics = Dynamics(part["dynamics"], signals, layout.entries.get("E"), scope, domain, discrete, linearise)
        if not linearise and not is_velocity:
            dynamics.require_affine()
        require_invertible(scope, domain)
        tracked = [
            scope.formula(n, signals.states, "a tracked value") for n in tracked_formulas(part["track"]).values()
        ]
        if is_velocity and not linearise and not trim.nodes:
            trim.do_without()
        else:
            trim.settle(dynamics.balance(linearise), {symbol.name for each in tracked for symbol in each.free_symbols})
        if linearise:
            found, notes = dynamics.linearised(trim)
            require_invertible(scope, domain)  # E, at the trim
        else:
            found, notes = dynamics.jacobians() if is_velocity else dynamics.exact(trim)
        entries = {name: rows for name, rows in layout.entries.items() if name != "E"} | found
        equations = dynamics.as_written()
    else:
        entries = solved_for_derivatives(layout, scope, tabulation, domain)
        require_invertible(scope, domain)
        is_tabulated = tabulation and tabulation.matrices.keys() & {"A", "B", "E"}
        if linearise or is_tabulated or trim.is_zero:
            trim.on_trust()
        else:
            trim.settle(linear_balance(layout.entries, signals, scope, domain, discrete))
    notes += [
        f"The trim's {name} was solved for: {shorten(text_of(trim.values[name]), 200)[1:-1]}." for name in trim.solved
    ]
    if not trim.is_least:
        notes.append("That is the least solution that a search found; a smaller one was not ruled out.")
    measurements, selection = read_measurements(part["measurements"], layout, signals, scope, domain)
    plant, given = build_plant(layout, entries | selection, tabulation, scope, domain)
    shown = {name: rows for name, rows in (entries | selection).items() if name != "E"}
    return Physical(plant, given, shown, trim.finished(), trim.values, measurements, equations, notes)
