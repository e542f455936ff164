"""A .mat file: the exact coefficients, and the controller on a grid for Simulink's lookup blocks."""

import io
import struct
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.io
from scipy.interpolate import RegularGridInterpolator

from pclpv.base.arrays import Array, grid, in_chunks
from pclpv.base.errors import Place
from pclpv.chaos.rules import scattered
from pclpv.controllers.running.step import ControlStep
from pclpv.export.description import (
    comment_lines,
    describe_claim,
    describe_parameters,
    describe_signals,
    identifier,
    state_names,
)
from pclpv.export.recipe import exported_step
from pclpv.model.plant import CONTROLLER
from pclpv.model.scheduled import Scheduled, evaluate
from pclpv.results.design import Design
from pclpv.spec import Spec
from pclpv.synthesis.result import controller_of

_Schedule = Callable[[Array], dict[str, Array]]  # from points to named stacks of matrices
_INTERPOLATED = "The verdict is about the exact controller, not about an interpolation of these tables."
_MOST_VALUES = 20_000_000
_NOTABLE_ERROR = 1e-3  # of a matrix's largest entry
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18  # the format's types of element
_CELL, _CHAR = 1, 4  # and its classes of array


def export_mat(design: Design, count: int | None = None, period: float | None = None) -> dict[str, bytes]:
    spec, controller = design.spec, controller_of(design)
    basis, step = controller.basis, exported_step(design, period)
    paragraphs = [*describe_claim(design, step), *describe_parameters(spec), *describe_signals(spec, step.designed)]
    content: dict[str, Any] = {
        "description": "\n".join(comment_lines(paragraphs + _equations(step))),
        "verdict": design.verdict or "",
        "parameters": list(spec.parameter_names),
        "states": list(spec.states),
        "inputs": list(spec.inputs),
        "range": np.column_stack([spec.low, spec.high]),
    }
    if controller.is_gain:
        content["basis_indices"] = basis.indices.astype(float)
        content["basis_recurrences"] = np.array([vars(recurrence) for recurrence in basis.recurrences], dtype=object)
        for name, values in (("W", controller.W), ("Y", controller.Y), ("K", controller.gain_coefficients)):
            if values is not None and not (name == "W" and spec.gives_controller):
                content[f"{name}_coefficients"] = np.moveaxis(values, 0, -1)
    content |= _signals(spec, step) | _lookup_tables(spec, _tabulated(step), count)
    return {f"{identifier(spec)}.mat": _mat_file(content)}


def _equations(step: ControlStep) -> list[str]:
    law, lines = step.designed, []
    if step.problem.in_velocity_form:
        return [_INTERPOLATED]
    if law.order and not law.step:
        u = f"u = u0 + Ck xk + Dk (y - y0){'' if law.feedforward.is_zero else ' + Dr (r - r0)'}"
        lines.append(f"xk' = Ak xk + Bk (y - y0) + Br (r - r0) and {u}, in continuous time.")
    if law.order and step.period:
        u = f"u = u0 + Cd xd + Dd (y - y0){'' if step.law.feedforward.is_zero else ' + Drd (r - r0)'}"
        lines.append(f"Every {step.period!r}: xd+ = Ad xd + Bd (y - y0) + Brd (r - r0) and {u}.")
        if not law.step:
            lines.append("The design's verdict is for continuous time, not for this discretisation.")
    return [*lines, _INTERPOLATED]


def _signals(spec: Spec, step: ControlStep) -> dict[str, Any]:
    content: dict[str, Any] = {} if spec.physical.measures_state else {"measurements": list(spec.measurements)}
    if step.period:
        content |= {"sample_time": step.period, "delay": float(spec.design.delay)}
    if step.order:
        content["controller_states"] = state_names(spec, step.designed)
    if spec.tracked:
        content["references"] = [each.name for each in spec.tracked]
    content |= {name: bounds for name, bounds in (("limits", step.limits), ("slew", step.slew)) if bounds is not None}
    return content | {name: M.coefficients[0] for name, M in _of_references(step).items() if M.is_constant}


def _of_references(step: ControlStep) -> dict[str, Scheduled]:
    """How the references enter. A matrix that is constant needs no table."""
    if not step.problem.tracked or step.problem.in_velocity_form:
        return {}
    matrices = {} if step.designed.step else {"Br": step.designed.reference, "Dr": step.designed.feedforward}
    if step.period:
        matrices |= {"Brd": step.law.reference.times(step.period), "Drd": step.law.feedforward}
    return {name: M for name, M in matrices.items() if M.shape[0] and not M.is_zero}


def _tabulated(step: ControlStep) -> _Schedule:
    """K acts on the plant's states and then the controller's."""
    if step.problem.in_velocity_form:
        return lambda points: {"K": step.controller.gain(points)}
    graphs = {name: M for name, M in step.matrices.items() if not (step.designed.step and name in CONTROLLER)}
    graphs |= {name: M for name, M in _of_references(step).items() if not M.is_constant}
    if step.controller.is_gain:
        graphs["K"] = step.controller.core.D
    if "y0" in graphs:
        graphs["x0"] = step.x0
    if step.problem.tracked:
        graphs["r0"] = step.r0

    def schedule(points: Array) -> dict[str, Array]:
        values = dict(zip(graphs, evaluate(list(graphs.values()), points), strict=True))
        if step.order and step.period:
            values |= dict(zip(("Ad", "Bd", "Cd", "Dd"), step.law.matrices(points), strict=True))
        return values

    return schedule


def _mat_file(content: dict[str, Any]) -> bytes:
    """SciPy writes the numbers. Its text is UTF-8 with a length in letters, which Octave cuts short."""
    texts = {name: value for name, value in content.items() if isinstance(value, str | list)}
    out = io.BytesIO()
    scipy.io.savemat(out, {name: value for name, value in content.items() if name not in texts}, do_compression=True)
    return out.getvalue() + b"".join(_text_variable(name, value) for name, value in texts.items())


def _text_variable(name: str, value: str | list[str]) -> bytes:
    """A row of letters, or a row of cells of them, in the machine's byte order like the rest of the file."""
    if isinstance(value, list):
        family, content = _CELL, b"".join(_text_variable("", item) for item in value)
    else:
        codes = [ord("?") if 0xD800 <= ord(letter) <= 0xDFFF else ord(letter) for letter in value]  # lone surrogates
        encoding, unit = (_UTF32, np.uint32) if max(codes, default=0) > 0xFFFF else (_UTF16, np.uint16)
        family, content = _CHAR, _element(encoding, np.array(codes, unit).tobytes())
    flags, shape = struct.pack("=II", family, 0), struct.pack("=ii", min(len(value), 1), len(value))
    return _element(
        _MATRIX, _element(_UINT32, flags) + _element(_INT32, shape) + _element(_INT8, name.encode()) + content
    )


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


def _lookup_tables(spec: Spec, schedule: _Schedule, count: int | None) -> dict[str, Any]:
    measured = [k for k, parameter in enumerate(spec.parameters) if parameter.measured]
    shapes = {name: values.shape[1:] for name, values in schedule(spec.means[None]).items()}
    sizes = [rows * columns for rows, columns in shapes.values()]
    if (axes := _axes(spec, measured, sum(sizes), count)) is None:
        return {}

    def entries(at: Array) -> Array:
        rho = np.tile(spec.means, (len(at), 1))
        rho[:, measured] = at
        return np.hstack([values.reshape(len(at), -1) for values in schedule(rho).values()])

    floats = 100 * spec.system.plant.n**2 + len(spec.system.plant.features)
    table = in_chunks(entries, grid(axes), floats).reshape(*map(len, axes), -1)
    misses = np.zeros(sum(sizes))
    if measured:
        shares = scattered(500 if len(measured) < 8 else 20, len(spec.low))
        probes = (spec.low + shares * (spec.high - spec.low))[:, measured]
        misses = np.abs(RegularGridInterpolator(axes, table)(probes) - entries(probes)).max(axis=0)
    content: dict[str, Any] = {f"breakpoints{number}": axis for number, axis in enumerate(axes, 1)}
    errors, cuts = {}, np.cumsum(sizes)[:-1]
    for name, flat, miss in zip(shapes, np.split(table, cuts, axis=-1), np.split(misses, cuts), strict=True):
        values = flat.reshape(*map(len, axes), *shapes[name])
        content |= {f"{name}_table": values, f"{name}_array": np.moveaxis(values, (-2, -1), (0, 1))}
        errors[name] = miss.max() / (np.abs(values).max() or 1.0)
    worst = max(errors, key=errors.__getitem__)
    if errors[worst] > _NOTABLE_ERROR:
        what = "gain" if worst == "K" else f"entry of {worst}"
        warnings.warn(
            f"The interpolated table is off by up to {errors[worst]:.2%} of the largest {what}; raise --grid.",
            stacklevel=2,
        )
    return content | {"table_parameters": [spec.parameter_names[k] for k in measured], "table_error": errors[worst]}


def _axes(spec: Spec, measured: list[int], size: int, count: int | None) -> list[Array] | None:
    """For `size` values at each point; None if no table fits."""
    is_plain = spec.physical.measures_state and spec.trim.is_zero and not spec.weights  # its coefficients say it all
    points = count or int(np.clip((1e6 / size) ** (1 / max(len(measured), 1)), 2, 101 if len(measured) < 3 else 21))
    if (values := size * points ** len(measured)) > _MOST_VALUES:
        if count:
            raise Place("--grid").error(
                f"the table would hold {values:,} values and the limit is {_MOST_VALUES:,}", "Lower it."
            )
        if not is_plain:
            raise Place("--to").error("there are too many parameters for a lookup table", "Export to c or python.")
        warnings.warn(
            "There are too many parameters for a lookup table; the file holds the coefficients only.", stacklevel=2
        )
        return None
    knots = [[]] * len(spec.low) if is_plain and not spec.gives_controller else spec.plant.features.knots
    return [np.unique([*np.linspace(spec.low[k], spec.high[k], points), *knots[k]]) for k in measured]
