"""The points and frequencies at which plots show the frozen loops."""

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.rules import spanning
from pclpv.model.clock import Clock
from pclpv.spec import Spec

_LOOPS, _FREQUENCIES = 9, 240


def spread_points(spec: Spec) -> Array:
    """About nine points that span the range."""
    d = len(spec.parameters)
    if d <= 2:
        return grid(list(np.linspace(spec.low, spec.high, _LOOPS if d == 1 else 3).T))
    return spanning(spec.low, spec.high, _LOOPS - 2)


def cut_along(k: int, values: Array, through: Array) -> Array:
    """The points that have these values of parameter k, and the others as in `through`."""
    return np.where(np.arange(through.shape[-1]) == k, values[:, None], through)


def at_points(spec: Spec, count: int) -> str:
    """The end of a title, which says how many loops are drawn."""
    return f" at {count} frozen points" if spec.parameters else ""


def frequency_axis(poles: Array, clock: Clock) -> Array:
    """Frequencies to a decade past the poles, or to Nyquist's, with the poles' own so that no resonance is missed."""
    top = float(clock.top_frequency(10 * poles.max()))
    bottom = min(poles.min(), top / 10) / 10
    return np.union1d(np.geomspace(bottom, top, _FREQUENCIES), poles[poles < top])
