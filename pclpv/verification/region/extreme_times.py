"""When a schedule of the state and of time is at its most extreme. Random times would miss a short gust."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression

# Times are tried evenly, and ever closer towards the start, so that a longer run hides nothing early.
_EVEN, _EARLY = 50_001, 20_000


def extreme_times(schedule: Expression, states: Array, duration: float) -> Array:
    """The shares of the duration at which the schedule or its slope is highest or lowest, at each of the states."""
    if states.shape[1] not in schedule.variables:
        return np.zeros(0)
    shares = np.union1d(np.linspace(0, 1, _EVEN), np.geomspace(1e-7, 1, _EARLY))
    arguments, found = np.zeros((len(shares), states.shape[1] + 1), order="F"), []
    arguments[:, -1] = duration * shares
    for x in states:
        arguments[:, :-1] = x
        values = np.nan_to_num(schedule.raw(arguments), nan=np.inf)
        for signal in (values, np.nan_to_num(np.diff(values) / np.diff(shares))):
            found += [signal.argmin(), signal.argmax()]
    return shares[np.unique(found)]
