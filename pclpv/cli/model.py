"""`model`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pclpv.base.arrays import combine, grid
from pclpv.base.errors import Exit
from pclpv.cli import terminal
from pclpv.model.plant import MATRICES, PLANT
from pclpv.results.design import load_spec
from pclpv.spec import Spec
from pclpv.spec.description import formulas_of
from pclpv.spec.plant.matrices import AXES
from pclpv.wording.clocks import clock_words
from pclpv.wording.model import legend, state_equation
from pclpv.wording.trims import sampled_trim, unknown_trim

_WIDEST_ENTRY = 20
_TRIM_POINTS = {1: (8,), 2: (8, 3), 3: (3, 3, 3), 4: (2, 2, 2, 2)}  # along each parameter, by how many there are


def run(spec: str, settings: Sequence[str]) -> int:
    loaded = load_spec(spec, settings)
    model = _summary(loaded)
    terminal.emit(model)
    _show(loaded, model)
    return Exit.DONE


def _summary(spec: Spec) -> dict[str, Any]:
    formulas, trim = formulas_of(spec)
    at_mean, table = spec.physical.features(spec.means[None]), spec.document.get("table", {})
    names = [name for name in MATRICES if name in formulas or name in table and name not in spec.parameter_names]
    names = [name for name in names if name in PLANT or not spec.tunable]
    return {
        "name": spec.name,
        "form": "linearised" if spec.linearised else "velocity" if spec.in_velocity_form else "exact",
        "dt": spec.dt,
        "states": list(spec.states),
        "inputs": list(spec.inputs),
        "measurements": list(spec.measurements),
        "design_states": list(spec.design_states),
        "ranges": {name: [spec.low[k], spec.high[k]] for k, name in enumerate(spec.parameter_names)},
        "trim": trim,
        "trim_table": _trim_table(spec),
        "matrices": formulas,
        "mean": spec.named(spec.means),
        "at_mean": {name: combine(at_mean, spec.coefficients_of(name))[0].tolist() for name in names},
        "factoring": list(spec.factoring),
    }


def _trim_table(spec: Spec) -> list[dict[str, float]]:
    """A trim that moves, on a grid of the parameters that move it. Only the states and inputs that move are listed."""
    columns, counts = spec.trim.columns, _TRIM_POINTS.get(len(spec.trim.columns))
    if not counts:
        return []
    points = np.tile(spec.means, (math.prod(counts), 1))
    points[:, columns] = grid([np.linspace(spec.low[k], spec.high[k], n) for k, n in zip(columns, counts, strict=True)])
    table = {spec.parameter_names[k]: points[:, k] for k in columns}
    entries = zip(spec.states + spec.inputs, spec.trim.x + spec.trim.u, strict=True)
    table |= {name: entry(points) for name, entry in entries if entry.variables}
    return [{name: float(values[row]) for name, values in table.items()} for row in range(len(points))]


def _show(spec: Spec, model: dict[str, Any]) -> None:
    terminal.title(spec.name, model["form"], state_equation(spec))
    facts = [(name, f"{low:.6g} to {high:.6g}") for name, (low, high) in model["ranges"].items()]
    facts += clock_words(spec).plant_facts()
    facts += [] if spec.trim.is_zero else [("trim", ", ".join(f"{k} = {v}" for k, v in model["trim"].items()))]
    added = spec.design_states[len(spec.states) :]
    facts += [("added states", ", ".join(added))] if added else []
    if facts:
        terminal.pairs(facts)
    if rows := model["trim_table"]:
        terminal.say("")
        terminal.table(list(rows[0]), [[f"{value:.6g}" for value in row.values()] for row in rows])
    for name, values in model["at_mean"].items():
        formulas = model["matrices"].get(name)
        terminal.say("")
        if not formulas and spec.parameters:
            terminal.say(f"{name} is tabulated. At {spec.describe(spec.means)}:")
        _matrix(spec, name, formulas or [[f"{value:.6g}" for value in row] for row in values])
    shown = str([model["matrices"], model["trim"]])
    if notes := [*spec.factoring, *sampled_trim(spec), *unknown_trim(spec), *legend(shown)]:
        terminal.say("")
    for note in notes:
        terminal.say(note)


def _matrix(spec: Spec, name: str, rows: list[list[str]]) -> None:
    """Prints a matrix. Long entries are listed below it, to keep its shape on a narrow terminal."""
    left, top = _labels(spec, name, len(rows), len(rows[0]))
    below = {
        (i, j): f"{name}[{left[i]}, {top[j]}]"
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if len(entry) > _WIDEST_ENTRY
    }
    cells = [[left[i], *(below.get((i, j), entry) for j, entry in enumerate(row))] for i, row in enumerate(rows)]
    terminal.table([name, *top], cells)
    for (i, j), label in below.items():
        terminal.say(f"  {label} = {rows[i][j]}")


def _labels(spec: Spec, name: str, rows: int, columns: int) -> tuple[Sequence[str], Sequence[str]]:
    def along(axis: str, count: int) -> Sequence[str]:
        named = {"input": spec.inputs, "measurement": spec.measurements, "disturbance": spec.disturbances}
        numbered = {"output": "z", "controller state": "xk"}
        if axis in numbered:
            return [f"{numbered[axis]}{k + 1}" for k in range(count)]
        return named.get(axis, spec.design_states)[:count]

    return along(AXES[name][0], rows), along(AXES[name][1], columns)
