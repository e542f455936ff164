"""Expression trees that NumPy evaluates. They hold a user's formula as data, never as code."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.functions.lookup import Lookup


def _erf(x: Array) -> Array:
    from scipy.special import erf  # a slow import that few plants need

    return erf(x)


def _atan2(y: Array, x: Array) -> Array:
    return np.arctan2(y + 0.0, x + 0.0)  # adding 0 turns −0 into 0, which would choose the other side of the cut


def _sinc_slope(x: Array) -> Array:
    return np.where(np.abs(x) < 1e-2, -x / 3 + x**3 / 30 - x**5 / 840, (np.cos(x) - np.sin(x) / x) / x)


UNARY: dict[str, Callable[[Array], Array]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "exp": np.exp,
    "log": np.log,
    "cbrt": np.cbrt,
    "erf": _erf,
    "abs": np.abs,
    "sign": np.sign,
    "step": lambda x: np.heaviside(x, 1.0),
    "sinc": lambda x: np.sinc(x / np.pi),
    "sinc_slope": _sinc_slope,
}
FOLDS: dict[str, Callable[[Array, Array], Array]] = {
    "add": np.add,
    "mul": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "atan2": _atan2,
    "fmax": np.fmax,
}
DOMAINS = {"log": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1), "acosh": (1, np.inf), "atanh": (-1, 1)}


@dataclass(frozen=True, eq=False)
class Expression:
    """A formula, as the operation `op` on the formulas `args`.

    `data` is a constant's value, a variable's column, a power's exponent, a hat's (knots, heights), a `Quotient`, a
    `Lookup`, or for `apart` the `Axis` in whose cells its two arguments may lie apart.
    A node `inverse` has the entries of a square matrix as its arguments, row by row. It is the only node whose value
    is a matrix, and stands only under nodes `entry`, whose data is (row, column).
    `exact` is that value or exponent before it was rounded, if known.
    """

    op: str
    args: tuple["Expression", ...] = ()
    data: Any = None
    exact: Fraction | None = None

    @cached_property
    def variables(self) -> frozenset[int]:
        if self.op == "variable":
            return frozenset([self.data])
        return frozenset().union(*(arg.variables for arg in self.args))

    @cached_property
    def depth(self) -> int:
        return max((arg.depth + 1 for arg in self.args), default=0)

    def __add__(self, other: "Expression | float") -> "Expression":
        return Expression("add", (self, _lift(other)))

    def __mul__(self, other: "Expression | float | Fraction") -> "Expression":
        return Expression("mul", (self, _lift(other)))

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self + _lift(other) * -1.0

    def __rsub__(self, other: float) -> "Expression":
        return constant(other) - self

    def __pow__(self, exponent: float | Fraction) -> "Expression":
        return Expression("power", (self,), float(exponent), _exact(exponent))

    def apply(self, op: str) -> "Expression":
        return Expression(op, (self,))

    def nodes(self) -> Iterator["Expression"]:
        seen, waiting = {self}, [self]
        while waiting:
            node = waiting.pop()
            yield node
            fresh = [arg for arg in dict.fromkeys(node.args) if arg not in seen]
            seen.update(fresh)
            waiting += fresh

    def raw(self, points: Array) -> Array:
        """Values at points (k, d), with NaN wherever the formula as written is undefined."""
        with np.errstate(all="ignore"):
            return _evaluate(self, points, {}) + np.zeros(len(points))

    def __call__(self, points: Array) -> Array:
        """Values at points (k, d). A 0/0 that is not marked as a quotient gets its limit numerically."""
        values = self.raw(points)
        holes = np.isnan(values)
        if holes.any():
            values[holes] = self._limit(points[holes])
        return values

    def _limit(self, points: Array) -> Array:
        """The limits at points where the formula is undefined, or NaN where it has none."""
        direction = np.maximum(1.0, np.abs(points)) / np.sqrt(np.arange(1, points.shape[1] + 1))
        left, right, close_left, close_right = (self.raw(points + h * direction) for h in (-1e-4, 1e-4, -1e-15, 1e-15))
        with np.errstate(all="ignore"):
            # Only a single undefined point is bridged, never a stretch, however narrow.
            isolated = ~(np.isnan(close_left) & np.isnan(close_right))
            continuous = isolated & (np.abs(left - right) <= 1e-2 * (1 + np.abs(left)))
            one_sided = np.where(np.isnan(left), close_right, np.where(np.isnan(right), close_left, np.nan))
            return np.where(continuous, (left + right) / 2, one_sided)


def constant(value: float | Fraction) -> Expression:
    rounded = np.inf if value > sys.float_info.max else -np.inf if value < -sys.float_info.max else value
    return Expression("constant", data=np.float64(rounded), exact=_exact(value))


def _exact(value: float | Fraction) -> Fraction | None:
    """The value as a fraction, or None for a float that may have been rounded: any but a multiple of a half."""
    return Fraction(value) if isinstance(value, Fraction) or (2.0 * value).is_integer() else None


def variable(column: int) -> Expression:
    return Expression("variable", data=column)


def hat(column: int, knots: Array, peak: int) -> Expression:
    """The piecewise linear function that is 1 at one knot, 0 at the others and level beyond the ends."""
    near = np.arange(max(peak - 1, 0), min(peak + 2, len(knots)))
    return Expression("hat", (variable(column),), (knots[near], (near == peak).astype(float)))


@lru_cache(maxsize=64)
def entries_of(node: Expression) -> list[list[Expression]]:
    """The entries of a node `inverse`, which is solved for at each point and never written out."""
    return [[Expression("entry", (node,), (i, j)) for j in range(node.data)] for i in range(node.data)]


def values_of(expressions: Sequence[Expression], points: Array) -> Array:
    """Values (expressions, k) at points (k, d). What the expressions share is computed once."""
    values, known = np.empty((len(expressions), len(points))), dict[Expression, Array]()
    with np.errstate(all="ignore"):
        for row, expression in zip(values, expressions, strict=True):
            row[:] = _evaluate(expression, points, known)
    for e in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
        values[e] = expressions[e](points)
    return values


def square(entries: Sequence[Array], count: int, size: int) -> Array:
    """`count` matrices, from their entries row by row. An entry may be one number for them all."""
    matrices = np.empty((size**2, count))
    for row, entry in zip(matrices, entries, strict=True):
        row[:] = entry
    return matrices.T.reshape(count, size, size)


def lookup(table: Lookup, arguments: Sequence[Expression]) -> Expression:
    """A call of the table. The same call is the same node, so that formulas and their derivatives share its work."""
    return _lookup(table, tuple(arguments))


@lru_cache(maxsize=1024)
def _lookup(table: Lookup, arguments: tuple[Expression, ...]) -> Expression:
    return Expression("lookup", arguments, table)


def rewrite(expression: Expression, instead: Callable[[Expression], Expression | None]) -> Expression:
    """A copy in which a node is replaced wherever `instead` gives another."""
    known: dict[Expression, Expression] = {}

    def visit(node: Expression) -> Expression:
        if node not in known:
            known[node] = instead(node) or replace(node, args=tuple(map(visit, node.args)))
        return known[node]

    return visit(expression)


def _lift(value: Expression | float | Fraction) -> Expression:
    return value if isinstance(value, Expression) else constant(value)


def _evaluate(node: Expression, points: Array, known: dict[Expression, Array]) -> Array:
    if node.op == "constant":
        return node.data
    if node.op == "variable":
        return points[:, node.data]
    if node.op in ("jump", "branch_cut"):  # in a derivative, and zero wherever that exists
        return np.zeros(())
    if node.op == "quotient":
        return _evaluate(node.data.accurate, points, known)
    if node not in known:
        args = [_evaluate(arg, points, known) for arg in node.args]
        if node.op == "power":
            known[node] = args[0] ** node.data
        elif node.op == "inverse":
            known[node] = inverse(square(args, len(points), node.data))
        elif node.op == "entry":
            known[node] = args[0][:, node.data[0], node.data[1]]
        elif node.op == "hat":
            known[node] = np.interp(args[0], *node.data)
        elif node.op in ("lookup", "cell", "item"):  # the last two stand for a lookup in generated code
            known[node] = node.data(*args)
        elif node.op == "apart":
            known[node] = np.where(node.data.cell(args[0]) == node.data.cell(args[1]), 0.0, 1.0)
        elif node.op == "select":  # the second argument where the first is at least 0, so the third where it is NaN
            known[node] = np.where(args[0] >= 0, args[1], args[2])
        else:
            known[node] = reduce(FOLDS[node.op], args) if node.op in FOLDS else UNARY[node.op](args[0])
    return known[node]
