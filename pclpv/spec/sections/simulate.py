"""The section `simulate`: the values that need the plant's sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import shorten, suggest
from pclpv.base.lists import counted
from pclpv.functions.expression import Expression
from pclpv.model.scenario import SimulationOptions
from pclpv.model.trim import Trim
from pclpv.spec.formulas.layout import entries_of
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.plant.parameters import Parameters
from pclpv.spec.syntax.nodes import Node

_MODERATE = 1e50


def simulation_options(
    values: dict[str, Any],
    scope: Scope,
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
        "slew": values["slew"] and _slew(values["slew"], scope, len(trim.u)),
    }
    read["u0"] = values["u0"] and _first_input(values["u0"], scope, len(trim.u), read["limits"])
    if values["u0"] and read["xi0"].any():
        raise values["u0"].error("this sets the integrators at the start, and so does x0", "Leave them out of x0.")
    return SimulationOptions(**values | read)


def _trim_at_start(trim: Trim, parameters: Parameters) -> Array:
    means = parameters.means
    if trim.columns:
        arguments = np.column_stack([trim.state(means), [0.0]])
        for k in (k for k in trim.columns if parameters.items[k].schedule):
            scheduled = parameters.items[k].schedule(arguments)  # type: ignore[misc]
            means[:, k] = np.clip(np.nan_to_num(scheduled), parameters.domain.low[k], parameters.domain.high[k])
    return trim.state(means)


def _starts(node: Node, scope: Scope, sizes: Mapping[str, int]) -> Array:
    """The initial states with their integrators, one start in each row."""
    n, full = sizes["state"], sizes["state or integrator"]
    starts = scope.numbers(node, full)
    if n > 1 and starts.shape in ((n, 1), (full, 1)) or n == 1 and len(starts) == 1 and starts.size != full:
        starts = starts.T
    if starts.shape[1] not in (n, full) or np.abs(starts).max() > _MODERATE:
        raise node.error(f"a start has {starts.shape[1]} values, for {n} states", "Give one moderate value per state.")
    return np.pad(starts, ((0, 0), (0, full - starts.shape[1])))


def _bounds(node: Node, scope: Scope, m: int) -> Array:
    """A [low, high] row for each of m inputs."""
    bounds = scope.numbers(node)
    if bounds.shape == (m, 2):
        return bounds
    if (sizes := _one_each(bounds, m)) is None:
        raise node.error(
            f"these limits do not fit the number of inputs, {m}", "Give a bound, or a [low, high] row, per input."
        )
    return np.outer(sizes, [-1, 1])


def _slew(node: Node, scope: Scope, m: int) -> Array:
    rates = _bounds(node, scope, m)
    if not (np.abs(rates).max() < _MODERATE and (rates[:, 0] < 0).all() and (rates[:, 1] > 0).all()):
        raise node.error(
            "an input must be able to rise and to fall, at a moderate rate",
            "Give a positive rate per input, or a row per input like [[-1, 2], [-3, 3]].",
        )
    return rates


def _first_input(node: Node, scope: Scope, m: int, limits: Array | None) -> Array:
    if (u := _one_each(scope.numbers(node), m)) is None or np.abs(u).max() > _MODERATE:
        raise node.error(f"this does not fit {counted(m, 'input')}", "Give one moderate value, or one per input.")
    for value, (low, high) in zip(u, () if limits is None else limits, strict=False):
        if not low <= value <= high:
            raise node.error(
                f"{value:g} is outside that input's limits, [{low:g}, {high:g}]", "Start within simulate.limits."
            )
    return u


def _limits(node: Node, scope: Scope, held: Array) -> Array:
    """The saturation limits, which must contain `held`, the trim's inputs at points of the range."""
    bounds = _bounds(node, scope, held.shape[1])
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


def _noise(node: Node, scope: Scope, count: int) -> Array:
    deviations = _one_each(scope.numbers(node), count)
    if deviations is None or not 0 <= deviations.min() <= deviations.max() < _MODERATE:
        raise node.error(
            f"this does not fit {counted(count, 'measurement')}",
            "Give one standard deviation, or one each, of 0 or more.",
        )
    return deviations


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


def _one_each(values: Array, count: int) -> Array | None:
    """A vector of this length, from one value for all or a row or column of them; otherwise None."""
    return values.ravel() + np.zeros(count) if 1 in values.shape and values.size in (1, count) else None
