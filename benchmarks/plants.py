"""Families of test plants, as specs in plain data."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import slow
from benchmarks.measure import ROOT


def _box(count: int) -> dict[str, Any]:
    return {f"p{k}": {"distribution": "uniform", "min": -1, "max": 1} for k in range(1, count + 1)}


def _affine(terms: list[np.ndarray]) -> list[list[str]]:
    """Entries of terms[0] + Σ p_k terms[k], to six decimals."""
    factors = ["", *(f"*p{k}" for k in range(1, len(terms)))]
    rows, columns = terms[0].shape
    return [
        ["".join(f"{M[i, j]:+.6f}{factor}" for M, factor in zip(terms, factors, strict=True)) for j in range(columns)]
        for i in range(rows)
    ]


def dense(states: int, inputs: int, parameters: int, order: int) -> dict[str, Any]:
    """A seeded Gaussian plant, barely stable, that each parameter changes by about 5 %."""
    rng, strengths = np.random.default_rng(0), [1.0] + [0.05] * parameters
    A = [strength * rng.normal(size=(states, states)) / states**0.5 for strength in strengths]
    B = [strength * rng.normal(size=(states, inputs)) for strength in strengths]
    A[0] -= 1.1 * np.eye(states)
    return {
        "name": f"dense-{states}-{inputs}-{parameters}-{order}",
        "parameters": _box(parameters),
        "A": _affine(A),
        "B": _affine(B),
        "design": {"method": "theorem1", "order": order, "alpha": 0.5},
    }


def chain(masses: int, order: int) -> dict[str, Any]:
    """Unit masses between two walls, with uncertain springs and dampers and a force on every third mass."""
    identity, zero = np.eye(masses), np.zeros((masses, masses))
    coupling = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * identity
    motion, springs = np.block([[zero, identity], [zero, zero]]), np.block([[zero, zero], [coupling, zero]])
    dampers = np.block([[zero, zero], [zero, -identity]])
    return {
        "name": f"chain-{masses}-{order}",
        "parameters": _box(2),
        "A": _affine([motion + springs + 0.5 * dampers, 0.1 * springs, 0.1 * dampers]),
        "B": np.vstack([zero, identity])[:, ::3].tolist(),
        "design": {"method": "theorem1", "order": order, "alpha": 0.2},
    }


def named(problem: str) -> dict[str, Any] | Path:
    """A family with its sizes, one of the slow plants, or a shipped spec."""
    name, *sizes = problem.split()
    if sizes:
        return {"dense": dense, "chain": chain}[name](*map(int, sizes))
    make = getattr(slow, name.replace("-", "_"), None)
    return make() if make else ROOT / "specs" / f"{name}.yaml"
