"""Random flexible structures, each with an answer that owes nothing to pclpv: python -m benchmarks.structures COUNT.

They have two or three modes from 1 to 10⁴ rad/s with damping ratios from 10⁻⁴ to 0.1, in positions and velocities.
"""

import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import scipy.linalg
import scipy.optimize

import pclpv

TOLERANCE = 2e-3
_DIGITS = 60
_SPREAD = 0.3  # by which the parameter moves each damping ratio and the actuator's strength


@dataclass(frozen=True)
class Structure:
    frequencies: np.ndarray
    dampings: np.ndarray
    actuator: np.ndarray
    sensor: np.ndarray

    @classmethod
    def random(cls, seed: int, decades: float = 4, least_damping: float = 1e-4) -> "Structure":
        rng = np.random.default_rng(seed)
        modes = rng.integers(2, 4)
        frequencies, dampings = (
            10 ** rng.uniform(0, decades, modes),
            10 ** rng.uniform(np.log10(least_damping), -1, modes),
        )
        actuator = rng.normal(size=modes) * frequencies ** rng.integers(0, 2)
        actuator[rng.integers(modes)] *= rng.integers(0, 3) > 0  # now and then a mode is out of reach
        return cls(frequencies, dampings, actuator, rng.normal(size=modes))

    def A(self, p: float = 0.0) -> np.ndarray:
        modes = zip(self.frequencies, self.dampings * (1 + _SPREAD * p), strict=True)
        return scipy.linalg.block_diag(*([[0, 1], [-(w**2), -2 * z * w]] for w, z in modes))

    def B(self, p: float = 0.0) -> np.ndarray:
        return np.kron(self.actuator * (1 + _SPREAD * p), [0, 1])[:, None]

    def peak_gain(self) -> float:
        """The H∞ norm from a force on every mode to the sensor, from the modal sum."""

        def gain(w: Any) -> Any:
            w = np.asarray(w)[..., None]
            return np.abs(
                (self.sensor / (self.frequencies**2 - w**2 + 2j * self.dampings * self.frequencies * w)).sum(-1)
            )

        near = self.frequencies[:, None] * np.exp(self.dampings[:, None] * np.linspace(-20, 20, 4001))
        return float(max(gain(0.0), gain(near).max()))


def exact_lyapunov(A: Any, Q: Any) -> Any:
    """Aᵀ P + P A + Q = 0 in mpmath, by the eigenvectors of A."""
    values, V = mpmath.eig(A)
    inner, back = V.H * Q * V, V**-1
    for i, j in np.ndindex(A.rows, A.rows):
        inner[i, j] /= -(mpmath.conj(values[i]) + values[j])
    return (back.H * inner * back).apply(mpmath.re)


def exact_lqr(A: np.ndarray, B: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost and the gain for unit weights, from the Hamiltonian's stable subspace at 60 digits."""
    n = len(A)
    with mpmath.workdps(_DIGITS):
        exact_B = mpmath.matrix(B.tolist())
        H = mpmath.matrix(np.block([[A, 0 * A], [-np.eye(n), -A.T]]).tolist())
        H[:n, n:] = -exact_B * exact_B.T
        values, V = mpmath.eig(H)
        stable = mpmath.matrix([[V[i, k] for k in range(2 * n) if values[k].real < 0] for i in range(2 * n)])
        P = (stable[n:, :] * stable[:n, :] ** -1).apply(mpmath.re)
        return float(sum(P[i, i] for i in range(n))), np.array((-exact_B.T * P).tolist(), dtype=float)


def constant(structure: Structure) -> tuple[dict[str, Any], float, float]:
    """A spec, and the least and the most that its objective may be."""
    optimum = exact_lqr(structure.A(), structure.B())[0]
    return {"A": structure.A(), "B": structure.B(), "parameters": _P, "design": {"order": 0}}, optimum, optimum


def scheduled(structure: Structure) -> tuple[dict[str, Any], float, float]:
    """The parameter adds damping through the actuator, which an affine gain cancels: what is left is an LQR problem.

    So u = (K − p F) x works for any motion, and its bound is known in closed form.
    """
    A, B = structure.A(), structure.B()
    cost, K = exact_lqr(A, B)
    F = _SPREAD * K + np.kron(structure.dampings * structure.frequencies, [0, 1]) * B.T / (B.T @ B + 1e-300)
    with mpmath.workdps(_DIGITS):
        loop = mpmath.matrix(A.tolist()) + mpmath.matrix(B.tolist()) * mpmath.matrix(K.tolist())
        Y, exact_F = exact_lyapunov(loop.T, mpmath.eye(len(A))), mpmath.matrix(F.tolist())
        known = cost + float((exact_F * Y * exact_F.T)[0]) / 3
    rows = [
        [f"{a!r} + {b!r}*p" for a, b in zip(*pair, strict=True)]
        for pair in zip(A.tolist(), (B @ F).tolist(), strict=True)
    ]
    return {"A": rows, "B": B, "parameters": _P, "design": {"order": 1}}, 0.0, known


def analysis(structure: Structure) -> tuple[dict[str, Any], float, float]:
    ports = {"Bw": np.kron(np.ones(len(structure.sensor)), [0, 1]), "C": np.kron(structure.sensor, [[1, 0]])}
    norm = structure.peak_gain()
    return (
        {"A": structure.A(), "B": 0, **ports, "parameters": _P, "design": {"order": 0, "objective": "l2"}},
        norm,
        norm,
    )


_P = {"p": {"distribution": "uniform", "min": -1, "max": 1}}
FORMS = {"constant": constant, "scheduled": scheduled, "analysis": analysis}


def outcome(form: str, structure: Structure) -> str:
    """`right` for a proved design within the tolerance, with no note and no figure that contradicts another."""
    spec, least, most = FORMS[form](structure)
    design = pclpv.synthesize(spec)
    if design.verdict != "proved":
        return design.verdict or design.status
    if design.notes:
        return "noted"
    if form != "analysis" and not design.riccati_floor * (1 - 1e-6) <= design.expected_cost <= design.objective:
        return "inconsistent"
    if form == "analysis" and design.l2_gain < least:
        return "false bound"
    return "right" if least * (1 - TOLERANCE) <= design.objective <= most * (1 + TOLERANCE) else "off"


def tally(count: int, decades: float = 4, least_damping: float = 1e-4) -> None:
    for form in FORMS:
        outcomes = {seed: outcome(form, Structure.random(seed, decades, least_damping)) for seed in range(count)}
        print(
            form,
            dict(Counter(outcomes.values())),
            {seed: word for seed, word in outcomes.items() if word != "right"},
            flush=True,
        )


if __name__ == "__main__":
    tally(int(sys.argv[1]), *map(float, sys.argv[2:]))
