"""The functions of the parameters that a design may use, and where its method looks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.moments import gram
from pclpv.chaos.rules import draw, from_unit_cube, gauss_rule, scattered
from pclpv.controllers.feedback import Feedback
from pclpv.model.methods import Method, Varies, Where
from pclpv.model.motion import Motion
from pclpv.model.plant import Plant
from pclpv.model.problem import Problem
from pclpv.model.system import System
from pclpv.synthesis import thresholds
from pclpv.synthesis.cover import Cover, cover_of
from pclpv.synthesis.size import MOST_EFFORT_NODES, Orders, effort_nodes, require_tractable


@dataclass(frozen=True)
class EffortRule:
    """A quadrature rule for the mean effort, E[W Y⁻¹ Wᵀ] = Σ weights · W Y⁻¹ Wᵀ.

    Y and W are formed from one row each of `for_certificate` and `for_gain`.
    """

    weights: Array
    for_certificate: Array
    for_gain: Array


@dataclass(frozen=True)
class Structure:
    """A problem with the basis of its design, and the members of it that certificates and gains use."""

    problem: Problem
    basis: Basis
    certificate_members: Array
    gain_members: Array
    varying: list[int]
    fixed_points: Array | None  # a baseline's
    averages: bool  # whether the Galerkin LMI is imposed
    feedback: Feedback | None = None  # if the loop is closed already, so that only a certificate is sought
    probes: Array | None = None  # in place of the usual pilots

    @property
    def method(self) -> Method:
        return self.problem.method

    @property
    def system(self) -> System:
        return self.problem.system

    @property
    def plant(self) -> Plant:
        """The plant that conditions are written for."""
        return self.feedback.around(self.system.posed) if self.feedback else self.system.posed

    @cached_property
    def motion(self) -> Motion:
        return Motion(self.problem, self.varying)

    @cached_property
    def cover(self) -> Cover | None:
        return cover_of(self.problem, self.system.plant.n) if self.problem.design.cover else None

    @property
    def repairs(self) -> bool:
        """Whether points are added until the conditions hold on the whole range."""
        return self.fixed_points is None and self.problem.design.enforce == "everywhere"

    @cached_property
    def pilots(self) -> Array:
        """A few typical points, at which frozen loops show the sizes of things."""
        problem = self.problem
        if self.probes is not None:
            return self.probes
        if self.fixed_points is not None:
            return self.fixed_points[: 2 * thresholds.PILOTS]
        if not problem.parameters:
            return np.zeros((1, 0))
        return from_unit_cube(problem.laws, scattered(thresholds.PILOTS, len(problem.low)), problem.edges)

    @cached_property
    def gram(self) -> Array:
        """E[Φ Φᵀ] under the law that the cost refers to: a design for the range leaves out the tails."""
        if self.fixed_points is not None:
            phi = self.basis(self.fixed_points)
            return phi.T @ phi / len(phi)
        if self.problem.bounded or not self.repairs:
            return np.eye(len(self.basis))
        return gram(self.problem.laws, self.basis, self.problem.low, self.problem.high)

    def effort_rule(self, fineness: int = 1) -> EffortRule:
        """The rule for the mean effort.

        The moments do the integral over the parameters that the certificate ignores; Gauss nodes do the rest.
        """
        basis, varying = self.basis, self.varying
        if self.fixed_points is not None:
            phi = basis(self.fixed_points)
            return EffortRule(np.full(len(phi), 1 / len(phi)), phi, phi)
        nodes, weights = self._effort_nodes(fineness)
        phi = Basis(tuple(basis.recurrences[k] for k in varying), basis.indices[:, varying])(nodes)
        others = basis.indices * ~np.isin(np.arange(basis.indices.shape[1]), varying)
        kinds = sorted({basis.positions[tuple(index)] for index in others[self.gain_members].tolist()} | {0})
        masks = (others == basis.indices[kinds][:, None]).all(axis=2)
        mixtures = np.linalg.cholesky(self.gram[np.ix_(kinds, kinds)]).T @ masks
        for_gain = (mixtures[:, None] * phi).reshape(-1, len(basis))
        return EffortRule(np.tile(weights, len(kinds)), np.tile(phi, (len(kinds), 1)), for_gain)

    def _effort_nodes(self, fineness: int) -> tuple[Array, Array]:
        problem, varying = self.problem, self.varying
        laws, edges = [problem.laws[k] for k in varying], [(problem.low[k], problem.high[k]) for k in varying]
        count = fineness * effort_nodes(int(self.basis.indices.max(initial=0)), len(varying))
        most = MOST_EFFORT_NODES * fineness**4
        if count ** len(varying) <= most:
            return gauss_rule(laws, edges, count)
        return from_unit_cube(laws, scattered(most, len(varying)), edges), np.full(most, 1 / most)


def structure_of(problem: Problem, feedback: Feedback | None = None) -> Structure:
    method, d, orders = problem.method, len(problem.parameters), _orders(problem, feedback)
    # On the whole support, the pointwise condition implies the Galerkin one.
    averages = not method.is_baseline and (problem.design.enforce == "galerkin" or not problem.bounded)
    require_tractable(problem, orders, averages, feedback)
    for_certificate = total_degree(d, orders.certificate, orders.varying)
    for_gain = [] if feedback else total_degree(d, orders.gain, orders.measured)
    basis = Basis.of(problem.laws, list(dict.fromkeys(total_degree(d, orders.gain) + for_certificate)))
    members = (np.array([basis.positions[index] for index in own], dtype=int) for own in (for_certificate, for_gain))
    return Structure(
        problem, basis, next(members), next(members), orders.varying, _baseline_points(problem), averages, feedback
    )


def _orders(problem: Problem, feedback: Feedback | None) -> Orders:
    design, method, parameters = problem.design, problem.method, list(enumerate(problem.parameters))
    order = design.order if method.order is None else method.order
    assert isinstance(order, int)
    measured = problem.schedulable
    # K = W Y⁻¹ would pass on any dependence of Y, so a designed gain keeps Y to measured parameters.
    allowed = [k for k, _ in parameters] if feedback else measured
    if method.varies is Varies.NEVER:
        return Orders(order, measured, 0, [])
    if method.varies is Varies.AS_IF_FROZEN:
        return Orders(order, measured, order, allowed)
    own = order if design.lyapunov_order is None else design.lyapunov_order
    can_jump = problem.clock.lets_parameters_jump
    return Orders(order, measured, own, [k for k in allowed if own and (can_jump or parameters[k][1].rate is not None)])


def _baseline_points(problem: Problem) -> Array | None:
    where = problem.method.where
    if where is Where.RANGE:
        return None
    if not problem.parameters:
        return np.zeros((1, 0))
    if where is Where.DRAWS:
        points = draw(problem.laws, problem.design.samples, problem.design.seed)
        defined = np.isfinite(problem.plant.features(points)).all(axis=1, keepdims=True)
        return np.where(defined, points, np.clip(points, problem.low, problem.high))
    point = problem.at_start(
        problem.simulate.x0[:1] if problem.in_velocity_form else problem.trim.state(problem.means[None])
    )
    if not np.isfinite(problem.plant.features(point)).all() or not np.isfinite(point).all():
        raise problem.place("design.method").error(
            f"lti designs at x = 0 and t = 0, where the plant is undefined ({problem.describe(point[0])})",
            "Change the schedule, or use another method.",
        )
    return point
