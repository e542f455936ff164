"""The section `design`: the values that need the plant's sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.lists import counted
from pclpv.model.plant import Plant
from pclpv.model.problem import DesignOptions
from pclpv.requirements import POLE_REGIONS
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.syntax.nodes import Node

_ROUNDING = 1e-12
_SENSOR_NOISE = 0.01  # the default variance, as a share of the measurement's own under X0


def design_options(
    values: dict[str, Any],
    scope: Scope,
    sizes: Mapping[str, int],
    plant: Plant,
    parameters: Parameters,
    is_given: bool,
) -> DesignOptions:
    n, m, states = sizes["state or integrator"], sizes["input"], _states_in_words(sizes)
    Q = _weight(values["Q"], scope, n, states, False)
    R = _weight(values["R"], scope, m, counted(m, "input"), True)
    X0 = _weight(values["X0"], scope, n, states, True)
    N = _cross_weight(values["N"], scope, Q, R, states)
    filters = (0, plant.n - n)
    read: dict[str, Any] = {
        "Q": np.pad(Q, filters),
        "R": R,
        "X0": np.pad(X0, filters),
        "N": np.pad(N, (filters, (0, 0))),
    }
    read["V"] = _sensor_noise(
        values["V"], scope, sizes["measurement"], plant, read["X0"], parameters, 0.0 if is_given else _SENSOR_NOISE
    )
    read["regions"] = {key: values[key] for key in POLE_REGIONS if values[key] is not None}
    others = {key: value for key, value in values.items() if key not in POLE_REGIONS}
    return DesignOptions(**others | read | {"solver": values["solver"].lower().replace(" ", "")})


def _states_in_words(sizes: Mapping[str, int]) -> str:
    integrators = f" and {counted(sizes['integrator'], 'integrator')}" if sizes["integrator"] else ""
    return counted(sizes["state"], "state") + integrators


def _with_unit_diagonal(M: Array) -> Array:
    """M scaled to ±1 on its diagonal, so that its definiteness is judged free of the states' units."""
    root = np.sqrt(np.where(M.diagonal() == 0, 1.0, np.abs(M.diagonal())))
    return M / np.outer(root, root)


def _weight(node: Node | None, scope: Scope, size: int, what: str, definite: bool) -> Array:
    """A symmetric matrix that is definite or semidefinite, from a scalar, a diagonal or a matrix. The default is I."""
    if node is None:
        return np.eye(size)
    M = scope.numbers(node, size)
    if 1 in M.shape and M.size in (1, size):
        M = np.eye(size) * M.ravel()
    if M.shape != (size, size):
        raise node.error(
            f"it is {M.shape[0]}×{M.shape[1]}, for {what}",
            f"Give a scalar, a diagonal of {size} or a {size}×{size} matrix.",
        )
    if np.abs(M).max() > limits.MAGNITUDE:
        raise node.error("it is too large to compute with", "Rescale the weights.")
    unit = _with_unit_diagonal(M)
    if np.abs(unit - unit.T).max() > 1e-9:
        raise node.error("the matrix is not symmetric", "Make entry (i, j) equal to entry (j, i).")
    if np.linalg.eigvalsh(unit)[0] < (1e-13 if definite else -_ROUNDING):
        raise node.error(
            f"it is not positive {'' if definite else 'semi'}definite: "
            f"its least eigenvalue is {np.linalg.eigvalsh(M)[0]:.3g}",
            f"Use {'positive' if definite else 'non-negative'} diagonal entries, and smaller ones off the diagonal.",
        )
    return (M + M.T) / 2


def _cross_weight(node: Node | None, scope: Scope, Q: Array, R: Array, states: str) -> Array:
    n, m = len(Q), len(R)
    N = np.zeros((n, m)) if node is None else scope.numbers(node)
    if node is None or N.size == 1 and not N.any():
        return np.zeros((n, m))
    N = N.T if m == 1 and len(N) == 1 else N
    if N.shape != (n, m):
        raise node.error(
            f"it is {N.shape[0]}×{N.shape[1]}, for {states} and {counted(m, 'input')}", f"Give a {n}×{m} matrix."
        )
    joint = np.block([[Q, N], [N.T, R]])
    if (
        N[Q.diagonal() == 0].any()
        or not np.abs(N).max() < limits.MAGNITUDE
        or np.linalg.eigvalsh(_with_unit_diagonal(joint))[0] < -_ROUNDING
    ):
        raise node.error(
            "with it the cost can be negative: [Q N; N' R] is not semidefinite", "Lower N, or raise Q or R."
        )
    return N


def _sensor_noise(
    node: Node | None, scope: Scope, count: int, plant: Plant, X0: Array, parameters: Parameters, share: float
) -> Array | None:
    """V, which is by default this share of each measurement's variance. The user's may leave out the integrators."""
    if plant.measures_state:
        if node:
            raise node.error("V is the noise of measurements, and none are listed", "Add measurements or Cy.")
        return None
    Cy = plant.at(parameters.means).Cy[0]
    variances = np.diag(Cy @ X0 @ Cy.T)
    V = np.diag(np.where(variances > 0, variances, 1.0) * share)
    if node:
        given = scope.numbers(node)
        size = len(V) if given.size == 1 or max(given.shape) == len(V) else count
        V[:size, :size] = _weight(node, scope, size, counted(count, "measurement"), False)
    return V
