"""The free numbers as polynomials in the chaos basis of the measured parameters, and those as formulas."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.rules import scattered
from pclpv.controllers.tunable import Free
from pclpv.model.problem import Problem
from pclpv.verification.search import highest_points

_MOST_COEFFICIENTS = 2000
_DIGITS = 8
_INSIDE = 1e-6  # of a polynomial's size: how far within its bounds it is kept, so that rounding cannot undo that


@dataclass(frozen=True)
class Schedule:
    """The polynomials of the free numbers. Coefficients are (basis, free numbers), and zero where not `used`."""

    problem: Problem
    free: tuple[Free, ...]
    basis: Basis
    used: Array

    @classmethod
    def of(cls, problem: Problem, free: tuple[Free, ...]) -> "Schedule":
        orders = np.array([problem.design.order if each.order is None else each.order for each in free])
        measured = [k for k, parameter in enumerate(problem.parameters) if parameter.measured]
        if (count := sum(math.comb(order + len(measured), order) for order in orders.tolist())) > _MOST_COEFFICIENTS:
            raise problem.place("design.order").error(
                f"there are {count:,} coefficients to tune, and the limit is {_MOST_COEFFICIENTS:,}",
                "Lower design.order, set a lower design.controller_order, or tune fewer names.",
            )
        basis = Basis.of(problem.laws, total_degree(len(problem.laws), orders.max(), measured))
        return cls(problem, free, basis, basis.indices.sum(axis=1)[:, None] <= orders)

    @cached_property
    def bounds(self) -> Array:
        """The least and the largest value of each free number, as two rows."""
        return np.array([(each.low, each.high) for each in self.free]).T

    def constant(self, values: Array) -> Array:
        return np.eye(len(self.basis), 1) * values

    def within_bounds(self, coefficients: Array) -> Array:
        """Each polynomial that passes a bound anywhere on the range, squeezed so that it does not."""
        coefficients = coefficients.copy()
        for k in np.flatnonzero(np.isfinite(self.bounds).any(axis=0)):
            own, (low, high) = coefficients[:, k], self.bounds[:, k]
            if not own[1:].any():
                own[0] = np.clip(own[0], low, high)
                continue
            least, most = -self._highest(-own), self._highest(own)
            room = min(_INSIDE * np.abs(own).sum(), (high - low) / 2)
            new_least, new_most = np.clip([least, most], low + room, high - room)
            own *= (new_most - new_least) / (most - least)
            own[0] += new_least - least * (new_most - new_least) / (most - least)
        return coefficients

    def _highest(self, polynomial: Array) -> float:
        return float(highest_points(lambda points: self.basis(points) @ polynomial, self.problem)[1][0])

    def formulas(self, coefficients: Array) -> list[str]:
        """A formula for each free number, in powers of the parameters mapped to about [−1, 1], which lose no digits."""
        problem, indices = self.problem, self.basis.indices
        radii = np.array([float(f"{each:.3g}") for each in (problem.high - problem.low) / 2])
        digits = 3 - np.floor(np.log10(radii)).astype(int)
        centres = np.array(
            [round(x, k) for x, k in zip(((problem.low + problem.high) / 2).tolist(), digits.tolist(), strict=True)]
        )
        unit = 2 * scattered(4 * len(indices) + 4, len(radii)) - 1
        monomials = (unit[:, None] ** indices).prod(axis=2)
        in_powers = np.linalg.lstsq(monomials, self.basis(centres + radii * unit))[0] @ coefficients * self.used
        names = [_mapped(*each) for each in zip(problem.parameter_names, centres, radii, strict=True)]
        factors = ["".join(map(_factor, names, index)) for index in indices]
        return [_sum(own, factors) for own in in_powers.T]


def _factor(name: str, power: int) -> str:
    return {0: "", 1: f"*{name}"}.get(power, f"*{name}^{power}")


def _sum(coefficients: Array, factors: list[str]) -> str:
    terms = [f"{c:.{_DIGITS}g}{factor}" for c, factor in zip(coefficients, factors, strict=True) if c]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _mapped(name: str, centre: float, radius: float) -> str:
    shifted = f"({name} {'-' if centre > 0 else '+'} {abs(centre):.15g})" if centre else name
    return shifted if radius == 1 else f"({shifted}/{radius:.15g})"
