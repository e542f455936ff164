"""A controller's matrices on an even grid over the range."""

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.controllers.controller import Controller
from pclpv.model.problem import Problem
from pclpv.model.scheduled import evaluate


def table_points(problem: Problem) -> Array:
    """An even grid; with too many parameters for one, the centre and the two ends of each axis through it."""
    d, room = len(problem.low), 200_000 / problem.plant.n**2
    counts = [count for count in (101, 21, 11, 5, 3) if count**d <= min(room, 1500)]
    if counts:
        return grid(list(np.linspace(problem.low, problem.high, counts[0]).T))
    centre, along = problem.plant.features.centre, np.eye(d, dtype=bool)
    return np.vstack([centre, np.where(along, problem.low, centre), np.where(along, problem.high, centre)])


def controller_matrices(controller: Controller, points: Array) -> dict[str, Array]:
    """The controller's `named_matrices` at these points."""
    named = controller.named_matrices
    return dict(zip(named, evaluate(list(named.values()), points), strict=True))


def peak_gain(problem: Problem, controller: Controller) -> float:
    """The largest entry of those matrices."""
    return max(float(np.abs(M).max(initial=0)) for M in controller_matrices(controller, table_points(problem)).values())
