"""A .mat file: the exact coefficients, and the gain on a grid for Simulink's lookup blocks."""

import io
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


def export_mat(design: Design, count: int | None = None) -> dict[str, bytes]:
    spec, controller, recipe = design.spec, controller_of(design), recipe_of(design)
    basis = controller.basis
    content: dict[str, Any] = {
        "description": "\n".join(recipe.description),
        "verdict": design.verdict or "",
        "parameters": np.array(spec.parameter_names, dtype=object),
        "states": np.array(spec.states, dtype=object),
        "inputs": np.array(spec.inputs, dtype=object),
        "range": np.column_stack([spec.low, spec.high]),
        "basis_indices": basis.indices.astype(float),
        "basis_recurrences": np.array([vars(recurrence) for recurrence in basis.recurrences], dtype=object),
    }
    for name, values in (("W", controller.W), ("Y", controller.Y), ("K", controller.gain_coefficients)):
        if values is not None and not (name == "W" and spec.plant.has_gain):
            content[f"{name}_coefficients"] = np.moveaxis(values, 0, -1)
    out = io.BytesIO()
    scipy.io.savemat(out, content | _lookup_table(design, count), do_compression=True)
    return {f"{recipe.name}.mat": out.getvalue()}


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
        "table_parameters": np.array([spec.parameter_names[k] for k in measured], dtype=object),
        "K_table": table,
        "K_array": np.moveaxis(table, (-2, -1), (0, 1)),
        "table_error": error,
    }
