"""The gain and the Lyapunov matrix as tables over the range."""

from collections.abc import Container, Mapping

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.base.files import csv_text
from pclpv.model.controller import Controller
from pclpv.model.plant import CONTROLLER
from pclpv.model.problem import Spec


def unused_name(name: str, taken: Container[str]) -> str:
    """A name of ours that gives way to the user's."""
    while name in taken:
        name += "_"
    return name


def loop_states(spec: Spec, controller: Controller) -> list[str]:
    """Of the closed loop: the design's, any past inputs, then the controller's."""
    names = list(spec.design_states)
    past = [f"{name}_past{age + 1}" for age in range(spec.design.delay) for name in spec.inputs]
    for name in [*past, *(f"xk{k + 1}" for k in range(controller.core.order))]:
        names.append(unused_name(name, names))
    return names


def table_points(spec: Spec) -> Array:
    """An even grid; with too many parameters for one, the centre and the two ends of each axis through it."""
    d, room = len(spec.low), 200_000 / spec.plant.n**2
    counts = [count for count in (101, 21, 11, 5, 3) if count**d <= min(room, 1500)]
    if counts:
        return grid(list(np.linspace(spec.low, spec.high, counts[0]).T))
    centre, along = spec.plant.features.centre, np.eye(d, dtype=bool)
    return np.vstack([centre, np.where(along, spec.low, centre), np.where(along, spec.high, centre)])


def controller_matrices(controller: Controller, points: Array) -> dict[str, Array]:
    """K, or the matrices of a dynamic controller, by the names that a spec gives them."""
    matrices = controller.core(points)
    return {"K": matrices[-1]} if controller.is_gain else dict(zip(CONTROLLER, matrices, strict=True))


def matrix_csv(spec: Spec, points: Array, matrices: Mapping[str, Array]) -> str:
    """In the columns that a spec's `table` takes."""
    entries = [f"{name}{i + 1}_{j + 1}" for name, M in matrices.items() for i, j in np.ndindex(*M.shape[1:])]
    rows = np.hstack([points, *(M.reshape(len(points), -1) for M in matrices.values())])
    return csv_text([*spec.parameter_names, *entries], rows.tolist())
