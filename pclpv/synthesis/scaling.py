"""Units in which the solution is of order one. Badly scaled, a solver stalls or calls a poor answer optimal."""

from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array, he, inverse, whitener
from pclpv.lmi.conditions import Goal
from pclpv.model import frozen
from pclpv.model.plant import Matrices
from pclpv.model.problem import Spec


@dataclass(frozen=True)
class Scaling:
    """x = T x̃ and u = S ũ. Rates count in units of `speed`, the objective in units of `worth`."""

    T: Array
    S: Array
    speed: float
    worth: float

    def plant(self, c: Matrices) -> Matrices:
        """Here `worth` is the unit of the L2 gain; other objectives do not use w and z."""
        into, port = inverse(self.T), np.sqrt(self.speed * self.worth)
        return Matrices(
            A=into @ c.A @ self.T / self.speed,
            B=into @ c.B @ self.S / self.speed,
            Bw=into @ c.Bw / port,
            C=c.C @ self.T / port,
            D=c.D @ self.S / port,
            Dw=c.Dw / self.worth,
            K=c.K,
        )

    def goal(self, goal: Goal) -> Goal:
        into = inverse(self.T)
        return replace(
            goal,
            alpha=goal.alpha / self.speed,
            rate_corners=goal.rate_corners / self.speed,
            offset=None if goal.offset is None else into @ goal.offset @ into.T / self.speed,
            gamma=goal.gamma / self.worth if isinstance(goal.gamma, float) else goal.gamma,
            frequency=goal.frequency and goal.frequency / self.speed,
        )

    def restore(self, Y: Array, W: Array) -> tuple[Array, Array]:
        """Coefficients in the user's units."""
        return he(self.T @ Y @ self.T.T) / 2, self.S @ W @ self.T.T

    def refitted(self, Y: Array, objective: float, effort_fixed: bool) -> "Scaling":
        """Units in which a solution's mean Y is the identity and its objective is one, both given in these units."""
        values, vectors = np.linalg.eigh(Y)
        factor = float(np.clip(objective, 1e-4, 1e6))
        T = self.T @ vectors * np.sqrt(np.clip(values, 1e-4, 1e6))
        return Scaling(T, self.S * np.sqrt(factor) if effort_fixed else self.S, self.speed, self.worth * factor)


def initial_scaling(spec: Spec, points: Array) -> Scaling:
    """From the mean closed-loop Gramian of frozen LQR designs at a few points."""
    design, plant, n = spec.design, spec.plant.closed.at(points), spec.plant.n
    speed = float(frozen.highest_frequency(plant.A).mean()) + design.alpha or 1.0
    Q, R, X0 = design.Q, design.R, design.X0
    if design.objective == "l2":
        Q, R, X0 = _l2_weights(plant, speed)
    # A slight extra decay keeps an unweighted integrator off the imaginary axis.
    shifted = plant.A + (design.alpha / 2 + 1e-6 * speed) * np.eye(n)
    P = frozen.riccati(shifted, plant.B, Q, R)
    K = -np.linalg.solve(R, plant.B.mT @ np.nan_to_num(P))
    gramians = frozen.lyapunov((shifted + plant.B @ K).mT, X0)
    good = np.isfinite(gramians).all(axis=(1, 2)) & np.isfinite(P).all(axis=(1, 2))
    Y, worth = X0 / speed, 1.0
    if good.any():
        Y, loops = gramians[good].mean(axis=0), (plant.A + plant.B @ K)[good]
        speed = float(np.abs(np.linalg.eigvals(loops)).mean()) + design.alpha or 1.0
        weight = Q + K.mT @ R @ K
        if design.objective == "l2":
            worth = _peak_gain(loops, plant.Bw[good], (plant.C + plant.D @ K)[good], plant.Dw[good]) or 1.0
            Y = Y / worth
        else:
            worth = float((weight[good] * gramians[good]).sum(axis=(1, 2)).mean()) or 1.0
    T = inverse(whitener(Y, 1e-12))
    if design.objective == "cost":
        return Scaling(T, whitener(R).T * np.sqrt(worth), speed, worth)  # which makes the weight on ũ the identity
    reach = np.linalg.norm(inverse(T) @ plant.B, axis=1).mean(axis=0)
    return Scaling(T, np.diag(speed / np.where(reach > 0, reach, speed)), speed, worth)


def _l2_weights(plant: Matrices, speed: float) -> tuple[Array, Array, Array]:
    """CᵀC, DᵀD and Bw Bwᵀ, made definite by terms that follow any change of the states' units."""
    n = plant.A.shape[1]
    damped = plant.A - (np.maximum(frozen.abscissa(plant.A), 0) + speed)[:, None, None] * np.eye(n)

    def diagonal(A: Array, source: Array) -> Array:
        values = np.nan_to_num(frozen.lyapunov(A, source)).mean(axis=0).diagonal() * speed
        return np.where(values > 0, values, 1e-6 * values.max() or 1.0)

    CC, BwBw, BB = plant.C.mT @ plant.C, plant.Bw @ plant.Bw.mT, plant.B @ plant.B.mT
    seen, disturbed, driven = diagonal(damped, CC), diagonal(damped.mT, BwBw), diagonal(damped.mT, BB)
    if plant.B.any():
        disturbed = disturbed + driven * (seen @ disturbed) / (seen @ driven)
    Q = CC.mean(axis=0) + 1e-2 * np.diag(seen)
    authority = (plant.B.mT @ Q @ plant.B).mean(axis=0).diagonal() / speed**2
    R = (plant.D.mT @ plant.D).mean(axis=0) + 1e-2 * np.diag(np.where(authority > 0, authority, 1.0))
    return Q, R, BwBw.mean(axis=0) + 1e-2 * np.diag(disturbed)


def _peak_gain(A: Array, B: Array, C: Array, D: Array) -> float:
    """A rough H∞ norm, from the response at zero and at the poles' frequencies."""
    frequencies = np.abs(np.linalg.eigvals(A))
    s = 1j * np.column_stack([np.zeros(len(A)), frequencies])[..., None, None]
    response = C[:, None] @ np.linalg.solve(s * np.eye(A.shape[1]) - A[:, None], B[:, None]) + D[:, None]
    return float(np.linalg.norm(response, 2, axis=(2, 3)).max())
