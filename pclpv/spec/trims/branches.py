"""A branch of equilibria over a box of parameters, as a table."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.functions.continuation import Follower

_FIRST_STRIDE, _LEAST_STRIDE = 1 / 8, 1e-5  # shares of the way to a point
_ACCURACY = 2e-5  # of interpolation, as a share of each unknown's largest value
_DUST = 1e-6  # of an unknown's scale; a value that stays below it is judged by this
_MOST_POINTS = 5000
_MOST_KNOTS = 257  # on one axis


class BranchEnds(ArithmeticError):
    """The equilibria that were being followed go no further than `point`, where the unknowns are `values`."""

    def __init__(self, point: Array, values: Array) -> None:
        self.point, self.values = point, values


@dataclass(frozen=True)
class Branch:
    """Equilibria on a grid, as `values` (*grid, unknowns), with each unknown's largest error between knots."""

    axes: list[Array]
    values: Array
    errors: Array


def tabulate_branch(follower: Follower, low: Array, high: Array, at_centre: Array) -> Branch:
    """The branch through the solution at the centre. The coarsest axis is halved until interpolation is accurate."""
    axes = [np.linspace(a, b, 3) for a, b in zip(low, high, strict=True)]
    points = grid(axes)
    centres, starts = np.tile((low + high) / 2, (len(points), 1)), np.tile(at_centre, (len(points), 1))
    values = _followed(follower, centres, starts, points, _FIRST_STRIDE).reshape(*map(len, axes), -1)
    while True:
        halfway = [_halfway(follower, axes, values, k) for k in range(len(axes))]
        errors = np.array([_interpolation_errors(values, middles, k) for k, middles in enumerate(halfway)])
        sizes = np.maximum(np.abs(values).reshape(-1, len(at_centre)).max(axis=0), _DUST * follower.scale)
        shares = (errors / sizes).max(axis=1)
        k = int(shares.argmax())
        is_full = 2 * values[..., 0].size > _MOST_POINTS or len(axes[k]) >= _MOST_KNOTS
        if shares[k] < _ACCURACY or is_full:
            return Branch(axes, values, errors.sum(axis=0))
        values = np.insert(values, np.arange(1, len(axes[k])), halfway[k], axis=k)
        axes[k] = np.linspace(low[k], high[k], 2 * len(axes[k]) - 1)


def _followed(follower: Follower, origins: Array, starts: Array, targets: Array, longest: float) -> Array:
    values, done = follower.follow(origins, starts, targets, longest, _LEAST_STRIDE)
    if done[first := done.argmin()] < 1:
        raise BranchEnds(origins[first] + done[first] * (targets - origins)[first], values[first])
    return values


def _halfway(follower: Follower, axes: list[Array], values: Array, k: int) -> Array:
    """The solutions in the middle of each interval of one axis, each followed from the knot before it."""
    before, middles = list(axes), list(axes)
    before[k], middles[k] = axes[k][:-1], (axes[k][:-1] + axes[k][1:]) / 2
    starts = np.delete(values, -1, axis=k)
    found = _followed(follower, grid(before), starts.reshape(-1, values.shape[-1]), grid(middles), 1.0)
    return found.reshape(starts.shape)


def _interpolation_errors(values: Array, middles: Array, k: int) -> Array:
    interpolated = (np.delete(values, -1, axis=k) + np.delete(values, 0, axis=k)) / 2
    return np.abs(interpolated - middles).reshape(-1, values.shape[-1]).max(axis=0)
