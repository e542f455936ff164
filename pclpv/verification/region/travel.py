"""The safe set of the velocity form: how far a run can travel before it comes to rest.

V = ξᵀ P ξ, with P = Y⁻¹, bounds the rates and the errors but not the state itself. For a state or an input s with
s' = cᵀ ξ, and any constant m,

    s(t) − s(0) = mᵀ (ξ(t) − ξ(0)) + ∫ rᵀ ξ,    where r = c − Aᵀ m for the closed loop's A.

With V' = −ξᵀ D ξ, Cauchy's inequality gives |rᵀ ξ| ≤ −2κ (√V)' for the largest κ = √(rᵀ D⁻¹ r · λmax(D⁻¹ P)).
So s moves by at most

    (μ + max(μ, 2κ)) √V(0),    where μ = √(mᵀ Y m),

which is its `travel` times √V(0). A tracked state has r = 0, with m picking its error. Otherwise m is the better of 0
and that which cancels r at the mean, and the maximum is searched for. A change of the references adds its own √V.
"""

import math
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from pclpv.base.arrays import Array, he, in_chunks, inverse, where_finite
from pclpv.controllers.controller import Controller
from pclpv.model.clock import Clock, Stepped
from pclpv.model.problem import Problem
from pclpv.verification.frozen.figures import highest
from pclpv.verification.region.limits import Binding, Region

_SEARCH_MARGIN = 1.01  # on a maximum that a search found
_ROUNDING_MARGIN = 1 + 1e-9
_REFERENCE_SAMPLES = 20_001  # on which the changes of a reference are added up


@dataclass(frozen=True)
class _Bounded:
    """A state or an input that must stay between two values. `column` counts the states, then the inputs."""

    column: int
    low: float
    high: float
    binding: Binding


@singledispatch
def travel_region(clock: Clock, problem: Problem, controller: Controller, proved: bool) -> Region | None:
    """The safe set; None if nothing bounds the run, or if the run itself moves Y."""
    bounded = _bounded_signals(problem)
    if not bounded or set(controller.varying_columns) & set(problem.moved_by_loop):
        return None
    with np.errstate(all="ignore"):
        travels = {each.column: _travel(problem, controller, each.column) for each in bounded}
        reach = np.array([travels[each.column][0] for each in bounded])
        starts = np.hstack([problem.simulate.x0, _first_inputs(problem)])
        values = starts[:, [each.column for each in bounded]]
        room = np.minimum(values - [each.low for each in bounded], [each.high for each in bounded] - values)
        radii = np.nan_to_num(np.where(room < 0, 0.0, room / reach), posinf=math.inf)
        P = controller.inverse_Y(controller.held(problem.at_start(problem.simulate.x0[:1])))[0]
        inside = (_distances(problem, P) <= radii.min(axis=1)) & (room >= 0).all(axis=1)
    radius, names = float(radii[0].min()), problem.states + problem.inputs
    return Region(
        level=radius**2,
        rigorous=proved and all(is_exact for _, is_exact in travels.values()),
        contains_x0=inside.tolist(),
        matrix=None if controller.varying_columns else P.tolist(),
        binding=bounded[radii[0].argmin()].binding,
        travel={names[column]: travel for column, (travel, _) in travels.items()},
        steps={
            each.name: _step_size(problem, controller, row)
            for row, each in enumerate(problem.tracked, problem.physical.n)
        },
    )


@travel_region.register
def _(clock: Stepped, problem: Problem, controller: Controller, proved: bool) -> Region | None:
    """None, since the bound is on an integral."""
    return None


def _first_inputs(problem: Problem) -> Array:
    """The input at the start, in a row for each start."""
    assert problem.simulate.u0 is not None
    return np.tile(problem.simulate.u0, (len(problem.simulate.x0), 1))


def _bounded_signals(problem: Problem) -> list[_Bounded]:
    names, n = problem.states + problem.inputs, problem.physical.n
    ranged = ((problem.parameter_names[k], problem.low[k], problem.high[k]) for k in problem.moved_by_loop)
    bounded = [_Bounded(names.index(name), low, high, Binding("range", name)) for name, low, high in ranged]
    for j, (low, high) in enumerate([] if problem.simulate.limits is None else problem.simulate.limits):
        bounded.append(_Bounded(n + j, low, high, Binding("saturation", problem.inputs[j])))
    return bounded


def _travel(problem: Problem, controller: Controller, column: int) -> tuple[float, bool]:
    """The most that a state or an input moves for each unit of √V, and whether that was found without a search."""
    n, size, mean = problem.physical.n, controller.states, controller.held(problem.means[None])
    for row, each in enumerate(problem.tracked, n):
        if np.flatnonzero(each.row).tolist() == [column] and not controller.varying_columns:
            spread = math.sqrt(controller.covariance(mean)[0, row, row]) / abs(each.row[column])
            return 2 * spread * _ROUNDING_MARGIN, True

    def rate_rows(points: Array) -> Array:
        return np.tile(np.eye(size)[column], (len(points), 1)) if column < n else controller.gain(points)[:, column - n]

    def bound_with(m: Array) -> float:
        def bounds(points: Array) -> Array:
            # In the coordinates in which P is I, units do not matter.
            L, A = np.linalg.cholesky(controller.covariance(points)), controller.closed_loop(points)
            D = -he(np.linalg.solve(L, A @ L))
            residual = np.einsum("kji,kj->ki", L, rate_rows(points) - m @ A)
            decay = where_finite(lambda finite: np.linalg.eigvalsh(finite)[:, 0], D)
            drift = np.sqrt(np.einsum("ki,kij,kj->k", residual, inverse(D), residual) / decay)
            direct = np.linalg.norm(m @ L, axis=1)
            return np.where(decay > 0, direct + np.maximum(direct, 2 * drift), np.inf)

        # Y varies only with parameters that are constant in a run, so one maximum serves both terms.
        return highest(lambda points: in_chunks(bounds, points, 8 * size**2), problem).value

    cancelling = np.nan_to_num(rate_rows(mean)[0] @ inverse(controller.closed_loop(mean))[0])
    return _SEARCH_MARGIN * min(bound_with(np.zeros(size)), bound_with(cancelling)), False


def _step_size(problem: Problem, controller: Controller, row: int) -> float:
    """The largest √V of a loop at rest whose error in this row of ξ is 1."""
    return math.sqrt(highest(lambda points: controller.inverse_Y(points)[:, row, row], problem).value)


def _distances(problem: Problem, P: Array) -> Array:
    """√V at each start, plus what the later changes of the simulated references add to it."""
    options, n = problem.simulate, problem.physical.n
    x, times = options.x0, np.linspace(0, options.duration, _REFERENCE_SAMPLES)
    rho = problem.at_start(x)
    at_trim = problem.tracked_values(problem.trim.state(rho[:1]))[0]
    references = options.reference_at(times, at_trim)
    xi = np.hstack([_flow_at_start(problem, rho), problem.tracked_values(x) - references[0]])
    changes = np.diff(references, axis=0)
    added = np.sqrt(np.einsum("ki,ij,kj->k", changes, P[n:, n:], changes)).sum()
    return np.sqrt(np.einsum("ki,ij,kj->k", xi, P, xi)) + added


def _flow_at_start(problem: Problem, rho: Array) -> Array:
    options, count = problem.simulate, len(rho)
    x, u = options.x0, _first_inputs(problem)
    w = options.disturbance_at(np.zeros(count)) if options.disturbance else np.zeros((count, len(problem.disturbances)))
    if problem.equations and not problem.linearised:
        return problem.equations(x, u, w, rho)
    plant, deviations = (
        problem.physical.at(rho),
        np.hstack([x - problem.trim.state(rho), u - problem.trim.input(rho), w]),
    )
    return np.einsum("kij,kj->ki", np.concatenate([plant.A, plant.B, plant.Bw], axis=2), deviations)
