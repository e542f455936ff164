"""Keeps a controller's poles in proportion to the plant. An optimum cares nothing for how fast they are."""

import math
from dataclasses import replace

import numpy as np

from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Formulation
from pclpv.synthesis.objectives.base import Candidate
from pclpv.synthesis.outcomes import FastPole, NoSolution, Remark, Slowed, breakdown_as_no_solution
from pclpv.synthesis.pointwise import PointwiseSolver
from pclpv.verification.frozen.figures import highest, over_loops


def fastest_own_pole(solver: PointwiseSolver, candidate: Candidate) -> float:
    """The frequency of the controller's own fastest pole, at the points of the design."""
    controller = candidate.controller
    return controller.own_speed(np.vstack([solver.suspects, controller.held(solver.structure.pilots)]))


def slowest(solver: PointwiseSolver, candidate: Candidate) -> Candidate:
    """The candidate, or the slowest one that its objective can afford, by bisection on a limit to the speed."""
    pace, step = candidate.formulation.pace, thresholds.SPEED_STEP
    fastest = fastest_own_pole(solver, candidate)
    if (
        not candidate.again
        or solver.problem.design.max_frequency
        or not thresholds.IN_PROPORTION * pace < fastest < np.inf
    ):
        return candidate
    best, best_pole = candidate, fastest
    low, high = 1, int(math.log(fastest / pace, step))  # the limits still open are pace · step^k, for low ≤ k < high
    while low < high:
        middle = (low + high - 1) // 2
        solver.log.progress(f"slowing the controller from {best_pole:.2g} rad/s")
        try:
            with breakdown_as_no_solution():
                found = candidate.again(candidate.formulation.slowed(pace * step**middle))
        except NoSolution:
            low = middle + 1
            continue
        if (pole := fastest_own_pole(solver, found)) < best_pole:
            best, best_pole = found, pole
        high = middle
    price = best.bound / candidate.bound - 1 if candidate.bound else 0.0
    remarks = (*best.remarks, Slowed(fastest, price)) if price > 0 else best.remarks
    return replace(best, formulation=candidate.formulation, remarks=remarks)


def fast_poles(solver: PointwiseSolver, candidate: Candidate, first: Formulation) -> list[Remark]:
    """A warning if the loop is still far faster than the plant, and nothing in the spec asked for that."""
    problem, controller = solver.problem, candidate.controller
    if not first.may_be_too_fast or problem.design.max_frequency or controller.time.bounds_poles:
        return []
    fastest = highest(over_loops(controller.time.highest_frequency, controller), problem)
    is_fast = fastest.value > thresholds.FAST_POLE * first.pace
    return [FastPole(tuple(fastest.point.tolist()), fastest.value)] if is_fast else []
