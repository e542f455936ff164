"""A controller with free coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.feedback import Feedback
from pclpv.functions.derivatives import derivative
from pclpv.functions.expression import Expression


@dataclass(frozen=True)
class Free:
    """One number to tune at each point of the range. Without an `order` of its own, it has the design's."""

    name: str
    start: float | None = None
    low: float = -np.inf
    high: float = np.inf
    order: int | None = None


@dataclass(frozen=True)
class Entry:
    """An entry of the controller that depends on the free numbers. Its variables are the parameters, then those."""

    row: int
    column: int
    formula: Expression


class Source(Protocol):
    """The controller as it was written. A tuned name is one free number, or a whole matrix of them."""

    def spell(self, formulas: list[str]) -> dict[str, str]:
        """The formula of each tuned name, from that of each free number."""

    def bind(self, tuned: Mapping[str, str]) -> Feedback:
        """The controller in which each tuned name has its formula."""

    def values(self, tuned: Mapping[str, str], points: Array) -> dict[str, Array]:
        """Each free number at the points."""


@dataclass(frozen=True, eq=False)
class Tunable:
    """The matrix G of (u, xk') = G (y, xk, r), where the free numbers θ have the `entries` and `fixed` has the rest.

    With `dt`, the lower rows give the next state.
    """

    free: tuple[Free, ...]
    fixed: Feedback
    entries: tuple[Entry, ...]
    source: Source
    is_unstructured: bool = False

    @property
    def order(self) -> int:
        return self.fixed.A.shape[1]

    def has_names_of(self, other: "Tunable | None") -> bool:
        return other is not None and [each.name for each in self.free] == [each.name for each in other.free]

    def fixed_at(self, points: Array) -> Array:
        return np.tensordot(self.fixed.features(points), self.fixed.whole, 1)

    def filled(self, fixed: Array, points: Array, values: Array) -> Array:
        """G at each point, from `fixed_at` there and the free numbers (k, q)."""
        G, (rows, columns, names) = fixed.copy(), self.lone
        G[:, rows, columns] = values[:, names]
        arguments = np.hstack([points, values])
        for entry, _ in self._compound:
            G[:, entry.row, entry.column] = entry.formula.raw(arguments)
        return G

    def pulled_back(self, slope: Array, points: Array, values: Array) -> Array:
        """The slopes (k, q) in the free numbers, of a function whose slopes in G are given."""
        found, (rows, columns, names) = np.zeros_like(values), self.lone
        np.add.at(found.T, names, slope[:, rows, columns].T)
        arguments = np.hstack([points, values])
        for entry, derivatives in self._compound:
            for name, formula in derivatives.items():
                found[:, name] += slope[:, entry.row, entry.column] * formula.raw(arguments)
        return found

    @cached_property
    def lone(self) -> Array:
        """The rows, columns and free numbers of the entries that are just one of those, as three rows."""
        d = len(self.fixed.features.low)
        found = [
            (each.row, each.column, each.formula.data - d) for each in self.entries if each.formula.op == "variable"
        ]
        return np.array(found, dtype=int).reshape(-1, 3).T

    @cached_property
    def _compound(self) -> list[tuple[Entry, dict[int, Expression]]]:
        """The other entries, each with its derivative in every free number that it has."""
        d = len(self.fixed.features.low)
        return [
            (each, {k - d: derivative(each.formula, k) for k in sorted(each.formula.variables) if k >= d})
            for each in self.entries
            if each.formula.op != "variable"
        ]
