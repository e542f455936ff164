"""The four laws of the paper's table, whose polynomials have closed forms."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.laws import Law
from pclpv.chaos.recurrence import Recurrence, Rule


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


def _special(name: str) -> Callable[..., Any]:
    import scipy.special  # a slow import that uniform laws never need

    return getattr(scipy.special, name)


@cache
def _legendre_rule(count: int) -> Rule:
    return Uniform(0.0, 1.0).recurrence(count).gauss()
