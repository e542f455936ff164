"""The spread of the state under the law of frozen parameters: by Monte Carlo, and by the paper's surrogate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.expectations import expectations
from pclpv.chaos.laws import UnsupportedDegree
from pclpv.chaos.rules import converge, draw, finer_rules
from pclpv.lmi.impose import average
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.simulation.stepping import Stopped, divergence_bound, steps

PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class Moments:
    t: Array
    mean: Array
    variance: Array


@dataclass(frozen=True)
class MonteCarlo(Moments):
    percentiles: Array  # (times, PERCENTILES, states)
    samples: int
    diverged: int
    stop_reason: str = ""


def monte_carlo(spec: Spec, controller: Controller, x0: Array, samples: int) -> MonteCarlo:
    """A run that diverges is held at the divergence bound and counted."""
    options, points = spec.simulate, draw(spec.laws, samples, spec.simulate.seed)
    with np.errstate(all="ignore"):  # in the tail of an unbounded law the plant may be undefined
        defined = np.isfinite(spec.plant.features(points)).all(axis=1, keepdims=True)
    runs = frozen_runs(spec, controller, x0, np.where(defined, points, controller.held(points)))
    ranks = np.array(PERCENTILES) / 100 * (samples - 1)
    below, share = np.floor(ranks).astype(int), (ranks % 1)[:, None]
    rows, reason, x = [], "", x0[None]
    try:
        for x in runs:
            ordered = np.sort(x, axis=0)
            quantiles = (1 - share) * ordered[below] + share * ordered[np.minimum(below + 1, samples - 1)]
            rows.append(np.vstack([x.mean(axis=0), x.var(axis=0), quantiles]))
    except Stopped as stop:
        reason = str(stop)
    table, diverged = np.array(rows), int((np.abs(x).max(axis=1) >= divergence_bound(x0)).sum())
    return MonteCarlo(options.times[: len(rows)], table[:, 0], table[:, 1], table[:, 2:], samples, diverged, reason)


def frozen_runs(spec: Spec, controller: Controller, x0: Array, points: Array) -> Iterator[Array]:
    """The states (points, n) at each time of the trace."""
    options, plant, bound = spec.simulate, spec.plant.at(points), divergence_bound(x0)
    K, x = controller.applied_gain(points, options.holds_gain), np.tile(x0, (len(points), 1))
    yield x
    if options.limits is None and not options.disturbance:  # linear, so one exponential each is exact
        with np.errstate(all="ignore"):
            step = scipy.linalg.expm(np.nan_to_num(plant.A + plant.B @ K) * options.times[1])
        step = np.nan_to_num(step, nan=1e100).clip(-1e100, 1e100)
        for _ in range(options.points - 1):
            lost = np.abs(x) >= bound
            moved = np.einsum("kij,kj->ki", step, x).clip(-bound, bound)
            x = np.where(lost.any(axis=1, keepdims=True), x, moved) if lost.any() else moved
            yield x
        return

    def flow(t: float, y: Array) -> Array:
        states = y.reshape(x.shape)
        u = options.saturate(np.einsum("kij,kj->ki", K, states))
        slope = np.einsum("kij,kj->ki", plant.A, states) + np.einsum("kij,kj->ki", plant.B, u)
        if options.disturbance:
            slope += plant.Bw @ options.disturbance_at(np.array([t]))[0]
        # A smooth brake past the bound; a sudden stop would cost many steps for every run.
        return (slope / (1 + (np.abs(states).max(axis=1, keepdims=True) / (10 * bound)) ** 4)).ravel()

    times, done = options.times, 1
    for t, _, within in steps(
        flow, x.ravel(), options.duration, times[1] if options.disturbance else np.inf, len(x0) - 1
    ):
        while done < len(times) and times[done] <= t:
            yield within(times[done]).reshape(x.shape).clip(-bound, bound)
            done += 1


def chaos_matrix(spec: Spec, controller: Controller, order: int) -> Array:
    """The paper's A_pc = E[ΦΦᵀ]⁻¹ E[ΦΦᵀ ⊗ (A + B K)]."""
    d, n, plant = len(spec.parameters), spec.plant.n, spec.plant.closed
    indices = total_degree(d, order)
    count, K = len(indices), controller.gain_coefficients
    if controller.plant is spec.plant and (K is not None or spec.plant.has_gain):
        # K is a polynomial or is already folded into A, so the chaos tensors give the exact answer.
        basis = Basis.of(spec.laws, list(dict.fromkeys(indices + list(controller.basis.positions))))
        tensors = expectations(spec.laws, basis, plant.features, weighted=False).tensors[:, :count, :count]
        total = average(tensors[..., 0], plant.coefficients.A)
        for index, K_i in zip(controller.basis.positions, () if K is None else K, strict=False):
            total += average(tensors[..., basis.positions[index]], plant.coefficients.B @ K_i)
        return total
    basis = Basis.of(spec.laws, indices)

    def integral(points: Array, weights: Array) -> Array:
        phi, at = basis(points), spec.plant.at(points)
        dual = np.linalg.lstsq(phi.T * weights @ phi, phi.T * weights, rcond=None)[0].T
        return average(dual[:, :, None] * phi[:, None, :], at.A + at.B @ controller.gain(points))

    return converge(integral, finer_rules(spec.laws, spec.edges, 5000, order + 3), 1e-9)[0].reshape(count * n, -1)


def surrogate(spec: Spec, controller: Controller, x0: Array) -> Moments:
    """Mean and variance from x_pc' = A_pc x_pc: the linear loop, without limits or disturbance."""
    n, order = spec.plant.n, spec.simulate.surrogate_order
    order = max(1, int(controller.basis.indices.sum(axis=1).max())) if order is None else order
    count, place = math.comb(len(spec.parameters) + order, order), spec.place("simulate.surrogate_order")
    if count * n > limits.LMI_ROWS or 8 * len(spec.plant.closed.features) * count**3 > limits.LMI_BYTES / 2:
        raise place.error(f"the surrogate would need {count:,} basis functions and {count * n:,} states", "Lower it.")
    try:
        A_pc = chaos_matrix(spec, controller, order)
    except UnsupportedDegree as error:
        raise place.error(f"a law cannot support this order: {error}", "Lower it.") from None
    states = [np.concatenate([x0, np.zeros(len(A_pc) - n)])]
    with np.errstate(all="ignore"):
        step = scipy.linalg.expm(A_pc * spec.simulate.times[1])
        while len(states) < spec.simulate.points and np.abs(state := step @ states[-1]).max() < divergence_bound(x0):
            states.append(state)
    coefficients = np.array(states).reshape(len(states), -1, n)
    return Moments(spec.simulate.times[: len(states)], coefficients[:, 0], (coefficients[:, 1:] ** 2).sum(axis=1))
