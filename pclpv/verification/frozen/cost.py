"""The expected cost of a controller, the floor under any controller's, and the bound that its certificate gives.

All three are means under the law given that ρ is in the range, and all come from the stored numbers.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, in_chunks, inverse, largest_eigenvalue, whitener
from pclpv.chaos.rules import converge, finer_rules
from pclpv.controllers.controller import Controller
from pclpv.controllers.rounding import PreciseLoop
from pclpv.functions.precise import arithmetic
from pclpv.model.plant import Matrices
from pclpv.model.problem import Problem
from pclpv.model.system import System
from pclpv.verification.proof.claim import Claim, claims_of, goal_of
from pclpv.verification.search import near_best, peaks

_PRECISE_WORK = 5e6  # loops times n⁶, the work of a Lyapunov equation in many digits: a few seconds
_MOST_PRECISE = 300  # loops
_SLIGHT_WEIGHT = 1e-12  # of the cost, on every state
_CONVERGED, _NOT_CONVERGED = 1e-6, 1e-5  # shares by which a mean changes from one rule to a finer one
_SAME_INTEGRAL = 2e-3  # how far two quadratures of one integral may differ in many dimensions


def mean_over_range(function: Callable[[Array], Array], problem: Problem, peak: Array | None = None) -> float:
    """The mean under the law, given that ρ is in the range; infinite if the function is anywhere not finite.

    If it does not converge, the rule is graded towards `peak`.
    """
    n, d = problem.plant.n, len(problem.low)

    def mean(edges: list[list[float]], fewest: int) -> tuple[Array, float]:
        rules = finer_rules(problem.laws, edges, 5000 if n <= 12 else 1200, fewest)
        return converge(lambda points, weights: weights @ in_chunks(function, points, 16 * n**2), rules, _CONVERGED)

    with np.errstate(all="ignore"):
        value, change = mean(problem.edges, {1: 16, 2: 5}.get(d, 3)) if d else (function(np.empty((1, 0)))[0], 0.0)
        if change > _NOT_CONVERGED and peak is not None and d <= 2:
            steps = np.outer([-1, 1], 0.25 ** np.arange(1, 17) if d == 1 else [0.1, 0.01, 0.001]).reshape(-1, 1)
            cuts = np.clip(peak + steps * (problem.high - problem.low), problem.low, problem.high)
            edges = [sorted({*own, *more}) for own, more in zip(problem.edges, cuts.T, strict=True)]
            graded, graded_change = mean(edges, 4)
            value = graded if graded_change < change else value
    return float(value) if np.isfinite(value) else math.inf


def _whitening(problem: Problem, controller: Controller, states: int) -> tuple[Array, Array]:
    """Coordinates T and their inverse, with T Tᵀ near the certificate, in which the loop keeps its digits."""
    Y = controller.covariance(problem.means[None])[0] if controller.certificate else np.full((1, 1), np.nan)
    into = whitener(Y[:states, :states]) if np.isfinite(Y).all() else np.eye(states)
    return inverse(into), into


def expected_cost(
    problem: Problem, controller: Controller, slowest: Array | None = None, delicate: bool = False
) -> float:
    """E ∫ e^{αt} (xᵀQx + 2 xᵀN u + uᵀRu) dt over frozen ρ and starts of covariance X0, or its sum over the samples.

    With sensors, X0 and V are the intensities of white noise. Where double precision finds no cost, or everywhere if
    the loop is `delicate`, more digits are used.
    """
    system, time, order = problem.system, problem.system.time, controller.states
    (T, into), precise = _whitening(problem, controller, order), PreciseLoop(problem, controller)
    allowed = min(_MOST_PRECISE, _PRECISE_WORK / order**6)
    known: dict[tuple[Any, ...], float] = {}
    noise_growth = _growth_of_noise(system)

    def cost(points: Array) -> Array:
        loop = controller.around(system.cost_ports, points)
        Bw, C = into @ loop.Bw, loop.C @ T
        P = time.lyapunov(time.hastened(into @ loop.A @ T, system.alpha), C.mT @ C)
        costs = (P @ Bw * Bw).sum(axis=(1, 2))
        failed = np.flatnonzero(np.isnan(costs))
        for k in [*failed, *(np.flatnonzero(~np.isnan(costs)) if delicate else ())][:_MOST_PRECISE]:
            if len(known) + 1 > allowed:
                break
            A, weight = time.hastened(precise(points[k]), system.alpha), loop.C[k].T @ loop.C[k]
            if (key := (*A.flat, *weight.flat, *loop.Bw[k].flat)) not in known:
                known[key] = _precise_cost(A, weight, loop.Bw[k] @ loop.Bw[k].T, time.step)
            costs[k] = known[key]
        return time.cost_unit * (noise_growth**2 * costs + time.direct_variance(loop.Dw))

    return mean_over_range(cost, problem, slowest)


def _growth_of_noise(system: System) -> float:
    """The factor by which alpha weighs up noise in the step that takes it to the state. A start is there at once."""
    return 1.0 if system.V is None else system.time.hastening(system.alpha)[0]


def _precise_cost(A: Array, weight: Array, X0: Array, step: float) -> float:
    """tr(P X0) from the Lyapunov equation as a linear system in the upper triangle of P; NaN unless P ⪰ 0."""
    mp, upper, n = arithmetic(60), np.triu_indices(len(A)), len(A)
    slots = np.zeros(A.shape, int)
    slots[upper] = slots.T[upper] = np.arange(len(upper[0]))
    system, identity = np.full((len(upper[0]),) * 2, mp.zero), np.eye(n)
    for row, i, j in zip(system, *upper, strict=True):
        np.add.at(row, slots, np.outer(A[:, i], identity[j] + step * A[:, j]) + np.outer(identity[i], A[:, j]))
    try:
        P = np.array(list(mp.lu_solve(system.tolist(), (-weight[upper]).tolist())), dtype=float)[slots]
    except ZeroDivisionError:
        return math.nan
    G = whitener(np.nan_to_num(P), 1.0)
    return float((P * X0).sum()) if largest_eigenvalue(-G @ P @ G.T) < 1e-9 else math.nan


def riccati_floor(problem: Problem) -> float:
    """The same mean for the best controller at each frozen ρ, which no controller beats: LQR, or with sensors LQG."""
    system = problem.system
    growth = system.time.hastening(system.alpha)[0]

    def cost(points: Array) -> Array:
        plant = system.cost_ports.at(points)
        A, Bw = system.time.hastened(plant.A, system.alpha), _growth_of_noise(system) * plant.Bw
        plant = replace(plant, A=A, B=growth * plant.B, Bw=Bw)
        P, K = _optimum(system, plant.A, plant.B, system.Q, system.R, system.N, system.X0)
        costs = (P @ Bw * Bw).sum(axis=(1, 2))
        return system.time.cost_unit * (costs + _price_of_estimating(system, plant, P, K))

    return mean_over_range(cost, problem)


def _optimum(system: System, A: Array, B: Array, Q: Array, R: Array, N: Array, X0: Array) -> tuple[Array, Array]:
    """The cost matrix and the gain of each plant's LQR. X0 only gives the states their sizes."""
    P, K = system.time.optimal_gain(A, B, Q, R, N)
    if (failed := np.isnan(P[:, 0, 0])).any():
        # An unweighted mode on the boundary has no stabilising optimum, but the infimum is a limit.
        Q, N = (Q + 0 * A)[failed], (N + 0 * B)[failed]
        slight = _SLIGHT_WEIGHT * (np.vdot(Q[0], X0) or 1.0) / np.where(X0.diagonal() > 0, X0.diagonal(), np.inf)
        P[failed], K[failed] = system.time.optimal_gain(A[failed], B[failed], Q + np.diag(slight), R, N)
    return P, K


def _price_of_estimating(system: System, plant: Matrices, P: Array, K: Array) -> Array | float:
    """What the Kalman filter's error adds. Sensors without noise are taken to cost nothing, which keeps it a floor.

    On a clock the newest sample corrects the estimate before it is used, which takes some of that back.
    """
    if system.V is None or np.linalg.eigvalsh(system.V)[0] <= 0:
        return 0.0
    whitening = inverse(np.linalg.cholesky(plant.Dyw @ plant.Dyw.mT))
    Cy, Dyw, V = whitening @ plant.Cy, whitening @ plant.Dyw, np.eye(len(system.V))
    step, Bw = system.time.step, plant.Bw
    error = _optimum(system, plant.A.mT, Cy.mT, Bw @ Bw.mT, V, Bw @ Dyw.mT, system.Q)[0]
    curvature = system.time.best_reply(plant.A, plant.B, system.R, system.N, P)[1]
    # The covariance of the ideal input with the filter's innovation, and step times the innovation's own.
    shared = K @ error @ Cy.mT - inverse(curvature) @ plant.B.mT @ P @ Bw @ Dyw.mT
    innovation = step * Cy @ error @ Cy.mT + V
    return (curvature * (K @ error @ K.mT - step * shared @ inverse(innovation) @ shared.mT)).sum(axis=(1, 2))


def cost_bound(problem: Problem, controller: Controller, expected: float | None) -> float | None:
    """The mean of the cost that the certificate allows at each ρ, or None if it bounds none.

    It is never below the expected cost. Where the two are one integral to within the quadrature, it is the larger.
    """
    if expected is None or math.isinf(expected):
        return None
    bound = certified_cost(problem, controller)
    return max(bound, expected) if (1 - _SAME_INTEGRAL) * expected <= bound < math.inf else None


def certified_cost(problem: Problem, controller: Controller, points: Array | None = None) -> float:
    """The cost that the certificate bounds; infinite if it fails. Trying only some `points` can only lower it."""
    # With sensors, the proof itself shows that the certificate bounds the covariance.
    stretch = 1.0 if problem.system.poses_lqg else _stretch(problem, controller, points)
    if not stretch < math.inf:
        return stretch
    stage_cost = controller.mean_stage_cost(problem.laws, partial(mean_over_range, problem=problem))
    return stretch * problem.system.time.cost_unit * stage_cost


def _stretch(problem: Problem, controller: Controller, points: Array | None) -> float:
    """The least s with s L + X0 ⪯ 0 that a search finds. L is homogeneous, so s Y then bounds the covariance."""
    goal, X0 = replace(goal_of(problem, controller.varying_columns), regions=()), problem.system.X0
    n, worst = len(X0), 0.0

    def needed(claim: Claim, some: Array) -> Array:
        # In discrete time L is a Schur complement. Its inverse is a corner of F's, and forming it would lose digits.
        F = claim.at(some)
        unit = 1 / np.sqrt(np.abs(np.diagonal(F, axis1=1, axis2=2)))
        try:
            root = np.linalg.cholesky(-F * unit[:, :, None] * unit[:, None, :])
        except np.linalg.LinAlgError:  # F is not negative definite at one of the points, so no s will do
            return np.full(len(some), np.inf)
        G = (inverse(root) * unit[:, None, :])[:, :, :n]
        return largest_eigenvalue(G @ X0 @ G.mT)

    for claim in claims_of(problem, controller, goal)[1:]:
        height = partial(in_chunks, partial(needed, claim), floats_per_point=claim.floats_per_point)
        with np.errstate(all="ignore"):
            heights = (
                peaks(height, claim.space, 8, 1e-3, near_best(_CONVERGED))[1] if points is None else height(points)
            )
        worst = max(worst, float(heights.max()))
    return worst
