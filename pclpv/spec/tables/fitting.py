"""Scattered points, fitted by least squares in the chaos basis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.base.errors import Place
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.laws import Law, UnsupportedDegree
from pclpv.chaos.rules import scattered
from pclpv.functions.features import Feature, Features

_WORST_CONDITION = 1e10  # leaves the coefficients six digits
# Tables are often saved with four digits. A fit that magnifies their rounding more than this means nothing.
_MOST_MAGNIFICATION = 1e3
_ROUNDING = 1e-13  # smaller terms, relative to their entry, would only fake a dependence on a parameter


@dataclass(frozen=True)
class Residual:
    """Where the fit is furthest from the table, relative to the largest entry of each matrix."""

    matrix: str  # or the label of a vector, whose entry is then (1, 1)
    entry: tuple[int, int]  # row and column, counting from 1
    point: dict[str, float]
    absolute: float
    relative: float


@dataclass(frozen=True)
class Fit:
    """M(ρ) ≈ Σ_t features[t](ρ) · matrices[M][t], and likewise for each of the vectors."""

    features: list[Feature]
    matrices: dict[str, Array]
    vectors: dict[str, Array]
    residual: Residual


def least_squares(
    coordinates: dict[str, Array],
    matrices: dict[str, Array],
    vectors: dict[str, Array],
    order: int,
    names: list[str],
    low: Array,
    high: Array,
    laws: Sequence[Law],
    place: Place,
) -> Fit:
    """The fit of total degree `order` in the parameters that have coordinates."""
    columns, samples = [names.index(name) for name in coordinates], np.column_stack(list(coordinates.values()))
    needed, count = math.comb(len(columns) + order, order), len(np.unique(samples, axis=0))
    if count < needed:
        raise place.error(
            f"a fit of order {order} in {', '.join(coordinates)} needs {needed:,} different points, "
            f"and the table has {count:,}",
            "Lower the order, or add points.",
        )
    indices = total_degree(len(names), order, columns)
    try:
        basis = Basis.of(laws, indices)
    except UnsupportedDegree:
        raise place.error(f"a parameter's law has no polynomials of order {order}", "Lower the order.") from None
    features = Features([Feature(index) for index in indices], low, high)

    def in_full(at: Array) -> Array:
        points = np.tile(features.centre, (len(at), 1))
        points[:, columns] = at
        return points

    solve = _pseudo_inverse(basis(in_full(samples)), place)
    probes = low[columns] + _unit_probes(len(columns)) * (high - low)[columns]
    magnification = np.linalg.norm(basis(in_full(probes)) @ solve, axis=1)
    if magnification.max() > _MOST_MAGNIFICATION:
        where = ", ".join(f"{n} = {x:.6g}" for n, x in zip(coordinates, probes[magnification.argmax()], strict=True))
        raise place.error(
            f"the points do not determine a fit of order {order} on the whole range: at {where} it would magnify "
            f"an error in the table {magnification.max():.2g} times",
            "Lower the order, add points there, or narrow the range.",
        )
    solve, monomials = _in_monomials(basis, features) @ solve, features(in_full(samples))

    def coefficients(values: Array) -> Array:
        found = np.tensordot(solve, values - values[0], 1)  # so that a constant entry stays exact
        found[0] += values[0]
        return np.where(
            np.abs(found) * _reach(monomials, found.ndim) > _ROUNDING * np.abs(values).max(axis=0), found, 0
        )

    def residual(name: str, values: Array, found: Array) -> Residual:
        error = np.abs(np.tensordot(monomials, found, 1) - values)
        k, i, j = (*np.unravel_index(error.argmax(), error.shape), 0, 0)[:3]
        point, worst = dict(zip(coordinates, samples[k].tolist(), strict=True)), float(error.max())
        return Residual(name, (int(i) + 1, int(j) + 1), point, worst, worst / (float(np.abs(values).max()) or 1.0))

    fits = [{name: coefficients(values) for name, values in group.items()} for group in (matrices, vectors)]
    residuals = [
        residual(name, group[name], found[name])
        for group, found in zip((matrices, vectors), fits, strict=True)
        for name in group
    ]
    return Fit(list(features.items), fits[0], fits[1], max(residuals, key=lambda worst: worst.relative))


def _pseudo_inverse(values: Array, place: Place) -> Array:
    scales = np.maximum(np.linalg.norm(values, axis=0), 1.0)  # the basis is orthonormal, so 1 is its natural size
    U, singular, Vt = np.linalg.svd(values / scales, full_matrices=False)
    if not singular[-1] * _WORST_CONDITION > singular[0]:
        raise place.error(
            "the points do not determine a fit of this order: they lie on a line or a curve, "
            "or take too few values of a parameter",
            "Lower the order, or add points elsewhere. Points along one curve need only one parameter.",
        )
    return (Vt.T / singular / scales[:, None]) @ U.T


def _unit_probes(dimension: int) -> Array:
    """Points of the unit cube. A polynomial strays most at its corners."""
    inside = scattered(500, dimension)
    return np.vstack([grid([np.array([0.0, 1.0])] * dimension) if dimension <= 10 else inside.round(), inside])


def _reach(monomials: Array, dimensions: int) -> Array:
    """The largest value of each monomial on the range or at a point, shaped to multiply its coefficient."""
    return np.maximum(np.abs(monomials).max(axis=0), 1.0).reshape(-1, *(1,) * (dimensions - 1))


def _in_monomials(basis: Basis, features: Features) -> Array:
    """T with φ_i = Σ_t T[t, i] · features_t, where both have the same multi-indices."""
    T = np.ones((len(basis), len(basis)))
    for k, r in enumerate(basis.recurrences):
        slope, offset = features.radius[k] / r.scale, (features.centre[k] - r.centre) / r.scale
        p = np.zeros((len(r.a), len(r.a)))  # a row of coefficients for each polynomial
        p[0, 0] = 1
        for j in range(len(r.a) - 1):
            p[j + 1] = (slope * np.roll(p[j], 1) + (offset - r.a[j]) * p[j] - r.b[j] * p[max(j - 1, 0)]) / r.b[j + 1]
        T *= p[np.ix_(basis.indices[:, k], basis.indices[:, k])].T
    return T
