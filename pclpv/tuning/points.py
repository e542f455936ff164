"""The points of the range at which frozen loops are tuned, and those among which worse ones are sought."""

import math

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.recurrence import Rule
from pclpv.chaos.rules import from_unit_cube, gauss_rule, scattered
from pclpv.model.problem import Problem
from pclpv.tuning.schedule import Schedule
from pclpv.verification.search import range_space

_SPARE_NODES = {1: 4, 2: 3}  # along an axis, beyond the degree of the gains; 2 with more parameters
_MOST_NODES, _MOST_CORNERS = 48, 16
_MESH, _MESH_PER_AXIS = 300, 65


def first_points(problem: Problem, schedule: Schedule) -> Rule:
    """Quadrature nodes with their weights, and then corners, which have none."""
    if not (d := len(problem.laws)):
        return np.zeros((1, 0)), np.ones(1)
    counts = schedule.basis.indices.max(axis=0) + _SPARE_NODES.get(d, 2)
    ends, most = np.column_stack([problem.low, problem.high]).tolist(), max(_MOST_NODES, 2 * len(schedule.basis))
    if math.prod(counts.tolist()) <= most:
        rules = [gauss_rule([law], [own], count) for law, own, count in zip(problem.laws, ends, counts, strict=True)]
        nodes, weights = grid([each[0][:, 0] for each in rules]), grid([each[1] for each in rules]).prod(axis=1)
    else:
        nodes, weights = from_unit_cube(problem.laws, scattered(most, d), ends), np.full(most, 1 / most)
    corners = range_space(problem).corners(_MOST_CORNERS)
    return np.vstack([nodes, corners]), np.pad(weights, (0, len(corners)))


def mesh(problem: Problem) -> Array:
    """A few hundred points that reach the faces of the range, and the knots of its tables if those are few."""
    return range_space(problem).probes(_MESH, _MESH_PER_AXIS, _MESH)[0]
