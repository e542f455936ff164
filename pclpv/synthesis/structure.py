"""What each method leaves unknown, and where it looks."""

import math
from dataclasses import dataclass

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.rules import draw, from_unit_cube, gauss_rule, scattered
from pclpv.model.problem import BASELINES, Spec


@dataclass(frozen=True)
class EffortRule:
    """E[W Y⁻¹ Wᵀ] = Σ weights · W Y⁻¹ Wᵀ, with Y and W formed from one row each of `for_Y` and `for_W`."""

    weights: Array
    for_Y: Array
    for_W: Array


@dataclass(frozen=True)
class Structure:
    """One basis, of which Y and W use the given members. Y varies with the parameters in `varying`."""

    spec: Spec
    basis: Basis
    Y_members: Array
    W_members: Array
    varying: list[int]
    fixed_points: Array | None  # a baseline's
    uses_galerkin: bool

    @property
    def repairs(self) -> bool:
        """Whether points are added until the conditions hold on the whole range."""
        return self.fixed_points is None and self.spec.design.enforce == "everywhere"

    def effort_rule(self, fineness: int = 1) -> EffortRule:
        """Orthonormality does the integral over the parameters that Y ignores; Gauss nodes do the rest."""
        spec, basis, varying = self.spec, self.basis, self.varying
        if self.fixed_points is not None:
            phi = basis(self.fixed_points)
            return EffortRule(np.full(len(phi), 1 / len(phi)), phi, phi)
        laws, edges = [spec.laws[k] for k in varying], [(spec.low[k], spec.high[k]) for k in varying]
        count = fineness * _effort_nodes(int(basis.indices.max()), len(varying))
        if count ** len(varying) <= 400 * fineness**4:
            nodes, weights = gauss_rule(laws, edges, count)
        else:
            nodes = from_unit_cube(laws, scattered(400 * fineness**4, len(varying)), edges)
            weights = np.full(len(nodes), 1 / len(nodes))
        phi = Basis(tuple(basis.recurrences[k] for k in varying), basis.indices[:, varying])(nodes)
        others = basis.indices * ~np.isin(np.arange(len(spec.low)), varying)
        kinds = np.unique(others[self.W_members] if len(self.W_members) else others[:1], axis=0)
        masks = (others == kinds[:, None]).all(axis=2)
        for_W = (masks[:, None] * phi).reshape(-1, len(basis))
        return EffortRule(np.tile(weights, len(kinds)), np.tile(phi, (len(kinds), 1)), for_W)


def _effort_nodes(order: int, dimension: int) -> int:
    return 2 * order + 8 if dimension == 1 else order + (4 if dimension == 2 else 2)


def structure_of(spec: Spec) -> Structure:
    design, d, fixed_gain = spec.design, len(spec.parameters), spec.plant.gain_is_fixed
    order = {"sampled": 1, "lti": 0}.get(design.method, design.order)
    assert isinstance(order, int)
    measured = [k for k, parameter in enumerate(spec.parameters) if parameter.measured]
    # K = W Y⁻¹ would pass on any dependence of Y, so a designed gain keeps Y to measured parameters.
    allowed = list(range(d)) if fixed_gain else measured
    varying, Y_order = [], 0
    if design.method == "sampled":
        varying, Y_order = allowed, 1
    elif design.method == "rate-bounded":
        Y_order = order if design.lyapunov_order is None else design.lyapunov_order
        varying = [k for k in allowed if spec.parameters[k].rate is not None and Y_order]
    # On the whole support, the pointwise condition implies the Galerkin one.
    uses_galerkin = design.method not in BASELINES and (design.enforce == "galerkin" or not spec.bounded)
    _require_tractable(spec, order, 0 if fixed_gain else len(measured), varying, Y_order, uses_galerkin)
    for_Y, for_W = total_degree(d, Y_order, varying), [] if fixed_gain else total_degree(d, order, measured)
    basis = Basis.of(spec.laws, list(dict.fromkeys(total_degree(d, order) + for_Y)))
    Y_members, W_members = (np.array([basis.positions[index] for index in own], dtype=int) for own in (for_Y, for_W))
    return Structure(spec, basis, Y_members, W_members, varying, _baseline_points(spec), uses_galerkin)


def _baseline_points(spec: Spec) -> Array | None:
    if spec.design.method == "sampled":
        points = draw(spec.laws, spec.design.samples, spec.design.seed)
        defined = np.isfinite(spec.plant.features(points)).all(axis=1, keepdims=True)
        return np.where(defined, points, np.clip(points, spec.low, spec.high))
    if spec.design.method != "lti":
        return None
    point = spec.scheduled(np.zeros((1, spec.plant.n)), np.zeros(1), spec.means)
    if not np.isfinite(spec.plant.features(point)).all() or not np.isfinite(point).all():
        raise spec.place("design.method").error(
            f"lti designs at x = 0 and t = 0, where the plant is undefined ({spec.describe(point[0])})",
            "Change the schedule, or use another method.",
        )
    return point


def _require_tractable(spec: Spec, order: int, measured: int, varying: list[int], Y_order: int, galerkin: bool) -> None:
    """Refuse from counts alone, before anything is built."""
    design, c, n, m = spec.design, spec.plant.coefficients, spec.plant.n, spec.plant.m
    for_Y = math.comb(len(varying) + Y_order, Y_order)
    for_W = 0 if spec.plant.gain_is_fixed else math.comb(measured + order, order)
    functions = max(math.comb(len(spec.parameters) + order, order), for_Y)
    corners = 2 ** sum(any(spec.parameters[k].rate or ()) for k in varying) if design.method == "rate-bounded" else 1
    nodes = min(_effort_nodes(max(order, Y_order), len(varying)) ** len(varying), 400)
    slacks = (
        design.samples
        if design.method == "sampled"
        else nodes * math.comb(max(measured - len(varying), 0) + order, order)
    )
    unknowns = for_Y * n * (n + 1) // 2 + for_W * m * n + bool(for_W) * slacks * m * (m + 1) // 2
    size = max(
        n + sum(c.Dw.shape[1:]) * (design.objective == "l2"), 2 * n * bool(design.min_damping or design.max_frequency)
    )
    stacked, rows = for_Y * n + for_W * m, functions * size if galerkin else size
    floats = 5 * unknowns**2 + 6 * functions**2 + 4 * corners * (2 * functions + 100) * size * stacked
    if galerkin:
        floats += (
            8 * corners * rows * functions * stacked + (len(spec.plant.closed.features) + 3 * order) * functions**3
        )
    if (
        unknowns > limits.UNKNOWNS
        or rows > limits.LMI_ROWS
        or 8 * floats > limits.LMI_BYTES
        or corners > limits.RATE_CORNERS
    ):
        raise spec.place("design.samples" if design.method == "sampled" else "design.order").error(
            f"this design needs {functions:,} basis functions, {unknowns:,} unknowns, an LMI of {rows:,} rows, "
            f"{corners:,} corners of rates and about {8 * floats / 1e9:,.1f} GB; the limits are {limits.UNKNOWNS:,} "
            f"unknowns, {limits.LMI_ROWS:,} rows, {limits.RATE_CORNERS} corners and {limits.LMI_BYTES / 1e9:g} GB",
            "Lower it, or use fewer parameters or rates.",
        )
