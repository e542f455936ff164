"""What a probability law of one parameter provides: quantiles, polynomials and quadrature rules."""

import math
from abc import ABC, abstractmethod
from functools import cache, cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.recurrence import Recurrence, Rule, lanczos


class UnsupportedDegree(ValueError):
    """The law has too few moments, or too few distinct values, for the polynomials asked of it."""

    def __init__(self, law: "Law", reason: str) -> None:
        super().__init__(reason)
        self.law = law


class Law(ABC):
    """A law known by its quantiles. Its polynomials are built numerically unless a subclass knows them."""

    low: float = -math.inf
    high: float = math.inf

    @abstractmethod
    def tails(self, x: float) -> tuple[float, float]:
        """The probabilities P[X ≤ x] and P[X > x], each accurate when it is small."""

    @abstractmethod
    def quantile(self, p: Array, upper: bool = False) -> Array:
        """The value with probability p below it, or above it."""

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)

    @cached_property
    def mean(self) -> float:
        """The mean; the median for a law without one."""
        try:
            return float(np.dot(*self.exact_rule(1)))
        except UnsupportedDegree:
            return float(self.quantile(np.array(0.5)))

    def mass(self, low: float, high: float) -> float:
        (below_low, above_low), (below_high, above_high) = self.tails(low), self.tails(high)
        return below_high - below_low if below_low < 0.5 else above_low - above_high

    def quantile_within(self, low: float, high: float, share: Array, rest: Array) -> Array:
        """Quantiles of the law given low < X < high. `rest` is 1 − share, passed apart to keep its digits."""
        mass = self.mass(low, high)
        below, above = self.tails(low)[0] + mass * share, self.tails(high)[1] + mass * rest
        x = np.empty(below.shape)
        lower_half = below < 0.5
        x[lower_half], x[~lower_half] = self.quantile(below[lower_half]), self.quantile(above[~lower_half], upper=True)
        return np.clip(x, low, high)

    def fine_rule(self, low: float, high: float) -> Rule:
        """Several hundred nodes for the law on (low, high); the weights sum to that piece's probability.

        It is the tanh-sinh rule in probability, which singular densities and long tails do not trouble.
        """
        share, rest, weights = tanh_sinh()
        with np.errstate(all="ignore"):
            x = self.quantile_within(low, high, share, rest)
        keep = np.abs(x) < 1e100
        return x[keep], weights[keep] * self.mass(low, high)

    @cached_property
    def _whole(self) -> Rule:
        median = float(self.quantile(np.array(0.5)))  # a peaked density has its corner here
        nodes, weights = zip(self.fine_rule(self.low, median), self.fine_rule(median, self.high), strict=True)
        x, shares = np.concatenate(nodes), np.concatenate(weights)
        return x[shares > 0], shares[shares > 0]

    def exact_rule(self, degree: int) -> Rule:
        """A rule that integrates polynomials up to `degree` to rounding."""
        x, weights = self._whole
        if self.bounded:
            return x, weights / weights.sum()
        left, median, right = self.quantile(np.array([0.25, 0.5, 0.75]))
        share = np.log(weights) + degree * np.log1p(np.abs(x - median) / (right - left))
        share -= share.max()
        if max(share[x.argmin()], share[x.argmax()]) > math.log(1e-11):
            raise UnsupportedDegree(self, f"its tail is too heavy to give the moments up to degree {degree}")
        keep = share > math.log(1e-20)
        return x[keep], weights[keep] / weights[keep].sum()

    def extent(self, degree: int) -> tuple[float, float]:
        """An interval outside which polynomials up to `degree` have no mass to speak of."""
        nodes = Law.exact_rule(self, degree)[0]
        return float(nodes.min()), float(nodes.max())

    def recurrence(self, count: int) -> Recurrence:
        """The first `count` orthonormal polynomials."""
        if count == 1:
            return Recurrence(self.mean, 1.0, np.zeros(1), np.zeros(1))
        found = lanczos(*self.exact_rule(2 * count - 2), count)
        if len(found.a) < count:
            raise UnsupportedDegree(self, f"its values support polynomials only up to order {len(found.a) - 1}")
        return found

    def gauss(self, count: int, low: float, high: float) -> Rule:
        """A Gauss rule for the law on (low, high); the weights sum to that piece's probability."""
        x, weights = self.fine_rule(low, high)
        if len(x) <= count or not weights.any():
            return x, weights
        keep = weights > 1e-40 * weights.max()
        nodes, shares = lanczos(x[keep], weights[keep], count).gauss()
        return np.clip(nodes, low, high), shares * weights.sum()


@cache
def tanh_sinh() -> tuple[Array, Array, Array]:
    """Nodes in (0, 1), their distances from 1, and weights."""
    t = np.arange(-272, 273) / 48
    share, rest = 1 / (1 + np.exp(-np.pi * np.sinh(t))), 1 / (1 + np.exp(np.pi * np.sinh(t)))
    weights = share * rest * np.cosh(t)
    return share, rest, weights / weights.sum()
