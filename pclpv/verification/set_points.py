"""Which constant references a certificate covers."""

from functools import singledispatch

from pclpv.controllers.controller import Controller
from pclpv.model.clock import Clock, Discrete, Held
from pclpv.model.motion import covered_rates
from pclpv.model.problem import Problem
from pclpv.model.scheduled import parameters_of


def covered_set_points(problem: Problem, controller: Controller, stands: bool) -> str | None:
    """The references covered: `all` constant ones whose runs stay in range, or only the `trim`.

    None without references.
    """
    if not problem.tracked:
        return None
    if not stands or not problem.in_velocity_form or problem.linearised:
        return "trim"
    return "all" if not problem.moved_by_loop or _covers_motion(problem.clock, problem, controller) else "trim"


@singledispatch
def _covers_motion(clock: Clock, problem: Problem, controller: Controller) -> bool:
    """Whether the claim allows for the way in which a run moves the Jacobians."""
    rates = covered_rates(problem, controller.varying_columns)
    return all(any(rates[k]) for k in problem.moved_by_loop if k in rates)


@_covers_motion.register
def _(clock: Discrete, problem: Problem, controller: Controller) -> bool:
    """Differences of samples obey averages of the Jacobians, which a condition covers if it is convex in them.

    It is, if the run moves neither the gain, nor Y, nor the tracked rows.
    """
    follows_run = set(problem.moved_by_loop) & {*parameters_of(controller.core.D), *controller.varying_columns}
    return not follows_run and not any(each.nonlinear for each in problem.tracked)


@_covers_motion.register
def _(clock: Held, problem: Problem, controller: Controller) -> bool:
    """The held plant is not convex in the Jacobians. Only a certificate between the samples can cover them."""
    return False
