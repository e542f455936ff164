"""What most engineers do: Riccati gains on an even grid, interpolated linearly."""

from itertools import product

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.controllers.feedback import Feedback
from pclpv.functions.expression import hat
from pclpv.functions.features import Feature, Features
from pclpv.results.design import Design, design_of, one_thread
from pclpv.spec import Spec
from pclpv.synthesis.outcomes import Log
from pclpv.synthesis.pipeline import settle

_MOST_POINTS = 250  # each is a term of the plant that every box of the proof must bound


def scheduled_lqr(spec: Spec) -> Design:
    """The judge's verdict on that schedule, for the spec's own goal."""
    objective = "cost" if spec.design.objective == "expected-cost" else spec.design.objective
    problem, log = spec.with_design(objective=objective, cover=False), Log()
    with one_thread():
        return design_of(settle(problem, _schedule(spec), log), log)


def _schedule(spec: Spec) -> Feedback:
    measured = [k for k, parameter in enumerate(spec.parameters) if parameter.measured]
    _require_applicable(spec, spec.compare.grid ** len(measured))
    axes = {k: np.linspace(spec.low[k], spec.high[k], spec.compare.grid) for k in measured}
    gains = _riccati_gains(spec, grid([axes.get(k, spec.means[k : k + 1]) for k in range(len(spec.parameters))]))
    corners = product(*([hat(k, knots, peak) for peak in range(len(knots))] for k, knots in axes.items()))
    weights = [Feature((0,) * len(spec.parameters), corner) for corner in corners] if measured else []
    features = Features([Feature((0,) * len(spec.parameters)), *weights], spec.low, spec.high)
    return Feedback.of_gain(features, np.concatenate([0 * gains[:1], gains]) if weights else gains)


def _require_applicable(spec: Spec, points: int) -> None:
    if not spec.plant.measures_state:
        raise spec.place("measurements").error(
            "LQR feeds back the whole state, which is not measured", "Give an observer of your own as Ak, Bk and Ck."
        )
    if not spec.plant.has_inputs:
        raise spec.place("B").error("no input acts, so there is no gain to design", "Give B.")
    if points > _MOST_POINTS:
        raise spec.place("compare.grid").error(
            f"the grid has {points:,} points, and the limit is {_MOST_POINTS}", "Lower it, or measure fewer parameters."
        )


def _riccati_gains(spec: Spec, points: Array) -> Array:
    """LQR gains for the decay rate that is asked. They ignore a delay, as a given gain has no past inputs."""
    system = spec.with_design(delay=0).system
    at, growth = system.plant.at(points), system.time.hastening(system.alpha)[0]
    with np.errstate(all="ignore"):
        A, B = system.time.hastened(at.A, system.alpha), growth * at.B
        gains = system.time.optimal_gain(A, B, system.Q, system.R, system.N)[1]
    for point in points[~np.isfinite(gains).all(axis=(1, 2))]:
        raise spec.place("compare.grid").error(
            "the Riccati equation has no stabilising solution" + (f" at {spec.describe(point)}" if len(point) else ""),
            "Check that the inputs reach every slow mode there, and that Q weighs it.",
        )
    return gains
