"""Coordinates in which a solution is of order one, and so is the rate at which each direction dissipates.

With Y = I, a slow mode's inequality is still far smaller than a fast one's, and a solver's tolerance would swamp it.
So the rows of the flow are scaled too, by the root of the time Z for which each direction lingers:
Aᵀ Z + Z A + I = 0. In those rows X0 and the duals are of order one, and a margin m · I costs at most n m of the
objective.
"""

from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array, he, inverse, whitener
from pclpv.model.clock import Clock, stage_weight
from pclpv.model.plant import Matrices

_WHITENING_PASSES = 4  # each resolves 12 of the digits that a Gramian's eigenvalues may span
_WHITE_ENOUGH = 1e8  # a spread of eigenvalues that one pass resolves well
_TRACE_WEIGHTS = (0.0, 1e-10, 1e-5)  # added in turn where an unweighted mode on the boundary leaves no stable optimum
_FILLING = 1e-2  # of what nearby states have, for a state that no port touches
_MINIMALITY = 1e-8  # the same, where only a singular Gramian is to be avoided
_IDLE_COMMANDS = 1e-4  # of the cost: the unit of a delayed command that the optimum never gives


@dataclass(frozen=True)
class Coordinates:
    """Scaled states and inputs, x = T x̃ and u = S ũ.

    The direction x̃_i lingers for the time `lingering[i]`, and the fastest pole has `speed`.
    """

    T: Array
    S: Array
    lingering: Array
    speed: float
    is_guess: bool = False  # some of the loops that they were to be fitted to could not be stabilised

    @property
    def stiffness(self) -> float:
        return np.nan if self.is_guess else float(self.speed * self.lingering.max())

    def unknowns(self, certificate: str, gain: str) -> dict[str, tuple[Array, Array]]:
        return {certificate: (self.T, self.T), gain: (self.S, self.T)}

    def rows(self, side: str) -> dict[str, Array]:
        into = inverse(self.T)
        return {f"{side} state": into, f"{side} flow": np.sqrt(self.lingering)[:, None] * into}

    def express(self, plant: Matrices) -> Matrices:
        """A stack of plants in x̃; the inputs keep their units."""
        into = inverse(self.T)
        A, B, Bw, C = into @ plant.A @ self.T, into @ plant.B, into @ plant.Bw, plant.C @ self.T
        return Matrices(A, B, Bw, C, plant.D, plant.Dw, plant.K @ self.T)

    def fitted(self, Y: Array, loops: Array, time: Clock, reach: float = np.inf) -> "Coordinates":
        """New coordinates that suit a certificate and frozen loops, which are given in these.

        No eigenvalue of Y counts for more than `reach`.
        """
        if np.isinf(reach):
            change = inverse(whitener(Y, 1e-12))
        else:
            values, vectors = np.linalg.eigh(Y)
            change = vectors * np.sqrt(np.clip(values, 1 / reach, reach))
        loops = inverse(change) @ loops @ change
        times = time.lyapunov(loops, np.eye(len(Y)))
        stable = np.isfinite(times).all(axis=(1, 2))
        if stable.any():
            mean_time, speed = times[stable].mean(axis=0), float(np.abs(np.linalg.eigvals(loops[stable])).max())
        else:  # each new direction lingers as the old ones that it is made of
            directions = change / np.linalg.norm(change, axis=0)
            mean_time, speed = np.diag(self.lingering @ directions**2), self.speed
        # Along the eigenvectors of the time, its scales are a diagonal scaling, which Cholesky's method does not feel.
        lingering, rotation = np.linalg.eigh(mean_time)
        lingering = np.maximum(lingering, 1e-15 * lingering.max())
        return Coordinates(self.T @ change @ rotation, self.S, lingering, speed, self.is_guess and not stable.any())

    def refitted(self, plant: Matrices, Y: Array, K: Array, time: Clock, reach: float) -> "Coordinates":
        """New coordinates that suit a solution: its mean Y, and its gains for frozen plants in the user's units."""
        frozen = self.express(plant)
        return self.fitted(Y, frozen.A + frozen.B @ self.S @ np.nan_to_num(K), time, reach)

    def with_inputs_like(self, K: Array) -> "Coordinates":
        """These coordinates with each input in units of its size under gains in the user's units."""
        sizes = np.sqrt(((K @ self.T) ** 2).sum(axis=2).mean(axis=0))
        return replace(self, S=np.diag(np.where(sizes > 0, sizes, self.S.diagonal())))


@dataclass(frozen=True)
class Weights:
    """A quadratic cost, and the covariance of what excites the loop."""

    Q: Array
    R: Array
    N: Array
    X0: Array


@dataclass(frozen=True)
class Pilots:
    """Frozen LQR designs at the points where there is one, in their coordinates. Their mean cost is `worth`."""

    coordinates: Coordinates
    plant: Matrices  # with each design's gain as K
    gramians: Array
    worth: float
    all_stable: bool

    @property
    def loops(self) -> Array:
        return self.plant.A + self.plant.B @ self.plant.K

    @property
    def gains(self) -> Array:
        """The designs' gains, in the user's units."""
        return self.plant.K @ inverse(self.coordinates.T)


def pair_only(A: Array, B: Array) -> Matrices:
    """A stack of plants with no ports."""
    return Matrices(A, B, A[:, :, :0], A[:, :0], B[:, :0], A[:, :0, :0], 0 * B.mT)


def hastened(plant: Matrices, time: Clock, alpha: float) -> Matrices:
    return replace(plant, A=time.hastened(plant.A, alpha), B=time.hastening(alpha)[0] * plant.B)


def pilot_designs(plant: Matrices, weights: Weights, time: Clock) -> Pilots:
    """LQR designs for a stack of frozen plants, solved again in the coordinates that they suggest."""
    n, m = plant.B.shape[1:]
    speed = float(np.abs(np.linalg.eigvals(plant.A)).mean()) or 1.0
    X0 = weights.X0 + _MINIMALITY * np.diag(_nearby(plant.A.mT, weights.X0) * (weights.X0.diagonal() == 0))
    unit = time.balancing_units(plant.A)
    unit = unit * np.sqrt((X0.diagonal() / unit**2).mean() / speed)
    rough = Coordinates(np.diag(unit), np.eye(m), np.full(n, 1 / speed), speed, is_guess=True)
    found = Pilots(rough, _chosen(rough.express(plant), np.zeros(len(plant.A), bool)), np.zeros((0, n, n)), 1.0, False)
    for _ in range(_WHITENING_PASSES):
        coordinates = found.coordinates
        T, into, frozen = coordinates.T, inverse(coordinates.T), coordinates.express(plant)
        Q, N, excitation = T.T @ weights.Q @ T, T.T @ weights.N, into @ X0 @ into.T
        K = _stabilising_gain(frozen, Q, weights.R, N, time)
        loops = frozen.A + frozen.B @ K
        gramians = time.lyapunov(loops.mT, excitation)
        stable = np.asarray(np.isfinite(gramians).all(axis=(1, 2)))
        if not stable.any():
            break
        Y, costs = gramians[stable].mean(axis=0), (stage_weight(Q, weights.R, N, K) * gramians).sum(axis=(1, 2))
        worth = abs(float(costs[stable].mean())) or 1.0
        commands = time.step * frozen.B @ np.linalg.solve(weights.R, frozen.B.mT)  # the effect of one of them
        if commands.any() and not weights.X0.diagonal().all():
            # With redundant inputs, some combination of the delayed commands is never excited, and would have no size.
            Y = Y + _IDLE_COMMANDS * worth * time.lyapunov(loops.mT, commands)[stable].mean(axis=0)
        fitted = coordinates.fitted(Y, loops[stable], time)
        change = inverse(fitted.T) @ T
        designs = _chosen(fitted.express(replace(plant, K=K @ into)), stable)
        found = Pilots(fitted, designs, change @ gramians[stable] @ change.T, worth, bool(stable.all()))
        if np.linalg.cond(change) ** 2 < _WHITE_ENOUGH:
            break
    return found


def _chosen(plant: Matrices, points: Array) -> Matrices:
    return Matrices(*(M[points] for M in (plant.A, plant.B, plant.Bw, plant.C, plant.D, plant.Dw, plant.K)))


def _stabilising_gain(plant: Matrices, Q: Array, R: Array, N: Array, time: Clock) -> Array:
    """The LQR gain of each plant, or zero where there is none."""
    K = np.full(plant.B.mT.shape, np.nan if plant.B.any() else 0.0)
    for share in _TRACE_WEIGHTS:
        if (missing := np.isnan(K).any(axis=(1, 2))).any():
            weight = Q + share * (np.trace(Q) or 1.0) * np.eye(len(Q))
            K[missing] = time.optimal_gain(plant.A[missing], plant.B[missing], weight, R, N)[1]
    return np.nan_to_num(K)


def _nearby(A: Array, weight: Array, least_speed: float = 0.0) -> Array:
    """A positive weight for each state, from those of the states that it drives. It follows any change of units."""
    continuous, n = Clock(), A.shape[1]
    speed = max(float(continuous.highest_frequency(A).mean()), least_speed) or 1.0
    damped = A - (np.maximum(continuous.abscissa(A), 0) + speed)[:, None, None] * np.eye(n)
    values = np.nan_to_num(continuous.lyapunov(damped, weight)).mean(axis=0).diagonal() * speed
    drives_any = weight.reshape(-1, n).any(axis=0)  # the others have only rounding for a value
    for _ in range(n):
        drives_any = drives_any | A[:, drives_any].any(axis=(0, 1))
    return np.where(drives_any & (values > 0), values, 1e-6 * values.max() or 1.0)


def typical_speed(plant: Matrices) -> float:
    """The median pole of the frozen loops that minimise ‖z‖₂. D must have full column rank."""
    pseudo_inverse = np.linalg.pinv(plant.D)
    through = plant.B @ pseudo_inverse
    A, C = plant.A - through @ plant.C, plant.C - plant.D @ pseudo_inverse @ plant.C
    hamiltonian = np.block([[A, -through @ through.mT], [-C.mT @ C, -A.mT]])
    return float(np.median(np.abs(np.linalg.eigvals(hamiltonian))))


def port_weights(plant: Matrices, least_speed: float = 0.0) -> Weights:
    """CᵀC, DᵀD and Bw Bwᵀ, made definite: an LQR problem whose loops are like those that make a norm small.

    They are made so at the plant's own speed, or at `least_speed`, which a chain of integrators needs.
    """
    CC, BwBw, BB = plant.C.mT @ plant.C, plant.Bw @ plant.Bw.mT, plant.B @ plant.B.mT
    seen, disturbed = _nearby(plant.A, CC, least_speed), _nearby(plant.A.mT, BwBw, least_speed)
    filling = _FILLING if plant.B.any() else _MINIMALITY
    if plant.B.any():
        driven = _nearby(plant.A.mT, BB, least_speed)
        disturbed = disturbed + driven * (seen @ disturbed) / (seen @ driven)
    Q = CC.mean(axis=0) + filling * np.diag(seen)
    speed = max(float(np.abs(np.linalg.eigvals(plant.A)).max(axis=1).mean()), least_speed) or 1.0
    authority = (plant.B.mT @ Q @ plant.B).mean(axis=0).diagonal() / speed**2
    R = (plant.D.mT @ plant.D).mean(axis=0)
    R = R + _FILLING * np.diag(np.where(R.diagonal() > 0, R.diagonal(), np.where(authority > 0, authority, 1.0)))
    return Weights(Q, R, (plant.C.mT @ plant.D).mean(axis=0), BwBw.mean(axis=0) + filling * np.diag(disturbed))


def balanced(pilots: Pilots, weights: Weights, time: Clock) -> Coordinates:
    """Coordinates for an L2 gain.

    The bounded real lemma has Wc/γ ⪯ Y ⪯ γ Wo⁻¹ for the two Gramians, so their geometric mean is a typical Y.
    """
    T, K = pilots.coordinates.T, pilots.plant.K
    seen = time.lyapunov(pilots.loops, stage_weight(T.T @ weights.Q @ T, weights.R, T.T @ weights.N, K))
    values, vectors = np.linalg.eigh(he(np.nan_to_num(seen).mean(axis=0)) / 2)
    Y = vectors / np.sqrt(np.maximum(values, 1e-16 * values.max() or 1.0)) @ vectors.T  # Wc is I here
    return pilots.coordinates.fitted(Y, pilots.loops, time)
