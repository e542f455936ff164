"""The least value of a function that grows away from the origin, and may be infinite wherever nothing is wrong.

Such a function is mostly least at the edge of a region, where it has no slope to follow. So each ray is searched along
its length, and the best rays are bred.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.verification.region.limits import FAR

_RAYS, _PARENTS = 96, 8
_EVERY_SCALE = np.geomspace(1 / FAR, FAR, 73)
_AROUND_PARENT = np.geomspace(1 / 4, 4, 9)
_ZOOMS, _ZOOM = 5, np.array([-2, -1, 1, 2]) / 3  # each leaves a third of the step, which ends near 0.1 %
# Of a child from its parent, and the most is 1. All sizes are tried at once, so none has to be adapted.
_LEAST_SPREAD = 0.01
_AT_ORIGIN = FAR**-2
_NEAREST = 1 / 8  # of the level's root; nearer the origin all directions are alike, and nothing is learnt
_WORTHWHILE, _PATIENCE, _MOST_GENERATIONS = 2e-3, 3, 40

Level = Callable[[Array, Array], Array]  # of points, and of shares in [0, 1] that stay the same along a ray


@dataclass(frozen=True)
class Rays:
    """Rays from the origin, with the least level found on each and its radius, the lowest first."""

    directions: Array
    shares: Array
    radii: Array
    levels: Array


def lowest(level: Level, dimension: int, shares: int, likely: Array) -> tuple[float, Array, Array]:
    """The least level found, with its point and its shares. It is 0 if trouble reaches the origin.

    Half of the first rays take their last share from `likely`, if that has any.
    """
    rng = np.random.default_rng(0)
    directions, at = rng.normal(size=(2 * _RAYS, dimension)), rng.uniform(-0.2, 1.2, (2 * _RAYS, shares))
    if len(likely):
        at[:_RAYS, -1] = np.resize(likely, _RAYS)
    rays, history = _searched(level, directions, at, np.ones(2 * _RAYS), _EVERY_SCALE, rng), []
    for _ in range(_MOST_GENERATIONS):
        history.append(float(rays.levels[0]))
        has_settled = len(history) > _PATIENCE and history[-1] > (1 - _WORTHWHILE) * history[-1 - _PATIENCE]
        if has_settled or not _AT_ORIGIN < history[-1] < np.inf:
            break
        rays = _searched(level, *_children(rays, rng), _AROUND_PARENT, rng)
    least = float(rays.levels[0])
    return least * (least > _AT_ORIGIN), rays.radii[0] * rays.directions[0], rays.shares[0]


def _children(rays: Rays, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The next generation of rays.

    Half come from the best few, and half from the mean of the best, which is what gains in many dimensions.
    """
    genes, dimension = np.hstack([rays.directions, rays.shares]), rays.directions.shape[1]
    good = np.flatnonzero(np.isfinite(rays.levels))[: _RAYS // 4]
    alike = good[rays.directions[good] @ rays.directions[0] > 0]
    parents = np.resize(good[:_PARENTS], _RAYS)
    spreads = _LEAST_SPREAD ** rng.random((_RAYS, 1)) / np.sqrt(genes.shape[1])
    children = genes[parents] + spreads * rng.normal(size=(_RAYS, genes.shape[1]))
    width = max(float(genes[alike].std(axis=0).mean()), _LEAST_SPREAD)
    children[_RAYS // 2 :] = genes[alike].mean(axis=0) + width * rng.normal(size=(_RAYS // 2, genes.shape[1]))
    parents[_RAYS // 2 :] = 0
    keeps = rng.random(_RAYS) < 0.5  # the last share may sit on a peak that any step would leave
    children[keeps, -1] = genes[parents[keeps], -1]
    children[0], children[1], children[2] = genes[0], genes[0], genes[alike].mean(axis=0)
    children[1, :dimension] *= -1  # limits are often nearly symmetric
    radii = np.maximum(rays.radii[parents], _NEAREST * np.sqrt(rays.levels[0]) * (np.arange(_RAYS) > 0))
    return children[:, :dimension], children[:, dimension:], radii


def _searched(
    level: Level, directions: Array, shares: Array, centres: Array, multiples: Array, rng: np.random.Generator
) -> Rays:
    """The rays, each searched along its whole length, since a level may fall again beyond the first trouble."""
    directions, shares = directions / np.linalg.norm(directions, axis=1, keepdims=True), shares.clip(0, 1)
    each, step = np.arange(len(directions)), multiples[1] / multiples[0]

    def along(radii: Array) -> Array:
        points = (radii[:, :, None] * directions[:, None]).reshape(radii.size, -1)
        return level(points, shares.repeat(radii.shape[1], axis=0)).reshape(radii.shape)

    offsets = step ** (rng.uniform(-1, 0, len(each)) * (each > 0))  # a thin band of trouble cannot slip past all rays
    radii = np.outer(centres * offsets, multiples)
    levels = along(radii)
    for zoom in range(_ZOOMS if np.isfinite(levels).any() else 0):
        radius, least = radii[each, levels.argmin(axis=1)], levels.min(axis=1)
        nearby = np.outer(radius, step ** (_ZOOM / 3**zoom))
        radii, levels = np.column_stack([radius, nearby]), np.column_stack([least, along(nearby)])
    order = np.argsort(levels.min(axis=1), kind="stable")
    return Rays(directions[order], shares[order], radii[each, levels.argmin(axis=1)][order], levels.min(axis=1)[order])
