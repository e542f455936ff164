"""A closed loop in variables in which it is linear. The conditions are written for these, whatever the controller."""

from dataclasses import dataclass, replace

import numpy as np

from pclpv.controllers.observer import observer_on
from pclpv.lmi.affine import Affine, Rows, Symbols, block
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices


@dataclass(frozen=True)
class Loop:
    """A closed loop as the products A Y, C Y and K Y with its certificate Y.

    It is x' = A x + Bw w, z = C x + Dw w and u = K x + Kw w.

    `sides` names the coordinates of the states, and how many each has. On the observer's side time runs backwards.
    """

    Y: Affine
    AY: Affine
    Bw: Affine
    CY: Affine
    Dw: Affine
    KY: Affine
    sides: Rows
    moving: Affine  # the matrix whose rate of change enters the conditions
    Kw: Affine | None = None

    @property
    def symbols(self) -> Symbols:
        return Symbols(len(self.Y.constant))

    def rows(self, kind: str) -> Rows:
        """The states' rows of a `state` block such as Y, or of a `flow` block such as A Y."""
        return tuple((f"{side} {kind}", size) for side, size in self.sides)


def state_feedback(plant: Matrices) -> Loop:
    """The loop of a state feedback, in Y and W = K Y."""
    return _one_side(plant, "Y", "W", "plant", 1.0)


def observer(plant: Matrices) -> Loop:
    """State feedback for the transposed plant, in X and L, where X⁻¹ Lᵀ is the observer's gain."""
    return _one_side(transposed(plant), "X", "L", "observer", -1.0)


def transposed(plant: Matrices) -> Matrices:
    """The plant whose state feedback is this one's observer."""
    A, B, Bw, C, D, Dw = (M.mT for M in (plant.A, plant.Cy, plant.C, plant.Bw, plant.Dyw, plant.Dw))
    return Matrices(A, B, Bw, C, D, Dw, np.zeros_like(plant.Cy))


def _one_side(plant: Matrices, certificate: str, gain: str, side: str, direction: float) -> Loop:
    features, n, m = plant.B.shape
    symbols = Symbols(features)
    Y, W = symbols.unknown(certificate, n, n), symbols.unknown(gain, m, n)
    AY, CY = Affine(plant.A) @ Y, Affine(plant.C) @ Y
    if plant.B.any():  # otherwise there is no gain to design
        AY, CY = AY + Affine(plant.B) @ W, CY + Affine(plant.D) @ W
    return Loop(Y, AY, Affine(plant.Bw), CY, Affine(plant.Dw), W, ((side, n),), direction * Y)


def _strictly_proper(plant: Matrices) -> Loop:
    """Plant and controller together, in the variables of Scherer, Gahinet and Chilali (1997), with Dk = 0."""
    control, filtering = state_feedback(plant), observer(plant)
    n, symbols = control.Y.shape[0], control.symbols
    I = symbols.identity(n, 1.0)
    # fmt: off
    return Loop(
        Y=block([[control.Y, I],
                 [I,         filtering.Y]]),
        AY=block([[control.AY,                    Affine(plant.A)],
                  [symbols.unknown("Ahat", n, n), filtering.AY.T]]),
        Bw=block([[control.Bw], [filtering.CY.T]]),
        CY=block([[control.CY, Affine(plant.C)]]),
        Dw=control.Dw,
        KY=block([[control.KY, symbols.known(np.zeros(control.KY.shape))]]),
        sides=control.sides + filtering.sides,
        moving=block([[control.moving, None],
                      [None,           filtering.moving]]),
    )
    # fmt: on


def output_feedback(plant: Matrices, time: Clock) -> Loop:
    """Plant and controller together, with Dk = D̂ on any sensors that may act directly.

    On a clock, Â is the unknown less Aᵀ. That cancels the plant's own A in the block that couples the two sides, as a
    polynomial could not.
    """
    loop, A = _strictly_proper(plant), Affine(time.kept * plant.A)
    n, m = plant.B.shape[1:]
    first, second = np.split(np.eye(2 * n), 2)
    loop = replace(loop, AY=loop.AY - A.T.between(second.T, first))
    chosen = observer_on(time).direct_sensors(plant)
    if not len(chosen):
        return loop
    direct, inputs = loop.symbols.unknown("Dhat", m, len(chosen)), np.eye(m)
    KY, Kw = direct.between(inputs, chosen @ plant.Cy[0] @ second), direct.between(inputs, chosen @ plant.Dyw[0])
    B, D = Affine(first.T @ plant.B), Affine(plant.D)
    AY, Bw, CY, Dw = loop.AY + B @ KY, loop.Bw + B @ Kw, loop.CY + D @ KY, loop.Dw + D @ Kw
    return replace(loop, AY=AY, Bw=Bw, CY=CY, Dw=Dw, KY=loop.KY + KY, Kw=Kw)
