"""State-space objects, as python-control and SciPy have them, turned into the keys of a spec."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import Place, shorten, suggest
from pclpv.spec.plant.names import listed
from pclpv.spec.syntax.python_data import from_python

_PLACE = Place(key="plant")
_PAIRS = "Give a list of pairs, like [({'V': 10}, slow), ({'V': 30}, fast)]."
_OTHER_PLANTS = ("A", "B", "Bw", "table", "dynamics", "vertices")


@runtime_checkable
class StateSpace(Protocol):
    A: Any
    B: Any
    C: Any
    D: Any


Systems = StateSpace | Sequence[tuple[Any, StateSpace]]


@dataclass(frozen=True)
class _Family:
    """The systems' matrices, stacked over their points, with the names and the time step that they share."""

    A: Array
    B: Array
    C: Array
    D: Array
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    dt: Any


def with_plant_written_out(data: Mapping[str, Any]) -> dict[str, Any]:
    """The spec with matrices or a table, names and dt in place of its key `plant`."""
    spec = {key: value for key, value in data.items() if value is not None}
    plant = spec.pop("plant", None)
    for key in (key for key in _OTHER_PLANTS if key in spec):
        raise Place(key=key).error("plant already gives the matrices", "Keep one of the two.")
    points, systems = _pairs(plant) if isinstance(plant, list | tuple) else ([], [plant])
    family = _family(systems)
    matrices = _divide(family, spec)
    _set_step(family.dt, spec)
    if not points:
        return spec | {name: stack[0] for name, stack in matrices.items()}
    axes = _axes(points, list(spec.get("parameters", {})))
    for name in axes.keys() & matrices.keys():
        raise _PLACE.error(f"{name} is both a parameter and a matrix", "Rename the parameter.")
    ranges = {name: {"distribution": "uniform", "min": min(x), "max": max(x)} for name, x in axes.items()}
    return spec | {"parameters": ranges | dict(spec.get("parameters", {})), "table": axes | matrices}


def _pairs(plant: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    if len(plant) < 2 or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in plant):
        raise _PLACE.error("a list needs at least two systems, each with its point", _PAIRS)
    pairs = [pair[::-1] if isinstance(pair[0], StateSpace) else pair for pair in plant]
    return [point for point, _ in pairs], [system for _, system in pairs]


def _axes(points: list[Any], declared: list[str]) -> dict[str, list[float]]:
    """Each parameter's value at each point. A point without names follows the spec's `parameters`."""
    axes: dict[str, list[float]] = {}
    for number, point in enumerate(points, 1):
        try:
            values = np.ravel(np.array(list(point.values()) if isinstance(point, Mapping) else point, float))
        except (TypeError, ValueError):
            raise _PLACE.error(f"point number {number} is not made of numbers", _PAIRS) from None
        names = list(point) if isinstance(point, Mapping) else (declared or ["rho"])[: len(values)]
        if not names or len(names) != len(values) or axes and axes.keys() != set(names):
            raise _PLACE.error(f"point number {number} does not have one value for each parameter", _PAIRS)
        for name, value in zip(names, values.tolist(), strict=True):
            axes.setdefault(name, []).append(value)
    for name in (name for name, values in axes.items() if not min(values) < max(values)):
        raise _PLACE.error(f"{name} is the same at every point", "Leave it out of the points.")
    return axes


def _family(systems: list[Any]) -> _Family:
    for system in (system for system in systems if not isinstance(system, StateSpace)):
        raise _PLACE.error(
            f"a {type(system).__name__} is not a state-space system",
            "Convert a transfer function with control.ss, and a nonlinear system with control.linearize.",
        )
    first = _description(systems[0])
    for number, system in enumerate(systems, 1):
        for what, own in _description(system).items():
            if own != first[what]:
                raise _PLACE.error(
                    f"system number {number} has the {what} {own}, and the first has {first[what]}",
                    "Give all the systems the same signals and time base.",
                )
    if not first["states"] or not first["inputs"]:
        raise _PLACE.error("the system has no states or no inputs", "Give a dynamic system with an input.")
    A, B, C, D = (np.array([getattr(system, name) for system in systems]) for name in "ABCD")
    # Formulas must be able to name a state, so x[0] becomes x_0.
    states = [re.sub(r"\W+", "_", name).rstrip("_") for name in first["states"]]
    return _Family(A, B, C, D, states, first["inputs"], first["outputs"], first["dt"])


def _description(system: Any) -> dict[str, Any]:
    def labels(kind: str, letter: str, count: int) -> list[str]:
        return list(getattr(system, f"{kind}_labels", None) or (f"{letter}{k + 1}" for k in range(count)))

    return {
        "states": labels("state", "x", len(system.A)),
        "inputs": labels("input", "u", np.shape(system.B)[1]),
        "outputs": labels("output", "y", len(system.C)),
        "dt": getattr(system, "dt", None),
    }


def _names(spec: Mapping[str, Any], key: str) -> list[str]:
    return listed(from_python(spec.get(key), Place(key=key)))


def _divide(family: _Family, spec: dict[str, Any]) -> dict[str, Array]:
    """The spec's matrices. `disturbances` picks inputs, and `measurements` outputs; the spec gets the other names."""
    w = [_position(name, family.inputs, "disturbances", "an input") for name in _names(spec, "disturbances")]
    u = [k for k in range(len(family.inputs)) if k not in w]
    if not u:
        raise Place(key="disturbances").error("every input is a disturbance", "Leave one for the controller.")
    spec.pop("disturbances", None)
    spec.setdefault("states", family.states)
    spec.setdefault("inputs", [family.inputs[k] for k in u])
    states, measured = _names(spec, "states"), [] if "Cy" in spec else _names(spec, "measurements")
    y = [] if set(measured) <= set(states) - set(family.outputs) else measured
    rows = [_position(name, family.outputs, "measurements", "an output") for name in y]
    for k in (k for k in rows if family.D[:, k, u].any()):
        raise Place(key="measurements").error(
            f"{family.outputs[k]} depends directly on a control input", "Take that term out of D, or add a sensor lag."
        )
    z = [] if spec.keys() & {"C", "D", "Dw"} else [k for k in range(len(family.outputs)) if k not in rows]
    if isinstance(spec.get("track"), list | tuple | str):
        spec["track"] = {name: _tracked(name, family, states) for name in _names(spec, "track")}
    matrices = {"A": family.A, "B": family.B[:, :, u], "Bw": family.B[:, :, w]}
    matrices |= {"C": family.C[:, z], "D": family.D[:, z][:, :, u], "Dw": family.D[:, z][:, :, w]}
    matrices |= {"Cy": family.C[:, rows], "Dyw": family.D[:, rows][:, :, w]}
    return {name: stack for name, stack in matrices.items() if stack.size}


def _position(name: str, names: list[str], key: str, what: str) -> int:
    if name not in names:
        raise Place(key=key).error(f"{shorten(name)} is not {what} of the system", suggest(name, names))
    return names.index(name)


def _tracked(name: str, family: _Family, states: list[str]) -> str:
    """The formula of a state or of an output."""
    if name in states:
        return name
    k = _position(name, family.outputs, "track", "a state or an output")
    if family.D[:, k].any() or (family.C[:, k] != family.C[0, k]).any():
        raise Place(key="track").error(
            f"{name} is not the same combination of the states alone at every point",
            "Track a state, or another output.",
        )
    return " + ".join(f"{c!r}*{state}" for c, state in zip(family.C[0, k].tolist(), states, strict=False))


def _set_step(dt: Any, spec: dict[str, Any]) -> None:
    """Gives the spec the system's dt, which is 0 for continuous time, True for an unstated step, or None for any."""
    given = spec.get("dt")
    if dt is True and given is None:
        raise _PLACE.error("the system is discrete, but does not say its step", "Give it a dt, or the spec one.")
    if dt is True or dt is None:
        return
    if given is not None and not (isinstance(given, int | float) and math.isclose(given, dt)):
        raise Place(key="dt").error(
            f"the system has its own dt of {dt:g}",
            "Remove this one. For a continuous plant on a clock, give design.sample_time.",
        )
    if dt:
        spec["dt"] = dt
