"""The parameters' range, and what formulas do on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array, grid
from pclpv.chaos.rules import scattered
from pclpv.functions.domains import realness
from pclpv.functions.expression import Expression, constant
from pclpv.functions.singularities import find_singularity
from pclpv.functions.sizes import possible_zero, smallness
from pclpv.model.trim import stacked
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.values import quoted
from pclpv.spec.syntax.nodes import Node

_PROBES = 1024
_MOST_CORNERS = 1024
_HUGE = 1e300


@dataclass(frozen=True)
class Domain:
    """The box of the parameters' values, on which formulas are evaluated and bounded."""

    names: list[str]
    low: Array
    high: Array

    @cached_property
    def lower(self) -> Lowering:
        return Lowering(self.names)

    @cached_property
    def symbols(self) -> list[Any]:
        return [sympy.Symbol(name) for name in self.names]

    @cached_property
    def probes(self) -> Array:
        """The centre, the corners and evenly spread points."""
        d = len(self.names)
        corners = grid([np.array([0.0, 1.0])] * d) if 2**d <= _MOST_CORNERS else np.array([[0.0] * d, [1.0] * d])
        shares = np.vstack([np.full((1, d), 0.5), corners, scattered(_PROBES if d else 0, d)])
        return self.low + shares * (self.high - self.low)

    def points(self, own: Array, columns: list[int]) -> Array:
        """Points with these values in these columns, and the other parameters at their centres."""
        points = np.tile(self.probes[0], (len(own), 1))
        points[:, columns] = own
        return points

    def values(self, expressions: list[Any], points: Array | None = None) -> Array:
        """The expressions' values, with a row for each point. The points default to the probes."""
        return stacked([self.lower(each) for each in expressions], self.probes if points is None else points)

    def where(self, point: Array, columns: Any = None) -> str:
        """A point in words, like ` at p = 1, q = 2`. It is empty if no parameter matters."""
        point = np.where(np.abs(point) < 1e-11 * (self.high - self.low), 0.0, point)
        shown = range(len(point)) if columns is None else sorted(columns)
        return " at " + ", ".join(f"{self.names[k]} = {point[k]:.6g}" for k in shown) if shown else ""

    def require_regular(self, expression: Expression, node: Node) -> None:
        """Raises an error at the node if the expression has a pole or no real value on the range."""
        if expression.op == "entry":  # of a mass matrix's inverse, which was examined as a whole
            return
        if found := find_singularity(expression, self.low, self.high):
            raise node.error(
                f"{quoted(node)} {found.problem}{self.where(found.point, expression.variables)}, inside the range",
                "Narrow the parameter's range, or change the formula.",
            )

    def is_positive(self, expression: Expression) -> bool:
        """Whether bounds show that the expression is above 0 on the whole range."""
        floored = Expression("max", (expression, constant(0)))
        return bool((expression(self.probes) > 0).all()) and self.possible_zero(floored) is None

    def is_finite(self, expression: Expression) -> bool:
        """Whether bounds show that the expression is real and bounded on the whole range."""
        if not expression.variables:
            return True
        is_bounded = smallness(expression, lambda points: np.full(len(points), _HUGE), self.low, self.high).proved
        return is_bounded and realness(expression, self.low, self.high).proved

    def possible_zero(self, expression: Expression) -> Array | None:
        """A point where the expression may be 0; None if bounds show that there is none on the range."""
        return possible_zero(expression, self.low, self.high)
