"""The equilibria of the nonlinear loop at other references than the trim's, and their stability. This is a search.

A certificate in the deviation form is about the trim. Elsewhere the loop has another Jacobian, in which the slopes of
the scheduled gain count too.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.classical.loops import closed_loops
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.step import ControlStep
from pclpv.functions.continuation import Follower, Residuals
from pclpv.model.problem import Problem
from pclpv.model.scheduled import Evaluator, times

_POINTS = 60  # references on each side of the trim
_REACH = 2.0  # times the change of a reference that, to first order, takes a state to the end of its range
_MOST_CORNERS = 4  # of the range of the free parameters, beside their means
_MOST_STATES = 30
_LONGEST_STRIDE, _LEAST_STRIDE = 1 / 2, 1 / 50  # shares of the way to a reference
_DIFFERENCE = 1e-6  # of each value's size
_UNSTABLE = 1e-6  # of the fastest pole: a smaller real part may be the error of the differences
_SLACK = 1e-9  # of a range


@dataclass(frozen=True)
class ReferenceSearch:
    """What was found as one reference moved over `searched`, with the others at the trim.

    The loop was stable over `stable`. `unstable` is the nearest value at which it was not, with the free parameters
    `at` and the real part `abscissa`.
    """

    name: str
    searched: list[float]
    stable: list[float]
    unstable: float | None = None
    at: dict[str, float] | None = None
    abscissa: float | None = None


def search_references(problem: Problem, controller: Controller) -> list[ReferenceSearch]:
    """A search for each tracked value. There is none for a linear plant, whose equilibria are all alike."""
    is_nonlinear = problem.equations is not None and (problem.linearised or bool(problem.moved_by_loop))
    if not is_nonlinear or not problem.tracked or problem.in_velocity_form or controller.states > _MOST_STATES:
        return []
    with np.errstate(all="ignore"):
        loop = _NonlinearLoop(problem, controller)
        return list(filter(None, (_search(loop, column) for column in range(len(problem.tracked)))))


class _NonlinearLoop:
    """The nonlinear plant under its controller.

    A point holds the parameters, then the references. The values are the plant's states, then the controller's.
    """

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self.problem, self.n, self.d, self.time = problem, problem.physical.n, len(problem.parameters), controller.time
        self.step = ControlStep(problem, controller, self.time.step)
        self._law = Evaluator([self.step.wanted, self.step.rate(self.step.wanted)])
        self.free = [k for k in range(self.d) if k not in problem.moved_by_loop]
        rho = self._free_points()
        x = problem.trim.state(rho)
        self.origins = np.hstack([rho, problem.tracked_values(x)])
        scale = np.abs(x).max(axis=0)
        for k, j in problem.equations.state_of.items() if problem.equations else ():
            scale[j] = max(scale[j], problem.high[k] - problem.low[k])
        self.follower = Follower(self._residuals, np.append(np.where(scale > 0, scale, 1.0), np.ones(self.step.size)))
        self.at_trim = self.follower.solve(self.origins, np.pad(x, ((0, 0), (0, self.step.size))))

    def _free_points(self) -> Array:
        """The means, and some corners."""
        problem, free = self.problem, self.free
        corners = grid([np.array([problem.low[k], problem.high[k]]) for k in free[:10]]) if free else np.empty((0, 0))
        corners = corners[np.unique(np.linspace(0, len(corners) - 1, min(len(corners), _MOST_CORNERS)).astype(int))]
        points = np.tile(problem.means.clip(problem.low, problem.high), (len(corners) + 1, 1))
        points[1:, free[:10]] = corners
        return points

    def parameters(self, points: Array, values: Array) -> Array:
        rho, moved = points[:, : self.d].copy(), self.problem.moved_by_loop
        rho[:, moved] = self.problem.scheduled(values[:, : self.n], np.zeros(len(rho)), self.problem.means)[:, moved]
        return rho

    def control(self, points: Array, values: Array) -> Array:
        """The input, and then the rate of the controller's state."""
        seen = self.parameters(points, values).clip(self.problem.low, self.problem.high)
        y = times(self.step.designed.sensors(seen), values[:, : self.n])
        return np.hstack(self._law(seen, {"y": y, "reference": points[:, self.d :], "state": values[:, self.n :]}))

    def _equations(self, points: Array, x: Array, u: Array) -> Array:
        """x' or x⁺, without disturbances."""
        problem = self.problem
        assert problem.equations
        return problem.equations(x, u, np.zeros((len(x), len(problem.disturbances))), self.parameters(points, x))

    def _residuals(self, points: Array, values: Array) -> Array:
        x, (u, rate) = values[:, : self.n], np.split(self.control(points, values), [self.problem.physical.m], axis=1)
        return np.hstack([self.time.of_plant.rate(self._equations(points, x, u), x), rate])

    def is_allowed(self, points: Array, values: Array) -> Array:
        """Whether each equilibrium is in range and within the limits."""
        problem, rho = self.problem, self.parameters(points, values)
        slack = _SLACK * (problem.high - problem.low)
        u = self.control(points, values)[:, : problem.physical.m]
        in_range = ((rho >= problem.low - slack) & (rho <= problem.high + slack)).all(axis=1)
        return in_range & (problem.simulate.saturate(u) == u).all(axis=1)

    def poles(self, points: Array, values: Array) -> Array:
        """The poles of the loop linearised at each equilibrium, on its clock; NaN where that cannot be done."""
        n, m = self.n, self.problem.physical.m
        u = self.control(points, values)[:, :m]
        law = _jacobians(self.control, points, values, self.follower.scale)
        sizes = np.append(self.follower.scale[:n], np.abs(u).max(axis=0, initial=0.0) + _DIFFERENCE)
        plant = _jacobians(
            lambda at, z: self._equations(at, z[:, :n], z[:, n:]), points, np.hstack([values[:, :n], u]), sizes
        )
        A, B = self.time.sampled(plant[:, :, :n], plant[:, :, n:])
        closed = closed_loops(A, B, law, self.problem.design.delay, self.time)[0].A
        poles = self.time.poles(np.linalg.eigvals(np.nan_to_num(closed, posinf=0, neginf=0)))
        return np.where(np.isfinite(closed.sum(axis=(1, 2)))[:, None], poles, np.nan)


def _jacobians(function: Residuals, points: Array, values: Array, scale: Array) -> Array:
    """The slopes of a function in the values, as (k, results, values), by central differences."""
    steps, count = _DIFFERENCE * np.maximum(np.abs(values), scale), values.shape[1]
    nudges = steps[:, None] * np.vstack([np.eye(count), -np.eye(count)])
    found = function(points.repeat(2 * count, axis=0), (values[:, None] + nudges).reshape(-1, count))
    up, down = np.split(found.reshape(len(values), 2 * count, -1), 2, axis=1)
    return (up - down).mT / (2 * steps[:, None])


def _changes(loop: _NonlinearLoop, column: int) -> Array:
    """How far a reference is moved down and up from each origin: as the ranges allow, or as the simulation asks."""
    problem, origins, moved = loop.problem, loop.origins, loop.problem.moved_by_loop
    here = origins[:, loop.d + column]
    changes = np.zeros((len(origins), 2))
    if formula := problem.simulate.reference[column]:
        asked = formula(problem.simulate.times[:, None])
        changes = np.column_stack([np.minimum(asked.min() - here, 0), np.maximum(asked.max() - here, 0)])
    nudge = _DIFFERENCE * np.abs(problem.tracked[column].row) @ loop.follower.scale[: loop.n]
    nudged = origins + nudge * np.eye(origins.shape[1])[loop.d + column]
    rho = loop.parameters(origins, loop.at_trim)
    slopes = (loop.parameters(nudged, loop.follower.solve(nudged, loop.at_trim)) - rho)[:, moved] / nudge
    slopes[np.abs(slopes * nudge) < _SLACK * (problem.high - problem.low)[moved]] = 0.0
    to_ends = np.hstack([(end - rho)[:, moved] / slopes for end in (problem.low, problem.high)])
    for side, sign in enumerate((-1, 1)):
        nearest = np.where(sign * to_ends > 0, sign * to_ends, np.inf).min(axis=1, initial=np.inf)
        changes[:, side] = np.where(np.isfinite(nearest), sign * _REACH * nearest, changes[:, side])
    return changes


def _search(loop: _NonlinearLoop, column: int) -> ReferenceSearch | None:
    """The search along one reference; None if no other equilibrium can be reached."""
    changes = _changes(loop, column)
    if not np.isfinite(loop.at_trim).all() or not np.isfinite(changes).all() or not changes.any():
        return None
    offsets = changes[:, :, None] * np.linspace(0, 1, _POINTS + 1)  # by origin, side and distance
    origins, starts = (each.repeat(offsets[0].size, axis=0) for each in (loop.origins, loop.at_trim))
    targets = origins + offsets.reshape(-1, 1) * np.eye(origins.shape[1])[loop.d + column]
    values, done = loop.follower.follow(origins, starts, targets, _LONGEST_STRIDE, _LEAST_STRIDE)
    poles = loop.poles(targets, values)
    is_found = (done == 1) & loop.is_allowed(targets, values) & ~np.isnan(poles).any(axis=1)
    is_reached = np.logical_and.accumulate(is_found.reshape(offsets.shape), axis=2).ravel()
    abscissa = poles.real.max(axis=1)
    is_unstable = is_reached & (abscissa > _UNSTABLE * np.abs(poles).clip(max=loop.time.sampling_rate).max(axis=1))
    references, name, offset = targets[:, loop.d + column], loop.problem.tracked[column].name, offsets.ravel()
    if not (is_reached & (offset != 0)).any():
        return None
    searched = [float(references[is_reached].min()), float(references[is_reached].max())]
    if not is_unstable.any():
        return ReferenceSearch(name, searched, searched)
    below = references[is_unstable & (offset <= 0)].max(initial=-np.inf)
    above = references[is_unstable & (offset >= 0)].min(initial=np.inf)
    between = references[is_reached & (references > below) & (references < above)]
    stable = [float(between.min()), float(between.max())] if len(between) else []
    nearest = np.where(is_unstable, np.abs(offset), np.inf).argmin()
    at = {loop.problem.parameter_names[k]: float(targets[nearest, k]) for k in loop.free}
    return ReferenceSearch(name, searched, stable, float(references[nearest]), at, float(abscissa[nearest]))
