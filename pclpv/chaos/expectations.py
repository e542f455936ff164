"""The chaos tensors E[w φ_a φ_b φ_c f_t], with w = 1 or ‖Φ‖².

Independence makes each a product of small integrals, one per group of variables that an atom of f_t ties together.
No grid over all the variables is ever built.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis
from pclpv.chaos.laws import Law
from pclpv.chaos.recurrence import Rule
from pclpv.chaos.rules import converge, finer_rules, join
from pclpv.functions.abrupt import kinks
from pclpv.functions.expression import Expression
from pclpv.functions.features import Feature, Features
from pclpv.functions.singularities import find_singularity

_TOLERANCE = 1e-11
_MOST_NODES = 300_000


@dataclass(frozen=True)
class _Group:
    columns: tuple[int, ...]
    powers: tuple[int, ...]
    atoms: tuple[Expression, ...]


@dataclass(frozen=True)
class Expectations:
    tensors: Array  # (T, N, N, N)
    error: float  # the largest relative change at the last refinement


def expectations(laws: Sequence[Law], basis: Basis, features: Features, weighted: bool) -> Expectations:
    """The tensors E[w f_t φ_a φ_b φ_c] of the features. With `weighted`, the basis must be one of total degree."""
    if not laws:
        return Expectations(np.ones((1, 1, 1, 1)), 0.0)
    integrator = _Integrator(laws, basis, features, weighted)
    tensors = np.empty((len(features), *[len(basis)] * 3))
    for t, feature in enumerate(features.items):
        # The first axis is the degree of the φ² inside ‖Φ‖²; degrees add across groups, up to the order.
        product, *others = (integrator.factor(group) for group in _groups(feature))
        for other in others:
            product = np.stack([sum(product[j] * other[k - j] for j in range(k + 1)) for k in range(len(other))])
        tensors[t] = product.sum(axis=0)
    return Expectations(tensors, integrator.error)


def _groups(feature: Feature) -> list[_Group]:
    sets = [{k} for k in range(len(feature.powers))]
    for atom in feature.atoms:
        tied = [members for members in sets if members & atom.variables]
        sets = [members for members in sets if members not in tied] + [set().union(*tied)]
    return [
        _Group(
            columns := tuple(sorted(members)),
            tuple(feature.powers[k] for k in columns),
            tuple(atom for atom in feature.atoms if atom.variables <= members),
        )
        for members in sets
    ]


def _restricted(basis: Basis, columns: tuple[int, ...]) -> tuple[Basis, tuple[Array, ...]]:
    """The basis in these variables alone, and the indices that spread a tensor over it to the whole one."""
    indices, spread = np.unique(basis.indices[:, columns], axis=0, return_inverse=True)
    return Basis(tuple(basis.recurrences[k] for k in columns), indices), np.ix_(*[spread.ravel()] * 3)


class _Integrator:
    def __init__(self, laws: Sequence[Law], basis: Basis, features: Features, weighted: bool) -> None:
        self.laws, self.basis, self.features, self.weighted = laws, basis, features, weighted
        self.error = 0.0
        self._known: dict[_Group, Array] = {}
        self._restricted = cache(partial(_restricted, basis))

    def factor(self, group: _Group) -> Array:
        """The integral (degrees, N, N, N) over one group's variables, spread to the whole basis."""
        basis, (a, b, c) = self._restricted(group.columns)
        if group not in self._known:
            values = self._integrate(group, basis)
            # Left in, rounding dust fills the zeros of the LMI.
            largest = np.abs(values).max(axis=(2, 3), keepdims=True)
            self._known[group] = np.where(np.abs(values) < 1e-14 * largest, 0.0, values)
        return self._known[group][:, a, b, c]

    def _integrate(self, group: _Group, basis: Basis) -> Array:
        features, columns = self.features, list(group.columns)
        degrees = basis.indices.sum(axis=1)
        layers = np.equal.outer(degrees, np.arange(degrees.max() + 1)).astype(float)
        degree = int(degrees.max()) * (5 if self.weighted else 3) + max(group.powers)
        low, high = features.low.copy(), features.high.copy()
        for k in columns:
            if group.atoms and not self.laws[k].bounded:
                left, right = self.laws[k].extent(degree)
                low[k], high[k] = min(left, low[k]), max(right, high[k])
        # An atom that breaks down in the tail of an unbounded law is held at the edge of the range.
        held = [atom for atom in group.atoms if find_singularity(atom, low, high)] if self._cut(columns) else []

        def integral(nodes: Array, weights: Array) -> Array:
            total = np.zeros((layers.shape[1] if self.weighted else 1, len(basis), len(basis) ** 2))
            step = max(1, 2_000_000 // len(basis) ** 2)
            for start in range(0, len(nodes), step):
                x = nodes[start : start + step].reshape(-1, len(columns))
                points = np.tile(features.centre, (len(x), 1))
                points[:, columns] = x
                unit = (x - features.centre[columns]) / features.radius[columns]
                f = weights[start : start + step] * (unit ** np.array(group.powers)).prod(axis=1)
                for atom in group.atoms:
                    f = f * atom(np.clip(points, features.low, features.high) if atom in held else points)
                phi = basis(x)
                w = (phi**2 @ layers).T * f if self.weighted else f[None]
                total += (w[:, None, :] * phi.T) @ (phi[:, :, None] * phi[:, None, :]).reshape(len(x), -1)
            return total.reshape(-1, *[len(basis)] * 3)

        if not group.atoms:
            return integral(*self.laws[columns[0]].exact_rule(degree))
        edges = []
        for k in columns:
            breaks = {x for atom in group.atoms for x in kinks(atom, k, low, high)}
            edges.append(sorted({low[k], high[k], *breaks, *([features.low[k], features.high[k]] if held else [])}))
        if len(columns) == 1:
            rules = self._panels(columns[0], edges[0])
        else:
            rules = finer_rules([self.laws[k] for k in columns], edges, _MOST_NODES, max(3, int(degrees.max()) + 1))
        value, change = converge(integral, rules, _TOLERANCE)
        # An integral that vanishes by symmetry has no relative accuracy, and needs none.
        self.error = max(self.error, change if np.abs(value).max() > 1e-13 else 0.0)
        return value

    def _cut(self, columns: list[int]) -> bool:
        return not all(self.laws[k].bounded for k in columns)

    def _panels(self, column: int, edges: list[float]) -> Iterator[Rule]:
        law, low, high = self.laws[column], self.features.low[column], self.features.high[column]
        for count in (1, 2, 5, 13, 34, 89):
            cuts = sorted({*edges, *np.linspace(low, high, count + 1)[1:-1]})
            yield join(law.fine_rule(*piece) for piece in pairwise(cuts))
