"""Expressions in many digits, for the few points at which double precision loses them all."""

import math
import threading
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from pclpv.base.arrays import EPS, Array
from pclpv.functions.expression import DOMAINS, Expression
from pclpv.functions.intervals import Enclosure, Interval, magnitude

Number = Any  # of mpmath, which has no types

_NOISY = 1e-7  # bounds on a value that are wider than this share of it mean lost digits
_VANISHING = 1e-200  # no coefficient is large enough to make an error this small matter
_DIGITS = 160
_STEP = Fraction(1, 10**30)  # to the side of a 0/0, whose limit is then right to double precision
_HUGE = 1e6  # a larger argument of exp is as good as infinite, and would take mpmath long


def arithmetic(digits: int) -> Any:
    """An mpmath context for this thread alone, since its functions change its precision while they run."""
    return _context(digits, threading.get_ident())


@cache
def _context(digits: int, thread: int) -> Any:
    import mpmath  # few runs need it

    context = mpmath.MPContext()
    context.dps = digits
    return context


def as_written(value: float) -> Fraction:
    """The shortest decimal that rounds to the value, so that a range that ends at 0.1 ends at one tenth."""
    return Fraction(repr(float(value)))


class PrecisePoint:
    """Evaluates expressions at one point. A 0/0 gets its limit.

    A value is NaN if it is not real, or if it hangs on the last digits of a rounded constant such as pi.
    """

    def __init__(self, point: Sequence[Fraction], shaken: bool = False) -> None:
        # Near a triple root at 0, a formula loses three digits for each leading zero of its variable.
        zeros = max((-math.log10(abs(x)) for x in point if abs(x) > 1e-320), default=0.0)
        self.point, self.mp = list(point), arithmetic(_DIGITS + 100 * math.ceil(max(zeros - 10, 0) / 25))
        self._shaken = shaken
        self._known: dict[Expression, Number] = {}

    def number(self, value: Fraction | float) -> Number:
        return self.mp.mpf(value.numerator) / value.denominator if isinstance(value, Fraction) else self.mp.mpf(value)

    def __call__(self, expression: Expression) -> Number:
        value = self._value(expression)
        value = self._limit(expression) if self.mp.isnan(value) else value
        if self._shaken or not _has_rounded_constants(expression):
            return value
        other = PrecisePoint(self.point, shaken=True)(expression)
        return value if abs(value - other) <= _NOISY * abs(value) else self.mp.nan

    def _limit(self, expression: Expression) -> Number:
        """The limit at the point, or NaN unless each real side gives the same at two distances."""
        steps = [_STEP * (abs(x) or 1) / (k + 1) for k, x in enumerate(self.point)]
        points = ([x + way * h for x, h in zip(self.point, steps, strict=True)] for way in (-1, 1, -1000, 1000))
        sides = (PrecisePoint(point, self._shaken)._value(expression) for point in points)
        values = [self.mp.mpf(value) for value in sides if not self.mp.isnan(value)]
        continuous = values and max(values) - min(values) <= 1e-9 * (1 + abs(values[0]))
        return sum(values) / len(values) if continuous else self.mp.nan

    def _value(self, node: Expression) -> Number:
        if node.op == "constant":
            value = self.number(node.data if node.exact is None else node.exact)
            return value * (1 + EPS) if self._shaken and _is_rounded(node.exact) else value
        if node.op == "variable":
            return self.number(self.point[node.data])
        if node.op == "entry":
            return self._inverse(node.args[0])[node.data]
        if node not in self._known:
            args = [self._value(arg) for arg in node.args]
            try:
                value = self.mp.nan if any(map(self.mp.isnan, args)) else self.mp.convert(self._apply(node, args))
            except ZeroDivisionError:
                value = self.mp.nan
            self._known[node] = value if isinstance(value, self.mp.mpf) and self.mp.isfinite(value) else self.mp.nan
        return self._known[node]

    def _inverse(self, node: Expression) -> Number:
        if node not in self._known:
            rows = np.reshape(np.array([self._value(arg) for arg in node.args], object), (node.data, node.data))
            try:
                self._known[node] = self.mp.inverse(rows.tolist())
            except (ZeroDivisionError, TypeError):  # how mpmath reports a singular matrix, and one with a NaN
                self._known[node] = self.mp.ones(node.data) * self.mp.nan
        return self._known[node]

    def _apply(self, node: Expression, args: list[Number]) -> Number:
        mp, x = self.mp, args[0]
        if node.op == "add":
            total = mp.fsum(args)
            # What is left when the terms cancel to the last digits is the rounding of their decimals.
            return total if abs(total) > 1000 * mp.eps * max(map(abs, args)) else 0
        if node.op == "power":
            exponent = int(node.data) if node.data.is_integer() else self.number(node.exact or node.data)
            return x**exponent
        if node.op == "hat":
            return self._hat(x, *node.data)
        if node.op == "lookup":
            return node.data.precisely(args, lambda value: self.number(as_written(value)))
        if node.op in ("exp", "sinh", "cosh"):
            x = max(min(x, _HUGE), -_HUGE)
        if node.op in DOMAINS and not DOMAINS[node.op][0] <= x <= DOMAINS[node.op][1]:
            return mp.nan
        special: dict[str, Callable[[], Number]] = {
            "mul": lambda: mp.fprod(args),
            "min": lambda: min(args),
            "max": lambda: max(args),
            "atan2": lambda: mp.atan2(*args),
            "quotient": lambda: x,
            "abs": lambda: abs(x),
            "step": lambda: int(x >= 0),
            "cbrt": lambda: mp.sign(x) * mp.cbrt(abs(x)),
        }
        return special[node.op]() if node.op in special else getattr(mp, node.op)(x)

    def _hat(self, x: Number, knots: Array, heights: Array) -> Number:
        corners = [(self.number(as_written(knot)), int(height)) for knot, height in zip(knots, heights, strict=True)]
        for (start, first), (end, last) in pairwise(corners):
            if start <= x <= end:
                return first + (last - first) * (x - start) / (end - start)
        return corners[0 if x < corners[0][0] else -1][1]


def lost_digits(expression: Expression, points: Array, size: float = 0.0) -> Array:
    """Whether double precision cannot be trusted, at each point. Mere rounding beside `size` does not count."""
    low, high = Enclosure(points, points, unrounded=True)(expression)
    with np.errstate(all="ignore"):
        return ~(high - low <= _NOISY * magnitude((low, high))[0] + 1000 * EPS * size + _VANISHING)


def certain_size(expression: Expression, points: Array) -> float:
    """A value that the expression's magnitude certainly reaches at half of the points.

    A lookup counts as large as its table's entries: along an equilibrium it may be nothing but their rounding.
    """
    if expression.op == "lookup" and expression.data.is_plain:
        return float(np.median(np.abs(expression.data.values)))
    return float(np.median(np.nan_to_num(magnitude(Enclosure(points, points)(expression))[0], posinf=0)))


def accurately(expression: Expression, points: Array, box: Interval, size: float = 0.0) -> Array:
    """Values at points (k, d), computed again in many digits wherever cancellation or underflow took too many."""
    values = expression(points)
    is_lost = lost_digits(expression, points, size) | np.isnan(values)  # bounds take 0 · ∞ for 0
    waiting = np.flatnonzero(is_lost & np.isfinite(points).all(axis=1))
    if len(waiting) and _has_rounded_constants(expression):
        beside = _from_beside(expression, points[waiting], *box)
        values[waiting] = np.where(np.isnan(beside), values[waiting], beside)
        waiting = waiting[np.isnan(beside)]
    for k in waiting:
        value = float(PrecisePoint([as_written(x) for x in points[k]])(expression))
        values[k] = values[k] if math.isnan(value) else value
    return values


def _from_beside(expression: Expression, points: Array, low: Array, high: Array) -> Array:
    """The values at the nearest points that keep their digits, within each point's own bounds; NaN if there are none.

    No precision recovers the digits of (sqrt(p + 2) − sqrt(2))/p near 0, since sqrt(2) was rounded on reading.
    """
    values, waiting = np.full(len(points), np.nan), np.arange(len(points))
    direction = (high - low) / np.sqrt(np.arange(1, len(low) + 1))
    for share in np.geomspace(1e-12, 1e-2, 11):
        sides = np.vstack([points[waiting] - share * direction, points[waiting] + share * direction])
        lower, upper = Enclosure(sides, sides)(expression)
        outside = ((sides < low) | (sides > high))[:, sorted(expression.variables)].any(axis=1).reshape(2, -1)
        sharp = (upper - lower < _NOISY * magnitude((lower, upper))[0]).reshape(2, -1) & ~outside
        found = (sharp | outside).all(axis=0) & sharp.any(axis=0)
        values[waiting[found]] = (
            np.where(sharp, lower.reshape(2, -1), 0.0).sum(axis=0)[found] / sharp.sum(axis=0)[found]
        )
        if not len(waiting := waiting[~found]):
            break
    return np.clip(values, *Enclosure(points, points, unrounded=True)(expression))


@lru_cache(maxsize=4096)
def _has_rounded_constants(expression: Expression) -> bool:
    return any(node.op == "constant" and _is_rounded(node.exact) for node in expression.nodes())


def _is_rounded(exact: Fraction | None) -> bool:
    """Whether the number went through floating point, as pi does.

    Its denominator then has only twos, where a decimal's has about as many fives.
    """
    return exact is not None and exact.denominator % 2**30 == 0 and exact.denominator % 5**15 != 0
