"""The first units of an output-feedback design, from frozen LQG designs."""

from dataclasses import replace

import numpy as np

from pclpv.base.arrays import Array, he, inverse, whitener
from pclpv.lmi import loops
from pclpv.model.clock import Clock, stage_weight
from pclpv.model.plant import Matrices
from pclpv.model.response import resonant_gain
from pclpv.synthesis import scaling, thresholds
from pclpv.synthesis.formulations.base import Measure
from pclpv.synthesis.scaling import Coordinates, Pilots, Weights
from pclpv.synthesis.structure import Structure


def with_unsure_commands(frozen: Matrices, time: Clock) -> Matrices:
    """Delayed plants with a little noise on each command, to take units from.

    The observer knows its own past commands exactly, so X would have no finite size for them.
    """
    pilots = scaling.pilot_designs(frozen, scaling.port_weights(frozen), time)
    variances = (pilots.plant.K**2).sum(axis=(0, 2)) / max(len(pilots.plant.K), 1)
    noise = frozen.B * np.sqrt(thresholds.UNSURE_COMMANDS * time.step * variances)
    added = ((0, 0), (0, 0), (0, len(variances)))
    Bw = np.concatenate([frozen.Bw, noise], axis=2)
    return replace(frozen, Bw=Bw, Dw=np.pad(frozen.Dw, added), Dyw=np.pad(frozen.Dyw, added))


def _cost_matrices(pilots: Pilots, weights: Weights, structure: Structure) -> Array:
    """The mean solution of the pilots' Riccati equations, in their coordinates."""
    T = pilots.coordinates.T
    weight = stage_weight(T.T @ weights.Q @ T, weights.R, T.T @ weights.N, pilots.plant.K)
    return he(structure.system.time.lyapunov(pilots.loops, weight).mean(axis=0)) / 2


def first_coordinates(
    frozen: Matrices, structure: Structure, measure: Measure
) -> tuple[Coordinates, Coordinates, float]:
    """Coordinates for the feedback and the observer, and a unit for the objective, from frozen LQG designs.

    Y is near the covariance of the state, and X⁻¹ near that of the estimate's error. For an L2 gain γ, Y and X are near
    γ over the solutions of the two Riccati equations instead.
    """
    time, sides = structure.system.time, (frozen, loops.transposed(frozen))
    speed = min(scaling.typical_speed(side) for side in sides)
    weights = [scaling.port_weights(side, speed) for side in sides]
    control, estimation = (scaling.pilot_designs(side, own, time) for side, own in zip(sides, weights, strict=True))
    guess = replace(control.coordinates, is_guess=True), estimation.coordinates, control.worth
    if not (control.all_stable and estimation.all_stable):
        return guess
    to_go, error = (_cost_matrices(*pair, structure) for pair in zip((control, estimation), weights, strict=True))
    if not (np.isfinite(to_go).all() and np.isfinite(error).all()):
        return guess
    K, L = control.gains, estimation.gains.mT
    lqg = frozen.closed_by(frozen.A + frozen.B @ K + L @ frozen.Cy, -L, K, np.zeros((len(K), K.shape[1], L.shape[2])))
    if measure is Measure.L2:
        worth = float(resonant_gain(lqg.A, lqg.Bw, lqg.C, lqg.Dw, time).max()) or 1.0
        Y, X = worth * _inverse_of(to_go), worth * _inverse_of(error)
    else:
        covariances, n = time.lyapunov(lqg.A.mT, lqg.Bw @ lqg.Bw.mT), K.shape[2]
        worth = float(((lqg.C @ covariances) * lqg.C).sum(axis=(1, 2)).mean()) or 1.0
        into, back = inverse(control.coordinates.T), inverse(estimation.coordinates.T)
        Y = into @ (covariances[:, :n, :n].mean(axis=0) + back.T @ error @ back) @ into.T
        X = _inverse_of(error)
    if not np.isfinite(worth):  # rounding has put a slow pole of the whole loop on the boundary
        return guess
    first, second = (
        pilots.coordinates.fitted(certificate, pilots.loops, time).with_inputs_like(pilots.gains)
        for pilots, certificate in ((control, Y), (estimation, X))
    )
    return first, second, worth


def _inverse_of(M: Array) -> Array:
    G = whitener(M, 1e-12)
    return G.T @ G
