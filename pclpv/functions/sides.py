"""Formulas on each side of the grid lines at which the slopes of lookup tables jump.

Slopes that share an argument jump together. Bounds on a box that holds such a line would let each jump by itself, and
no halving avoids a line that is curved. So the box is bounded once for each side, with that side's slopes on all of it.
"""

from collections.abc import Sequence

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression, lookup, rewrite, variable
from pclpv.functions.intervals import Enclosure
from pclpv.functions.linearise import Linearise, LinearParts, linearise
from pclpv.functions.lookup import Along

_MOST_CELLS = 3  # of one argument in one box; a box that covers more is better halved
_MOST_CASES = 16  # of one box


class Sides:
    """Splits boxes into cases, one for each side of a grid line.

    Each argument of a slope becomes a further coordinate, which a case pins to one cell.
    """

    def __init__(self, formulas: Sequence[Expression], dimension: int) -> None:
        self._knots: dict[Expression, Array] = {}  # by argument, those of all the tables that take it
        for node in (node for formula in formulas for node in formula.nodes() if node.op == "lookup"):
            for axis, kind, own in node.data.by_axis(node.args):
                if kind is Along.SLOPE:
                    self._knots[own[0]] = np.union1d(self._knots.get(own[0], axis.edges), axis.edges)
        self._coordinates = {argument: variable(dimension + k) for k, argument in enumerate(self._knots)}
        self._lifted: dict[Expression, Expression] = {}

    def __bool__(self) -> bool:
        return bool(self._knots)

    def _lift(self, formula: Expression) -> Expression:
        """The formula with the further coordinates as the arguments of its slopes."""

        def instead(node: Expression) -> Expression | None:
            if node.op in ("quotient", "entry"):  # these have bounds of their own, which hold on every side
                return node
            if node.op != "lookup":
                return None
            arguments: list[Expression] = []
            for axis, kind, own in node.data.by_axis(node.args):
                # One point stands for a cell only if this table has no grid line inside it.
                is_level = kind is Along.SLOPE and np.isin(axis.edges, self._knots.get(own[0], [])).all()
                arguments += [self._coordinates[own[0]]] if is_level else own
            return lookup(node.data, arguments)

        if formula not in self._lifted:
            self._lifted[formula] = rewrite(formula, instead)
        return self._lifted[formula]

    def cases(self, low: Array, high: Array) -> tuple[Array, Linearise]:
        """The cases of the boxes that hold a grid line: the index of each one's box, and a `linearise` for them."""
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

        def in_each_case(formulas: tuple[Expression, ...], low: Array, _: Array) -> LinearParts:
            value, rise, rest = linearise(tuple(map(self._lift, formulas)), lows[is_shared], highs[is_shared])
            return value, rise[:, : low.shape[1]], rest  # a slope is level in its own coordinate

        return owners[is_shared], in_each_case
