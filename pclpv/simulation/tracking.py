"""How a tracked value follows the last step of its reference."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array

_RISE = (0.1, 0.9)
_NO_STEP = 1e-9  # of the values' size: the accuracy of a run


@dataclass(frozen=True)
class StepFigures:
    """The fields are the JSON keys. A figure that the run does not show is None."""

    rise_time: float | None = None
    overshoot: float | None = None  # in per cent of the step
    steady_error: float | None = None  # the reference less the value, at the end


def step_figures(t: Array, value: Array, reference: Array, disturbance: Array) -> StepFigures:
    """A reference that never changes is a step at t = 0. One that is still changing at the end is none."""
    error, moves = float(reference[-1] - value[-1]), np.diff(reference) != 0
    distinct = np.flatnonzero(np.diff(t) > 0)  # a sample has two instants at one time
    changes = np.flatnonzero(moves[distinct])
    begins = distinct[changes[np.diff(changes, prepend=-2) > 1][-1]] if len(changes) else 0
    height = reference[-1] - value[begins]
    if moves[distinct[-1]] or abs(height) <= _NO_STEP * np.abs(value).max():
        return StepFigures(steady_error=error)
    t, share, disturbance = t[begins:], (value[begins:] - value[begins]) / height, disturbance[begins:]
    if share.max() < _RISE[1]:
        return StepFigures(None, 0.0, error)
    first, last = (int(np.argmax(share >= level)) for level in _RISE)
    low, high = (
        np.interp(level, share[k - 1 : k + 1], t[k - 1 : k + 1]) for level, k in zip(_RISE, (first, last), strict=True)
    )
    # What a disturbance does, if it was still during the rise and changes later, is no overshoot.
    changed = np.flatnonzero((disturbance != disturbance[first]).any(axis=1)[first:]) + first
    ends = changed[0] if len(changed) and changed[0] > last else len(t)
    return StepFigures(float(high - low), 100 * max(0.0, float(share[:ends].max()) - 1), error)
