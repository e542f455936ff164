"""Probability laws of one parameter. Each gives its quantiles, its polynomials and its quadrature rules."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from pclpv.arrays import Array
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
        """(P[X ≤ x], P[X > x]), each accurate when it is small."""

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
        share, rest, weights = _tanh_sinh()
        with np.errstate(all="ignore"):
            x = self.quantile_within(low, high, share, rest)
        keep = np.abs(x) < 1e100
        return x[keep], weights[keep] * self.mass(low, high)

    @cached_property
    def _whole(self) -> Rule:
        median = float(self.quantile(np.array(0.5)))  # a peaked density has its corner here
        nodes, weights = zip(self.fine_rule(self.low, median), self.fine_rule(median, self.high), strict=True)
        return np.concatenate(nodes), np.concatenate(weights)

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


class AskeyLaw(Law):
    """A law of the Wiener-Askey table, whose recurrence has a closed form."""

    @abstractmethod
    def recurrence(self, count: int) -> Recurrence: ...

    def exact_rule(self, degree: int) -> Rule:
        return self.recurrence(degree // 2 + 1).gauss()

    def gauss(self, count: int, low: float, high: float) -> Rule:
        if low <= self.low and high >= self.high:
            return self.recurrence(count).gauss()
        return super().gauss(count, low, high)


@dataclass(eq=False)
class Uniform(AskeyLaw):
    """Legendre polynomials."""

    low: float
    high: float

    def tails(self, x: float) -> tuple[float, float]:
        share = min(max((x - self.low) / (self.high - self.low), 0.0), 1.0)
        return share, 1 - share

    def quantile(self, p: Array, upper: bool = False) -> Array:
        return self.high - p * (self.high - self.low) if upper else self.low + p * (self.high - self.low)

    def recurrence(self, count: int) -> Recurrence:
        k = np.arange(count)
        b = k / np.sqrt(np.abs(4.0 * k**2 - 1))
        return Recurrence((self.low + self.high) / 2, (self.high - self.low) / 2, np.zeros(count), b)

    def gauss(self, count: int, low: float, high: float) -> Rule:
        low, high = max(low, self.low), min(high, self.high)
        nodes, weights = _legendre_rule(count)
        return low + nodes * (high - low), weights * self.mass(low, high)


@dataclass(eq=False)
class Normal(AskeyLaw):
    """Hermite polynomials."""

    centre: float
    std: float

    def tails(self, x: float) -> tuple[float, float]:
        z = (x - self.centre) / self.std / math.sqrt(2)
        return math.erfc(-z) / 2, math.erfc(z) / 2

    def quantile(self, p: Array, upper: bool = False) -> Array:
        return self.centre + (-self.std if upper else self.std) * _special("ndtri")(p)

    def recurrence(self, count: int) -> Recurrence:
        return Recurrence(self.centre, self.std, np.zeros(count), np.sqrt(np.arange(count)))


class Gamma(AskeyLaw):
    """Laguerre polynomials."""

    def __init__(self, shape: float, scale: float, low: float = 0.0) -> None:
        self.shape, self.scale, self.low = shape, scale, low

    def tails(self, x: float) -> tuple[float, float]:
        z = max(x - self.low, 0.0) / self.scale
        return _special("gammainc")(self.shape, z), _special("gammaincc")(self.shape, z)

    def quantile(self, p: Array, upper: bool = False) -> Array:
        return self.low + self.scale * _special("gammainccinv" if upper else "gammaincinv")(self.shape, p)

    def recurrence(self, count: int) -> Recurrence:
        k, root = np.arange(count), math.sqrt(self.shape)
        b = np.sqrt(k * (k + self.shape - 1)) / root
        return Recurrence(self.low + self.shape * self.scale, root * self.scale, 2 * k / root, np.abs(b))


class Beta(AskeyLaw):
    """Jacobi polynomials."""

    def __init__(self, a: float, b: float, low: float, high: float) -> None:
        self.a, self.b, self.low, self.high = a, b, low, high

    def tails(self, x: float) -> tuple[float, float]:
        below, above = Uniform(self.low, self.high).tails(x)
        return _special("betainc")(self.a, self.b, below), _special("betainc")(self.b, self.a, above)

    def quantile(self, p: Array, upper: bool = False) -> Array:
        share = _special("betaincinv")(*((self.b, self.a) if upper else (self.a, self.b)), p)
        return Uniform(self.low, self.high).quantile(share, upper)

    def recurrence(self, count: int) -> Recurrence:
        a, b, total = self.a, self.b, self.a + self.b
        # On [−1, 1]. The first terms stand apart because the general formula is 0/0 there when a + b is 1 or 2.
        diagonal, squares = [(a - b) / total], [0.0, 4 * a * b / (total**2 * (total + 1))]
        for k in range(1, count):
            s = 2 * k + total - 2
            diagonal.append((a - b) * (total - 2) / (s * (s + 2)))
            if k > 1:
                squares.append(4 * k * (k + a - 1) * (k + b - 1) * (k + total - 2) / (s**2 * (s**2 - 1)))
        centre, radius = (self.low + self.high) / 2, (self.high - self.low) / 2
        return Recurrence(centre, radius, np.array(diagonal), np.sqrt(squares[:count]))


class ScipyLaw(Law):
    """A frozen continuous law of scipy.stats."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.low, self.high = map(float, frozen.support())

    def tails(self, x: float) -> tuple[float, float]:
        return float(self.frozen.cdf(x)), float(self.frozen.sf(x))

    def quantile(self, p: Array, upper: bool = False) -> Array:
        return self.frozen.isf(p) if upper else self.frozen.ppf(p)


class Truncated(Law):
    """Another law, given that it falls between two bounds."""

    def __init__(self, parent: Law, low: float, high: float) -> None:
        self.parent, self.low, self.high = parent, max(low, parent.low), min(high, parent.high)

    def tails(self, x: float) -> tuple[float, float]:
        x, total = min(max(x, self.low), self.high), self.parent.mass(self.low, self.high)
        return self.parent.mass(self.low, x) / total, self.parent.mass(x, self.high) / total

    def quantile(self, p: Array, upper: bool = False) -> Array:
        p = np.asarray(p)
        return self.parent.quantile_within(self.low, self.high, *((1 - p, p) if upper else (p, 1 - p)))


class Empirical(Law):
    """Logged values, each as likely as the next. The range may be wider than the data."""

    def __init__(self, values: Array, low: float, high: float) -> None:
        self.values, self.low, self.high = np.sort(values), low, high

    def tails(self, x: float) -> tuple[float, float]:
        # A value at the lower end of the range belongs to the first piece.
        below = np.searchsorted(self.values, x, side="right") / len(self.values) if x > self.low else 0.0
        return float(below), float(1 - below)

    def quantile(self, p: Array, upper: bool = False) -> Array:
        rank = np.minimum(np.asarray(p * len(self.values)).astype(int), len(self.values) - 1)
        return (self.values[::-1] if upper else self.values)[rank]

    @cached_property
    def _whole(self) -> Rule:
        nodes, counts = np.unique(self.values, return_counts=True)
        return nodes, counts / len(self.values)

    def fine_rule(self, low: float, high: float) -> Rule:
        nodes, weights = self._whole
        inside = ((nodes > low) | (low <= self.low)) & (nodes <= high)
        return nodes[inside], weights[inside]


def _special(name: str) -> Callable[..., Any]:
    import scipy.special  # a slow import that uniform laws never need

    return getattr(scipy.special, name)


@cache
def _legendre_rule(count: int) -> Rule:
    return Uniform(0.0, 1.0).recurrence(count).gauss()


@cache
def _tanh_sinh() -> tuple[Array, Array, Array]:
    t = np.arange(-272, 273) / 48
    share, rest = 1 / (1 + np.exp(-np.pi * np.sinh(t))), 1 / (1 + np.exp(np.pi * np.sinh(t)))
    weights = share * rest * np.cosh(t)
    return share, rest, weights / weights.sum()
