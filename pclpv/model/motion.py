"""How the parameters may move under a certificate, and the space on which its conditions must then hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.basis import Basis
from pclpv.functions.features import Feature, Features
from pclpv.model.methods import Varies
from pclpv.model.problem import Problem

Rates = dict[int, tuple[float, float]]  # by parameter: its least and largest rate


def stated_rates(problem: Problem, varying: list[int]) -> Rates:
    """The motion that a verdict is about. Parameters whose motion would disturb a loop at rest are constant."""
    return covered_rates(problem, varying) | dict.fromkeys(problem.taken_as_constant, (0.0, 0.0))


def can_move(problem: Problem, rates: Rates) -> bool:
    """Whether these rates let any parameter change."""
    return len(rates) < len(problem.parameters) or any(map(any, rates.values()))


def covered_rates(problem: Problem, varying: list[int]) -> Rates:
    """For each parameter whose motion the certificate restricts, its least and largest rate."""
    if problem.method.varies is Varies.AS_IF_FROZEN:
        return dict.fromkeys(varying, (0.0, 0.0))
    can_jump = problem.clock.lets_parameters_jump
    return {k: problem.parameters[k].rate or (0.0, 0.0) for k in varying if problem.parameters[k].rate or not can_jump}


@dataclass(frozen=True)
class Steps:
    """The values that ρ⁺ can have in discrete time: anywhere in the range that one step reaches.

    A point gains a share from 0 to 1 for each of `columns`, which runs from the lowest such ρ⁺ to the highest.
    """

    columns: list[int]
    down: Array
    up: Array
    low: Array
    high: Array
    period: float

    def next(self, points: Array) -> Array:
        now, shares = points[:, self.columns], points[:, len(self.low) :]
        lowest = np.maximum(self.low[self.columns], now + self.down)
        after = points[:, : len(self.low)].copy()
        after[:, self.columns] = lowest + shares * (np.minimum(self.high[self.columns], now + self.up) - lowest)
        return after

    @property
    def kinks(self) -> dict[int, list[float]]:
        """For each parameter, the values between which ρ⁺ is linear in ρ and in its share."""
        ends = zip(self.columns, self.low[self.columns] - self.down, self.high[self.columns] - self.up, strict=True)
        return {k: [x for x in own if self.low[k] < x < self.high[k]] for k, *own in ends}


@dataclass(frozen=True)
class SteppedBasis(Basis):
    """The functions of `plain`, and then their changes over one step, per unit of time. `indices` holds the degrees."""

    plain: Basis
    steps: Steps

    @classmethod
    def over(cls, plain: Basis, steps: Steps) -> "SteppedBasis":
        in_shares = plain.indices[:, steps.columns]
        return cls(
            plain.recurrences, np.block([[plain.indices, 0 * in_shares], [plain.indices, in_shares]]), plain, steps
        )

    def __call__(self, points: Array) -> Array:
        now = self.plain(points[:, : len(self.recurrences)])
        return np.hstack([now, (self.plain(self.steps.next(points)) - now) / self.steps.period])

    def derivative(self, rates: Array) -> Array:
        return np.eye(len(self), len(self.plain), -len(self.plain))

    def peaks(self, low: Array, high: Array) -> Array:
        peaks = self.plain.peaks(low[: len(self.recurrences)], high[: len(self.recurrences)])
        return np.concatenate([peaks, 2 * peaks / self.steps.period * self.plain.indices.any(axis=1)])


@dataclass(frozen=True)
class Motion:
    """How the parameters may move under a certificate that varies with those in `varying`."""

    problem: Problem
    varying: list[int]

    @cached_property
    def steps(self) -> Steps | None:
        problem, period, rates = self.problem, self.problem.system.time.step, covered_rates(self.problem, self.varying)
        columns = [k for k in self.varying if any(rates.get(k, (1.0,)))]
        if not problem.clock.lets_parameters_jump or not columns:
            return None
        widths = (problem.high - problem.low)[columns]
        down, up = np.clip(period * np.array([rates.get(k, (-np.inf, np.inf)) for k in columns]).T, -widths, widths)
        return Steps(columns, down, up, problem.low, problem.high, period)

    @cached_property
    def rate_corners(self) -> Array:
        """The extreme rates, a row each.

        They suffice, since the conditions are linear in the rates; in discrete time the steps are in the points, and
        one row marks them.
        """
        columns, rates = range(len(self.problem.low)), covered_rates(self.problem, self.varying)
        if self.problem.clock.lets_parameters_jump:
            return np.isin(columns, self.steps.columns if self.steps else [])[None].astype(float)
        return grid([np.unique(rates.get(k, (0.0,))) for k in columns])

    def basis(self, plain: Basis) -> Basis:
        return SteppedBasis.over(plain, self.steps) if self.steps else plain

    def features(self, plain: Features) -> Features:
        """The same functions, of points that have the steps' shares too."""
        if not self.steps:
            return plain
        count = len(self.steps.columns)
        items = [Feature(item.powers + (0,) * count, item.atoms) for item in plain.items]
        return Features(
            items, np.append(plain.low, np.zeros(count)), np.append(plain.high, np.ones(count)), self.steps.kinks
        )

    def with_shares(self, points: Array, count: int = 2) -> list[Array]:
        """The points with each of a grid of shares."""
        shares = grid([np.linspace(0, 1, count)] * (len(self.steps.columns) if self.steps else 0))
        return [np.hstack([points, np.tile(share, (len(points), 1))]) for share in shares]
