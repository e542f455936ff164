"""Figures of the frozen loops. They come from the gain alone, so they compare any two methods fairly."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, in_chunks, largest_eigenvalue, whitener
from pclpv.chaos.rules import converge, draw, finer_rules
from pclpv.functions.precise import arithmetic
from pclpv.model import frozen
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification.loops import PreciseLoop
from pclpv.verification.poles import Limit, Poles, WorstPole, decay_limit
from pclpv.verification.search import highest_points

CONFIDENCE = 0.95
_DRAWS, _FEWER_DRAWS = 20_000, 2000  # the second where each is slow
_PRECISE_WORK = 5e6  # loops times n⁶, the work of a Lyapunov equation in many digits: a few seconds
_MOST_PRECISE = 300  # loops
_MOST_SETTLED = 4  # draws


@dataclass(frozen=True)
class Extreme:
    value: float
    point: Array


@dataclass(frozen=True)
class Probability:
    """An estimate and an upper bound at the confidence above; with no samples, the bound is certain."""

    estimate: float
    upper: float
    samples: int


def over_loops(
    measure: Callable[[Array], Array], controller: Controller, hold: bool = True
) -> Callable[[Array], Array]:
    """A measure of closed-loop matrices as a function of points."""
    floats = len(controller.plant.features) + len(controller.basis) + 4 * controller.plant.n**2

    def function(points: Array) -> Array:
        with np.errstate(all="ignore"):
            return in_chunks(lambda some: measure(controller.closed_loop(some, hold)), points, floats)

    return function


def highest(function: Callable[[Array], Array], spec: Spec, suspects: Array | None = None) -> Extreme:
    """The largest value that a search finds, looking closely around any suspects."""
    points, values = highest_points(function, spec, suspects)
    return Extreme(float(values[0]), points[0])


def mean_over_range(function: Callable[[Array], Array], spec: Spec, peak: Array | None = None) -> float:
    """The mean under the law, given that ρ is in the range; infinite if the function is anywhere not finite.

    If it does not converge, the rule is graded towards `peak`.
    """
    n, d = spec.plant.n, len(spec.low)
    if not d:
        return float(np.nan_to_num(function(np.empty((1, 0)))[0], nan=np.inf, posinf=np.inf))

    def mean(edges: list[list[float]], fewest: int) -> tuple[Array, float]:
        rules = finer_rules(spec.laws, edges, 5000 if n <= 12 else 1200, fewest)
        with np.errstate(all="ignore"):
            return converge(lambda points, weights: weights @ in_chunks(function, points, 16 * n**2), rules, 1e-6)

    value, change = mean(spec.edges, {1: 16, 2: 5}.get(d, 3))
    if change > 1e-5 and peak is not None and d <= 2:
        steps = np.outer([-1, 1], 0.25 ** np.arange(1, 17) if d == 1 else [0.1, 0.01, 0.001]).reshape(-1, 1)
        cuts = np.clip(peak + steps * (spec.high - spec.low), spec.low, spec.high)
        graded, graded_change = mean([sorted({*own, *more}) for own, more in zip(spec.edges, cuts.T, strict=True)], 4)
        value = graded if graded_change < change else value
    return float(value) if np.isfinite(value) else math.inf


def expected_cost(spec: Spec, controller: Controller, slowest: Array, delicate: bool = False) -> float:
    """E ∫ e^{αt} (xᵀQx + uᵀRu) dt over frozen ρ and initial states of covariance X0.

    Where double precision finds no cost, or everywhere if the loop is `delicate`, more digits are used.
    """
    design, shift = spec.design, spec.design.alpha / 2 * np.eye(spec.plant.n)
    loop, allowed = PreciseLoop(spec, controller), min(_MOST_PRECISE, _PRECISE_WORK / spec.plant.n**6)
    known: dict[tuple[Any, ...], float] = {}

    def cost(points: Array) -> Array:
        K = controller.gain(points)
        weights = design.Q + K.mT @ design.R @ K
        costs = (frozen.lyapunov(controller.closed_loop(points) + shift, weights) * design.X0).sum(axis=(1, 2))
        failed = np.flatnonzero(np.isnan(costs))
        for k in [*failed, *(np.flatnonzero(~np.isnan(costs)) if delicate else ())][:_MOST_PRECISE]:
            if len(known) + 1 > allowed:
                break
            A = loop(points[k]) + shift
            if (key := (*A.flat, *weights[k].flat)) not in known:
                known[key] = _precise_cost(A, weights[k], design.X0)
            costs[k] = known[key]
        return costs

    return mean_over_range(cost, spec, slowest)


def _precise_cost(A: Array, weight: Array, X0: Array) -> float:
    """tr(P X0) from the Lyapunov equation as a linear system in the upper triangle of P; NaN unless P ⪰ 0."""
    mp, upper = arithmetic(60), np.triu_indices(len(A))
    slots = np.zeros(A.shape, int)
    slots[upper] = slots.T[upper] = np.arange(len(upper[0]))
    system = mp.zeros(len(upper[0]))
    for row, (i, j) in enumerate(zip(*upper, strict=True)):
        for k in range(len(A)):
            system[row, int(slots[k, j])] += A[k, i]
            system[row, int(slots[i, k])] += A[k, j]
    try:
        P = np.array(list(mp.lu_solve(system, (-weight[upper]).tolist())), dtype=float)[slots]
    except ZeroDivisionError:
        return math.nan
    G = whitener(np.nan_to_num(P), 1.0)
    return float((P * X0).sum()) if largest_eigenvalue(-G @ P @ G.T) < 1e-9 else math.nan


def riccati_floor(spec: Spec) -> float:
    """The same mean for the best gain at each frozen ρ, which no controller beats."""
    design, shift = spec.design, spec.design.alpha / 2 * np.eye(spec.plant.n)

    def cost(points: Array) -> Array:
        plant = spec.plant.at(points)
        P = frozen.riccati(plant.A + shift, plant.B, design.Q, design.R)
        if (failed := np.isnan(P[:, 0, 0])).any():
            # An unweighted mode on the imaginary axis has no stabilising optimum, but the infimum is a limit.
            Q = design.Q + 1e-12 * (np.vdot(design.Q, design.X0) or 1.0) * np.linalg.inv(design.X0)
            P[failed] = frozen.riccati((plant.A + shift)[failed], plant.B[failed], Q, design.R)
        return (P * design.X0).sum(axis=(1, 2))

    return mean_over_range(cost, spec)


def risks(poles: Poles, proved: bool) -> tuple[Probability, Probability]:
    """The probabilities, under the whole law, that the frozen loop is unstable and that it misses the decay rate."""
    spec = poles.spec
    if proved and spec.bounded:
        return Probability(0.0, 0.0, 0), Probability(0.0, 0.0, 0)
    from scipy.special import betaincinv  # a slow import that most designs never need

    count = _DRAWS if spec.plant.n <= 8 else _FEWER_DRAWS
    points = draw(spec.laws, count, spec.simulate.seed) if spec.parameters else np.empty((count, 0))
    if spec.plant.features.is_slow_at(points).sum() > _FEWER_DRAWS:
        count, points = _FEWER_DRAWS, points[:_FEWER_DRAWS]
    if proved:
        points = points[(points != poles.controller.held(points)).any(axis=1)]
    values = poles.values(decay_limit(0.0), points, spec.simulate.holds_gain) if len(points) else np.empty(0)

    def probability(limit: Limit) -> Probability:
        beyond = values > limit.bound
        likely, most = _violations(poles, limit, points[beyond], values[beyond])
        upper = float(betaincinv(most + 1, count - most, CONFIDENCE)) if most < count else 1.0  # Clopper-Pearson
        return Probability(likely / count, upper, count)

    unstable = probability(decay_limit(0.0))
    return unstable, probability(decay_limit(spec.design.alpha)) if spec.design.alpha else unstable


def _violations(poles: Poles, limit: Limit, points: Array, values: Array) -> tuple[float, int]:
    """Of points whose computed value is past the limit: how many probably violate it, and how many can at most."""
    hold, closest = poles.spec.simulate.holds_gain, np.argsort(values)
    # If the narrowest violations are beyond doubt, the others need not be asked.
    for chosen in (closest[:50], closest):
        doubts = poles.doubts(limit, points[chosen], hold) if len(chosen) else np.empty(0)
        unsure = chosen[np.isfinite(values[chosen]) & (values[chosen] - limit.bound <= doubts)]
        if not len(unsure):
            return len(points), len(points)
    unsure = unsure[(points[unsure] == poles.controller.held(points[unsure])).all(axis=1)]
    tried = unsure[:: len(unsure) // _MOST_SETTLED + 1]
    settled = [poles.settled(limit, WorstPole(points[k], values[k], math.inf, limit.bound)) for k in tried]
    cleared = sum(math.isfinite(each.doubt) and not each.violates for each in settled)
    return len(points) - len(unsure) * cleared / max(len(tried), 1), len(points) - cleared
