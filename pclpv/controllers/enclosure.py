"""A scheduled matrix as a sum over features, which is the form that a proof can bound.

Sums and products of tables are multiplied out. An inverse that varies has no such form, so the entries of a matrix
that has one become atoms, which are bounded together by carrying a linear part and a remainder through its graph.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pclpv.base.arrays import EPS, Array, combine
from pclpv.chaos.basis import Basis
from pclpv.chaos.monomials import in_monomials
from pclpv.controllers.feedback import Terms, products
from pclpv.functions.expression import Expression, variable
from pclpv.functions.features import Feature, Features
from pclpv.functions.inverses import linearised_inverse
from pclpv.functions.linearise import Linearise, linearise
from pclpv.model.scheduled import Scheduled, nodes_of


def in_features(matrix: Scheduled, low: Array, high: Array) -> Terms:
    """The matrix on the range [low, high], with no feature that it does not use."""
    nodes = nodes_of([matrix])
    tables = {node: _table_terms(node, low, high) for node in nodes if not node.args}
    if any(node.op.endswith("inverse") for node in nodes):
        return Enclosed(matrix, tables).terms()
    found = dict(tables)
    for node in (node for node in nodes if node.args):
        parts = [found[arg] for arg in node.args]
        each = products(*parts) if node.op == "product" else (pair for part in parts for pair in _pairs(part))
        found[node] = _collected(each, node.shape, low, high)
    return found[matrix]


def _pairs(terms: Terms) -> Iterable[tuple[Feature, Array]]:
    return zip(terms[0].items, terms[1], strict=True)


def _collected(pairs: Iterable[tuple[Feature, Array]], shape: tuple[int, int], low: Array, high: Array) -> Terms:
    sums = {Feature((0,) * len(low)): np.zeros(shape)}
    for feature, M in pairs:
        if M.any():
            sums[feature] = sums.get(feature, 0.0) + M
    return Features(list(sums), low, high), np.array(list(sums.values()))


def _table_terms(node: Scheduled, low: Array, high: Array) -> Terms:
    functions, stack = node.functions, node.coefficients
    if isinstance(functions, Basis):
        items = [Feature(tuple(index)) for index in functions.indices.tolist()]
        (change,), _ = in_monomials(functions, (low + high)[None] / 2, (high - low)[None] / 2)
        stack = combine(change, stack)
    else:
        assert functions is None or isinstance(functions, Features)
        items = list(functions.items) if functions else [Feature((0,) * len(low))]
    return _collected(zip(items, stack, strict=True), node.shape, low, high)


@dataclass(frozen=True)
class Linear:
    """A matrix on each of some boxes: centre + Σ_k t_k · rises[k] for a t in [−1, 1]ᵈ, give or take `rest`."""

    centre: Array
    rises: Array
    rest: Array

    @property
    def change(self) -> Array:
        return np.abs(self.rises).sum(axis=1) + self.rest

    @property
    def size(self) -> Array:
        return np.abs(self.centre) + self.change

    def __add__(self, other: "Linear") -> "Linear":
        rounding = 2 * EPS * (self.size + other.size)
        return Linear(self.centre + other.centre, self.rises + other.rises, self.rest + other.rest + rounding)

    def __matmul__(self, other: "Linear") -> "Linear":
        rises = self.centre[:, None] @ other.rises + self.rises @ other.centre[:, None]
        # The rises are multiplied before their sizes are taken, so that what cancels in them does not count.
        second_order = np.abs(self.rises[:, :, None] @ other.rises[:, None]).sum(axis=(1, 2))
        of_rests = self.size @ other.rest + self.rest @ other.size
        rounding = 2 * EPS * (self.centre.shape[-1] + 2) * (self.size @ other.size)
        return Linear(self.centre @ other.centre, rises, second_order + of_rests + rounding)

    def inverse(self) -> "Linear":
        return Linear(*linearised_inverse(self.centre, self.rises, self.rest))


class Enclosed:
    """The entries of a graph that vary, as joint atoms."""

    def __init__(self, matrix: Scheduled, tables: dict[Scheduled, Terms]) -> None:
        self.matrix, self.tables, self.nodes = matrix, tables, nodes_of([matrix])
        self.all_features = [features for features, _ in tables.values()]
        self.low, self.high = self.all_features[0].low, self.all_features[0].high
        self.rows, self.columns = np.nonzero(_varying_entries(matrix))

    def terms(self) -> Terms:
        used = sum((each.powers + each.atom_degrees).sum(axis=0) for each in self.all_features)
        arguments, nothing = tuple(map(variable, np.flatnonzero(used).tolist())), (0,) * len(self.low)
        atoms = [Feature(nothing, (Expression("joint", arguments, (self, k)),)) for k in range(len(self.rows))]
        stack = np.zeros((1 + len(atoms), *self.matrix.shape))
        stack[0] = self.matrix((self.low + self.high)[None] / 2)[0]
        stack[0, self.rows, self.columns], stack[1 + np.arange(len(atoms)), self.rows, self.columns] = 0.0, 1.0
        knots = {k: sorted({x for each in self.all_features for x in each.knots[k]}) for k in range(len(self.low))}
        return Features([Feature(nothing), *atoms], self.low, self.high, knots), stack

    @property
    def maybe_unreal(self) -> list[Array]:
        return [point for features in self.all_features for point in features.maybe_unreal]

    def values(self, points: Array) -> Array:
        return self.matrix(points[:, : len(self.low)])[:, self.rows, self.columns]

    def errors(self, points: Array) -> Array:
        return self.linearise(points, points, linearise)[2]

    def linearise(self, low: Array, high: Array, of_formulas: Linearise) -> tuple[Array, Array, Array]:
        d, found = len(self.low), {}
        with np.errstate(all="ignore"):
            for node in self.nodes:
                if not node.args:
                    found[node] = _linear_table(self.tables[node], low[:, :d], high[:, :d], of_formulas)
                elif len(node.args) == 1:
                    found[node] = found[node.args[0]].inverse()
                else:
                    first, second = (found[arg] for arg in node.args)
                    found[node] = first + second if node.op == "sum" else first @ second
        whole, entries = found[self.matrix], (..., self.rows, self.columns)
        rises = np.pad(np.nan_to_num(whole.rises[entries]), ((0, 0), (0, low.shape[1] - d), (0, 0)))
        is_bounded = np.isfinite(whole.size[entries])
        return np.nan_to_num(whole.centre[entries]), rises, np.where(is_bounded, whole.rest[entries], np.inf)


def _linear_table(terms: Terms, low: Array, high: Array, of_formulas: Linearise) -> Linear:
    features, stack = terms
    value, rise, rest = features.linear_parts(low, high, of_formulas)
    rounding = 4 * EPS * len(stack) * (np.abs(value) + np.abs(rise).sum(axis=1))
    return Linear(combine(value, stack), combine(rise, stack), combine(rest + rounding, np.abs(stack)))


def _varying_entries(matrix: Scheduled) -> Array:
    """Which entries can depend on a parameter, from the patterns of the tables."""

    @cache
    def patterns(node: Scheduled) -> tuple[Array, Array]:
        """Where the node may be nonzero, and where it may vary."""
        if not node.args:
            return np.asarray(node.coefficients.any(axis=0)), np.asarray(node.coefficients[1:].any(axis=0))
        if len(node.args) == 1:
            return np.ones(node.shape, bool), np.ones(node.shape, bool)
        (a, a_varies), (b, b_varies) = map(patterns, node.args)
        return (a | b, a_varies | b_varies) if node.op == "sum" else (a @ b, a_varies @ b | a @ b_varies)

    return patterns(matrix)[1]
