"""How a tracked value follows the last step of its reference."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.steps import RISE_FROM, RISE_TO

_ACCURACY = 1e-9  # of a run, relative to its values and its duration


@dataclass(frozen=True)
class StepFigures:
    """The figures of a step, by their JSON keys. One that the run does not show is None."""

    rise_time: float | None = None
    overshoot: float | None = None  # in per cent of the step
    steady_error: float | None = None  # the reference less the value, at the end


def step_figures(t: Array, value: Array, reference: Array, disturbance: Array) -> StepFigures:
    """The figures of the last step. A constant reference is a step at t = 0; one that is still changing is none."""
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
    if share.max() < RISE_TO:
        return StepFigures(None, 0.0, error)
    (first, low), (last, high) = (_crossing(t, share, level) for level in (RISE_FROM, RISE_TO))
    # What a disturbance does, if it was still during the rise and changes later, is no overshoot.
    changed = np.flatnonzero((disturbance != disturbance[first]).any(axis=1)[first:]) + first
    ends = changed[0] if len(changed) and changed[0] > last else len(t)
    excess = float(share[:ends].max()) - 1
    return StepFigures(high - low, 100 * excess if excess * abs(height) > dust else 0.0, error)


def _crossing(t: Array, values: Array, level: float) -> tuple[int, float]:
    """The first row at which the values have reached the level, and the time at which they did."""
    k = int(np.argmax(values >= level))
    return k, float(np.interp(level, values[k - 1 : k + 1], t[k - 1 : k + 1]))
