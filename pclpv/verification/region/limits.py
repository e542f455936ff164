"""What bounds the safe level set."""

import math
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.model.problem import Problem

FAR = 1e9  # in units of √V; nothing beyond is examined
_SLACK = 1e-12  # share of the range by which a bound on ρ may pass an end, as for 1 − x² ≤ 1


@dataclass(frozen=True)
class Binding:
    """The limit that bounds a safe set: a parameter's `range`, `rate` or `jump`, or an input's `saturation`."""

    kind: str
    name: str


@dataclass(frozen=True)
class Region:
    """The safe set, V ≤ level. Its fields are the JSON keys of `region`."""

    level: float
    rigorous: bool  # bounded by interval arithmetic on a proved certificate, rather than found by search
    contains_x0: list[bool]
    matrix: list[list[float]] | None  # Y⁻¹, where it is constant
    binding: Binding | None = None  # the limit that a larger level would break
    until: float | None = None  # the end of the span that was searched, if time matters
    escape_time: float | None = None  # when that limit is broken even at rest
    travel: dict[str, float] | None = None  # velocity form: the most that a state or an input moves, over √V
    steps: dict[str, float] | None = None  # velocity form: the √V of a unit step in each reference


@dataclass(frozen=True)
class Trouble:
    """The least V at which a limit was found to be broken."""

    level: float = math.inf
    binding: Binding | None = None


def state_scheduled(problem: Problem) -> list[int]:
    """The parameters that depend on the state."""
    return [k for k in range(len(problem.parameters)) if problem.scheduling_states([k])]


def has_safe_set(problem: Problem) -> bool:
    """Whether a range or a limit bounds the state."""
    return bool(state_scheduled(problem)) or problem.simulate.limits is not None


def scheduled_at(problem: Problem, deviations: Array, t: Array, others: Array) -> Array:
    """ρ when the loop's state is this far from the trim. The parameters that no state moves are at `others`."""
    x, rho = problem.trim.state(others) + deviations[:, : problem.physical.n], others.copy()
    rho[:, state_scheduled(problem)] = problem.scheduled(x, t, problem.means)[:, state_scheduled(problem)]
    return rho


def at_start(problem: Problem, count: int) -> Array:
    """ρ at the trim at t = 0, in `count` rows.

    Integrators rest at zero only for the values that the controller assumes.
    """
    rho = problem.scheduled(problem.trim.state(problem.means[None]), np.zeros(1), problem.means)
    rho[:, list(problem.trim.assumed)] = list(problem.trim.assumed.values())
    return rho.repeat(count, axis=0)


def starts(problem: Problem, states: int) -> Array:
    """The starts as deviations of a loop with so many states. Those of the controller start at rest."""
    options = problem.simulate
    given = np.hstack([options.x0 - problem.trim.state(at_start(problem, 1)), options.xi0])
    return np.pad(given, ((0, 0), (0, states - given.shape[1])))


def lyapunov_value(problem: Problem, controller: Controller, x: Array, rho: Array | None = None) -> Array:
    """V at deviations (k, the loop's states); by default with ρ as it is at t = 0."""
    rho = scheduled_at(problem, x, np.zeros(len(x)), at_start(problem, len(x))) if rho is None else rho
    P = controller.inverse_Y(controller.held(np.nan_to_num(rho)))
    return np.einsum("ki,kij,kj->k", x, P, x)


def is_timed(problem: Problem) -> bool:
    """Whether a schedule depends on time as well as on the state."""
    schedules = (problem.parameters[k].schedule for k in state_scheduled(problem))
    return any(schedule and problem.physical.n in schedule.variables for schedule in schedules)


def ranges_and_inputs(problem: Problem) -> list[Binding]:
    ranges = [Binding("range", problem.parameter_names[k]) for k in state_scheduled(problem)]
    return ranges + [Binding("saturation", name) for name in problem.inputs if problem.simulate.limits is not None]


def out_of_range(problem: Problem, low: Array, high: Array) -> Array:
    """Whether bounds (k, d) on ρ leave the range, with a column for each parameter that the state moves."""
    slack = _SLACK * (problem.high - problem.low)
    return ~((low >= problem.low - slack) & (high <= problem.high + slack))[:, state_scheduled(problem)]
