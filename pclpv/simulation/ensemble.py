"""The spread of the state under the law of frozen parameters: by Monte Carlo, and by the paper's surrogate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import Place
from pclpv.chaos.basis import Basis, Index, total_degree
from pclpv.chaos.expectations import expectations
from pclpv.chaos.laws import UnsupportedDegree
from pclpv.chaos.rules import converge, draw, finer_rules
from pclpv.controllers.controller import Controller
from pclpv.controllers.running import control_step
from pclpv.lmi.impose import average
from pclpv.model.plant import Plant
from pclpv.simulation.integration import integrate
from pclpv.simulation.regulator import Regulator
from pclpv.simulation.stepping import Stopped, divergence_bound
from pclpv.simulation.timeline import timeline_of
from pclpv.spec import Spec

PERCENTILES = (5, 25, 50, 75, 95)
_MOST_NODES, _QUADRATURE_ERROR = 5000, 1e-9  # for a surrogate that has no exact form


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


def require_spread(spec: Spec) -> None:
    """Refuses Monte Carlo runs if there is nothing to draw."""
    own_states = len(spec.equations.state_of) + len(spec.equations.input_of) if spec.equations else 0
    if len(spec.parameters) == own_states and spec.simulate.noise is None:
        raise spec.place("simulate.samples").error(
            "every Monte Carlo run would be the same, with no noise and no parameter other than a state",
            "Ask for no samples, or add one of the two.",
        )


def require_surrogate(spec: Spec) -> None:
    obstacles = {
        "a plant without parameters": not spec.parameters,
        "dynamics, as it is linear": spec.equations,
        "a trim that depends on a parameter": spec.trim.columns,
        "the velocity form": spec.in_velocity_form,
        timeline_of(spec).key_against_surrogate: True,
        "simulate.reference": any(spec.simulate.reference),
        "simulate.u0": spec.simulate.u0 is not None,
    }
    for obstacle in (words for words, applies in obstacles.items() if words and applies):
        raise Place("--surrogate").error(f"the surrogate does not go with {obstacle}", "Leave it out.")


def monte_carlo(spec: Spec, controller: Controller, x0: Array, samples: int, origin: Spec | None = None) -> MonteCarlo:
    """The spread of frozen runs from x0, or from each run's own trim if the spec gives no start.

    A run that diverges is held at the divergence bound and counted.
    """
    require_spread(spec)
    points = draw(spec.laws, samples, spec.simulate.seed) if spec.parameters else np.empty((samples, 0))
    with np.errstate(all="ignore"):  # in the tail of an unbounded law the plant may be undefined
        defined = np.isfinite(spec.plant.features(points)).all(axis=1, keepdims=True)
    points = np.where(defined, points, controller.held(points))
    if spec.simulate.from_trim is not None:
        x0 = spec.trim.state(points) + spec.simulate.from_trim
    runs = frozen_runs(spec, controller, x0, points, origin)
    ranks = np.array(PERCENTILES) / 100 * (samples - 1)
    below, share = np.floor(ranks).astype(int), (ranks % 1)[:, None]

    def statistics(x: Array) -> Array:
        ordered = np.sort(x, axis=0)
        quantiles = (1 - share) * ordered[below] + share * ordered[np.minimum(below + 1, samples - 1)]
        return np.vstack([x.mean(axis=0), x.var(axis=0), quantiles])

    rows, reason, x = [], "", x0 + np.zeros((samples, 1))
    try:
        for x in runs:
            rows.append(statistics(x))
    except Stopped as stop:
        reason = str(stop)
    rows = rows or [statistics(x)]
    table, diverged = np.array(rows), int((np.abs(x).max(axis=1) >= divergence_bound(x0)).sum())
    return MonteCarlo(
        timeline_of(spec).rows()[: len(rows)], table[:, 0], table[:, 1], table[:, 2:], samples, diverged, reason
    )


def frozen_runs(
    spec: Spec, controller: Controller, x0: Array, points: Array, origin: Spec | None = None
) -> Iterator[Array]:
    """The states (points, n) at each time of the trace. The integrators are those of the first start."""
    options, bound, n = spec.simulate, divergence_bound(x0), spec.physical.n
    loop = timeline_of(spec).loop(controller, origin, points)
    start = loop.start(x0, options.xi0[0])
    is_trimmed = not (spec.trim.is_zero and loop.regulator.step.problem.trim.is_zero)
    is_plain = options.limits is None and options.slew is None and options.u0 is None
    if spec.equations or not is_plain or loop.is_timed or timeline_of(spec).has_events or is_trimmed:
        instants = integrate(loop, start, brake=10 * bound)
        yield from (each.state[:, :n].clip(-bound, bound) for each in instants if each.is_row)
        return
    with np.errstate(all="ignore"):  # the loop is linear, so one exponential each is exact
        step = scipy.linalg.expm(np.nan_to_num(_loop_matrices(spec, loop.regulator, points)) * options.times[1])
    step, state = np.nan_to_num(step, nan=1e100).clip(-1e100, 1e100), start[:, : loop.parts["law"].stop]
    yield state[:, :n]
    for _ in range(options.points - 1):
        lost = np.abs(state[:, :n]) >= bound
        moved = np.einsum("kij,kj->ki", step, state)
        moved[:, :n].clip(-bound, bound, out=moved[:, :n])
        state = np.where(lost.any(axis=1, keepdims=True), state, moved) if lost.any() else moved
        yield state[:, :n]


def _loop_matrices(spec: Spec, regulator: Regulator, points: Array) -> Array:
    """The state matrices of the frozen loops; with dt they give the next state."""
    return spec.physical.at(points).closed_by(*regulator.step.designed.matrices(regulator.seen(points))).A


def chaos_matrix(spec: Spec, controller: Controller, order: int, origin: Spec | None = None) -> Array:
    """The paper's A_pc = E[ΦΦᵀ]⁻¹ E[ΦΦᵀ ⊗ (A + B K)]."""
    indices, origin = total_degree(len(spec.parameters), order), origin or spec
    same_laws = origin.document["parameters"] == spec.document["parameters"]
    if same_laws and controller.plant.equals(spec.plant) and (loop := controller.polynomial_loop):
        return _exact_chaos_matrix(spec, indices, list(controller.basis.positions), *loop)
    basis, regulator = Basis.of(spec.laws, indices), Regulator(control_step(origin, controller), hold=False)

    def integral(points: Array, weights: Array) -> Array:
        phi = basis(points)
        dual = np.linalg.lstsq(phi.T * weights @ phi, phi.T * weights, rcond=None)[0].T
        return average(dual[:, :, None] * phi[:, None, :], _loop_matrices(spec, regulator, points))

    rules = finer_rules(spec.laws, spec.edges, _MOST_NODES, order + 3)
    size = len(indices) * (spec.physical.n + regulator.step.order)
    return converge(integral, rules, _QUADRATURE_ERROR)[0].reshape(size, size)


def _exact_chaos_matrix(
    spec: Spec, indices: list[Index], gain_indices: list[Index], plant: Plant, K: Sequence[Array]
) -> Array:
    """A_pc from the chaos tensors, for the loop A + B Σ φ_i K_i."""
    basis, count = Basis.of(spec.laws, list(dict.fromkeys(indices + gain_indices))), len(indices)
    tensors = expectations(spec.laws, basis, plant.features, weighted=False).tensors[:, :count, :count]
    total = average(tensors[..., 0], plant.coefficients.A)
    for index, K_i in zip(gain_indices, K, strict=False):
        total += average(tensors[..., basis.positions[index]], plant.coefficients.B @ K_i)
    return total


def surrogate(spec: Spec, controller: Controller, x0: Array, origin: Spec | None = None) -> Moments:
    """Mean and variance from x_pc' = A_pc x_pc: the linear loop, without limits, noise or disturbance."""
    require_surrogate(spec)
    n, order = controller.states, spec.simulate.surrogate_order
    order = max(1, int(controller.basis.indices.sum(axis=1).max())) if order is None else order
    count, place = math.comb(len(spec.parameters) + order, order), spec.place("simulate.surrogate_order")
    if count * n > limits.LMI_ROWS or 8 * len(spec.loop.features) * count**3 > limits.LMI_BYTES / 2:
        raise place.error(f"the surrogate would need {count:,} basis functions and {count * n:,} states", "Lower it.")
    try:
        A_pc = chaos_matrix(spec, controller, order, origin)
    except UnsupportedDegree as error:
        raise place.error(f"a law cannot support this order: {error}", "Lower it.") from None
    t, trim = timeline_of(spec).rows(), spec.trim.state(spec.means[None])[0]
    start = np.concatenate([x0 - trim, spec.simulate.xi0[0]])
    states = [np.pad(start, (0, len(A_pc) - len(start)))]
    with np.errstate(all="ignore"):
        for step in timeline_of(spec).transitions(A_pc, t):
            if not np.abs(state := step @ states[-1]).max() < divergence_bound(x0):
                break
            states.append(state)
    coefficients = np.array(states).reshape(len(states), count, -1)[:, :, : spec.physical.n]
    return Moments(t[: len(states)], trim + coefficients[:, 0], (coefficients[:, 1:] ** 2).sum(axis=1))
