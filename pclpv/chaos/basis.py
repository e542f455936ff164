"""Orthonormal polynomial bases in several independent variables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.laws import Law
from pclpv.chaos.recurrence import Recurrence
from pclpv.functions.expression import Expression, constant, variable

Index = tuple[int, ...]


def total_degree(dimension: int, order: int, columns: Iterable[int] | None = None) -> list[Index]:
    """Multi-indices of total degree ≤ order in the given variables (default all), by rising degree."""
    chosen = list(range(dimension) if columns is None else columns)
    return [
        tuple(picks.count(k) for k in range(dimension))
        for degree in range(order + 1)
        for picks in combinations_with_replacement(chosen, degree)
    ]


@dataclass(frozen=True)
class Basis:
    """The functions φ_i(ρ) = Π_k p_k[indices[i, k]](ρ_k). The first is 1, and lowering an index stays in the set."""

    recurrences: tuple[Recurrence, ...]
    indices: Array

    @classmethod
    def of(cls, laws: Sequence[Law], indices: Sequence[Index]) -> "Basis":
        table = np.array(indices, dtype=int)
        return cls(tuple(law.recurrence(top + 1) for law, top in zip(laws, table.max(axis=0), strict=True)), table)

    def __len__(self) -> int:
        return len(self.indices)

    def __call__(self, points: Array) -> Array:
        """Values (k, N) at points (k, d)."""
        values = np.ones((len(self), len(points)))
        for k, recurrence in enumerate(self.recurrences):
            if len(recurrence.a) > 1:
                values *= recurrence.values(points[:, k]).T[self.indices[:, k]]
        return values.T

    @cached_property
    def positions(self) -> dict[Index, int]:
        return {tuple(index): i for i, index in enumerate(self.indices.tolist())}

    def derivative(self, rates: Array) -> Array:
        """D with Σ_k rates[k] ∂φ_i/∂ρ_k = Σ_j D[j, i] φ_j."""
        D = np.zeros((len(self), len(self)))
        for k in np.flatnonzero(rates):
            single = self.recurrences[k].derivative()
            for index, i in self.positions.items():
                for lower in range(index[k]):
                    D[self.positions[(*index[:k], lower, *index[k + 1 :])], i] += rates[k] * single[lower, index[k]]
        return D

    def peaks(self, low: Array, high: Array) -> Array:
        """An upper bound on each |φ_i| over a box."""
        bound = np.ones(len(self))
        for k, recurrence in enumerate(self.recurrences):
            # A polynomial of degree p is within √2 of its largest value on 2p + 1 Chebyshev extrema.
            angles = np.linspace(0, np.pi, 2 * len(recurrence.a))
            nodes = low[k] + (high[k] - low[k]) * (1 + np.cos(angles)) / 2
            single = 1.5 * np.abs(recurrence.values(nodes)).max(axis=0)
            bound *= np.where(self.indices[:, k] > 0, single[self.indices[:, k]], 1.0)
        return bound

    def expressions(self) -> list[Expression]:
        tables = []
        for k, r in enumerate(self.recurrences):
            z, p = (variable(k) + -r.centre) * (1 / r.scale), [constant(1)]
            for j in range(len(r.a) - 1):
                raised = (z + -r.a[j]) * p[j]
                p.append((raised + p[j - 1] * -r.b[j] if j else raised) * (1 / r.b[j + 1]))
            tables.append(p)
        if not tables:
            return [constant(1)]
        return [Expression("mul", tuple(p[j] for p, j in zip(tables, index, strict=True))) for index in self.indices]
