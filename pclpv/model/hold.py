"""A continuous plant whose input is held from one sample to the next, with ρ still in between.

With M = [A, B, Bw; 0, 0, 0], the held plant is the top rows of G(M) = (exp(T M) − I) / T. No formula gives its entries,
so they are atoms that are computed, and bounded, together.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import EPS, Array, combine, in_chunks
from pclpv.chaos.rules import scattered_in
from pclpv.functions.expression import Expression, variable
from pclpv.functions.features import Feature
from pclpv.functions.linearise import Linearise
from pclpv.model.frozen import SERIES_NORM, SERIES_TERMS, balancing_units, expm1
from pclpv.model.plant import Plant
from pclpv.model.scheduled import Scheduled, constant, table

_ROUNDINGS = 20  # of the exponential, for each row and each unit of ‖T A‖
_PROBES = 256  # of the range, for a size of A that has no bound by intervals


class Hold:
    """The entries of a held plant, with bounds on them.

    It works in balanced units, since the exponential's error is relative to its largest entry.
    """

    def __init__(self, plant: Plant, period: float) -> None:
        c, n = plant.coefficients, plant.n
        top = np.concatenate([c.A, c.B, c.Bw], axis=2)
        self.features, self.period, self.n = plant.features, period, n
        states = units_on_clock(c.A, period)
        reach = np.abs(top[:, :, n:] / states[:, None]).max(axis=(0, 1)) * period
        units = np.concatenate([states, 2.0 ** -np.round(np.log2(np.where(reach > 0, reach, 1.0)))])
        self.M = np.pad(top * units / states[:, None], ((0, 0), (0, top.shape[2] - n), (0, 0)))
        self.rows, self.columns = np.nonzero(reachable(np.asarray(top.any(axis=0)), n))
        self.units = units
        self.sizes = units[self.rows] / units[self.columns]  # of each atom in the user's units
        used = (plant.features.powers + plant.features.atom_degrees)[top.any(axis=(1, 2))]
        self.variables = np.flatnonzero(used.any(axis=0)).tolist()

    @property
    def maybe_unreal(self) -> list[Array]:
        return self.features.maybe_unreal

    def values(self, points: Array) -> Array:
        def of_some(some: Array) -> Array:
            return self._held(combine(self.features(some[:, : len(self.features.low)]), self.M))

        if not self.variables:
            return np.repeat(of_some(self.features.centre[None]), len(points), axis=0)
        return in_chunks(of_some, points, 8 * self.M[0].size)

    def errors(self, points: Array) -> Array:
        M = combine(self.features(points[:, : len(self.features.low)]), self.M)
        return self._rounding(M, self._held(M))

    def linearise(self, low: Array, high: Array, of_formulas: Linearise) -> tuple[Array, Array, Array]:
        """Each entry's value, slopes and remainder on each box.

        The remainder comes from Dyson's series, each term of which a majorant of M bounds.
        """
        d, T = len(self.features.low), self.period
        value, rise, rest = self.features.linear_parts(low[:, :d], high[:, :d], of_formulas)
        centre, slopes, doubt = combine(value, self.M), combine(rise, self.M), combine(rest, np.abs(self.M))
        # |exp(t M)| ≤ exp(t majorant), entry by entry.
        majorant = np.where(np.eye(centre.shape[1], dtype=bool), centre, np.abs(centre))
        change = np.abs(slopes).sum(axis=1) + doubt
        bounded = np.isfinite(change).all(axis=(1, 2)) & (T * np.nan_to_num(change).sum(axis=(1, 2)) < 1e3)
        change[~bounded] = doubt[~bounded] = slopes[~bounded] = 0.0
        rises = np.zeros((len(low), low.shape[1], len(self.rows)))
        for k in self.variables:
            rises[:, k] = self._atoms(_corner([T * centre] * 2, [slopes[:, k]]))
        first_order = _corner([T * majorant] * 2, [doubt])
        higher_orders = T * _corner([T * majorant, T * majorant, T * (majorant + change)], [change, change])
        held, remainder = self._held(centre), self._atoms(first_order + higher_orders)
        largest = np.abs(held) + np.abs(rises).sum(axis=1) + np.abs(remainder)
        return held, rises, np.where(bounded[:, None], np.abs(remainder) + self._rounding(centre, largest), np.inf)

    @cached_property
    def graph(self) -> Scheduled:
        """The held [A, B, Bw] in the user's units, as sums and products that exported code can compute.

        It is Φ [A, B, Bw], where Φ = Σ (T A)ᵏ / (k + 1)! is summed for a fraction of the period and then doubled.
        """
        n, size = self.n, self.period * self._largest_A()
        halvings = math.ceil(math.log2(max(size / SERIES_NORM, 1.0)))
        small = size / 2**halvings
        terms = next(k for k in range(1, SERIES_TERMS + 1) if small**k / math.factorial(k + 1) < EPS)
        top = self.M[:, :n] * self.units[:n, None] / self.units
        I, fraction = np.eye(n), self.period / 2**halvings

        def A_times(factor: float) -> Scheduled:
            return table(self.features, factor * top[:, :, :n])

        Phi = constant(I)
        for k in range(terms, 1, -1):
            Phi = A_times(fraction / k) @ Phi + I
        for done in range(halvings):
            Phi = Phi @ (A_times(fraction * 2**done / 2) @ Phi + I)
        return Phi @ table(self.features, top)

    def _largest_A(self) -> float:
        """The norm of A on the range, by intervals. Where they give no bound, four times the most that is seen."""
        features, A = self.features, np.abs(self.M[:, :, : self.n])
        with np.errstate(all="ignore"):
            value, rise, rest = features.linear_parts(features.low[None], features.high[None])
            bound = _size(combine(np.abs(value) + np.abs(rise).sum(axis=1) + rest, A)).item()
        if math.isfinite(bound):
            return bound
        points = scattered_in(features.low, features.high, _PROBES)
        return 4 * float(_size(combine(np.abs(features(np.vstack([features.low, features.high, points]))), A)).max())

    def _held(self, M: Array) -> Array:
        return self._atoms(expm1(self.period * M)) / self.period

    def _rounding(self, M: Array, atoms: Array) -> Array:
        size = _size(M)
        largest = np.maximum(np.abs(atoms).max(axis=1, keepdims=True, initial=0.0), np.minimum(size, 1 / self.period))
        return _ROUNDINGS * EPS * (self.n + self.period * size) * largest + 0 * atoms

    def _atoms(self, G: Array) -> Array:
        return G[:, self.rows, self.columns]


def units_on_clock(A: Array, period: float) -> Array:
    """Units that balance A, but shrink no coupling far below its own speed.

    Plain balancing drives those of a chain towards zero, where the bound on rounding would swamp them.
    """
    sizes = np.nan_to_num(np.abs(A), posinf=0).mean(axis=0)
    speed = min(float(np.abs(np.linalg.eigvals(sizes)).max()) or np.inf, 1 / period)
    return balancing_units((sizes + speed * np.eye(len(sizes)))[None])


def _size(M: Array) -> Array:
    return np.abs(M).sum(axis=2).max(axis=1, keepdims=True)


def _corner(diagonal: list[Array], above: list[Array]) -> Array:
    """The top right block of the exponential of a block bidiagonal matrix (Van Loan, 1978)."""
    count, size = len(diagonal), diagonal[0].shape[1]
    blocks = np.zeros((len(diagonal[0]), count, size, count, size))
    # The corner is linear in each block above the diagonal, so those are scaled to keep it from being lost.
    scales = [np.abs(M).max(axis=(1, 2), keepdims=True) + 1e-300 for M in above]
    for k, M in enumerate(diagonal):
        blocks[:, k, :, k] = M
    for k, (M, scale) in enumerate(zip(above, scales, strict=True)):
        blocks[:, k, :, k + 1] = M / scale
    return expm1(blocks.reshape(len(blocks), count * size, -1))[:, :size, -size:] * np.prod(scales, axis=0)


def ramp_invariant(A: Array, b: Array, c: Array, d: float, period: float) -> tuple[Array, Array, Array, float]:
    """The discrete filter, in rates, that equals this one at the samples if its input is linear in between.

    Its poles are exact, and it keeps the gain of a filter that rises towards a fast pole, which a held input would not.
    """
    n = len(A)
    M = np.zeros((n + 2, n + 2))
    M[:n, :n], M[:n, n], M[n, n + 1] = period * A, period * b, 1.0
    top = expm1(M[None])[0, :n]
    rates, of_level, of_slope = top[:, :n] / period, top[:, n], top[:, n + 1]
    return rates, of_level / period + rates @ of_slope, c, d + float(c @ of_slope)


def reachable(pattern: Array, n: int) -> Array:
    """Where Φ [A, B, Bw] can differ from zero."""
    for _ in range(n.bit_length()):
        pattern = pattern | (pattern[:, :n].astype(float) @ pattern > 0)
    return pattern


def held(plant: Plant, physical: Plant, period: float) -> Plant:
    """The held plant.

    `plant` has the states of `physical` and then integrators, which the controller steps by Euler's rule.
    """
    hold, c, n, m = Hold(physical, period), plant.coefficients, physical.n, plant.m
    arguments, nothing = tuple(map(variable, hold.variables)), (0,) * len(plant.features.low)
    atoms = [Feature(nothing, (Expression("joint", arguments, (hold, k)),)) for k in range(len(hold.rows))]
    top = np.zeros((len(c.A) + len(atoms), n, hold.M.shape[2]))
    top[len(c.A) + np.arange(len(atoms)), hold.rows, hold.columns] = hold.sizes
    grown = plant.on([*plant.features.items, *atoms])
    A, B, Bw = (M.copy() for M in (grown.coefficients.A, grown.coefficients.B, grown.coefficients.Bw))
    A[:, :n, :n], B[:, :n], Bw[:, :n] = np.split(top, [n, n + m], axis=2)
    return replace(grown, coefficients=replace(grown.coefficients, A=A, B=B, Bw=Bw))


def scheduled_matrix(plant: Plant, coefficients: Array) -> Scheduled:
    """One of the plant's matrices as a graph. The atoms of a hold fill its top rows, in some mixture of columns."""
    hold = plant.features.joint
    slots = [slot for slot, item in enumerate(plant.features.items) if item.atoms and item.atoms[0].op == "joint"]
    if not isinstance(hold, Hold) or not coefficients[slots].any():
        return table(plant.features, coefficients)
    others, mixture = coefficients.copy(), np.zeros((hold.M.shape[2], coefficients.shape[2]))
    for slot in slots:
        k = plant.features.items[slot].atoms[0].data[1]
        mixture[hold.columns[k]], others[slot] = coefficients[slot, hold.rows[k]] / hold.sizes[k], 0.0
    return table(plant.features, others) + np.eye(coefficients.shape[1], hold.n) @ (hold.graph @ mixture)
