"""The gain and the Lyapunov matrix as tables over the range."""

from collections.abc import Container, Mapping

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.files import csv_text
from pclpv.controllers.controller import Controller
from pclpv.spec import Spec


def unused_name(name: str, taken: Container[str]) -> str:
    """A name of ours that gives way to the user's."""
    while name in taken:
        name += "_"
    return name


def loop_states(spec: Spec, controller: Controller) -> list[str]:
    """The names of the closed loop's states: the design's, any past inputs, then the controller's."""
    names = list(spec.design_states)
    past = [f"{name}_past{age + 1}" for age in range(spec.design.delay) for name in spec.inputs]
    for name in [*past, *(f"xk{k + 1}" for k in range(controller.core.order))]:
        names.append(unused_name(name, names))
    return names


def matrix_csv(spec: Spec, points: Array, matrices: Mapping[str, Array]) -> str:
    """Matrices at points as CSV text, in the columns that a spec's `table` takes."""
    entries = [f"{name}{i + 1}_{j + 1}" for name, M in matrices.items() for i, j in np.ndindex(*M.shape[1:])]
    rows = np.hstack([points, *(M.reshape(len(points), -1) for M in matrices.values())])
    return csv_text([*spec.parameter_names, *entries], rows.tolist())
