"""The design and simulate sections: the values that need the plant's sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import shorten, suggest
from pclpv.functions.expression import Expression
from pclpv.model.plant import Plant
from pclpv.model.problem import DesignOptions, SimulationOptions
from pclpv.model.trim import Trim
from pclpv.spec.algebra import MatrixScope
from pclpv.spec.formulas import Scope
from pclpv.spec.layout import entries_of
from pclpv.spec.lowering import Lowering
from pclpv.spec.nodes import Node
from pclpv.spec.parameters import Parameters

_ROUNDING = 1e-12
_SENSOR_NOISE = 0.01  # the default variance, as a share of the measurement's own under X0


def design_options(
    values: dict[str, Any], scope: MatrixScope, sizes: Mapping[str, int], plant: Plant, parameters: Parameters
) -> DesignOptions:
    n, m, states = sizes["state or integrator"], sizes["input"], _states_in_words(sizes)
    Q = _weight(values["Q"], scope, n, states, False)
    R = _weight(values["R"], scope, m, _count(m, "input"), True)
    X0 = _weight(values["X0"], scope, n, states, True)
    N = _cross_weight(values["N"], scope, Q, R, states)
    filters = (0, plant.n - n)
    read: dict[str, Any] = {
        "Q": np.pad(Q, filters),
        "R": R,
        "X0": np.pad(X0, filters),
        "N": np.pad(N, (filters, (0, 0))),
    }
    read["V"] = _sensor_noise(values["V"], scope, sizes["measurement"], plant, read["X0"], parameters)
    return DesignOptions(**values | read | {"solver": values["solver"].lower().replace(" ", "")})


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number > 1)}"


def _states_in_words(sizes: Mapping[str, int]) -> str:
    integrators = f" and {_count(sizes['integrator'], 'integrator')}" if sizes["integrator"] else ""
    return _count(sizes["state"], "state") + integrators


def _numbers(node: Node, scope: MatrixScope, columns: int | None = None) -> Array:
    return np.array([[scope.number(entry) for entry in row] for row in scope.rows(node, columns)])


def _with_unit_diagonal(M: Array) -> Array:
    """Definiteness is judged on this, so that the states' units do not matter."""
    root = np.sqrt(np.where(M.diagonal() == 0, 1.0, np.abs(M.diagonal())))
    return M / np.outer(root, root)


def _weight(node: Node | None, scope: MatrixScope, size: int, what: str, definite: bool) -> Array:
    if node is None:
        return np.eye(size)
    M = _numbers(node, scope, size)
    if 1 in M.shape and M.size in (1, size):
        M = np.eye(size) * M.ravel()
    if M.shape != (size, size):
        raise node.error(
            f"it is {M.shape[0]}×{M.shape[1]}, for {what}",
            f"Give a scalar, a diagonal of {size} or a {size}×{size} matrix.",
        )
    if np.abs(M).max() > 1e100:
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


def _cross_weight(node: Node | None, scope: MatrixScope, Q: Array, R: Array, states: str) -> Array:
    n, m = len(Q), len(R)
    N = np.zeros((n, m)) if node is None else _numbers(node, scope)
    if node is None or N.size == 1 and not N.any():
        return np.zeros((n, m))
    N = N.T if m == 1 and len(N) == 1 else N
    if N.shape != (n, m):
        raise node.error(
            f"it is {N.shape[0]}×{N.shape[1]}, for {states} and {_count(m, 'input')}", f"Give a {n}×{m} matrix."
        )
    joint = np.block([[Q, N], [N.T, R]])
    if (
        N[Q.diagonal() == 0].any()
        or not np.abs(N).max() < 1e100
        or np.linalg.eigvalsh(_with_unit_diagonal(joint))[0] < -_ROUNDING
    ):
        raise node.error(
            "with it the cost can be negative: [Q N; N' R] is not semidefinite", "Lower N, or raise Q or R."
        )
    return N


def _sensor_noise(
    node: Node | None, scope: MatrixScope, count: int, plant: Plant, X0: Array, parameters: Parameters
) -> Array | None:
    """The user's V may leave out the integrators."""
    if plant.measures_state:
        if node:
            raise node.error("V is the noise of measurements, and none are listed", "Add measurements or Cy.")
        return None
    Cy = plant.at(np.array([[each.law.mean for each in parameters.items]])).Cy[0]
    variances = np.diag(Cy @ X0 @ Cy.T)
    V = np.diag(np.where(variances > 0, variances, 1.0) * (0.0 if plant.has_gain else _SENSOR_NOISE))
    if node:
        given = _numbers(node, scope)
        size = len(V) if given.size == 1 or max(given.shape) == len(V) else count
        V[:size, :size] = _weight(node, scope, size, _count(count, "measurement"), False)
    return V


def simulation_options(
    values: dict[str, Any],
    scope: MatrixScope,
    sizes: Mapping[str, int],
    parameters: Parameters,
    trim: Trim,
    tracked: list[str],
) -> SimulationOptions:
    from_trim = None
    if values["x0"]:
        starts = _starts(values["x0"], scope, sizes)
    else:
        from_trim = 0.0 if values["disturbance"] or values["reference"] else 1.0
        starts = np.pad(_trim_at_start(trim, parameters) + from_trim, ((0, 0), (0, len(tracked))))
    read: dict[str, Any] = {
        "x0": starts[:, : sizes["state"]],
        "from_trim": from_trim,
        "xi0": starts[:, sizes["state"] :],
        "limits": values["limits"] and _limits(values["limits"], scope, trim.input(parameters.domain.probes)),
        "disturbance": _disturbance(values["disturbance"], scope, sizes["disturbance"]),
        "reference": _reference(values["reference"], scope, tracked),
        "noise": values["noise"] and _noise(values["noise"], scope, sizes["measurement"] or sizes["state"]),
    }
    return SimulationOptions(**values | read)


def _trim_at_start(trim: Trim, parameters: Parameters) -> Array:
    means = np.array([[each.law.mean for each in parameters.items]])
    if trim.columns:
        arguments = np.column_stack([trim.state(means), [0.0]])
        for k in (k for k in trim.columns if parameters.items[k].schedule):
            scheduled = parameters.items[k].schedule(arguments)  # type: ignore[misc]
            means[:, k] = np.clip(np.nan_to_num(scheduled), parameters.domain.low[k], parameters.domain.high[k])
    return trim.state(means)


def _starts(node: Node, scope: MatrixScope, sizes: Mapping[str, int]) -> Array:
    """One a row, with the integrators."""
    n, full = sizes["state"], sizes["state or integrator"]
    starts = _numbers(node, scope, full)
    if n > 1 and starts.shape in ((n, 1), (full, 1)) or n == 1 and len(starts) == 1 and starts.size != full:
        starts = starts.T
    if starts.shape[1] not in (n, full) or np.abs(starts).max() > 1e50:
        raise node.error(f"a start has {starts.shape[1]} values, for {n} states", "Give one moderate value per state.")
    return np.pad(starts, ((0, 0), (0, full - starts.shape[1])))


def _limits(node: Node, scope: MatrixScope, held: Array) -> Array:
    """`held` has the trim's inputs at points of the range."""
    bounds, m = _numbers(node, scope), held.shape[1]
    if bounds.shape != (m, 2):
        if 1 not in bounds.shape or bounds.size not in (1, m):
            raise node.error(
                f"these limits do not fit the number of inputs, {m}", "Give a bound, or a [low, high] row, per input."
            )
        bounds = np.outer(bounds.ravel() + np.zeros(m), [-1, 1])
    for (low, high), values in zip(bounds, held.T, strict=True):
        if not (low <= values.min() and values.max() <= high and low < high):
            missed = values.min() if values.min() < low else values.max()
            remedy = "Give a positive bound per input, or a row per input like [[-1, 2], [-3, 3]]."
            if values.any():
                reach = (high - low) / 2 if low < high else np.abs(values).max()
                remedy = (
                    "Limits are absolute values, not deviations from the trim. Give a [low, high] row per input, "
                    f"like [{values.min() - reach:.6g}, {values.max() + reach:.6g}] for this one."
                )
            raise node.error(
                f"an input's limits do not contain {missed:.6g}" + (", its value at the trim" if values.any() else ""),
                remedy,
            )
    return bounds


def _noise(node: Node, scope: MatrixScope, count: int) -> Array:
    deviations = _numbers(node, scope)
    if (
        1 not in deviations.shape
        or deviations.size not in (1, count)
        or not 0 <= deviations.min() <= deviations.max() < 1e50
    ):
        raise node.error(
            f"this does not fit {_count(count, 'measurement')}",
            "Give one standard deviation, or one each, of 0 or more.",
        )
    return deviations.ravel() + np.zeros(count)


def _of_time(node: Node, scope: Scope, what: str) -> Expression:
    return Lowering(["t"])(scope.formula(node, ["t"], what))


def _reference(node: Node | None, scope: Scope, tracked: list[str]) -> tuple[Expression | None, ...]:
    if node is None:
        return (None,) * len(tracked)
    if not tracked:
        raise node.error("nothing is tracked", "Add track: {name: formula of the states} at the top level.")
    is_lone = len(tracked) == 1 and isinstance(node.value, str)
    items = {tracked[0]: node} if is_lone else node.mapping(f"{{{tracked[0]}: step(t - 1)}}")
    for name in (name for name in items if name not in tracked):
        raise items[name].error(f"{shorten(name)} is not tracked", suggest(name, tracked))
    return tuple(_of_time(items[name], scope, "a reference") if name in items else None for name in tracked)


def _disturbance(node: Node | None, scope: Scope, count: int) -> tuple[Any, ...]:
    if node is None:
        return ()
    entries = node.value if count == 1 and isinstance(node.value, list) and len(node.value) == 1 else entries_of(node)
    if len(entries) != count:
        raise node.error(
            f"the number of formulas is {len(entries)}, and of Bw's columns {count}", "Give one formula per column."
        )
    return tuple(_of_time(entry, scope, "a disturbance") for entry in entries)
