"""Scattered points, fitted by least squares in the chaos basis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.base.errors import Place
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.laws import Law, UnsupportedDegree
from pclpv.chaos.monomials import in_monomials
from pclpv.chaos.rules import scattered
from pclpv.functions.features import Feature, Features
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.tables.table import Table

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


def least_squares(table: Table, domain: Domain, laws: Sequence[Law]) -> Fit:
    """The polynomial of the table's order through its scattered points, in the parameters that it has axes for."""
    assert table.points is not None and table.order is not None
    samples, order, place, axes = table.points, table.order, table.place, table.axes
    columns = [domain.names.index(name) for name in axes]
    needed, count = math.comb(len(columns) + order, order), len(np.unique(samples, axis=0))
    if count < needed:
        raise place.error(
            f"a fit of order {order} in {', '.join(axes)} needs {needed:,} different points, "
            f"and the table has {count:,}",
            "Lower the order, or add points.",
        )
    indices = total_degree(len(domain.names), order, columns)
    try:
        basis = Basis.of(laws, indices)
    except UnsupportedDegree:
        raise place.error(f"a parameter's law has no polynomials of order {order}", "Lower the order.") from None
    features = Features([Feature(index) for index in indices], domain.low, domain.high)
    points = domain.points(samples, columns)
    solve = _pseudo_inverse(basis(points), place)
    probes = domain.low[columns] + _unit_probes(len(columns)) * (domain.high - domain.low)[columns]
    magnification = np.linalg.norm(basis(domain.points(probes, columns)) @ solve, axis=1)
    if magnification.max() > _MOST_MAGNIFICATION:
        where = ", ".join(f"{n} = {x:.6g}" for n, x in zip(axes, probes[magnification.argmax()], strict=True))
        raise place.error(
            f"the points do not determine a fit of order {order} on the whole range: at {where} it would magnify "
            f"an error in the table {magnification.max():.2g} times",
            "Lower the order, add points there, or narrow the range.",
        )
    (to_monomials,), _ = in_monomials(basis, features.centre[None], features.radius[None])
    solve, monomials = to_monomials @ solve, features(points)

    def coefficients(values: Array) -> Array:
        found = np.tensordot(solve, values - values[0], 1)  # so that a constant entry stays exact
        found[0] += values[0]
        return np.where(
            np.abs(found) * _reach(monomials, found.ndim) > _ROUNDING * np.abs(values).max(axis=0), found, 0
        )

    def residual(name: str, values: Array, found: Array) -> Residual:
        error = np.abs(np.tensordot(monomials, found, 1) - values)
        k, i, j = (*np.unravel_index(error.argmax(), error.shape), 0, 0)[:3]
        point, worst = dict(zip(axes, samples[k].tolist(), strict=True)), float(error.max())
        return Residual(name, (int(i) + 1, int(j) + 1), point, worst, worst / (float(np.abs(values).max()) or 1.0))

    fits = [{name: coefficients(values) for name, values in group.items()} for group in (table.matrices, table.vectors)]
    residuals = [
        residual(name, group[name], found[name])
        for group, found in zip((table.matrices, table.vectors), fits, strict=True)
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
