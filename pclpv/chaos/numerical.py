"""Laws whose polynomials are built numerically: SciPy's, truncated ones and logged data."""

import math
import warnings
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.laws import Law, tanh_sinh
from pclpv.chaos.recurrence import Rule


class ScipyLaw(Law):
    """A frozen continuous law of scipy.stats.

    Many of these find quantiles by a slow root search that fails far out in a tail, so rules use the density.
    """

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.low, self.high = map(float, frozen.support())

    def _ask(self, method: str, x: Array | float) -> Any:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return getattr(self.frozen, method)(x)

    def tails(self, x: float) -> tuple[float, float]:
        return float(self._ask("cdf", x)), float(self._ask("sf", x))

    def quantile(self, p: Array, upper: bool = False) -> Array:
        if p.size < 1000:
            return self._ask("isf" if upper else "ppf", p)
        # So many are draws, for which the rule's cumulative weights, good to about 1e-4, are enough.
        x, weights = (part[np.argsort(self._whole[0])] for part in self._whole)
        return np.interp(1 - p if upper else p, np.cumsum(weights) - weights / 2, x)

    @cached_property
    def _quartiles(self) -> Array:
        return self.quantile(np.array([0.25, 0.5, 0.75]))

    def fine_rule(self, low: float, high: float) -> Rule:
        low, high, (left, median, right) = max(low, self.low), min(high, self.high), self._quartiles
        inner = [cut for cut in (left, median, right) if low < cut < high]
        if inner:
            pieces = [self.fine_rule(*ends) for ends in pairwise([low, *inner, high])]
            return np.concatenate([x for x, _ in pieces]), np.concatenate([weights for _, weights in pieces])
        if math.isfinite(high - low):
            share, rest, widths = tanh_sinh()
            x, widths = (
                np.where(share < 0.5, low + share * (high - low), high - rest * (high - low)),
                widths * (high - low),
            )
        else:
            t = np.arange(-400, 500) / 96
            distance = (right - left) * np.exp(np.pi / 2 * np.sinh(t))
            x, widths = (
                low + distance if math.isfinite(low) else high - distance,
                distance * np.pi / 2 * np.cosh(t) / 96,
            )
        weights, mass = np.nan_to_num(self._ask("pdf", x), posinf=0) * widths, self.mass(low, high)
        if math.isfinite(high - low) and abs(weights.sum() - mass) > 1e-8 * mass + 1e-14:
            return super().fine_rule(low, high)  # the density has a pole or a corner here
        return x[weights > 0], weights[weights > 0]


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

    def fine_rule(self, low: float, high: float) -> Rule:
        x, weights = self.parent.fine_rule(max(low, self.low), min(high, self.high))
        return x, weights / self.parent.mass(self.low, self.high)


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
