"""The design conditions, each written once; a region of the poles brings its own.

Synthesis imposes these, and verification proves the same ones.
Each is given as M for M + Mᵀ ⪯ 0, so a diagonal block appears at half its textbook size.

In discrete time the plant comes as x⁺ = x + step · (A x + B u + Bw w). The textbook's conditions are then congruent to
those of continuous time with one more row, which fades with the step. So short steps cost no digits.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.observer import observer_on
from pclpv.lmi import loops
from pclpv.lmi.affine import Affine, Condition, Rows, block, rate_of, trace
from pclpv.lmi.loops import Loop
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices

Level = float | str  # a number, or the name of the unknown for it


class PoleRegion(Protocol):
    """A requirement that one condition on the frozen loop shows."""

    def condition(self, loop: Loop, time: Clock) -> Condition: ...

    def tightened(self, share: float) -> "PoleRegion": ...


@dataclass(frozen=True)
class Goal:
    """What the loop must achieve."""

    alpha: float = 0.0
    rate_corners: Array = field(default_factory=lambda: np.zeros((1, 0)))
    offset: Array | None = None  # added to L, as X0 is
    gamma: Level | None = None  # a bound on the L2 gain
    regions: tuple[PoleRegion, ...] = ()
    time: Clock = Clock()
    variance: Level | None = None  # a bound on the square of the H2 norm
    noise: float | None = None  # the intensity of white noise w, whose covariance Y must bound at the rate alpha

    @property
    def is_one_inequality(self) -> bool:
        """Whether one inequality on the flow, at each corner of the rates, says everything."""
        has_norm = self.gamma is not None or self.variance is not None
        return not (self.regions or has_norm and self.alpha > 0)

    @property
    def needs_A_hat(self) -> bool:
        """Whether output feedback keeps Â as an unknown. Otherwise a formula gives it, and the two sides part."""
        return observer_on(self.time).keeps_A_hat or not self.is_one_inequality


def _with_square(half: Affine, rows: Rows, weight: float, column: Affine, M: Affine, own: Rows) -> tuple[Affine, Rows]:
    """A matrix and its rows with weight · column M⁻¹ columnᵀ added, by a Schur complement. M has the rows `own`."""
    if not weight:
        return half, rows
    # fmt: off
    return block([[half, math.sqrt(weight) * column],
                  [None, -M / 2]]), rows + own
    # fmt: on


def _stepped(name: str, half: Affine, rows: Rows, loop: Loop, step: float, column: Affine) -> Condition:
    """The condition with step · column Y⁻¹ columnᵀ added."""
    return Condition.of(name, *_with_square(half, rows, step, column, loop.Y, loop.rows("state")))


def _with_direct_noise(name: str, half: Affine, rows: Rows, loop: Loop, variance: float, D: Affine | None) -> Condition:
    """The condition with variance · D Dᵀ added to its first block, where noise passes straight through D."""
    if D is None or not (D.constant.any() or D.terms):
        return Condition.of(name, half, rows)
    noises = D.shape[1]
    column, identity = block([[D], [_zero(loop, noises).T]]), loop.symbols.identity(noises, 1.0)
    return Condition.of(name, *_with_square(half, rows, variance, column, identity, (("noise", noises),)))


def _zero(loop: Loop, rows: int) -> Affine:
    return loop.symbols.known(np.zeros((rows, loop.Y.shape[1])))


def _hastened(loop: Loop, time: Clock, alpha: float) -> Affine:
    """A Y for the loop that is stable exactly if this one decays at the rate alpha."""
    growth, shift = time.hastening(alpha)
    return growth * loop.AY + shift * loop.Y


def positive(loop: Loop) -> Condition:
    return Condition.of("positive", -loop.Y / 2, loop.rows("state"))


def decay(loop: Loop, Y_dot: Affine, goal: Goal) -> Condition:
    """L + X0 ⪯ 0, which gives V' ≤ −αV."""
    AY = _hastened(loop, goal.time, goal.alpha)
    X0 = _zero(loop, loop.Y.shape[0]) if goal.offset is None else loop.symbols.known(goal.offset)
    return _stepped("decay", AY + (X0 - Y_dot) / 2, loop.rows("flow"), loop, goal.time.step, AY)


def l2_gain(loop: Loop, Y_dot: Affine, gamma: Level, step: float) -> Condition:
    """The bounded real lemma: ‖z‖₂ ≤ γ ‖w‖₂."""
    outputs, disturbances = loop.Dw.shape
    gamma_z, gamma_w = (loop.symbols.identity(size, gamma) for size in (outputs, disturbances))
    # fmt: off
    half = block([[loop.AY - Y_dot / 2, loop.Bw,      None],
                  [None,                -gamma_w / 2, None],
                  [loop.CY,             loop.Dw,      -gamma_z / 2]])
    # fmt: on
    column = block([[loop.AY], [_zero(loop, disturbances)], [loop.CY]])
    return _stepped("l2", half, (*loop.rows("flow"), ("port", disturbances + outputs)), loop, step, column)


def covariance(
    loop: Loop, Y_dot: Affine, time: Clock, alpha: float, intensity: float, offset: Array | None = None
) -> Condition:
    """L + intensity · Bw Bwᵀ + offset ⪯ 0: Y bounds the covariance of the state under white noise."""
    AY, disturbances = _hastened(loop, time, alpha), loop.Bw.shape[1]
    intensity *= time.hastening(alpha)[0] ** 2  # noise takes one step to reach the state, and grows in that step too
    flow = AY - Y_dot / 2 if offset is None else AY + (loop.symbols.known(offset) - Y_dot) / 2
    # fmt: off
    half = block([[flow, math.sqrt(intensity) * loop.Bw],
                  [None, -loop.symbols.identity(disturbances, 1.0) / 2]])
    # fmt: on
    column = block([[AY], [_zero(loop, disturbances)]])
    return _stepped("covariance", half, (*loop.rows("flow"), ("noise", disturbances)), loop, time.step, column)


def output_variance(loop: Loop, variance: Level, time: Clock) -> list[Condition]:
    """Z bounds the covariance of z, and tr Z ≤ variance."""
    outputs = loop.Dw.shape[0]
    Z, identity = loop.symbols.unknown("Z", outputs, outputs), loop.symbols.identity
    CY, rows = math.sqrt(time.noise_unit) * loop.CY, (("port", outputs), *loop.rows("state"))
    # fmt: off
    half = block([[-Z / 2, CY],
                  [None,   -loop.Y / 2]])
    # fmt: on
    total = Condition.of("variance", (trace(Z) - identity(1, variance)) / 2, (("port", 1),))
    return [_with_direct_noise("output", half, rows, loop, time.noise_unit * time.sample_variance, loop.Dw), total]


def start_inside(loop: Loop, start: Array, reach: Level, key: int) -> Condition:
    """reach · x xᵀ ⪯ Y: the start x lies in the level set xᵀY⁻¹x ≤ 1/reach."""
    outer = loop.symbols.identity(1, reach).between(start[:, None], start[None])
    return Condition.of("start", (outer - loop.Y) / 2, (("", len(start)),), key)


def within_slab(loop: Loop, row: Array, is_input: bool, level: Level, key: int) -> Condition:
    """|row · x| ≤ 1, or |row · u| ≤ 1, on the level set xᵀY⁻¹x ≤ 1/level."""
    n = loop.Y.shape[0]
    signal = (loop.KY if is_input else loop.Y).between(row, np.eye(n))
    # fmt: off
    return Condition.of("limit", -block([[loop.symbols.identity(1, level) / 2, signal],
                                         [None,                                loop.Y / 2]]), (("", n + 1),), key)
    # fmt: on


def effort(loop: Loop, time: Clock) -> Condition:
    """effort ⪰ K Y Kᵀ + Kw Kwᵀ / step, which is the covariance of u."""
    inputs = loop.KY.shape[0]
    bound, rows = loop.symbols.unknown("effort", inputs, inputs), (("input", inputs), *loop.rows("state"))
    # fmt: off
    half = -block([[bound / 2, loop.KY],
                   [None,      loop.Y / 2]])
    # fmt: on
    return _with_direct_noise("effort", half, rows, loop, time.sample_variance, loop.Kw)


def _on_flow(loop: Loop, goal: Goal) -> list[Condition]:
    found = []
    for corner, rates in enumerate(goal.rate_corners):
        Y_dot, own = rate_of(loop.moving, rates), []
        if goal.gamma is not None:
            own.append(l2_gain(loop, Y_dot, goal.gamma, goal.time.step))
        if goal.variance is not None:
            own.append(covariance(loop, Y_dot, goal.time, 0.0, 1.0))
        if goal.noise is not None:
            own.append(covariance(loop, Y_dot, goal.time, goal.alpha, goal.noise, goal.offset))
        elif not own or goal.alpha > 0:  # the conditions for a norm contain the one for α = 0
            own.insert(0, decay(loop, Y_dot, goal))
        found += [replace(condition, key=corner) for condition in own]
    return found


def _on_flow_of_each_side(plant: Matrices, goal: Goal) -> list[Condition]:
    """The conditions of the feedback and of the observer, each of half the size, where Â cancels their coupling."""
    control, filtering = loops.state_feedback(plant), loops.observer(plant)
    if goal.gamma is None:  # the noise enters the observer's side through what, transposed, is its output
        filtering = replace(filtering, Bw=filtering.CY.T)
    own = [replace(each, name=f"observer {each.name}") for each in _on_flow(filtering, goal)]
    return _on_flow(control, goal) + own


def whole_loop(plant: Matrices, time: Clock) -> Loop:
    """The loop of a plant with sensors and its observer, or else of its state feedback."""
    return loops.output_feedback(plant, time) if plant.Cy.size else loops.state_feedback(plant)


def conditions(plant: Matrices, goal: Goal, side: Loop | None = None) -> list[Condition]:
    """All that the goal asks of the whole loop, or of one side of it. The first is Y ⪰ 0."""
    loop = side or whole_loop(plant, goal.time)
    splits = len(loop.sides) == 2 and not goal.needs_A_hat
    found = [positive(loop), *(_on_flow_of_each_side(plant, goal) if splits else _on_flow(loop, goal))]
    if goal.variance is not None:
        found += output_variance(loop, goal.variance, goal.time)
    return found + [region.condition(loop, goal.time) for region in goal.regions]
