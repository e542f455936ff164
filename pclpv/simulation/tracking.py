"""How a tracked value follows the last step of its reference."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array

_RISE = (0.1, 0.9)
_ACCURACY = 1e-9  # of a run, relative to its values and its duration


@dataclass(frozen=True)
class StepFigures:
    """The fields are the JSON keys. A figure that the run does not show is None."""

    rise_time: float | None = None
    overshoot: float | None = None  # in per cent of the step
    steady_error: float | None = None  # the reference less the value, at the end


def step_figures(t: Array, value: Array, reference: Array, disturbance: Array) -> StepFigures:
    """A reference that never changes is a step at t = 0. One that is still changing at the end is none."""
    distinct = np.append(np.diff(t) > _ACCURACY * t[-1], True)  # a sample has two instants at one time
    t, value, reference, disturbance = t[distinct], value[distinct], reference[distinct], disturbance[distinct]
    dust, error = _ACCURACY * np.abs(value).max(), float(reference[-1] - value[-1])
    error = error if abs(error) > dust else 0.0
    changes = np.flatnonzero(np.diff(reference))
    begins = changes[np.diff(changes, prepend=-2) > 1][-1] if len(changes) else 0
    height = reference[-1] - value[begins]
    if reference[-1] != reference[-2] or abs(height) <= dust:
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
    excess = float(share[:ends].max()) - 1
    return StepFigures(float(high - low), 100 * excess if excess * abs(height) > dust else 0.0, error)
