"""A linear part plus a bounded remainder for an expression on a box, by the mean value theorem."""

from collections.abc import Callable

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.derivatives import derivative
from pclpv.functions.expression import Expression
from pclpv.functions.intervals import Enclosure
from pclpv.functions.inverses import linearised_inverse

LinearParts = tuple[Array, Array, Array]  # value, rise and remainder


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


# `linearise`, or a stand-in that knows more about the boxes.
Linearise = Callable[[tuple[Expression, ...], Array, Array], LinearParts]


def _linearise_inverse(node: Expression, low: Array, high: Array) -> LinearParts:
    distinct = {entry: e for e, entry in enumerate(dict.fromkeys(node.args))}
    places = np.reshape([distinct[entry] for entry in node.args], (node.data, node.data))
    return linearised_inverse(*(part[..., places] for part in linearise(tuple(distinct), low, high)))


def _middle_and_radius(low: Array, high: Array) -> tuple[Array, Array]:
    return (low + high) / 2, np.abs(high - low) / 2
