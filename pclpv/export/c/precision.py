"""Single precision against double, each in closed loop with the linear plant at some frozen points."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.rules import spanning
from pclpv.export.check import delicate_points
from pclpv.export.machine import Machine
from pclpv.export.recipe import Recipe
from pclpv.model.scheduled import times
from pclpv.simulation.timeline import timeline_of

_MOST_SAMPLES = 4000
_LEAST_SAMPLES = 200
_SPREAD = 8  # points
_GAIN_PERIOD = 0.05  # of the fastest pole's time constant, for a gain that was given no period
_MATTERS = 1e-3  # of how far an input moves in the run
_DIVERGED = 1e6  # times the start


@dataclass(frozen=True)
class PrecisionLoss:
    """The largest difference in an input, as a `share` of how far that input moves from the trim in the same run."""

    share: float
    input: str
    point: Array
    samples: int

    @property
    def matters(self) -> bool:
        return not self.share <= _MATTERS


@np.errstate(all="ignore")
def precision_loss(recipe: Recipe) -> PrecisionLoss:
    trial = _Trial(recipe)
    exact = trial.inputs(np.float64)
    rounded = trial.inputs(np.float32, len(exact))
    moved = np.abs(exact - trial.u0).max(axis=0)
    moved = np.maximum(moved, _MATTERS * moved.max(axis=0))  # an input may be idle at one point
    shares = np.nan_to_num(np.abs(rounded - exact).max(axis=0) / np.where(moved > 0, moved, np.inf), nan=np.inf)
    point, entry = np.unravel_index(shares.argmax(), shares.shape)
    return PrecisionLoss(float(shares.max()), recipe.spec.inputs[entry], trial.points[point], len(exact))


class _Trial:
    """A run from the spec's first start, with its references. One that is too long has them played faster."""

    def __init__(self, recipe: Recipe) -> None:
        spec, step, options = recipe.spec, recipe.step, recipe.spec.simulate
        self.recipe, self.points = recipe, np.vstack([spanning(spec.low, spec.high, _SPREAD), _most_rounded(recipe)])
        self.u0, self._y0, r0 = (each(self.points)[:, :, 0] for each in (step.u0, step.y0, step.r0))
        loops = step.controller.closed_loop(self.points)
        period = step.period or _GAIN_PERIOD / (step.controller.time.highest_frequency(loops).max() or 1.0)
        self._samples = int(np.clip(options.duration / period, _LEAST_SAMPLES, _MOST_SAMPLES))
        t = np.linspace(0, options.duration, self._samples)
        self._references = np.stack([options.reference_at(t, resting) for resting in r0], axis=1)
        self._start = options.x0[0] - step.x0(spec.means[None])[0, :, 0]
        if not self._start.any() and (self._references == r0).all():
            self._start = np.ones(len(spec.states))
        self._sensors = step.designed.sensors(self.points)
        self._transition = timeline_of(spec).over_period(spec.physical.at(self.points), period)

    def inputs(self, real: type, samples: int | None = None) -> Array:
        """u as (samples, points, inputs). Without a count, the run ends early if it diverges."""
        machine, x = Machine(self.recipe, self.points, real), np.tile(self._start, (len(self.points), 1))
        inputs, late = [self.u0] * self.recipe.spec.design.delay, self.recipe.spec.design.delay
        bound = _DIVERGED * max(np.abs(self._start).max(), np.abs(self._references).max(initial=0.0))
        for k, reference in enumerate(self._references[:samples]):
            inputs.append(machine.step(self._y0 + times(self._sensors, x), reference))
            x = times(self._transition, np.hstack([x, inputs[k] - self.u0]))
            if samples is None and not np.abs(x).max() < bound:
                break
        return np.array(inputs[late:], float)


def _most_rounded(recipe: Recipe) -> Array:
    """For each of the design's matrices, the point at which single precision changes it most."""
    points = delicate_points(recipe).astype(np.float32)
    rounded, exact = recipe.schedule(points), recipe.schedule(points.astype(float))
    errors = (np.abs(rounded[name] - exact[name]).max(axis=(1, 2)) for name in exact)
    return points[[int(np.nan_to_num(each, nan=np.inf).argmax()) for each in errors]].astype(float)
