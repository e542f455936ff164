"""Model-recovery anti-windup, for a stable plant that tracks with several inputs.

There, integrators that are merely held can leave the inputs in a corner of their limits for good. Instead, a copy of
the plant is driven by what the limits took from the command, and the controller reads the measurements less this
`shadow`. It so stays in the linear loop that was proved, and the plant rejoins that loop as the shadow decays.

With more inputs than tracked values, a `shift` moves what one input cannot give onto the others, in directions that
leave the tracked values alone at rest. The controller does not see that either.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.running.antiwindup import probes_of
from pclpv.functions.expression import Expression
from pclpv.functions.features import Features
from pclpv.functions.substitution import substituted
from pclpv.model.clock import Clock
from pclpv.model.discrete import in_rates
from pclpv.model.problem import Problem
from pclpv.model.scheduled import Scheduled, table
from pclpv.model.scheduled import constant as fixed

_SLOWEST_PLANT = 1e-3  # its decay over the loop's; a slower plant is as good as marginal
_SHIFT_PACE = 10.0  # over the loop's decay
_MOST_PER_SAMPLE = 0.5  # share of a state that a pace may take in one sample
_ILL_CONDITIONED = 1e10


@dataclass(frozen=True)
class Recovery:
    """The copy of the plant. `A` and `B` give the shadow's rate on the step's clock, and `sensors` its measurements.

    `settled` is the state at rest under an input, and `spare` projects an input onto those that change no tracked
    value at rest. Shadow and shift are handed back to the controller at the `pace`, while no input is clipped.
    """

    A: Scheduled
    B: Scheduled
    sensors: Scheduled
    settled: Scheduled
    spare: Scheduled | None
    pace: float
    shift_pace: float

    def shadow_rate(self, shadow: Scheduled, shift: Scheduled, withheld: Scheduled, is_free: Scheduled) -> Scheduled:
        """The shadow's rate. `withheld` is the applied input less the command; `is_free` is 1 if none is clipped."""
        transient = shadow if self.spare is None else shadow - self.settled @ shift
        handed_back = transient.by_entry("entrywise", np.full(shadow.shape, self.pace) @ is_free)
        return self.A @ shadow + self.B @ withheld - handed_back

    def shift_rate(self, shift: Scheduled, excess: Scheduled, is_needless: Scheduled) -> Scheduled:
        assert self.spare is not None
        handed_back = shift.by_entry("entrywise", np.full(shift.shape, self.pace) @ is_needless)
        return (self.spare @ excess).times(-self.shift_pace) - handed_back


def recovery_of(problem: Problem, decay: float, period: float, spans: Array | None) -> Recovery | None:
    """The recovery for a loop with this decay and inputs with these spans; None where held integrators do better."""
    plant, tracked = problem.physical, np.array([each.row for each in problem.tracked])
    if plant.m == 1 or not len(tracked):
        return None
    c, known = in_rates(plant, problem.clock.of_plant).coefficients, _Known(plant.features, problem)
    A, B, sensors = (table(known, M) for M in (c.A, c.B, np.eye(plant.n)[None] if plant.measures_state else c.Cy))
    points = probes_of(problem)
    if not problem.clock.of_plant.abscissa(A(points)).max() < -_SLOWEST_PLANT * decay:
        return None
    settled, spare = (A.inverse(is_definite=False) @ -B).named("settled"), None
    if plant.m > len(tracked):
        gain = (tracked @ settled).named("steady_gain")
        weighted = (np.eye(plant.m) if spans is None else np.diag(spans**2)) @ gain.T
        if not (np.linalg.cond(np.nan_to_num((gain @ weighted)(points))) < _ILL_CONDITIONED).all():
            return None
        spare = (-(weighted @ (gain @ weighted).inverse() @ gain) + np.eye(plant.m)).named("spare")
    held_for = period - problem.clock.of_plant.step  # 0 for a plant that steps with the controller
    mean = _mean_exponential(A.times(held_for)).named("hold")
    A, B = mean @ A, mean @ B
    if delay := problem.design.delay:  # the shadow then has the inputs that are on their way, the newest first
        x, *past = np.split(np.eye(plant.n + delay * plant.m), plant.n + plant.m * np.arange(delay))
        line = np.vstack(past)
        passed_on = line.T @ (np.eye(len(line), k=-plant.m) - np.eye(len(line))) @ line
        A, B = x.T @ (A @ x + B @ past[-1]) + passed_on / period, fixed(past[0].T / period)
        sensors, settled = sensors @ x, x.T @ settled + np.sum(past, axis=0).T
    fastest = _MOST_PER_SAMPLE * Clock.every(period).sampling_rate
    return Recovery(A, B, sensors, settled, spare, min(decay, fastest), min(_SHIFT_PACE * decay, fastest))


def _mean_exponential(Z: Scheduled) -> Scheduled:
    """(exp(Z) − I) Z⁻¹ from the Padé approximant of degrees 1 and 2, under which a stiff pole lands near 0."""
    I = np.eye(Z.shape[0])
    return (Z @ (Z.times(1 / 6) - 2 / 3 * I) + I).inverse(is_definite=False) @ (Z.times(-1 / 6) + I)


@dataclass(frozen=True)
class _Known:
    """A plant's features as a controller knows them: with the parameters that are not measured at their means."""

    features: Features
    problem: Problem

    def __call__(self, points: Array) -> Array:
        measured = np.array([each.measured for each in self.problem.parameters], bool)
        return self.features(np.where(measured, points, self.problem.means))

    def expressions(self) -> list[Expression]:
        hidden = {k: each.law.mean for k, each in enumerate(self.problem.parameters) if not each.measured}
        return [substituted(each, hidden) for each in self.features.expressions()]
