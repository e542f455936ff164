"""Whether every root, logarithm and inverse function in an expression keeps to its domain on the whole range.

An argument may leave its domain by as much as rounding explains, as that of sqrt(0.01 − p²) does at p = 0.1. It then
counts as on the edge.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pclpv.base.arrays import EPS, Array, halve
from pclpv.functions.derivatives import derivative
from pclpv.functions.expression import DOMAINS, Expression, constant
from pclpv.functions.intervals import Enclosure, magnitude
from pclpv.functions.linearise import linearise
from pclpv.functions.rounding import rounding_error

_MOST_BOXES = 60_000
_BATCH = 512
_THINNEST = 1e-18  # of the range: thinner than the rounding of ρ


@dataclass(frozen=True)
class Realness:
    """Whether an expression is real on the range: it is not at `unreal_point`, and undecided near `open_point`."""

    unreal_point: Array | None = None
    open_point: Array | None = None

    @property
    def proved(self) -> bool:
        return self.unreal_point is None and self.open_point is None


def realness(expression: Expression, low: Array, high: Array) -> Realness:
    return _realness(expression, tuple(low), tuple(high))


@lru_cache(maxsize=4096)
def _realness(expression: Expression, low: tuple[float, ...], high: tuple[float, ...]) -> Realness:
    margins = [_margin(node, edge, side) for node in expression.nodes() for edge, side in _edges(node)]
    found = [_never_negative(margin, np.array(low), np.array(high)) for margin in margins]
    return min(found, key=lambda each: (each.unreal_point is None, each.proved), default=Realness())


def _edges(node: Expression) -> list[tuple[float, int]]:
    """Each end of the node's domain, with the side on which the domain lies."""
    is_root = node.op == "power" and not node.data.is_integer()
    ends = (0, np.inf) if is_root else DOMAINS.get(node.op, (-np.inf, np.inf))
    return [(float(edge), side) for edge, side in zip(ends, (1, -1), strict=True) if np.isfinite(edge)]


def _margin(node: Expression, edge: float, side: int) -> Expression:
    """How far the node's argument is inside that end."""
    return (node.args[0] - edge) * side if edge else node.args[0]


def _never_negative(margin: Expression, low: Array, high: Array) -> Realness:
    """Whether the margin is at least 0 but for rounding, by halving the boxes with the lowest bounds first."""
    lows, highs, columns = low[None], high[None], sorted(margin.variables)
    if Enclosure(lows, highs)(margin)[0][0] >= 0:
        return Realness()
    least, open_point, boxes = np.array([-np.inf]), None, 0
    while len(lows) and boxes < _MOST_BOXES:
        now, later = np.split(np.argsort(least, kind="stable"), [_BATCH])
        box_low, box_high = _lowest_faces(margin, lows[now], highs[now])
        bound, at_centre, slack = _lower_bound(margin, box_low, box_high, high - low)
        centres, boxes = (box_low + box_high) / 2, boxes + max(len(now), _BATCH // 8)  # a small batch takes as long
        if (is_outside := at_centre < -slack).any():
            return Realness(unreal_point=centres[is_outside.argmax()])
        widths = ((box_high - box_low) / (high - low))[:, columns]
        is_open, is_thin = ~(bound >= -slack), widths.max(axis=1, initial=0) < _THINNEST
        open_point = centres[(is_open & is_thin).argmax()] if (is_open & is_thin).any() else open_point
        split = is_open & ~is_thin
        halves = halve(box_low[split], box_high[split], np.array(columns)[widths[split].argmax(axis=1)])
        lows, highs = np.vstack([lows[later], halves[0]]), np.vstack([highs[later], halves[1]])
        least = np.concatenate([least[later], np.tile(bound[split], 2)])
    return Realness(open_point=(lows + highs)[least.argmin()] / 2 if len(lows) else open_point)


def _lowest_faces(margin: Expression, low: Array, high: Array) -> tuple[Array, Array]:
    """The boxes, each shrunk to its lower face along every axis on which the margin only rises or only falls."""
    enclosure, new_low, new_high = Enclosure(low, high), low.copy(), high.copy()
    for k in margin.variables:
        least, most = enclosure(derivative(margin, k))
        is_smooth = ~enclosure.unbounded
        new_high[:, k] = np.where(is_smooth & (least >= 0), low[:, k], high[:, k])
        new_low[:, k] = np.where(is_smooth & (most <= 0), new_high[:, k], low[:, k])
    return new_low, new_high


def _lower_bound(margin: Expression, low: Array, high: Array, widths: Array) -> tuple[Array, Array, Array]:
    """A lower bound on each box, an upper bound at its centre, and how much rounding explains there."""
    centre = (low + high) / 2
    value, rise, remainder = (part[..., 0] for part in linearise((margin,), low, high))
    at_centre = Enclosure(centre, centre, unrounded=True)
    least, most = at_centre(margin)
    with np.errstate(all="ignore"):
        bound = np.fmax(value - np.abs(rise).sum(axis=1) - remainder, Enclosure(low, high)(margin)[0])
        slopes = {k: magnitude(at_centre(derivative(margin, k)))[0] for k in margin.variables}
        moved = sum(slope * EPS * (np.abs(centre[:, k]) + EPS**0.5 * widths[k]) for k, slope in slopes.items())
        slack = np.nan_to_num(2 * (most - least + moved), posinf=0)
    # Bounds that are wide for another reason, as beside a 0/0, excuse nothing.
    return bound, most, np.minimum(slack, EPS**0.5 * _size_of_terms(margin, at_centre))


def _size_of_terms(margin: Expression, enclosure: Enclosure) -> Array:
    return np.max([np.nan_to_num(magnitude(enclosure(node))[0], posinf=0) for node in margin.nodes()], axis=0)


def onto_edges(expression: Expression, low: Array, high: Array) -> Expression:
    """The expression for generated code, which puts an argument back on the edge if rounding took it outside."""
    enclosure = Enclosure(low[None], high[None])
    known: dict[Expression, Expression] = {}

    def guarded(node: Expression) -> Expression:
        if node.op == "quotient" or node in known:
            return known.get(node, node)
        known[node] = replace(node, args=tuple(map(guarded, node.args)))
        for edge, side in _edges(node):
            if not enclosure(_margin(node, edge, side))[0][0] >= 0:
                margin, argument = _margin(known[node], edge, side), known[node].args[0]
                doubt = rounding_error(_margin(node, edge, side), rounded_variables=True) * 4
                on_edge = Expression("max" if side > 0 else "min", (argument, constant(edge)))
                known[node] = replace(node, args=(Expression("select", (margin + doubt, on_edge, argument)),))
        return known[node]

    return guarded(expression)
