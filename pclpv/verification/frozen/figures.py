"""Any figure of a controller's frozen loops as a function of the points, and its worst value on the range."""

from collections.abc import Callable

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.controllers.controller import Controller
from pclpv.model.problem import Problem
from pclpv.requirements.base import Extreme
from pclpv.verification.search import highest_points


def over_loops(
    measure: Callable[[Array], Array], controller: Controller, hold: bool = True
) -> Callable[[Array], Array]:
    """A measure of closed-loop matrices as a function of points."""
    floats = len(controller.plant.features) + len(controller.basis) + 4 * controller.states**2

    def function(points: Array) -> Array:
        with np.errstate(all="ignore"):
            return in_chunks(lambda some: measure(controller.closed_loop(some, hold)), points, floats)

    return function


def highest(function: Callable[[Array], Array], problem: Problem, suspects: Array | None = None) -> Extreme:
    """The largest value that a search finds, looking closely around any suspects."""
    points, values = highest_points(function, problem, suspects)
    return Extreme(float(values[0]), points[0])
