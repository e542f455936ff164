"""How likely a frozen loop is to be unstable or too slow, by random draws from the whole law."""

import math
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.chaos.rules import draw
from pclpv.requirements.poles import Decay, PoleBound
from pclpv.verification.frozen.poles import Poles, WorstPole

CONFIDENCE = 0.95
_DRAWS, _FEWER_DRAWS = 20_000, 2000  # the second where each is slow
_QUICK_STATES = 8
_NARROWEST = 50  # violations whose doubt is looked at first
_MOST_SETTLED = 4  # draws that are computed again in many digits


@dataclass(frozen=True)
class Probability:
    """An estimate and an upper bound at the confidence above; with no samples, the bound is certain."""

    estimate: float
    upper: float
    samples: int


def risks(poles: Poles, proved: bool) -> tuple[Probability, Probability]:
    """The probabilities, under the whole law, that the frozen loop is unstable and that it misses the decay rate."""
    problem = poles.problem
    if proved and problem.bounded:
        return Probability(0.0, 0.0, 0), Probability(0.0, 0.0, 0)
    from scipy.special import betaincinv  # a slow import that most designs never need

    count = _DRAWS if problem.plant.n <= _QUICK_STATES else _FEWER_DRAWS
    points = draw(problem.laws, count, problem.simulate.seed) if problem.parameters else np.empty((count, 0))
    if problem.plant.features.is_slow_at(points).sum() > _FEWER_DRAWS:
        count, points = _FEWER_DRAWS, points[:_FEWER_DRAWS]
    if proved:
        points = points[(points != poles.controller.held(points)).any(axis=1)]
    stable, fast = (Decay.at_rate(alpha).on_poles(problem.system.time) for alpha in (0.0, problem.design.alpha))
    values = poles.values(stable, points, problem.simulate.holds_gain) if len(points) else np.empty(0)

    def probability(limit: PoleBound) -> Probability:
        beyond = values > limit.bound
        likely, most = _violations(poles, limit, points[beyond], values[beyond])
        upper = float(betaincinv(most + 1, count - most, CONFIDENCE)) if most < count else 1.0  # Clopper-Pearson
        return Probability(likely / count, upper, count)

    unstable = probability(stable)
    return unstable, probability(fast) if problem.design.alpha else unstable


def _violations(poles: Poles, limit: PoleBound, points: Array, values: Array) -> tuple[float, int]:
    """How many of the points computed as past the limit probably violate it, and how many can at most."""
    hold, closest = poles.problem.simulate.holds_gain, np.argsort(values)
    # If the narrowest violations are beyond doubt, the others need not be asked.
    for chosen in (closest[:_NARROWEST], closest):
        doubts = poles.doubts(limit, points[chosen], hold) if len(chosen) else np.empty(0)
        unsure = chosen[np.isfinite(values[chosen]) & (values[chosen] - limit.bound <= doubts)]
        if not len(unsure):
            return len(points), len(points)
    unsure = unsure[(points[unsure] == poles.controller.held(points[unsure])).all(axis=1)]
    tried = unsure[:: len(unsure) // _MOST_SETTLED + 1]
    settled = [poles.settled(limit, WorstPole(points[k], values[k], math.inf, limit.bound)) for k in tried]
    cleared = sum(math.isfinite(each.doubt) and not each.violates for each in settled)
    return len(points) - len(unsure) * cleared / max(len(tried), 1), len(points) - cleared
