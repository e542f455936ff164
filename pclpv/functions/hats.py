"""The hat functions of a table, computed and bounded together."""

from collections.abc import Sequence

import numpy as np

from pclpv.base.arrays import EPS, Array
from pclpv.functions.expression import Expression
from pclpv.functions.linearise import LinearParts


def support(hat: Expression) -> tuple[float, float]:
    """The stretch outside which the hat is 0. The first and the last of a table stay level for ever."""
    knots, heights = hat.data
    return -np.inf if heights[0] else knots[0], np.inf if heights[-1] else knots[-1]


class Hats:
    """Many hats. Each rises from 0 at `left` to 1 at `peak` and falls to 0 at `right`, along its own parameter."""

    def __init__(self, hats: Sequence[Expression]) -> None:
        self.columns = np.array([hat.args[0].data for hat in hats], int)
        self.left, self.right = np.reshape([support(hat) for hat in hats], (-1, 2)).T
        self.peak = np.array([hat.data[0][hat.data[1].argmax()] for hat in hats])

    def __len__(self) -> int:
        return len(self.columns)

    def __call__(self, points: Array) -> Array:
        """Values (k, hats) at points (k, d)."""
        return self.at(slice(None), points[:, self.columns])

    def at(self, which: Array | slice, x: Array) -> Array:
        """Chosen hats, each at its own value of its parameter."""
        peak = self.peak[which]
        foot = np.where(x < peak, self.left[which], self.right[which])
        with np.errstate(invalid="ignore"):
            values = np.where(np.isinf(foot), 1.0, np.maximum((x - foot) / (peak - foot), 0.0))
        return np.where(np.isnan(x), np.nan, values)

    def touching(self, low: Array, high: Array) -> Array:
        """Whether each hat differs from 0 somewhere in these boxes."""
        found = np.zeros(len(self), bool)
        for column in np.unique(self.columns):
            own = self.columns == column
            started = np.searchsorted(np.sort(low[:, column]), self.right[own], "left")
            found[own] = started > np.searchsorted(np.sort(high[:, column]), self.left[own], "right")
        return found

    def pairs(self, which: Array, points: Array) -> tuple[Array, Array]:
        """Every (place in `which`, point) at which that hat differs from 0."""
        places, found = [], []
        for column in np.unique(self.columns[which]):
            own, order = np.flatnonzero(self.columns[which] == column), np.argsort(points[:, column], kind="stable")
            x = points[order, column]
            first = np.searchsorted(x, self.left[which[own]], "right")
            counts = np.searchsorted(x, self.right[which[own]], "left") - first
            places.append(np.repeat(own, counts))
            found.append(order[np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)])
        return np.concatenate(places), np.concatenate(found)

    def linearise(self, low: Array, high: Array) -> LinearParts:
        """Each hat's value, rise and remainder on each box. Where a box has a corner inside, it has only a range."""
        start, end, every = low[:, self.columns], high[:, self.columns], slice(None)
        first, last, top = (self.at(every, x) for x in (start, end, np.clip(self.peak, start, end)))
        is_bent = np.any([(start < knot) & (knot < end) for knot in (self.left, self.peak, self.right)], axis=0)
        least = np.minimum(first, last)
        rises = np.zeros((*low.shape, len(self)))
        rises[:, self.columns, np.arange(len(self))] = np.where(is_bent, 0.0, (last - first) / 2)
        # Other functions are expanded about the rounded centre, which a steep hat would notice.
        slope = np.abs(last - first) / np.where(end > start, end - start, 1.0)
        rounding = 8 * EPS * top + slope * np.abs(np.spacing((start + end) / 2))
        return (least + top) / 2, rises, np.where(is_bent, (top - least) / 2, 0.0) + rounding
