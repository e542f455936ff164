"""A .mat file: the exact coefficients, and the gain on a grid for Simulink's lookup blocks."""

import io
import struct
import warnings
from typing import Any

import numpy as np
import scipy.io
from scipy.interpolate import RegularGridInterpolator

from pclpv.base.arrays import Array, grid, in_chunks
from pclpv.base.errors import Place
from pclpv.chaos.rules import scattered
from pclpv.export.recipe import recipe_of
from pclpv.results.design import Design, controller_of

_MOST_VALUES = 20_000_000
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18  # the format's types of element
_CELL, _CHAR = 1, 4  # and its classes of array


def export_mat(design: Design, count: int | None = None) -> dict[str, bytes]:
    spec, controller, recipe = design.spec, controller_of(design), recipe_of(design)
    basis = controller.basis
    content: dict[str, Any] = {
        "description": "\n".join(recipe.description),
        "verdict": design.verdict or "",
        "parameters": list(spec.parameter_names),
        "states": list(spec.states),
        "inputs": list(spec.inputs),
        "range": np.column_stack([spec.low, spec.high]),
        "basis_indices": basis.indices.astype(float),
        "basis_recurrences": np.array([vars(recurrence) for recurrence in basis.recurrences], dtype=object),
    }
    for name, values in (("W", controller.W), ("Y", controller.Y), ("K", controller.gain_coefficients)):
        if values is not None and not (name == "W" and spec.plant.has_gain):
            content[f"{name}_coefficients"] = np.moveaxis(values, 0, -1)
    return {f"{recipe.name}.mat": _mat_file(content | _lookup_table(design, count))}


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


def _lookup_table(design: Design, count: int | None) -> dict[str, Any]:
    spec, controller = design.spec, controller_of(design)
    measured = [k for k, parameter in enumerate(spec.parameters) if parameter.measured]
    size = spec.plant.m * spec.plant.n
    points = count or int(np.clip((1e6 / size) ** (1 / max(len(measured), 1)), 2, 101 if len(measured) < 3 else 21))
    if (values := size * points ** len(measured)) > _MOST_VALUES:
        if count:
            raise Place("--grid").error(
                f"the table would hold {values:,} values and the limit is {_MOST_VALUES:,}", "Lower it."
            )
        warnings.warn(
            "There are too many parameters for a lookup table; the file holds the coefficients only.", stacklevel=2
        )
        return {}
    knots = spec.plant.features.knots if spec.plant.has_gain else [[]] * len(spec.low)
    axes = [np.unique([*np.linspace(spec.low[k], spec.high[k], points), *knots[k]]) for k in measured]

    def gain(at: Array) -> Array:
        rho = np.tile(spec.means, (len(at), 1))
        rho[:, measured] = at
        return controller.gain(rho)

    table = in_chunks(gain, grid(axes), 4 * spec.plant.n**2 + len(controller.basis))
    table, error = table.reshape(*map(len, axes), *table.shape[1:]), 0.0
    if measured:
        probes = (spec.low + scattered(500 if len(measured) < 8 else 20, len(spec.low)) * (spec.high - spec.low))[
            :, measured
        ]
        error = np.abs(RegularGridInterpolator(axes, table)(probes) - gain(probes)).max() / (np.abs(table).max() or 1.0)
    if error > 1e-3:
        warnings.warn(
            f"The interpolated table is off by up to {error:.2%} of the largest gain; raise --grid.", stacklevel=2
        )
    return {f"breakpoints{number}": axis for number, axis in enumerate(axes, 1)} | {
        "table_parameters": [spec.parameter_names[k] for k in measured],
        "K_table": table,
        "K_array": np.moveaxis(table, (-2, -1), (0, 1)),
        "table_error": error,
    }
