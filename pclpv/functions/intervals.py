"""Interval arithmetic on expressions, many boxes at once, rounded outwards."""

from functools import reduce

import numpy as np

from pclpv.base.arrays import EPS, Array
from pclpv.functions.expression import DOMAINS, FOLDS, UNARY, Expression, square
from pclpv.functions.inverses import linearised_inverse
from pclpv.functions.lookup import Axis, Interval

_EVEN = {"abs", "cosh"}
_HUGE = float(np.finfo(float).max)
_TINY = float(np.finfo(float).tiny)  # below it a result has lost digits to underflow, or all of them


class Enclosure:
    """Bounds on expressions over the boxes [low, high], each of shape (k, d).

    Arguments are clipped to their function's domain, so a bound covers the points where the expression is real.
    `clipped` marks the boxes where that was needed, and `unbounded` those where a bound on the way was infinite.
    With `unrounded`, the bounds hold for the constants as they were written, not just as they are stored.
    """

    def __init__(self, low: Array, high: Array, unrounded: bool = False) -> None:
        self.low, self.high, self._unrounded = low, high, unrounded
        self.clipped, self.unbounded = np.zeros((2, len(low)), bool)
        self._known: dict[Expression, Interval] = {}

    def __call__(self, expression: Expression) -> Interval:
        with np.errstate(all="ignore"):
            low, high = self._bound(expression)
        return low + np.zeros(len(self.low)), high + np.zeros(len(self.low))

    def _bound(self, node: Expression) -> Interval:
        if node.op == "constant":
            widen = self._unrounded and node.exact != float(node.data)
            return _outwards((node.data, node.data)) if widen else (node.data, node.data)
        if node.op == "variable":
            return self.low[:, node.data], self.high[:, node.data]
        if node not in self._known:
            if node.op == "quotient":
                low, high = self._quotient(node)
            elif node.op == "entry":
                low, high = (M[:, node.data[0], node.data[1]] for M in self._inverse(node.args[0]))
            else:
                low, high = self._apply(node, [self._bound(arg) for arg in node.args])
            self.unbounded |= np.isinf(low) | np.isinf(high)
            self._known[node] = low, high
        return self._known[node]

    def _quotient(self, node: Expression) -> Interval:
        apart = Enclosure(self.low, self.high, unrounded=True)  # the formula is unbounded at the root; the node is not
        written, taylor = apart(node.args[0]), node.data.bound(self.low, self.high)
        bridged = apart.unbounded & np.isfinite(taylor[1])
        self.clipped |= apart.clipped
        self.unbounded |= apart.unbounded & ~bridged
        low, high = _unbounded_where(bridged, written)
        return np.maximum(low, taylor[0]), np.minimum(high, taylor[1])

    def _inverse(self, node: Expression) -> Interval:
        if node not in self._known:
            low, high = (
                square(ends, len(self.low), node.data) for ends in zip(*map(self._bound, node.args), strict=True)
            )
            no_rise = np.zeros((len(low), 0, node.data, node.data))
            value, _, rest = linearised_inverse((low + high) / 2, no_rise, (high - low) / 2)
            self._known[node] = _outwards((value - rest, value + rest))
        return self._known[node]

    def _clip(self, x: Interval, domain: tuple[float, float]) -> Interval:
        self.clipped |= (x[0] < domain[0]) | (x[1] > domain[1])
        return np.clip(x[0], *domain), np.clip(x[1], *domain)

    def _apply(self, node: Expression, args: list[Interval]) -> Interval:
        op = node.op
        if op == "mul":
            return reduce(lambda a, b: _outwards(_multiply(a, b)), args)
        if op in ("add", "min", "max"):  # a sum that underflows is exact
            return reduce(lambda a, b: _outwards((FOLDS[op](a[0], b[0]), FOLDS[op](a[1], b[1]))), args)
        return _outwards(self._function(node, args))

    def _function(self, node: Expression, args: list[Interval]) -> Interval:
        op, x = node.op, args[0]
        if op == "atan2":
            return _past_underflow(_angle(*args), x[0] < 0, x[1] > 0)
        if op == "branch_cut":
            return _unbounded_where(_meets_branch_cut(*args), (np.zeros(1), np.zeros(1)))
        if op == "jump":
            return _unbounded_where((x[0] <= 0) & (x[1] >= 0), (np.zeros(1), np.zeros(1)))
        if op == "power":
            return _power(x if node.data.is_integer() else self._clip(x, (0, np.inf)), node.data)
        if op in ("hat", "hat_slope"):
            return (_hat if op == "hat" else _hat_slope)(x, *node.data)
        if op == "lookup":
            return node.data.enclose(args)
        if op == "apart":
            return _apart(node.data, *args)
        if op in ("sin", "cos", "tan"):
            return _periodic(op, x)
        if op in ("sinc", "sinc_slope"):
            # Lipschitz bounds: |sinc'| < 0.44 and |sinc''| ≤ 1/3.
            middle, reach = UNARY[op]((x[0] + x[1]) / 2), (x[1] - x[0]) / 2 * 0.44 + 1e-13
            return np.fmax(middle - reach, -0.44), np.fmin(middle + reach, 1.0)
        if op in DOMAINS:
            x = self._clip(x, DOMAINS[op])
        if op in _EVEN:
            x = magnitude(x)
        ends = _hull(UNARY[op](x[0]), UNARY[op](x[1]))
        if op == "exp":
            return _past_underflow(ends, False, True)
        return _past_underflow(ends, x[0] < 0, x[1] > 0) if op == "erf" else ends  # the others are x, where x is tiny


def magnitude(x: Interval) -> Interval:
    """The range of |x|."""
    return np.maximum(np.maximum(x[0], -x[1]), 0.0), np.maximum(np.abs(x[0]), np.abs(x[1]))


def _outwards(x: Interval) -> Interval:
    """The interval widened by four units in the last place, which cover the error of NumPy's elementary functions.

    A lower bound that overflowed stands for the largest number: 1/x must not take it for infinity, and give 0.
    """
    low, high = np.minimum(x[0], _HUGE), np.maximum(x[1], -_HUGE)
    low, high = low - 4 * EPS * np.abs(low), high + 4 * EPS * np.abs(high)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN becomes unbounded


def _past_underflow(x: Interval, may_be_negative: Array | bool, may_be_positive: Array | bool) -> Interval:
    """The interval with each end that underflowed moved out to 0 or past it, as a root would magnify what was lost."""
    low = np.where(np.abs(x[0]) < _TINY, -_TINY * may_be_negative, x[0])
    return low, np.where(np.abs(x[1]) < _TINY, _TINY * may_be_positive, x[1])


def _hull(*values: Array) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _unbounded_where(mask: Array, x: Interval) -> Interval:
    return np.where(mask, -np.inf, x[0]), np.where(mask, np.inf, x[1])


def _multiply(a: Interval, b: Interval) -> Interval:
    low, high = _hull(*(p * q for p in a for q in b))
    if (np.minimum(np.abs(low), np.abs(high)) >= _TINY).all():
        return low, high
    if np.isnan(low).any():  # 0 · ∞ is 0 here: an infinite end stands for large finite values
        low, high = _hull(*(np.where((p == 0) | (q == 0), 0.0, p * q) for p in a for q in b))
    a_falls, a_rises, b_falls, b_rises = a[0] < 0, a[1] > 0, b[0] < 0, b[1] > 0
    return _past_underflow((low, high), a_falls & b_rises | a_rises & b_falls, a_falls & b_falls | a_rises & b_rises)


def _power(x: Interval, exponent: float) -> Interval:
    odd = exponent % 2 == 1
    low, high = x if odd else magnitude(x)
    ends = _hull(low**exponent, high**exponent)
    if not (np.minimum(np.abs(ends[0]), np.abs(ends[1])) >= _TINY).all():
        ends = _past_underflow(ends, low < 0, high > 0)
    return _unbounded_where((low <= 0) & (high >= 0), ends) if odd and exponent < 0 else ends


def _periodic(op: str, x: Interval) -> Interval:
    slack = 8 * EPS * (np.abs(x[0]) + np.abs(x[1]) + 4)

    def passes(angle: float, period: float) -> Array:
        return ~(np.ceil((x[0] - slack - angle) / period) > (x[1] + slack - angle) / period)

    ends = _hull(UNARY[op](x[0]), UNARY[op](x[1]))
    if op == "tan":
        return _unbounded_where(passes(np.pi / 2, np.pi), ends)
    crest = np.pi / 2 if op == "sin" else 0.0
    return np.where(passes(crest + np.pi, 2 * np.pi), -1.0, ends[0]), np.where(passes(crest, 2 * np.pi), 1.0, ends[1])


def _meets_branch_cut(y: Interval, x: Interval) -> Array:
    """Whether atan2 jumps in each box. The cut belongs to the upper side, so from above only the origin counts."""
    return (x[0] <= 0) & (y[1] >= 0) & ((y[0] < 0) | (y[0] == 0) & (x[1] >= 0))


def _angle(y: Interval, x: Interval) -> Interval:
    low, high = _hull(*(FOLDS["atan2"](p, q) for p in y for q in x))
    crosses = (x[0] < 0) & (y[0] < 0) & (y[1] >= 0)
    return np.where(crosses, -np.pi, low), np.where(crosses, np.pi, high)


def _apart(axis: Axis, a: Interval, b: Interval) -> Interval:
    """Bounds on what is 1 where a and b lie in different cells of the axis, and 0 where they share one."""
    (a_first, a_last), (b_first, b_last) = axis.cells(a), axis.cells(b)
    first, last = axis.cells((np.minimum(a[0], b[0]), np.maximum(a[1], b[1])))
    may_differ = first < last
    return 1.0 * (may_differ & ((a_last < b_first) | (b_last < a_first))), 1.0 * may_differ


def _hat(x: Interval, knots: Array, heights: Array) -> Interval:
    return _hull(*(np.interp(at, knots, heights) for at in (*x, np.clip(knots[heights.argmax()], *x))))


def _hat_slope(x: Interval, knots: Array, heights: Array) -> Interval:
    """The range of a hat's slopes on the segments that overlap each box, which is exact inside one cell."""
    edges = np.concatenate([[-np.inf], knots, [np.inf]])
    slopes = np.concatenate([[0], np.diff(heights) / np.diff(knots), [0]])
    overlaps = (x[0][:, None] < edges[1:]) & (x[1][:, None] > edges[:-1])
    return np.where(overlaps, slopes, np.inf).min(axis=1), np.where(overlaps, slopes, -np.inf).max(axis=1)
