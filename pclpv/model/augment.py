"""The plant that is designed for: the user's, with integrators and the states of its weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.rules import scattered_in
from pclpv.model.plant import Matrices, Plant

if TYPE_CHECKING:
    from pclpv.model.clock import Clock
    from pclpv.model.problem import Tracked, Weight

_ROUNDING = 1e-10
_LEAST_HANKEL = 1e-7  # of the largest; below it, the Gramians have too few digits to balance with


def combination_of_measurements(plant: Plant, row: Array) -> Array | None:
    """The constant c with c Cy(ρ) = row at every ρ, if there is one."""
    features = plant.features
    Cy = plant.at(scattered_in(features.low, features.high, 2 * len(features) + 8)).Cy
    wide, target = np.concatenate(list(Cy), axis=1), np.tile(row, len(Cy))
    columns = np.where(wide.any(axis=0), np.abs(wide).max(axis=0), 1.0)
    rows = np.maximum(np.abs(wide / columns).max(axis=1), 1e-300)
    c = np.linalg.lstsq((wide / columns / rows[:, None]).T, target / columns)[0]
    c = np.where(np.abs(c) > _ROUNDING * np.abs(c).max(), c, 0.0) / rows
    return c if (np.abs(c @ wide - target) <= _ROUNDING * (np.abs(c) @ np.abs(wide))).all() else None


def _grown(c: Matrices, count: int) -> dict[str, Array]:
    """The matrices that have a row or a column for each state, with zeros for some more states."""
    none, more = (0, 0), (0, count)
    grown = {name: np.pad(getattr(c, name), (none, more, none)) for name in ("B", "Bw")}
    grown |= {name: np.pad(getattr(c, name), (none, none, more)) for name in ("C", "K", "Cy")}
    return grown | {"A": np.pad(c.A, (none, more, more))}


def with_integrators(plant: Plant, tracked: Sequence[Tracked], clock: Clock) -> Plant:
    """The plant with an integrator for each tracked value: xi' = row x, or xi⁺ = xi + dt row x.

    With output feedback the integrators are measured, and they integrate measurements, noise and all.
    """
    if not tracked:
        return plant
    c, n, count = plant.coefficients, plant.n, len(tracked)
    M = _grown(c, count)
    M["A"][0, n:, :n] = np.array([each.row for each in tracked]) * clock.unit
    M["A"][0, n:, n:] = clock.kept * np.eye(count)
    if not plant.measures_state:
        for k, each in enumerate(tracked):
            if each.of_measurements is not None:
                M["Bw"][:, n + k] = each.of_measurements @ c.Dyw * clock.unit
        M |= {name: np.pad(rows, ((0, 0), (0, count), (0, 0))) for name, rows in (("Cy", M["Cy"]), ("Dyw", c.Dyw))}
        M["Cy"][0, -count:, n:] = np.eye(count)
    return replace(plant, coefficients=replace(c, **M))


def with_weights(plant: Plant, weights: Mapping[str, Weight], clock: Clock) -> Plant:
    """The plant with each weight's states, in the order given. A weight filters its z, or makes its w from a new one.

    On a held clock the plant is in rates already, and the weights work on its samples.
    """
    for channel, weight in weights.items():
        c, n, k = plant.coefficients, plant.n, int(channel[1:]) - 1
        a, b, out, through = clock.filter(*realisation(weight))
        a, b = clock.of_plant.written(a, np.eye(len(a))), clock.of_plant.unit * b
        M = _grown(c, len(a)) | {name: getattr(c, name).copy() for name in ("D", "Dw", "Dyw")}
        M["A"][0, n:, n:] = a
        if channel[0] == "z":
            for state_side, output_side in (("A", "C"), ("B", "D"), ("Bw", "Dw")):
                M[state_side][:, n:] += b[:, None] * M[output_side][:, k, None, :]
                M[output_side][:, k] *= through
            M["C"][0, k, n:] = out
        else:
            for state_side, input_side in (("A", "Bw"), ("C", "Dw"), ("Cy", "Dyw")):
                M[state_side][:, :, n:] += M[input_side][:, :, k, None] * out
                M[input_side][:, :, k] *= through
            M["Bw"][0, n:, k] = b
        plant = replace(plant, coefficients=replace(c, **M))
    return plant


def realisation(weight: Weight) -> tuple[Array, Array, Array, float]:
    """A balanced (A, b, c, d) of a stable, proper weight, with A and b as rates."""
    order, denominator = len(weight.denominator) - 1, weight.denominator / weight.denominator[0]
    numerator = np.pad(weight.numerator, (order + 1 - len(weight.numerator), 0)) / weight.denominator[0]
    through = float(numerator[0])
    if not order:
        return np.zeros((0, 0)), np.zeros(0), np.zeros(0), through
    import scipy.linalg  # slow, and needed only for a weight with states

    A, b, c = np.eye(order, k=-1), np.eye(order)[0], (numerator - through * denominator)[1:]
    A[0] = -denominator[1:]
    units = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0]
    A, b, c = A * units / units[:, None], b / units, c * units
    even = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b)) or 1.0
    b, c = b * even, c / even

    def gramian_root(M: Array, v: Array) -> Array:
        values, vectors = np.linalg.eigh(scipy.linalg.solve_continuous_lyapunov(M, -np.outer(v, v)))
        return vectors * np.sqrt(np.maximum(values, 0))

    reach, sight = gramian_root(A, b), gramian_root(A.T, c)
    _, hankel, right = np.linalg.svd(sight.T @ reach)
    if hankel[-1] > _LEAST_HANKEL * hankel[0]:
        T = reach @ right.T / np.sqrt(hankel)
        T = T * np.where(np.linalg.solve(T, b) < 0, -1.0, 1.0)  # stored designs rely on the same signs each time
        A, b, c = np.linalg.solve(T, A @ T), np.linalg.solve(T, b), c @ T
    return A, b, c, through
