"""Where a search starts: constant gains of the size that suits the plant at some frequency, made stable by descent."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.model.frozen import balancing_units
from pclpv.model.plant import Matrices
from pclpv.model.problem import Problem
from pclpv.requirements import REQUIRE
from pclpv.tuning.descent import Descent, descend
from pclpv.tuning.merit import Merit, Nodes, Scales

_DRAWS = 12  # for each start, of which the most stable is taken
_FITTING_STEPS = 6  # in which the sizes of the free numbers are fitted
_NUDGE = 1e-3  # of a logarithm, for the slopes of that fit
_LINEAR = 1e-6  # the share by which two equal steps of a name may differ in their effect
_GOLDEN = 0.618  # steps of this share spread any number of starts evenly over the frequencies
_SPREAD = 1.0  # of the logarithm of a drawn number
_AT_REST = 1e-7  # of the fastest pole; a slower one is an integrator
_ROUNDS, _ITERATIONS = 30, 8  # of stabilising, and of the descent in each
_KEPT_GAP = 0.25  # of the distance from the worst pole to the shift, from one round to the next
_STALLED = 1e-4  # of the pace


@dataclass(frozen=True)
class Start:
    coefficients: Array
    scales: Scales


def starts(nodes: Nodes, aimed: dict[str, float], count: int) -> Iterator[Start]:
    """Seeded starts without end, each for another frequency. Half of the first `count` have the user's values.

    Where every entry is free, the first is the LQG controller.
    """
    problem, free, schedule = nodes.problem, nodes.tunable.free, nodes.schedule
    rng, paces = np.random.default_rng(problem.design.seed), _paces(problem, aimed)
    given = np.array([np.nan if each.start is None else each.start for each in free])
    origin, (low, high) = _origin(nodes), schedule.bounds
    own_signs = np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))
    own_signs[_on_diagonal(nodes)] = -1
    for k in itertools.count():
        pace = float(np.exp(np.interp((0.5 + _GOLDEN * k) % 1, [0, 1], np.log(paces))))
        sizes = _sizes(nodes, origin, pace)
        signs = rng.choice([-1.0, 1.0], (_DRAWS, len(free)))
        signs[:2] = [[1.0], [-1.0]]
        draws = origin + np.where(own_signs, own_signs, signs) * sizes / 2 * rng.lognormal(0, _SPREAD, signs.shape)
        if k == 0 and nodes.tunable.is_unstructured and np.isfinite(lqg := _lqg(nodes, pace)).all():
            draws, sizes = lqg[None], _sizes_beside(nodes, lqg - origin)
        if 2 * k < count:
            draws = np.where(np.isnan(given), draws, given)
            sizes = np.where(np.abs(given - origin) > 0, np.abs(given - origin), sizes)
        candidates = [schedule.constant(np.clip(each, low, high)) for each in draws]
        best = min(candidates, key=lambda each: nodes.abscissas(each).max())
        yield Start(best, Scales(sizes, balancing_units(nodes.loops(best).A), pace))


def _paces(problem: Problem, aimed: dict[str, float]) -> tuple[float, float]:
    """The slowest and the fastest frequency at which the loop might cross over."""
    poles = np.abs(problem.clock.of_plant.poles(np.linalg.eigvals(_own_plant(problem).A[0]) + 0j))
    asked = [pace for name, limit in aimed.items() if (pace := REQUIRE[name](limit).pace)]
    found = asked or [*poles[poles > _AT_REST * poles.max()], problem.design.alpha]
    found = [each for each in found if each] or [1.0]
    fastest = min(problem.design.max_frequency or np.inf, problem.clock.sampling_rate / (1 + problem.design.delay))
    return min(min(found), fastest / 2) / 2, min(2 * max(found), fastest / 2)


def _own_plant(problem: Problem) -> Matrices:
    """The plant at the mean, in the controller's own time: continuous, or in rates with `dt`."""
    plant = problem.in_continuous_time().system.plant
    return plant.at(np.clip(problem.means, problem.low, problem.high)[None])


def _on_diagonal(nodes: Nodes) -> Array:
    """The free numbers that stand alone on the diagonal of Ak."""
    (rows, columns, names), (m, p) = nodes.tunable.lone, nodes.tunable.fixed.D.shape[1:]
    return names[(rows >= m) & (rows - m == columns - p)]


def _origin(nodes: Nodes) -> Array:
    """The free numbers at which the controller does nothing: 0, but 1 on the diagonal of a discrete Ak."""
    origin = np.zeros(len(nodes.tunable.free))
    origin[_on_diagonal(nodes)] = nodes.problem.clock.of_plant.kept
    return origin


def _sizes(nodes: Nodes, origin: Array, pace: float) -> Array:
    """Free numbers with which each entry of G gives a loop gain of about 1 at this frequency.

    They are fitted in logarithms, together with a unit for each of the controller's states.
    """
    tunable, problem, (m, p), order = nodes.tunable, nodes.problem, nodes.tunable.fixed.D.shape[1:], nodes.tunable.order
    inputs, outputs = _signal_sizes(nodes, pace)
    rates = np.full(order, np.log(pace * problem.clock.of_plant.unit))
    wanted = np.append(inputs, rates)[:, None] - np.pad(outputs, (0, order))
    rows, columns = np.indices(wanted.shape).reshape(2, -1)
    in_units = np.eye(m + order, order, -m)[rows] - np.eye(p + order, order, -p)[columns]
    point, q = nodes.points[np.argmax(nodes.probabilities)][None], len(origin)
    fixed, logarithms = tunable.fixed_at(point).repeat(q + 1, axis=0), np.linspace(0.1, 0.2, q)
    idle = np.pad(np.eye(order), ((m, 0), (p, 0))) * problem.clock.of_plant.kept
    for _ in range(_FITTING_STEPS):
        values = origin + np.exp(logarithms + _NUDGE * np.eye(q + 1, q))
        G = tunable.filled(fixed, point.repeat(q + 1, axis=0), values)[:, :, : p + order] - idle
        found = np.log(np.abs(G)).reshape(q + 1, -1)
        known = np.isfinite(found).all(axis=0)
        slopes = np.hstack([(found[:-1] - found[-1]).T / _NUDGE, -in_units])[known]
        change = np.linalg.lstsq(slopes, (wanted.ravel() - found[-1])[known], rcond=1e-2)[0][:q]
        logarithms = logarithms + np.clip(change, -10, 10)
    sizes = np.exp(logarithms)
    return sizes if tunable.is_unstructured else _with_gains_refitted(nodes, origin, sizes, pace)


def _with_gains_refitted(nodes: Nodes, origin: Array, sizes: Array, pace: float) -> Array:
    """The sizes, with each name in which the frequency response is linear, or its inverse, set by that response.

    The entries of G mislead about these where a filter is much faster than the loop.
    """
    tunable, problem, (m, p), order = nodes.tunable, nodes.problem, nodes.tunable.fixed.D.shape[1:], nodes.tunable.order
    inputs, outputs = _signal_sizes(nodes, pace)
    references = [
        np.abs(np.asarray(each.of_measurements)) @ np.exp(outputs)
        for each in problem.tracked[: tunable.fixed.references]
    ]
    units = np.outer(np.exp(inputs), 1 / np.append(np.exp(outputs), references))
    points = nodes.points[[np.argmax(nodes.probabilities)] * 3]
    read = np.r_[:p, p + order : p + order + len(references)]  # the columns of G for y and the references
    fixed, s, sizes = tunable.fixed_at(points), problem.clock.of_plant.variable(pace), sizes.copy()
    for k, power in itertools.product([*range(len(sizes))] * 2, (1, -1)):
        values = origin + sizes * np.where(np.arange(len(sizes)) == k, np.arange(1.0, 4.0)[:, None] ** power, 1.0)
        G = tunable.filled(fixed, points, values)
        (D, C), (B, A) = ((M[..., read], M[..., p : p + order]) for M in np.hsplit(G, [m]))
        first, second = np.diff(D + C @ inverse(s * np.eye(order) - A) @ B, axis=0) / units
        if np.abs(second - first).max() < _LINEAR * np.abs(first).max():
            sizes[k] /= np.abs(first).max() ** power
    return sizes


def _signal_sizes(nodes: Nodes, pace: float) -> tuple[Array, Array]:
    """Logarithms of sizes for the inputs and the measurements, in which the plant's gains are near 1 at a frequency."""
    plant, count = nodes.problem.system.plant.at(nodes.points), nodes.tunable.fixed.D.shape[2]
    states = inverse(pace * (0.3 + 1j) * np.eye(plant.A.shape[1]) - plant.A) @ plant.B
    gains = np.abs(plant.Cy @ states if plant.Cy.size else states)[:, :count].mean(axis=0)

    def largest(sizes: Array, axis: int) -> Array:
        return np.where(sizes.any(axis=axis), sizes.max(axis=axis), 1.0)

    inputs = 1 / largest(gains, 0)
    outputs = largest(gains * inputs, 1)
    return np.log(1 / largest(gains / outputs[:, None], 0)), np.log(outputs)


def _lqg(nodes: Nodes, pace: float) -> Array:
    """The free numbers of the LQG controller at the mean, with any further states idle; NaN if it does not fit.

    Without states, it is the gain that comes nearest to the optimal state feedback.
    """
    problem, tunable, plant = nodes.problem, nodes.tunable, _own_plant(nodes.problem)
    design, time, n, order = problem.design, problem.clock.of_plant, plant.A.shape[1], tunable.order
    (growth, _), A, Cy = time.hastening(design.alpha), time.hastened(plant.A, design.alpha), plant.Cy
    K = time.optimal_gain(A, growth * plant.B, design.Q, design.R, design.N)[1][0]
    if not order:
        G = K @ np.linalg.pinv(Cy[0])
    elif order >= n and design.V is not None:
        V = design.V + np.diag(np.where(design.V.diagonal() > 0, 0.0, 0.01 * np.diag(Cy[0] @ Cy[0].T) + 1e-12))
        L = time.optimal_gain(A.mT, growth * Cy.mT, design.X0, V, 0 * Cy[0].T)[1][0].T
        G = np.pad(np.block([[0 * K @ L, K], [-L, plant.A[0] + plant.B[0] @ K + L @ Cy[0]]]), (0, order - n))
        G[len(K) + n :, len(V) + n :] = -(pace + design.alpha) * np.diag(np.linspace(1, 1.5, order - n))
        G[len(K) :] *= time.unit
    else:
        return np.full(len(tunable.free), np.nan)
    rows, columns, names = tunable.lone
    return _origin(nodes) + G[rows, columns][np.argsort(names)]


def _sizes_beside(nodes: Nodes, values: Array) -> Array:
    """For each entry of a whole matrix, a size that suits the others in its row and its column."""
    rows, columns, names = nodes.tunable.lone
    G = np.zeros((rows.max() + 1, columns.max() + 1))
    G[rows, columns] = np.abs(values[names])
    across = np.where(G.any(axis=0), G.max(axis=0), 1.0)
    down = np.where(G.any(axis=1), (G / across).max(axis=1), 1.0)
    return (np.outer(down, across) / 3)[rows, columns][np.argsort(names)]


def stabilised(merit: Merit, coefficients: Array) -> Array:
    """The most stable coefficients that were found, stopping as soon as every pole is left of −α/2.

    The loops are moved left until they are stable, their strain is lowered, and they are moved back a part of the way.
    """
    nodes, pace, goal = merit.nodes, merit.scales.pace, -merit.nodes.problem.design.alpha / 2
    worst = float(nodes.abscissas(coefficients).max())
    best, shift = (worst, coefficients), worst + 0.2 * max(abs(worst), pace)
    state = Descent(merit.variables(coefficients))
    for _ in range(_ROUNDS if np.isfinite(worst) else 0):
        if worst < goal - _STALLED * pace or shift - worst < _STALLED * pace:
            break
        state = descend(replace(merit, shift=shift), state, _ITERATIONS, 1e-2)
        worst = float(nodes.abscissas(merit.coefficients(state.x)).max())
        best = min(best, (worst, merit.coefficients(state.x)), key=lambda each: each[0])
        shift = worst + _KEPT_GAP * (shift - worst)
    return best[1]
