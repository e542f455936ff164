"""Frozen points at which no controller at all can reach the decay rate: the Hautus test, searched over the range."""

from dataclasses import replace
from functools import cached_property, singledispatch

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.model.clock import Clock, Held
from pclpv.model.frozen import balancing_units
from pclpv.model.plant import Plant
from pclpv.model.problem import Problem
from pclpv.synthesis import scaling
from pclpv.synthesis.outcomes import Breakdown, StuckMode
from pclpv.verification.frozen.figures import Extreme, highest

_MOST_STATES = 30  # past this, a search would take longer than the design did, and only the mean is tried
_ON_LIMIT = 1e-12  # of the plant's speed: a pole this near the limit may be on it
_LOST_RANK = 1e-11  # a singular value of the balanced pencil that counts as zero
_WORTH_A_CLOSER_LOOK = 1e-3
_ISOLATED = 1e-6  # of the usual singular value: a dip this deep is a true loss of rank, not a weak coupling
_NEARLY = 1e-4  # of the usual singular value
_BESIDE, _STEEP = 1e-6, 10.0  # this share of the range away from a zero, the value is so many times larger


class _Hautus:
    """The Hautus test of (A, B), or with `unseen` of (Aᵀ, Cyᵀ). Balancing frees it from the states' units."""

    def __init__(self, problem: Problem, plant: Plant, unseen: bool) -> None:
        self.plant, self.unseen, self.alpha, self.time = plant, unseen, problem.design.alpha, problem.system.time
        self.typical = np.linspace(problem.low, problem.high, 5)
        A, B = (np.abs(M).mean(axis=0) for M in self.pair(self.typical))
        self.units = balancing_units(A[None])
        reach = np.linalg.norm(B / self.units[:, None], axis=0)
        self.reach = np.where(reach > 0, reach, 1.0)
        self.speed = np.linalg.norm(A * self.units / self.units[:, None]) + self.alpha or 1.0

    def pair(self, points: Array) -> tuple[Array, Array]:
        at = self.plant.at(points)
        return (at.A.mT, at.Cy.mT) if self.unseen else (at.A, at.B)

    def modes(self, points: Array) -> tuple[Array, Array, Array]:
        """Each pole's real part, whether it is too slow, and how far it is from being out of reach."""
        (A, B), n = self.pair(points), self.plant.n
        A, B = A * self.units / self.units[:, None], B / self.units[:, None] / self.reach
        eigenvalues = np.linalg.eigvals(A)
        pencil = (A[:, None] - eigenvalues[..., None, None] * np.eye(n)) / self.speed
        singular = np.linalg.svd(np.concatenate([pencil, B[:, None].repeat(n, axis=1)], axis=3), compute_uv=False)
        real_parts = self.time.poles(eigenvalues).real
        return real_parts, real_parts >= -self.alpha / 2 - _ON_LIMIT * self.speed, singular[..., -1]

    def nearness(self, points: Array) -> Array:
        def of_some(some: Array) -> Array:
            _, slow, distances = self.modes(some)
            return np.where(slow, -distances, -np.inf).max(axis=1)

        return in_chunks(of_some, points, 4 * self.plant.n**3)

    @cached_property
    def usual_distance(self) -> float:
        return float(np.median(self.modes(self.typical)[2].min(axis=1)))

    def dips_to_zero(self, found: Extreme) -> bool:
        """Whether the least distance that was found is a true zero.

        A search lands only near one, and tells it from a weak coupling by a dip that is deep and has no floor.
        """
        features = self.plant.features
        if self.usual_distance <= _LOST_RANK / _ISOLATED:
            return False
        steps = _BESIDE * np.diag(features.high - features.low)
        beside = np.clip(found.point + np.vstack([steps, -steps]), features.low, features.high)
        return bool((-self.nearness(beside) > -_STEEP * found.value).any())

    def has_stabilising_gain(self, point: Array) -> bool:
        """Whether LQR stabilises the plant here. A very slow or weakly coupled mode can look stuck."""
        A, B = self.pair(point[None])
        frozen = scaling.hastened(scaling.pair_only(A, B), self.time, self.alpha)
        X0, R = np.diag(self.units**2), np.diag(self.reach**2)
        weights = scaling.Weights(np.diag(self.units**-2.0), R, 0 * B[0], X0)
        return scaling.pilot_designs(frozen, weights, self.time).all_stable


Found = StuckMode | Breakdown | None


def stuck_mode(problem: Problem, plant: Plant, suspects: Array, unseen: bool = False) -> Found:
    """A mode that is out of reach; or a breakdown if one nearly is, since the gain there may be too high to solve."""
    return _on_clock(problem.clock, problem, plant, suspects, unseen)


@singledispatch
def _on_clock(clock: Clock, problem: Problem, plant: Plant, suspects: Array, unseen: bool) -> Found:
    return _searched(problem, plant, suspects, unseen)


@_on_clock.register
def _(clock: Held, problem: Problem, plant: Plant, suspects: Array, unseen: bool) -> Found:
    """The same, by the plant without its hold and its delay.

    A delay takes no mode out of reach, and a hold only one that it aliases. But both spread the singular values.
    """
    prompt, continuous = problem.with_design(delay=0), problem.in_continuous_time()
    if isinstance(own := _searched(continuous, continuous.plant, suspects, unseen), StuckMode):
        return own
    found = _searched(prompt, prompt.system.plant, suspects, unseen)
    if not isinstance(found, StuckMode):
        return Breakdown(is_aliased=True) if any(map(clock.aliases, continuous.plant.at(suspects[:1]).A)) else found
    is_aliased = clock.aliases(continuous.plant.at(np.array([found.point])).A[0])
    return replace(found, is_aliased=True) if is_aliased else Breakdown()


def _searched(problem: Problem, plant: Plant, suspects: Array, unseen: bool) -> Found:
    test = _Hautus(problem, plant, unseen)
    if plant.n > _MOST_STATES:
        found = Extreme(float(test.nearness(problem.means[None])[0]), problem.means)
    else:
        found = highest(test.nearness, problem, suspects)
        if _LOST_RANK / 10 < -found.value < _WORTH_A_CLOSER_LOOK:
            found = highest(test.nearness, problem, found.point[None])
    if -found.value > _LOST_RANK or not test.dips_to_zero(found) and test.has_stabilising_gain(found.point):
        return Breakdown() if -found.value < _NEARLY * test.usual_distance else None
    real_parts, slow, distances = test.modes(found.point[None])
    real_part = float(real_parts[slow & (distances <= _LOST_RANK)].max())
    point = np.where(np.abs(found.point) < 1e-10 * (problem.high - problem.low), 0.0, found.point)
    return StuckMode(tuple(point.tolist()), real_part, real_part < -1e3 * _ON_LIMIT * test.speed, unseen)
