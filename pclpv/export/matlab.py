"""The target `mat`: the exact coefficients, and the controller on a grid for Simulink's lookup blocks."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from pclpv.base.arrays import Array, grid, in_chunks
from pclpv.base.errors import Place
from pclpv.chaos.rules import scattered_in
from pclpv.controllers.running.control_law import ControlLaw
from pclpv.controllers.running.step import ControlStep
from pclpv.export.mat_file import mat_file
from pclpv.export.recipe import exported_step
from pclpv.export.request import Request
from pclpv.export.safe_text import comment_lines, identifier
from pclpv.model.plant import CONTROLLER
from pclpv.model.scheduled import Scheduled, evaluate
from pclpv.results.design import Design
from pclpv.spec import Spec
from pclpv.wording import export as wording
from pclpv.wording.exported_code import code_words

_Schedule = Callable[[Array], dict[str, Array]]  # from points to named stacks of matrices
_MOST_VALUES = 20_000_000
_NOTABLE_ERROR = 1e-3  # of a matrix's largest entry


def export(request: Request) -> dict[str, bytes]:
    return export_mat(request.design, request.grid, request.period)


def export_mat(design: Design, count: int | None = None, period: float | None = None) -> dict[str, bytes]:
    """The file by its name, with `count` breakpoints for each parameter."""
    spec, step = design.spec, exported_step(design, period)
    words, basis, coefficients = code_words(spec, step), step.controller.basis, step.controller.basis_coefficients
    paragraphs = [*words.claim(design), *words.parameters(), *words.signals(), *words.tables(_laws(step))]
    content: dict[str, Any] = {
        "description": "\n".join(comment_lines(paragraphs)),
        "verdict": design.verdict or "",
        "parameters": list(spec.parameter_names),
        "states": list(spec.states),
        "inputs": list(spec.inputs),
        "range": np.column_stack([spec.low, spec.high]),
    }
    if coefficients is not None:
        content["basis_indices"] = basis.indices.astype(float)
        content["basis_recurrences"] = np.array([vars(recurrence) for recurrence in basis.recurrences], dtype=object)
        content |= {f"{name}_coefficients": np.moveaxis(values, 0, -1) for name, values in coefficients.items()}
    content |= _signals(spec, step) | _lookup_tables(spec, step, count)
    return {f"{identifier(spec)}.mat": mat_file(content)}


def _laws(step: ControlStep) -> dict[str, ControlLaw]:
    """The law as designed and as it runs, by the letter in its matrices' names: k if continuous, and d if discrete.

    The velocity form has only its gain.
    """
    laws = () if step.problem.in_velocity_form else (step.designed, step.law)
    return {"d" if law.step else "k": law for law in laws}


def _signals(spec: Spec, step: ControlStep) -> dict[str, Any]:
    """The variables that do not depend on ρ: names, timing, limits, and how the references enter."""
    content: dict[str, Any] = {} if spec.physical.measures_state else {"measurements": list(spec.measurements)}
    if step.period:
        content |= {"sample_time": step.period, "delay": float(spec.design.delay)}
    if step.order:
        content["controller_states"] = code_words(spec, step).state_names()
    if spec.tracked:
        content["references"] = [each.name for each in spec.tracked]
    content |= {name: bounds for name, bounds in (("limits", step.limits), ("slew", step.slew)) if bounds is not None}
    return content | {name: M.coefficients[0] for name, M in _of_references(step).items() if M.is_constant}


def _of_references(step: ControlStep) -> dict[str, Scheduled]:
    """The matrices through which the references enter, where they do."""
    matrices: dict[str, Scheduled] = {}
    for letter, law in _laws(step).items():
        suffix = letter.removesuffix("k")
        matrices |= {f"Br{suffix}": law.reference.times(law.time.unit), f"Dr{suffix}": law.feedforward}
    return {name: M for name, M in matrices.items() if M.shape[0] and not M.is_zero}


def _tabulated(step: ControlStep) -> _Schedule:
    """The function that gives every matrix which gets a table. K acts on the plant's states and then the law's."""
    laws = _laws(step)
    graphs = {name: M for name, M in step.matrices.items() if "k" in laws or name not in CONTROLLER}
    graphs |= {name: M for name, M in _of_references(step).items() if not M.is_constant}
    graphs |= {name: M for name, M in step.controller.named_matrices.items() if name not in CONTROLLER}
    if "y0" in graphs:
        graphs["x0"] = step.x0
    if step.problem.tracked and laws:
        graphs["r0"] = step.r0

    def schedule(points: Array) -> dict[str, Array]:
        values = dict(zip(graphs, evaluate(list(graphs.values()), points), strict=True))
        if step.order and "d" in laws:
            values |= dict(zip(("Ad", "Bd", "Cd", "Dd"), laws["d"].matrices(points), strict=True))
        return values

    return schedule


def _lookup_tables(spec: Spec, step: ControlStep, count: int | None) -> dict[str, Any]:
    """The breakpoints, each matrix on their grid, and the largest error of interpolating it."""
    schedule = _tabulated(step)
    measured = [k for k, parameter in enumerate(spec.parameters) if parameter.measured]
    shapes = {name: values.shape[1:] for name, values in schedule(spec.means[None]).items()}
    sizes = [rows * columns for rows, columns in shapes.values()]
    if (axes := _axes(spec, step, measured, sum(sizes), count)) is None:
        return {}

    def entries(at: Array) -> Array:
        rho = np.tile(spec.means, (len(at), 1))
        rho[:, measured] = at
        return np.hstack([values.reshape(len(at), -1) for values in schedule(rho).values()])

    floats = 100 * spec.system.plant.n**2 + len(spec.system.plant.features)
    table = in_chunks(entries, grid(axes), floats).reshape(*map(len, axes), -1)
    misses = np.zeros(sum(sizes))
    if measured:
        probes = scattered_in(spec.low, spec.high, 500 if len(measured) < 8 else 20)[:, measured]
        misses = np.abs(RegularGridInterpolator(axes, table)(probes) - entries(probes)).max(axis=0)
    content: dict[str, Any] = {f"breakpoints{number}": axis for number, axis in enumerate(axes, 1)}
    errors, cuts = {}, np.cumsum(sizes)[:-1]
    for name, flat, miss in zip(shapes, np.split(table, cuts, axis=-1), np.split(misses, cuts), strict=True):
        values = flat.reshape(*map(len, axes), *shapes[name])
        content |= {f"{name}_table": values, f"{name}_array": np.moveaxis(values, (-2, -1), (0, 1))}
        errors[name] = miss.max() / (np.abs(values).max() or 1.0)
    worst = max(errors, key=errors.__getitem__)
    if errors[worst] > _NOTABLE_ERROR:
        warnings.warn(wording.table_error(worst, errors[worst]), stacklevel=2)
    return content | {"table_parameters": [spec.parameter_names[k] for k in measured], "table_error": errors[worst]}


def _axes(spec: Spec, step: ControlStep, measured: list[int], size: int, count: int | None) -> list[Array] | None:
    """The breakpoints of each measured parameter, for `size` values at each point; None if no table fits."""
    is_plain = spec.physical.measures_state and spec.trim.is_zero and not spec.weights  # its coefficients say it all
    points = count or int(np.clip((1e6 / size) ** (1 / max(len(measured), 1)), 2, 101 if len(measured) < 3 else 21))
    if (values := size * points ** len(measured)) > _MOST_VALUES:
        if count:
            raise Place("--grid").error(
                f"the table would hold {values:,} values and the limit is {_MOST_VALUES:,}", "Lower it."
            )
        if not is_plain:
            raise Place("--to").error("there are too many parameters for a lookup table", "Export to c or python.")
        warnings.warn(wording.NO_TABLE, stacklevel=2)
        return None
    is_smooth = is_plain and "W" in (step.controller.basis_coefficients or ())  # a ratio of polynomials
    knots = [[]] * len(spec.low) if is_smooth else spec.plant.features.knots
    return [np.unique([*np.linspace(spec.low[k], spec.high[k], points), *knots[k]]) for k in measured]
