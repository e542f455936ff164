"""Families of test plants, as specs in plain data."""

from pathlib import Path
from typing import Any

import numpy as np

import pclpv
from benchmarks import slow
from benchmarks.measure import ROOT
from pclpv.spec import Spec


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


def arm(links: int) -> dict[str, Any]:
    """Inverted links whose mass matrix couples every pair of them."""
    every = range(links)
    mass = [[links + 2 if i == j else f"0.3*cos(p{min(i, j) + 1} - p{max(i, j) + 1})" for j in every] for i in every]
    return {
        "inputs": [f"u{i + 1}" for i in every],
        "parameters": _box(links),
        "E": np.eye(links, 2 * links, dtype=int).tolist() + [[0] * links + row for row in mass],
        "dynamics": {f"p{i + 1}": f"w{i + 1}" for i in every}
        | {f"w{i + 1}": f"sin(p{i + 1}) - w{i + 1} + u{i + 1}" for i in every},
    }


def lookup(rows: int) -> dict[str, Any]:
    """Two states, from a table of so many rows."""
    p = np.linspace(-1, 1, rows)
    A = np.array([[0 * p, 1 + 0 * p], [2 * np.sin(3 * p), p**2 - 1]]).transpose(2, 0, 1)
    return {"parameters": _box(1), "table": {"p1": p, "A": A, "B": np.outer(1 + p / 3, [0, 1])[:, :, None]}}


def masses(count: int) -> dict[str, Any]:
    """A chain of masses as equations, with a nonlinear spring on the first and a force on every third."""
    dynamics = {}
    for k in range(1, count + 1):
        pulls = [f"p{j}" for j in (k - 1, k + 1) if 1 <= j <= count]
        pulls += ["2*sin(p1)"] if k == 1 else []
        pulls += [f"u{k}"] if k % 3 == 1 else []
        dynamics |= {f"p{k}": f"w{k}", f"w{k}": " + ".join([f"-0.3*w{k} - 2*p{k}", *pulls])}
    return {"inputs": [f"u{k}" for k in range(1, count + 1, 3)], "parameters": _box(1), "dynamics": dynamics}


def named(problem: str) -> dict[str, Any] | Path:
    """A family with its sizes, one of the slow plants, or a shipped spec."""
    name, *sizes = problem.split()
    if sizes:
        return {"dense": dense, "chain": chain, "arm": arm, "lookup": lookup}[name](*map(int, sizes))
    make = getattr(slow, name.replace("-", "_"), None)
    return {"name": name} | make() if make else ROOT / "specs" / f"{name}.yaml"


def load(problem: str, *settings: str) -> Spec:
    return pclpv.load_spec(named(problem), settings)
