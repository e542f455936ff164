"""Continuous time and time in steps: what decay, a pole, a cost, a Lyapunov and a Riccati equation mean in each.

A discrete plant is held as x⁺ = x + step · (A x + B u), so that A is a rate in both. The bilinear transform turns its
equations into those of continuous time, without the cancellation that I − A⁺ would suffer at short steps.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pclpv.base.arrays import Array, he, inverse, where_finite
from pclpv.model import frozen
from pclpv.model.hold import units_on_clock
from pclpv.model.plant import Plant

if TYPE_CHECKING:
    from pclpv.model.problem import Problem
    from pclpv.model.system import System

_SAME_INSTANT = 1e-9  # of a step
_LARGEST_EXPONENT = 700.0  # that a float holds
_NEWTON_STEPS = 3  # on the discrete Riccati equation, from a solution that is nearly exact
_DOUBLINGS = 60  # each doubles the horizon, so this reaches any time scale that double precision can tell from none


@dataclass(frozen=True)
class Clock:
    """Continuous time. The clocks that step derive from it.

    On any clock, what a spec writes as x' or x⁺ is kept · x + unit · rate, so one formula serves all of them.
    """

    step = 0.0
    kept = 0.0
    lets_parameters_jump = False  # under a certificate that varies with them
    bounds_poles = False  # so that no controller can be too fast to run

    @staticmethod
    def every(step: float) -> "Clock":
        """The clock with this step, or continuous time for 0."""
        return Stepped(step) if step else Clock()

    @property
    def of_plant(self) -> "Clock":
        """The clock on which the plant, its weights and a given controller are written."""
        return self

    @property
    def unit(self) -> float:
        """The time that one x' or x⁺ stands for."""
        return self.step or 1.0

    @property
    def sampling_rate(self) -> float:
        return 1 / self.step if self.step else math.inf

    @property
    def cost_unit(self) -> float:
        """The factor from the integral of a cost, or from its sum times the step, to the figure that is reported."""
        return 1.0

    @property
    def nyquist(self) -> float:
        return math.pi * self.sampling_rate

    @property
    def noise_unit(self) -> float:
        """The intensity of the white noise to which an H2 norm refers; with `dt`, each sample has the variance 1."""
        return 1 / self.cost_unit

    def seen(self, written: "System", problem: "Problem") -> "System":
        """The problem's system as the controller sees it, from the matrices and the weights as they are written."""
        return written

    def added_features(self, physical: Plant) -> int:
        """How many functions of the parameters `seen` adds to the plant's own."""
        return 0

    def taken_as_still(self, parameters: list[int]) -> list[int]:
        """Those of the parameters that `seen` takes to be constant within a step, though they may move."""
        return []

    def covers(self, other: "Clock") -> bool:
        """Whether a claim on this clock holds on the other too."""
        return self == other

    def schedule_rate(self, problem: "Problem", x: Array, t: Array, flow: Array) -> Array:
        """The rate of ρ at states (k, n) and times (k,), while the state has the rate `flow`."""
        return problem.scheduled_rate(x, t, flow)

    def balancing_units(self, A: Array) -> Array:
        """Units for the states in which the rows and columns of a stack have like sizes."""
        return frozen.balancing_units(A)

    def decay_rate(self, change: Array) -> Array:
        """The α of a V that falls like exp(−α t), from its rate relative to V."""
        return -change

    def radius(self, abscissa: float) -> float | None:
        """The spectral radius of a step, from the largest real part of a pole; None where there are no steps."""
        return None

    def period_for(self, asked: float | None) -> float:
        """The period at which a controller that was made on this clock runs if this one is asked for; 0 for none."""
        return self.step or asked or 0.0

    def rate(self, written: Array, x: Array) -> Array:
        """The rate of x, from its x' or x⁺."""
        return (written - self.kept * x) / self.unit

    def written(self, rate: Array, x: Array) -> Array:
        """The x' or x⁺ that a rate of x stands for: the inverse of `rate`."""
        return self.kept * x + self.unit * rate

    def filter(self, A: Array, b: Array, c: Array, d: float) -> tuple[Array, Array, Array, float]:
        """A filter that was written beside the plant, as it runs on this clock. A and b are rates."""
        return A, b, c, d

    def sampled(self, A: Array, B: Array) -> tuple[Array, Array]:
        """A and B of frozen plants as the controller sees them, in rates, from the matrices as they are written."""
        return self.rate(A, np.eye(A.shape[-1])), B / self.unit

    def instant_after(self, times: Array) -> Array:
        """The first instant of this clock at or after each time."""
        return times

    def instant_before(self, time: float) -> float:
        """The last instant of this clock at or before the time."""
        return time

    @property
    def sample_variance(self) -> float:
        """The variance of one sample of white noise of intensity 1; 0 where no sample is taken."""
        return 0.0

    def direct_variance(self, D: Array) -> Array:
        """The variance of D w under white noise of intensity 1."""
        return np.where(D.any(axis=(-2, -1)), np.inf, 0.0)

    def hastening(self, alpha: float) -> tuple[float, float]:
        """(g, s) such that g A + s I is stable exactly if A decays at the rate α/2."""
        return 1.0, alpha / 2

    def hastened(self, A: Array, alpha: float) -> Array:
        growth, shift = self.hastening(alpha)
        return growth * A + shift * np.eye(A.shape[-1])

    def disc_within(self, frequency: float) -> float:
        """The radius of a disc of eigenvalues of A whose poles have at most this natural frequency."""
        return frequency

    def poles(self, eigenvalues: Array) -> Array:
        """The poles that these eigenvalues of A stand for, in continuous terms."""
        return eigenvalues

    def abscissa(self, A: Array) -> Array:
        """The largest real part of a pole."""
        return where_finite(lambda finite: self.poles(np.linalg.eigvals(finite)).real.max(axis=-1), A)

    def highest_frequency(self, A: Array) -> Array:
        return where_finite(lambda finite: np.abs(self.poles(np.linalg.eigvals(finite))).max(axis=-1), A)

    def on_boundary(self, frequencies: Array) -> Array:
        """The values of s in (s I − A)⁻¹ that give the response at these frequencies."""
        return 1j * frequencies

    @property
    def end_frequencies(self) -> tuple[float, ...]:
        """The finite ends of the frequency axis, at which every response is real."""
        return (0.0,)

    def top_frequency(self, far: Array) -> Array:
        """The frequency at which a scan ends: the clock's highest, or where there is none, each of these."""
        return far

    def bilinear(self, A: Array, B: Array, C: Array, D: Array | float) -> tuple[Array, Array, Array, Array]:
        """Systems in continuous time that have the same frequency responses, at warped frequencies."""
        return A, B, C, D + np.zeros((len(A), C.shape[1], B.shape[2]))

    def unwarped(self, frequencies: Array) -> Array:
        """The frequencies on this clock that those of the `bilinear` systems stand for."""
        return frequencies

    def variable(self, frequency: float) -> complex:
        """The s or z of a transfer function, at this frequency."""
        return complex(self.kept + self.unit * self.on_boundary(np.array(frequency)))

    def lyapunov(self, A: Array, Q: Array) -> Array:
        """P with Aᵀ P + P A + step · Aᵀ P A + Q = 0, for stable A; NaN for the others."""
        return frozen.lyapunov(A, Q)

    def optimal_gain(self, A: Array, B: Array, Q: Array, R: Array, N: Array) -> tuple[Array, Array]:
        """The cost matrix P and the gain K that minimise xᵀQx + 2 xᵀN u + uᵀRu; NaN where no gain stabilises."""
        feedforward = np.linalg.solve(R, N.mT)
        P = self._riccati(A - B @ feedforward, B, Q - N @ feedforward, R)
        return P, self.best_reply(A, B, R, N, P)[0]

    def best_reply(self, A: Array, B: Array, R: Array, N: Array, P: Array) -> tuple[Array, Array]:
        """The gain that is best for one instant if P is the cost from then on, and the cost's curvature in it."""
        curvature = R + self.step * B.mT @ P @ B
        return -inverse(curvature) @ (B.mT @ P + self.step * B.mT @ P @ A + N.mT), curvature

    def _riccati(self, A: Array, B: Array, Q: Array, R: Array) -> Array:
        return frozen.riccati(A, B, Q, R)


@dataclass(frozen=True)
class Stepped(Clock):
    """Time in equal steps."""

    step: float

    kept = 1.0
    lets_parameters_jump = True  # since a step of any size is still finite
    bounds_poles = True

    def direct_variance(self, D: Array) -> Array:
        return (D**2).sum(axis=(-2, -1)) / self.step

    @property
    def sample_variance(self) -> float:
        return 1 / self.step

    def instant_after(self, times: Array) -> Array:
        return self.step * np.ceil(times / self.step - _SAME_INSTANT)

    def instant_before(self, time: float) -> float:
        return self.step * math.floor(time / self.step + _SAME_INSTANT)

    def hastening(self, alpha: float) -> tuple[float, float]:
        return math.exp(alpha * self.step / 2), math.expm1(alpha * self.step / 2) / self.step

    def disc_within(self, frequency: float) -> float:
        return -math.expm1(-frequency * self.step) / self.step

    def schedule_rate(self, problem: "Problem", x: Array, t: Array, flow: Array) -> Array:
        after = problem.scheduled(x + self.step * flow, t + self.step, problem.means)
        return (after - problem.scheduled(x, t, problem.means)) / self.step

    def balancing_units(self, A: Array) -> Array:
        return units_on_clock(A, self.step)

    def decay_rate(self, change: Array) -> Array:
        return -np.log(np.maximum(1 + self.step * change, np.finfo(float).tiny)) / self.step

    def radius(self, abscissa: float) -> float:
        return math.exp(min(abscissa * self.step, _LARGEST_EXPONENT))

    def poles(self, eigenvalues: Array) -> Array:
        """The logarithm of each discrete pole, over the step."""
        change = self.step * np.asarray(eigenvalues, dtype=complex)
        with np.errstate(divide="ignore", invalid="ignore"):
            near_one = np.log1p(2 * change.real + np.abs(change) ** 2) / 2
            # A pole at the origin decays infinitely fast; the smallest float stands in, so that figures stay numbers.
            elsewhere = np.log(np.maximum(np.abs(1 + change), np.finfo(float).tiny))
        return (np.where(np.abs(change) < 0.5, near_one, elsewhere) + 1j * np.angle(1 + change)) / self.step

    def on_boundary(self, frequencies: Array) -> Array:
        return np.expm1(1j * frequencies * self.step) / self.step

    @property
    def end_frequencies(self) -> tuple[float, ...]:
        return 0.0, self.nyquist

    def top_frequency(self, far: Array) -> Array:
        return np.full(far.shape, self.nyquist)

    def bilinear(self, A: Array, B: Array, C: Array, D: Array | float) -> tuple[Array, Array, Array, Array]:
        halfway = self._halfway(A)
        B = halfway @ B
        return A @ halfway, B, C @ halfway, D - self.step / 2 * C @ B

    def unwarped(self, frequencies: Array) -> Array:
        return 2 / self.step * np.arctan(frequencies * self.step / 2)

    def _halfway(self, A: Array) -> Array:
        """The factor of the bilinear transform: it gives a state from its mean with the next one."""
        return inverse(np.eye(A.shape[-1]) + self.step / 2 * A)

    def lyapunov(self, A: Array, Q: Array) -> Array:
        halfway = self._halfway(A)
        return frozen.lyapunov(A @ halfway, halfway.mT @ Q @ halfway)

    def optimal_gain(self, A: Array, B: Array, Q: Array, R: Array, N: Array) -> tuple[Array, Array]:
        P, K = super().optimal_gain(A, B, Q, R, N)
        for _ in range(_NEWTON_STEPS):
            P = self.lyapunov(A + B @ K, stage_weight(Q, R, N, K))
            K = self.best_reply(A, B, R, N, P)[0]
        return P, K

    def _riccati(self, A: Array, B: Array, Q: Array, R: Array) -> Array:
        """The structure-preserving doubling algorithm. A trace of weight on each state selects the stable root."""
        I = np.eye(A.shape[-1])
        F, G = I + self.step * A, self.step * B @ np.linalg.solve(R, B.mT)
        P = self.step * (Q + 1e-14 * (np.abs(Q).max() or 1.0) * I) + 0 * A
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                mixing = inverse(I + G @ P)
                F, G, P = F @ mixing @ F, he(G + F @ mixing @ G @ F.mT) / 2, he(P + F.mT @ P @ mixing @ F) / 2
                if not (np.abs(F) > 1e-20).any():
                    break
        return P


def stage_weight(Q: Array, R: Array, N: Array, K: Array) -> Array:
    """The weight on x of xᵀQx + 2 xᵀN u + uᵀRu under u = K x."""
    return Q + he(N @ K) + K.mT @ R @ K
