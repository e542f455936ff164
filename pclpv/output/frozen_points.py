"""The points and frequencies at which plots show the frozen loops."""

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.rules import scattered
from pclpv.spec import Spec

_LOOPS, _FREQUENCIES = 9, 240


def spread_points(spec: Spec) -> Array:
    """About nine points that span the range."""
    d = len(spec.parameters)
    if d <= 2:
        return grid(list(np.linspace(spec.low, spec.high, _LOOPS if d == 1 else 3).T))
    return np.vstack([spec.low, spec.high, spec.low + scattered(_LOOPS - 2, d) * (spec.high - spec.low)])


def at_points(spec: Spec, count: int) -> str:
    """The end of a title, which says how many loops are drawn."""
    return f" at {count} frozen points" if spec.parameters else ""


def frequency_axis(poles: Array, step: float) -> Array:
    """Frequencies to a decade past the poles, or to Nyquist's, with the poles' own so that no resonance is missed."""
    top = np.pi / step if step else 10 * poles.max()
    bottom = min(poles.min(), top / 10) / 10
    return np.union1d(np.geomspace(bottom, top, _FREQUENCIES), poles[poles < top])
