"""Quadrature rules and draws in several variables. Every weight is positive, so averages keep definiteness."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.laws import Law
from pclpv.chaos.recurrence import Rule

Edges = Sequence[float]  # one variable's lower end, break points and upper end


def join(pieces: Iterable[Rule]) -> Rule:
    """One rule of unit mass from the rules of adjoining pieces."""
    nodes, weights = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return nodes[weights > 0], weights[weights > 0] / weights.sum()


def tensor(rules: Sequence[Rule]) -> Rule:
    return grid([nodes for nodes, _ in rules]), grid([weights for _, weights in rules]).prod(axis=1)


def gauss_rule(laws: Sequence[Law], edges: Sequence[Edges], count: int) -> Rule:
    """The tensor rule with `count` Gauss nodes between each pair of edges, for the laws given the outer edges."""
    return tensor(
        [join(law.gauss(count, *piece) for piece in pairwise(own)) for law, own in zip(laws, edges, strict=True)]
    )


def scattered(count: int, dimension: int) -> Array:
    """Evenly spread points of the open unit cube: a Kronecker sequence and its mirror image."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    half = (0.5 + np.arange(1, count // 2 + 1)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1
    return np.vstack([half, 1 - half])


def scattered_in(low: Array, high: Array, count: int) -> Array:
    """Evenly spread points inside a box."""
    return low + scattered(count, len(low)) * (high - low)


def spanning(low: Array, high: Array, count: int) -> Array:
    """A box's lowest and highest corner, and then evenly spread points inside it."""
    return np.vstack([low, high, scattered_in(low, high, count)])


def from_unit_cube(laws: Sequence[Law], shares: Array, edges: Sequence[Edges] | None = None) -> Array:
    """Map probabilities (k, d) to values, under the laws given the outer edges if there are any."""
    if not laws:
        return shares
    edges = edges or [(law.low, law.high) for law in laws]
    columns = zip(laws, edges, shares.T, strict=True)
    return np.stack([law.quantile_within(own[0], own[-1], share, 1 - share) for law, own, share in columns], axis=1)


def draw(laws: Sequence[Law], count: int, seed: int) -> Array:
    return from_unit_cube(laws, np.random.default_rng(seed).random((count, len(laws))))


def finer_rules(laws: Sequence[Law], edges: Sequence[Edges], budget: int, fewest: int = 3) -> Iterator[Rule]:
    """Ever finer rules of at most `budget` nodes: Gauss where two of them fit, else scattered points."""
    counts = [fewest]
    while counts[-1] < 100:
        counts.append(math.ceil(counts[-1] * 1.45))
    for layout in (edges, [(own[0], own[-1]) for own in edges]):
        pieces = math.prod(len(own) - 1 for own in layout)
        fitting = [count for count in counts if pieces * count ** len(laws) <= budget]
        if len(fitting) >= 2:
            yield from (gauss_rule(laws, layout, count) for count in fitting)
            return
    for count in (budget // 2, budget):
        points = from_unit_cube(laws, scattered(count, len(laws)), edges)
        yield points, np.full(len(points), 1 / len(points))


def converge(integral: Callable[[Array, Array], Array], rules: Iterable[Rule], tolerance: float) -> tuple[Array, float]:
    """Apply finer rules until two agree. Returns the last value and its relative distance from the one before."""
    value, change = None, math.inf
    for rule in rules:
        previous, value = value, np.asarray(integral(*rule))
        if not np.isfinite(value).all():
            return value, 0.0
        if previous is not None:
            change = float(np.abs(value - previous).max() / (np.abs(value).max() or 1.0))
            if change <= tolerance:
                break
    assert value is not None
    return value, change
