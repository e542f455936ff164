"""The equilibrium about which a plant is written: x = x₀(ρ), u = u₀(ρ)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression, constant


def stacked(expressions: Sequence[Expression], points: Array) -> Array:
    """(k, number of expressions) at points (k, d)."""
    values = np.empty((len(points), len(expressions)))
    for column, expression in enumerate(expressions):
        values[:, column] = expression(points)
    return values


@dataclass(frozen=True)
class Trim:
    """Expressions of the parameters, one for each of the user's states and inputs.

    `unproved` names the states whose equations vanish at the trim wherever they were tried, but could not be bounded.
    `is_interpolated` marks a trim that is known to hold only at the points of its table.
    """

    x: tuple[Expression, ...]
    u: tuple[Expression, ...]
    unproved: tuple[str, ...] = ()
    is_interpolated: bool = False

    @classmethod
    def zero(cls, n: int, m: int) -> "Trim":
        return cls((constant(0),) * n, (constant(0),) * m)

    def state(self, points: Array) -> Array:
        return stacked(self.x, points)

    def input(self, points: Array) -> Array:
        return stacked(self.u, points)

    @property
    def is_zero(self) -> bool:
        return all(entry.op == "constant" and entry.data == 0 for entry in self.x + self.u)

    @property
    def columns(self) -> list[int]:
        """The parameters on which it depends. A claim is for constant values of these."""
        return sorted({k for entry in self.x + self.u for k in entry.variables})
