"""Formulas on each side of the grid lines at which the slopes of lookup tables jump.

Slopes that share an argument jump together. Bounds on a box that holds such a line would let each jump by itself, and
no halving avoids a line that is curved. So the box is bounded once for each side, with that side's slopes on all of it.
"""

from collections.abc import Sequence

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression, lookup, rewrite, variable
from pclpv.functions.intervals import Enclosure
from pclpv.functions.linearise import linearise
from pclpv.functions.lookup import Along, Axis

_MOST_CELLS = 3  # of one argument in one box; a box that covers more is better halved
_MOST_CASES = 16  # of one box


class Sides:
    """Each argument of a slope becomes a further coordinate, which a case then pins to one cell."""

    def __init__(self, formulas: Sequence[Expression], dimension: int) -> None:
        self._dimension = dimension
        self._knots: dict[Expression, Array] = {}  # by argument, those of all the tables that take it
        self._formulas = tuple(rewrite(formula, self._lifted) for formula in formulas)

    def __bool__(self) -> bool:
        return bool(self._knots)

    def _lifted(self, node: Expression) -> Expression | None:
        if node.op in ("quotient", "entry"):  # these have bounds of their own, which hold on every side
            return node
        if node.op != "lookup" or node.data.is_plain:
            return None
        arguments: list[Expression] = []
        for axis, kind, own in node.data.by_axis(node.args):
            arguments += [self._coordinate(own[0], axis)] if kind is Along.SLOPE else own
        return lookup(node.data, arguments)

    def _coordinate(self, argument: Expression, axis: Axis) -> Expression:
        self._knots[argument] = np.union1d(self._knots.get(argument, axis.edges), axis.edges)
        return variable(self._dimension + list(self._knots).index(argument))

    def cases(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """For the boxes that hold a grid line: the number of each case's box, and its ends in all the coordinates."""
        enclosure, owners, lows, highs = Enclosure(low, high), np.arange(len(low)), low, high
        for argument, edges in self._knots.items():
            least, most = (end[owners] for end in enclosure(argument))
            first, last = np.searchsorted(edges, least, side="right"), np.searchsorted(edges, most, side="left")
            counts = np.maximum(last - first, 0) + 1
            is_split = (counts <= _MOST_CELLS) & (counts * np.bincount(owners)[owners] <= _MOST_CASES)
            copies = np.repeat(np.arange(len(owners)), np.where(is_split, counts, 1))
            cells = first[copies] + np.arange(len(copies)) - np.searchsorted(copies, copies)
            # The lowest point of a cell is in that cell, as a knot belongs to the cell above it.
            pinned = np.maximum(np.r_[-np.inf, edges][cells], least[copies])
            owners, is_pinned = owners[copies], is_split[copies]
            lows = np.column_stack([lows[copies], np.where(is_pinned, pinned, least[copies])])
            highs = np.column_stack([highs[copies], np.where(is_pinned, pinned, most[copies])])
        is_shared = np.bincount(owners)[owners] > 1
        return owners[is_shared], lows[is_shared], highs[is_shared]

    def linearised(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """The formulas in each case, as `linearise` gives them. They are level in the further coordinates."""
        value, rise, remainder = linearise(self._formulas, low, high)
        return value, rise[:, : self._dimension], remainder
