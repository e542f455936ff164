"""Every design condition, written once. Synthesis imposes these, and verification proves the same ones.

Each function returns M for the condition M + Mᵀ ⪯ 0, so a diagonal block appears at half its textbook size.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pclpv.base.arrays import Array
from pclpv.lmi.affine import Affine, Condition, Symbols, block
from pclpv.model.plant import Matrices


@dataclass(frozen=True)
class Goal:
    """What Y and W must achieve."""

    alpha: float
    rate_corners: Array = field(default_factory=lambda: np.zeros((1, 0)))
    offset: Array | None = None  # added to L, as X0 is
    gamma: float | str | None = None  # a bound on the L2 gain, or the name of the unknown for it
    damping: float | None = None
    frequency: float | None = None


class Loop:
    """The closed loop in the variables Y and W = K Y."""

    def __init__(self, plant: Matrices) -> None:
        features, self.n, m = plant.B.shape
        self.symbols = Symbols(features)
        self.Y, W = self.symbols.unknown("Y", self.n, self.n), self.symbols.unknown("W", m, self.n)
        self.AY, self.CY = Affine(plant.A) @ self.Y, Affine(plant.C) @ self.Y
        if plant.B.any():  # otherwise there is no gain to design
            self.AY, self.CY = self.AY + Affine(plant.B) @ W, self.CY + Affine(plant.D) @ W
        self.Bw, self.Dw = Affine(plant.Bw), Affine(plant.Dw)

    def Y_dot(self, rates: Array) -> Affine:
        return float(rates.any()) * self.symbols.unknown("Y", self.n, self.n, tuple(rates))


def decay(loop: Loop, Y_dot: Affine, alpha: float, offset: Array | None) -> Affine:
    """L + X0 ⪯ 0, which gives V' ≤ −αV."""
    X0 = loop.symbols.known(np.zeros((loop.n, loop.n)) if offset is None else offset)
    return loop.AY + (alpha * loop.Y - Y_dot + X0) / 2


def l2_gain(loop: Loop, Y_dot: Affine, gamma: float | str) -> Affine:
    """The bounded real lemma: ‖z‖₂ ≤ γ ‖w‖₂."""
    gamma_z, gamma_w = (loop.symbols.identity(size, gamma) for size in loop.Dw.constant.shape[1:])
    # fmt: off
    return block([[loop.AY - Y_dot / 2, loop.Bw,      None],
                  [None,                -gamma_w / 2, None],
                  [loop.CY,             loop.Dw,      -gamma_z / 2]])
    # fmt: on


def damping(loop: Loop, zeta: float) -> Affine:
    """Frozen poles in the sector of damping ratio ζ or more."""
    sine = math.sqrt(1 - zeta**2)
    # fmt: off
    return block([[sine * loop.AY,  zeta * loop.AY],
                  [-zeta * loop.AY, sine * loop.AY]])
    # fmt: on


def frequency(loop: Loop, radius: float) -> Affine:
    """Frozen poles in the disc of this radius."""
    # fmt: off
    return block([[-loop.Y / 2,      None],
                  [loop.AY / radius, -loop.Y / 2]])
    # fmt: on


def effort(n: int, m: int) -> Condition:
    """Z ⪰ W Y⁻¹ Wᵀ."""
    unknown = Symbols(1).unknown
    Y, W, Z = unknown("Y", n, n), unknown("W", m, n), unknown("Z", m, m)
    # fmt: off
    return Condition("effort", -block([[Z / 2, W],
                                       [None,  Y / 2]]))
    # fmt: on


def conditions(plant: Matrices, goal: Goal) -> list[Condition]:
    """All that the goal asks for. The first is Y ⪰ 0."""
    loop = Loop(plant)
    found = [Condition("positive", -loop.Y / 2)]
    for corner, rates in enumerate(goal.rate_corners):
        if goal.gamma is None or goal.alpha > 0:  # the L2 condition contains the one for α = 0
            found.append(Condition("decay", decay(loop, loop.Y_dot(rates), goal.alpha, goal.offset), corner))
        if goal.gamma is not None:
            found.append(Condition("l2", l2_gain(loop, loop.Y_dot(rates), goal.gamma), corner))
    if goal.damping:
        found.append(Condition("damping", damping(loop, goal.damping)))
    if goal.frequency:
        found.append(Condition("frequency", frequency(loop, goal.frequency)))
    return found
