"""The gain and the Lyapunov matrix as tables over the range."""

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.base.files import csv_text
from pclpv.model.problem import Spec


def table_points(spec: Spec) -> Array:
    """An even grid; with too many parameters for one, the centre and the two ends of each axis through it."""
    d, room = len(spec.low), 200_000 / spec.plant.n**2
    counts = [count for count in (101, 21, 11, 5, 3) if count**d <= min(room, 1500)]
    if counts:
        return grid(list(np.linspace(spec.low, spec.high, counts[0]).T))
    centre, along = spec.plant.features.centre, np.eye(d, dtype=bool)
    return np.vstack([centre, np.where(along, spec.low, centre), np.where(along, spec.high, centre)])


def matrix_csv(spec: Spec, letter: str, points: Array, matrices: Array) -> str:
    """In the columns that a spec's `table` takes."""
    entries = [f"{letter}{i + 1}_{j + 1}" for i, j in np.ndindex(*matrices.shape[1:])]
    return csv_text([*spec.parameter_names, *entries], np.hstack([points, matrices.reshape(len(points), -1)]).tolist())
