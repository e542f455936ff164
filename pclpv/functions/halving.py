"""Searches by repeated halving, of boxes and of line segments."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pclpv.base.arrays import Array, halve


def narrow_down(
    choose: Callable[[Array, Array], Array], columns: Sequence[int], low: Array, high: Array, halvings: int
) -> Iterator[tuple[Array, Array]]:
    """Ever smaller boxes (lows, highs), cut along each of the columns in turn, up to `halvings` times each.

    `choose` gives the indices of the boxes that are still of interest. Once there are none, that is the last yield.
    """
    lows, highs = low[None], high[None]
    for level in range(halvings * len(columns)):
        chosen = choose(lows, highs)
        yield lows[chosen], highs[chosen]
        if not len(chosen):
            return
        lows, highs = halve(lows[chosen], highs[chosen], np.full(len(chosen), columns[level % len(columns)]))


def bisect(side: Callable[[Array], Array], start: Array, end: Array, halvings: int) -> tuple[Array, Array]:
    """Short pieces of the segments from `start` to `end` (k, d), on each of which `side` leaves its first value."""
    first = side(start)
    for _ in range(halvings):
        middle = (start + end) / 2
        is_same = (side(middle) == first)[:, None]
        start, end = np.where(is_same, middle, start), np.where(is_same, end, middle)
    return start, end
