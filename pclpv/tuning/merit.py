"""The function that the tuner descends on: from the coefficients to one number, with its exact gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.gradients import figures
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.controllers.tunable import Tunable
from pclpv.model.problem import Problem
from pclpv.tuning import aims
from pclpv.tuning.aims import Over, Term
from pclpv.tuning.certificate import SHARE_OF_BOUND, Certificate, Conditions
from pclpv.tuning.loops import OpenLoops
from pclpv.tuning.schedule import Schedule

_STRAIN = 1e-3  # the weight that keeps the poles off the boundary and the gains finite, where nothing else does
_STRAIN_ON_COST = 4e-3  # without sensor noise, a cost falls ever more slowly as a filter gets faster
_NEGLIGIBLE = 1e-12  # of a term's slopes


@dataclass(frozen=True)
class Nodes:
    """Points of the range with their probabilities, and all that is known of the loops there before tuning."""

    problem: Problem
    tunable: Tunable
    schedule: Schedule
    points: Array
    probabilities: Array

    @cached_property
    def phi(self) -> Array:
        """The basis functions at the points."""
        return self.schedule.basis(self.points)

    @cached_property
    def open(self) -> OpenLoops:
        return OpenLoops(self.problem, self.tunable, self.points)

    @cached_property
    def fixed(self) -> Array:
        return self.tunable.fixed_at(self.points)

    def loops(self, coefficients: Array) -> TunedLoops:
        return self.open.closed(self.tunable.filled(self.fixed, self.points, self.phi @ coefficients))

    def abscissas(self, coefficients: Array) -> Array:
        return self.open.time.abscissa(self.loops(coefficients).A)

    def at(self, points: Array) -> "Nodes":
        return replace(self, points=points, probabilities=np.full(len(points), 1 / len(points)))

    def with_points(self, points: Array) -> "Nodes":
        """The same nodes and further points, which have no probability."""
        weights = np.pad(self.probabilities, (0, len(points)))
        return replace(self, points=np.vstack([self.points, points]), probabilities=weights)


@dataclass(frozen=True)
class Scales:
    """Typical sizes: of each free number, of each state of the loop, and of its poles."""

    free: Array
    states: Array
    pace: float


@dataclass(frozen=True)
class Stage:
    """How sharply a descent takes its maxima and its limits."""

    softness: float  # see `aims.soft_maximum`
    penalty: float  # the weight of a missed limit


@dataclass(frozen=True)
class Merit:
    """The function that is minimised. Called, it gives its value and a function that computes its gradient.

    Its variables are the coefficients over their scales, and then the unknowns of any certificate.
    With a `shift`, it is only the strain of the loops moved left by that much, which leads towards stable ones.
    """

    nodes: Nodes
    scales: Scales
    aimed: dict[str, float]  # the limit that is aimed at, for each key of `require`
    stage: Stage
    shift: float | None = None
    certificate: Certificate | None = None
    with_bound: bool = False  # whether the certificate's bound is a part of the objective
    given_up: str = ""  # a limit that could not be met together with the others

    def variables(self, coefficients: Array) -> Array:
        return (coefficients / self.scales.free)[self.nodes.schedule.used]

    def coefficients(self, x: Array) -> Array:
        used = self.nodes.schedule.used
        coefficients = np.zeros(used.shape)
        coefficients[used] = x[: used.sum()]
        return coefficients * self.scales.free

    def __call__(self, x: Array) -> tuple[float, Callable[[], Array]]:
        nodes, coefficients = self.nodes, self.coefficients(x)
        values, loops = nodes.phi @ coefficients, nodes.loops(coefficients)
        try:
            terms, conditions = self.terms(x, loops)
        except np.linalg.LinAlgError:
            return np.inf, lambda: x
        reduced = [term.reduced(nodes.probabilities, self.stage.softness) for term in terms]
        outside, in_values = self._outside_bounds(values)

        def gradient() -> Array:
            slope = np.zeros_like(loops.M)
            for term, (_, weights) in zip(terms, reduced, strict=True):
                if weights.max() > _NEGLIGIBLE:
                    term.figure.pull(weights, slope)
            in_free = in_values + nodes.tunable.pulled_back(loops.pulled_back(slope), nodes.points, values)
            own = (nodes.phi.T @ in_free * self.scales.free)[nodes.schedule.used]
            return np.concatenate([own, conditions.slope]) if conditions else own

        return outside + sum(value for value, _ in reduced), gradient

    @cached_property
    def _certificate_phi(self) -> Array:
        assert self.certificate
        return self.certificate.basis(self.nodes.points)

    def terms(self, x: Array, loops: TunedLoops) -> tuple[list[Term], Conditions | None]:
        """The terms of the sum, and any certificate's conditions. Raises LinAlgError where a loop is not stable."""
        problem, scales, penalty = self.nodes.problem, self.scales, self.stage.penalty
        alpha = problem.design.alpha if self.shift is None else -2 * self.shift
        if not loops.poles.real.max() < -alpha / 2:
            raise np.linalg.LinAlgError
        strain = figures.strain(loops, alpha, scales.states, scales.pace)
        if self.shift is not None:
            return [Term(strain, 1.0, Over.EVERY_POINT)], None
        terms = [
            Term(strain, _STRAIN_ON_COST if problem.system.minimises_cost else _STRAIN, Over.EVERY_POINT),
            *aims.limits(problem, self.aimed, self.given_up, loops, penalty),
        ]
        share = 1 - SHARE_OF_BOUND[problem.design.objective] if self.with_bound else 1.0
        terms += [aims.objective(problem, loops, share)] if share else []
        if not self.certificate:
            return terms, None
        conditions = Conditions(self.certificate, self._certificate_phi, x[self.nodes.schedule.used.sum() :], loops)
        return [*terms, *conditions.terms(penalty, self.with_bound)], conditions

    def _outside_bounds(self, values: Array) -> tuple[float, Array | float]:
        """The penalty on free numbers beyond their `min` and `max`, and its slopes in them."""
        (low, high), weight = self.nodes.schedule.bounds, aims.FIRM * self.stage.penalty
        if np.isinf(low).all() and np.isinf(high).all():
            return 0.0, 0.0
        sizes = np.minimum(self.scales.free, high - low)
        excess = np.array([low - values, values - high]) / sizes
        value, shares = aims.soft_maximum(excess, self.stage.softness / aims.FIRM, 0.0)
        return weight * value, weight * (shares[1] - shares[0]) / sizes
