"""The design and simulate sections: the values that need the plant's sizes."""

from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.problem import DesignOptions, SimulationOptions
from pclpv.spec.formulas import Scope
from pclpv.spec.layout import entries_of, rows_of
from pclpv.spec.lowering import Lowering
from pclpv.spec.nodes import Node


def design_options(values: dict[str, Any], scope: Scope, sizes: dict[str, int]) -> DesignOptions:
    weights = {
        name: _weight(values[name], scope, sizes[axis], axis, definite)
        for name, axis, definite in (("Q", "state", False), ("R", "input", True), ("X0", "state", True))
    }
    read: dict[str, Any] = {**values, **weights, "solver": values["solver"].lower().replace(" ", "")}
    return DesignOptions(**read, N=np.zeros((sizes["state"], sizes["input"])))


def _numbers(node: Node, scope: Scope, columns: int | None = None) -> Array:
    return np.array([[scope.number(entry) for entry in row] for row in rows_of(node, columns)])


def _weight(node: Node | None, scope: Scope, size: int, axis: str, definite: bool) -> Array:
    if node is None:
        return np.eye(size)
    M = _numbers(node, scope, size)
    if 1 in M.shape and M.size in (1, size):
        M = np.eye(size) * M.ravel()
    if M.shape != (size, size):
        raise node.error(
            f"it is {M.shape[0]}×{M.shape[1]}, for {size} {axis}{'s' * (size > 1)}",
            f"Give a scalar, a diagonal of {size} or a {size}×{size} matrix.",
        )
    if np.abs(M).max() > 1e100:
        raise node.error("it is too large to compute with", "Rescale the weights.")
    # Judged with a unit diagonal, so that the states' units do not matter.
    root = np.sqrt(np.where(M.diagonal() == 0, 1.0, np.abs(M.diagonal())))
    unit = M / np.outer(root, root)
    if np.abs(unit - unit.T).max() > 1e-9:
        raise node.error("the matrix is not symmetric", "Make entry (i, j) equal to entry (j, i).")
    if np.linalg.eigvalsh(unit)[0] < (1e-13 if definite else -1e-12):
        raise node.error(
            f"it is not positive {'' if definite else 'semi'}definite: "
            f"its least eigenvalue is {np.linalg.eigvalsh(M)[0]:.3g}",
            f"Use {'positive' if definite else 'non-negative'} diagonal entries, and smaller ones off the diagonal.",
        )
    return (M + M.T) / 2


def simulation_options(values: dict[str, Any], scope: Scope, sizes: dict[str, int]) -> SimulationOptions:
    read: dict[str, Any] = {
        "x0": _starts(values["x0"], scope, sizes["state"], 0.0 if values["disturbance"] else 1.0),
        "limits": values["limits"] and _limits(values["limits"], scope, sizes["input"]),
        "disturbance": _disturbance(values["disturbance"], scope, sizes["disturbance"]),
    }
    return SimulationOptions(**values | read, xi0=np.zeros((len(read["x0"]), 0)))


def _starts(node: Node | None, scope: Scope, n: int, default: float) -> Array:
    starts = np.full((1, n), default) if node is None else _numbers(node, scope, n)
    if n > 1 and starts.shape == (n, 1) or n == 1 and len(starts) == 1:
        starts = starts.T
    if node and (starts.shape[1] != n or np.abs(starts).max() > 1e50):
        raise node.error(f"a start has {starts.shape[1]} values, for {n} states", "Give one moderate value per state.")
    return starts


def _limits(node: Node, scope: Scope, m: int) -> Array:
    bounds = _numbers(node, scope)
    if bounds.shape != (m, 2):
        if 1 not in bounds.shape or bounds.size not in (1, m):
            raise node.error(
                f"these limits do not fit the number of inputs, {m}", "Give a bound, or a [low, high] row, per input."
            )
        bounds = np.outer(bounds.ravel() + np.zeros(m), [-1, 1])
    if not ((bounds[:, 0] <= 0) & (bounds[:, 1] >= 0) & (bounds[:, 0] < bounds[:, 1])).all():
        raise node.error(
            "an input's limits do not contain 0",
            "Give a positive bound per input, or a row per input like [[-1, 2], [-3, 3]].",
        )
    return bounds


def _disturbance(node: Node | None, scope: Scope, count: int) -> tuple[Any, ...]:
    if node is None:
        return ()
    entries = node.value if count == 1 and isinstance(node.value, list) and len(node.value) == 1 else entries_of(node)
    if len(entries) != count:
        raise node.error(
            f"the number of formulas is {len(entries)}, and of Bw's columns {count}", "Give one formula per column."
        )
    return tuple(Lowering(["t"])(scope.formula(entry, ["t"], "a disturbance")) for entry in entries)
