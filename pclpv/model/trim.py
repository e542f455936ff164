"""The equilibrium about which a plant is written: x = x₀(ρ), u = u₀(ρ)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression, constant
from pclpv.functions.substitution import substituted


def stacked(expressions: Sequence[Expression], points: Array) -> Array:
    """The values (k, expressions) at points (k, d)."""
    values = np.empty((len(points), len(expressions)))
    for column, expression in enumerate(expressions):
        values[:, column] = expression(points)
    return values


@dataclass(frozen=True)
class Sampling:
    """How well a table of solved equilibria holds between its points, as far as samples there show."""

    points: int  # of the table
    residual: float  # the largest, which the equation of `state` has at `at`
    state: str
    at: Array
    errors: Mapping[str, float]  # each solved value's largest distance from the equilibrium


@dataclass(frozen=True)
class Trim:
    """Expressions of the parameters, one for each of the user's states and inputs.

    `unproved` names the states whose equations vanish at the trim wherever they were tried, but could not be bounded.
    `is_interpolated` marks a trim that is known to hold only at the points of its table.
    `sampling` goes with one that was solved for on a grid. `assumed` has the mean of each parameter on which the trim
    depends and which is not measured.
    """

    x: tuple[Expression, ...]
    u: tuple[Expression, ...]
    unproved: tuple[str, ...] = ()
    is_interpolated: bool = False
    sampling: Sampling | None = None
    assumed: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def zero(cls, n: int, m: int) -> "Trim":
        return cls((constant(0),) * n, (constant(0),) * m)

    def state(self, points: Array) -> Array:
        return stacked(self.x, points)

    def input(self, points: Array) -> Array:
        return stacked(self.u, points)

    @cached_property
    def as_known(self) -> "Trim":
        """The trim that the controller uses: the parameters that are not measured are at their means."""
        x, u = (tuple(substituted(entry, self.assumed) for entry in entries) for entries in (self.x, self.u))
        return replace(self, x=x, u=u, assumed={})

    @property
    def is_zero(self) -> bool:
        return all(entry.op == "constant" and entry.data == 0 for entry in self.x + self.u)

    @property
    def columns(self) -> list[int]:
        """The parameters on which it depends. A claim is for constant values of these."""
        return sorted({k for entry in self.x + self.u for k in entry.variables})
