"""Figures of the frozen loops. They come from the gain alone, so they compare any two methods fairly."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.chaos.rules import converge, draw, finer_rules
from pclpv.model import frozen
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification.search import Space, climb, peaks

CONFIDENCE = 0.95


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


def range_space(spec: Spec) -> Space:
    return Space(spec.low, spec.high, spec.plant.features.breaks, np.ones(len(spec.low), bool), spec.plant.n)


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
    space = range_space(spec)
    found = [peaks(function, space, most=4, resolution=1e-5)]
    if suspects is not None and len(suspects):
        found.append(climb(function, space, suspects[np.argsort(-function(suspects))[:4]], 0.1, 1e-12))
    points, values = max(found, key=lambda pair: pair[1][0])
    return Extreme(float(values[0]), points[0])


def pole_tolerance(spec: Spec, controller: Controller) -> float:
    """How far from a boundary a computed pole may be and still count as on it."""
    speeds = over_loops(frozen.highest_frequency, controller)(np.linspace(spec.low, spec.high, 5))
    return 1e-12 * (float(np.median(np.nan_to_num(speeds, posinf=0))) + spec.design.alpha)


def mean_over_range(function: Callable[[Array], Array], spec: Spec, peak: Array | None = None) -> float:
    """The mean under the law, given that ρ is in the range; infinite if the function is anywhere not finite.

    If it does not converge, the rule is graded towards `peak`.
    """
    n, d = spec.plant.n, len(spec.low)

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


def expected_cost(spec: Spec, controller: Controller, slowest: Array) -> float:
    """E ∫ e^{αt} (xᵀQx + uᵀRu) dt over frozen ρ and initial states of covariance X0."""
    design, shift = spec.design, spec.design.alpha / 2 * np.eye(spec.plant.n)

    def cost(points: Array) -> Array:
        K = controller.gain(points)
        P = frozen.lyapunov(controller.closed_loop(points) + shift, design.Q + K.mT @ design.R @ K)
        return (P * design.X0).sum(axis=(1, 2))

    return mean_over_range(cost, spec, slowest)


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


def risks(spec: Spec, controller: Controller, proved: bool) -> tuple[Probability, Probability]:
    """The probabilities, under the whole law, that the frozen loop is unstable and that it misses the decay rate."""
    if proved and spec.bounded:
        return Probability(0.0, 0.0, 0), Probability(0.0, 0.0, 0)
    from scipy.special import betaincinv  # a slow import that most designs never need

    count = 20_000 if spec.plant.n <= 8 else 2000
    abscissa = over_loops(frozen.abscissa, controller, spec.simulate.holds_gain)(
        draw(spec.laws, count, spec.simulate.seed)
    )

    def probability(hits: int) -> Probability:
        upper = float(betaincinv(hits + 1, count - hits, CONFIDENCE)) if hits < count else 1.0  # Clopper-Pearson
        return Probability(hits / count, upper, count)

    tolerance = pole_tolerance(spec, controller)
    unstable, slow = (int((abscissa > tolerance - alpha / 2).sum()) for alpha in (0.0, spec.design.alpha))
    return probability(unstable), probability(slow)
