"""Branch and bound on the size of an expression: it keeps within an allowance on a whole box, or here it does not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, halve
from pclpv.functions.expression import Expression
from pclpv.functions.intervals import Enclosure, magnitude
from pclpv.functions.linearise import linearise

_BOXES_KEPT = 512  # at each halving; those with the highest bounds lead to a narrow peak
_HALVINGS = 48


@dataclass(frozen=True)
class Smallness:
    """If it is not proved, `suspects` are points at which the expression may be too large, the likeliest first."""

    proved: bool
    suspects: Array


def smallness(expression: Expression, allowed: Callable[[Array], Array], low: Array, high: Array) -> Smallness:
    """Whether |expression| is at most what is `allowed` at the centre of each box of some cover of the range."""
    lows, highs, columns = low[None], high[None], sorted(expression.variables) or [0]
    suspects, is_complete = [np.empty((0, len(low)))], True
    for level in range(_HALVINGS * len(columns)):
        centres = (lows + highs) / 2
        value, rise, remainder = (part[..., 0] for part in linearise((expression,), lows, highs))
        with np.errstate(all="ignore"):
            by_slopes = np.abs(value) + np.abs(rise).sum(axis=1) + remainder
            bound, limit = np.fmin(by_slopes, magnitude(Enclosure(lows, highs)(expression))[1]), allowed(centres)
        unsettled = np.flatnonzero(~(bound <= limit))
        if not len(unsettled):
            return Smallness(is_complete, np.vstack(suspects[::-1]))
        worst = unsettled[np.argsort(-bound[unsettled], kind="stable")[:_BOXES_KEPT]]
        suspects.append(centres[worst])
        if not expression.variables:
            break
        is_complete &= len(worst) == len(unsettled)
        lows, highs = halve(lows[worst], highs[worst], np.full(len(worst), columns[level % len(columns)]))
    return Smallness(False, np.vstack(suspects[::-1]))
