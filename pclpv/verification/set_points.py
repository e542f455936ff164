"""Which constant references a certificate covers."""

from pclpv.controllers.controller import Controller
from pclpv.model.motion import covered_rates
from pclpv.model.problem import Problem
from pclpv.model.scheduled import parameters_of


def covered_set_points(problem: Problem, controller: Controller, stands: bool) -> str | None:
    """`all` if it covers every constant reference whose run stays in range, else `trim`; None with no references."""
    if not problem.tracked:
        return None
    is_covered = stands and problem.in_velocity_form and not problem.linearised and _covers_motion(problem, controller)
    return "all" if is_covered else "trim"


def _covers_motion(problem: Problem, controller: Controller) -> bool:
    """Whether the claim allows for the way in which a run moves the Jacobians."""
    if not (moved := set(problem.moved_by_loop)):
        return True
    if not controller.time.step:
        rates = covered_rates(problem, controller.varying_columns)
        return all(any(rates[k]) for k in moved & rates.keys())
    # Differences of samples obey averages of the Jacobians. A condition covers those if it is convex in them, as it is
    # for a discrete plant whose gain, Y and tracked rows the run does not move.
    follows_run = moved & {*parameters_of(controller.core.D), *controller.varying_columns}
    return bool(problem.dt) and not follows_run and not any(each.nonlinear for each in problem.tracked)
