"""A linear part plus a bounded remainder for an expression on a box, by the mean value theorem."""

from collections.abc import Callable

import numpy as np

from pclpv.base.arrays import EPS, Array, grid
from pclpv.functions.derivatives import derivative
from pclpv.functions.expression import Expression
from pclpv.functions.intervals import Enclosure
from pclpv.functions.inverses import linearised_inverse

LinearParts = tuple[Array, Array, Array]  # value, rise and remainder

_CELLS = {1: 4, 2: 2}  # along each axis of a box, by the number of an expression's variables
_ROUNDINGS = 32  # more than joining the cells makes, with those of their centres and radii
_TINY = float(np.finfo(float).tiny)  # more than a result can lose to underflow


def linearise(expressions: tuple[Expression, ...], low: Array, high: Array) -> LinearParts:
    """(value, rise, remainder) with |f − value − rise·s| ≤ remainder on each box, where s runs over [−1, 1]^d.

    Shapes are (k, e), (k, d, e) and (k, e) for k boxes and e expressions. The remainder may be infinite.
    """
    centre, radius = (low + high) / 2, (high - low) / 2
    on_box, at_centre = Enclosure(low, high), Enclosure(centre, centre)
    values, remainders = np.zeros((2, len(low), len(expressions)))
    rises = np.zeros((*low.shape, len(expressions)))
    inverses = {
        node: _linearise_inverse(node, low, high) for node in {e.args[0] for e in expressions if e.op == "entry"}
    }
    with np.errstate(all="ignore"):
        for e, expression in enumerate(expressions):
            if expression.op == "entry":
                i, j = expression.data
                values[:, e], rises[:, :, e], remainders[:, e] = (M[..., i, j] for M in inverses[expression.args[0]])
                continue
            value, remainder = _middle_and_radius(*at_centre(expression))
            for column in expression.variables:
                slope, doubt = _middle_and_radius(*on_box(derivative(expression, column)))
                rises[:, column, e] = slope * radius[:, column]
                # The second term is for the rounding of the centre, which a steep function magnifies.
                remainder = remainder + doubt * radius[:, column] + np.abs(slope * np.spacing(centre[:, column]))
            middle, spread = _middle_and_radius(*on_box(expression))
            flat = ~(remainder < spread)
            rises[flat, :, e] = 0.0
            values[:, e] = np.where(flat, np.where(np.isfinite(spread), middle, 0.0), value)
            remainders[:, e] = np.where(flat, np.fmin(spread, np.inf), remainder)
    return values, rises, remainders


def linearise_closely(expressions: tuple[Expression, ...], low: Array, high: Array) -> LinearParts:
    """The same, with remainders two or three times smaller for expressions of one or two variables."""
    value, remainder = np.zeros((2, len(low), len(expressions)))
    rise = np.zeros((*low.shape, len(expressions)))
    for columns in {each.variables for each in expressions}:
        own = [e for e, each in enumerate(expressions) if each.variables == columns]
        some = tuple(expressions[e] for e in own)
        parts = _by_cells(some, low, high, sorted(columns)) if len(columns) in _CELLS else linearise(some, low, high)
        value[:, own], rise[:, :, own], remainder[:, own] = parts
    return value, rise, remainder


@np.errstate(all="ignore")
def _by_cells(expressions: tuple[Expression, ...], low: Array, high: Array, columns: list[int]) -> LinearParts:
    """Linear parts from a few cells of each box, or from the whole box where that leaves less."""
    count = _CELLS[len(columns)]
    edges, cells = np.linspace(low, high, count + 1).clip(low, high), grid([np.arange(count)] * len(columns))
    lows, highs = np.tile(low, (1 + len(cells), 1, 1)), np.tile(high, (1 + len(cells), 1, 1))
    for column, places in zip(columns, cells.T.astype(int), strict=True):
        lows[1:, :, column], highs[1:, :, column] = edges[places, :, column], edges[places + 1, :, column]
    stacked = linearise(expressions, np.concatenate(lows), np.concatenate(highs))
    values, rises, remainders = (part.reshape(*lows.shape[:2], *part.shape[1:]) for part in stacked)

    # Take the cells' mean slope. In each cell, f less that slope lies within `spreads` of `levels`.
    centres, radii = (lows + highs)[..., None] / 2, (highs - lows)[..., None] / 2
    slope = np.where(radii[0] > 0, rises[1:].sum(axis=0) / radii[1:].sum(axis=0), 0.0)
    levels = values[1:] - (slope * (centres[1:] - centres[0])).sum(axis=2)
    spreads = remainders[1:] + np.abs(rises[1:] - slope * radii[1:]).sum(axis=2)
    value, remainder = _middle_and_radius((levels - spreads).min(axis=0), (levels + spreads).max(axis=0))
    sizes = (np.abs(values[1:]) + spreads).max(axis=0) + (np.abs(slope) * (np.abs(centres[0]) + radii[0])).sum(axis=1)
    remainder += _ROUNDINGS * (EPS * sizes + _TINY)
    is_closer = remainder < remainders[0]
    rise = np.where(is_closer[:, None], slope * radii[0], rises[0])
    return np.where(is_closer, value, values[0]), rise, np.where(is_closer, remainder, remainders[0])


# `linearise`, or a stand-in that knows more about the boxes.
Linearise = Callable[[tuple[Expression, ...], Array, Array], LinearParts]


def _linearise_inverse(node: Expression, low: Array, high: Array) -> LinearParts:
    distinct = {entry: e for e, entry in enumerate(dict.fromkeys(node.args))}
    places = np.reshape([distinct[entry] for entry in node.args], (node.data, node.data))
    return linearised_inverse(*(part[..., places] for part in linearise(tuple(distinct), low, high)))


def _middle_and_radius(low: Array, high: Array) -> tuple[Array, Array]:
    return (low + high) / 2, np.abs(high - low) / 2
