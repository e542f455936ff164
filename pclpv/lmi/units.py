"""A change of units for a set of conditions. It changes no solution, only what a solver can resolve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.lmi.affine import Condition, Term


@dataclass(frozen=True)
class Units:
    """The scaling of a program. An unknown is left · X̃ · rightᵀ, and each kind of row has its factor.

    What is not listed keeps its unit. The objective counts in units of `worth`.
    """

    unknowns: Mapping[str, tuple[Array, Array]]
    rows: Mapping[str, Array | float]
    worth: float

    def scaled(self, condition: Condition) -> Condition:
        G, first = np.zeros((condition.size, condition.size)), 0
        for kind, size in condition.rows:
            G[first : first + size, first : first + size] = np.dot(self.rows.get(kind, 1.0), np.eye(size))
            first += size
        half = replace(condition.half, terms=tuple(map(self._substituted, condition.half.terms)))
        return replace(condition, half=half.between(G, G.T))

    def _substituted(self, term: Term) -> Term:
        if term.unknown not in self.unknowns:
            return term
        left, right = self.unknowns[term.unknown]
        return replace(term, left=term.left @ left, right=right.T @ term.right)

    def weights(self, weights: Mapping[str, Array]) -> dict[str, Array]:
        """The weights of a linear objective, from those in the user's units."""
        return {name: self.unknowns[name][0].T @ C @ self.unknowns[name][1] / self.worth for name, C in weights.items()}

    def restore(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Values in the user's units."""
        known = {name: pair for name, pair in self.unknowns.items() if name in values}
        return {**values, **{name: left @ values[name] @ right.T for name, (left, right) in known.items()}}

    def express(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The inverse of `restore`."""
        inverses = {name: (inverse(left), inverse(right)) for name, (left, right) in self.unknowns.items()}
        return replace(self, unknowns=inverses).restore(values)
