"""From a tree of values to a Spec, with the checks that span several keys."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.errors import Place, shorten, suggest
from pclpv.model.problem import BASELINES, ComparisonOptions, Parameter, Spec
from pclpv.model.trim import Trim
from pclpv.spec import keys
from pclpv.spec.fields import Section, given_fields, read_section
from pclpv.spec.formulas import NAME, Scope, canonical, require_balance, tidy
from pclpv.spec.laws import range_of, read_parameter
from pclpv.spec.lowering import Lowering
from pclpv.spec.matrices import build_plant, lay_out
from pclpv.spec.nodes import Node, from_python, from_yaml, override
from pclpv.spec.options import design_options, simulation_options
from pclpv.spec.tables import Table, read_table
from pclpv.spec.text import read_text


def read_tree(path: Path, settings: Iterable[str] = ()) -> Node:
    if path.is_dir():
        raise Place(str(path)).error("this is a folder", "Give a YAML spec; simulate takes a design with --design.")
    return _with_settings(from_yaml(read_text(path, limits.SPEC_BYTES), str(path)), settings)


def read_file(path: Path, settings: Iterable[str] = ()) -> Spec:
    return build_spec(read_tree(path, settings), path.stem, path.parent)


def read_data(data: Mapping[str, Any], settings: Iterable[str] = (), source: str = "") -> Spec:
    return build_spec(_with_settings(from_python(data, Place(source)), settings), "design", Path())


def _with_settings(root: Node, settings: Iterable[str]) -> Node:
    root.mapping("parameters: ..., A: ..., B: ... on separate lines")
    for setting in [settings] if isinstance(settings, str) else settings:
        root = override(root, setting)
    return root


def build_spec(root: Node, default_name: str, folder: Path) -> Spec:
    given = given_fields(root, keys.SPEC, keys.HOMES)

    def part(key: str) -> Node:
        return given.get(key, Node(None, Place(root.place.file, None, key)))

    parameter_nodes = given["parameters"].mapping("{rho: {distribution: uniform, min: -1, max: 1}}")
    definitions, names = part("define").mapping("{mu: 1}"), list(parameter_nodes)
    if not 1 <= len(names) <= limits.PARAMETERS:
        raise given["parameters"].error(f"there are {len(names)} parameters", f"Give from 1 to {limits.PARAMETERS}.")
    table = read_table(given["table"], names, folder) if "table" in given else None
    layout = lay_out(given, table, root.place)
    states = _labels(part("states"), "x", layout.sizes["state"])
    inputs = _labels(part("inputs"), "u", layout.sizes["input"])
    _check_names(
        parameter_nodes, definitions, [(s, part("states")) for s in states] + [(u, part("inputs")) for u in inputs]
    )
    scope = Scope([*names, *states, *inputs, *({"t"} - set(definitions))], definitions)
    for name, node in definitions.items():
        scope.lookup(name, node)

    def section(key: str, fields: Section) -> dict[str, Any]:
        return read_section(part(key), fields, scope, keys.HOMES)

    design, simulate = section("design", keys.DESIGN), section("simulate", keys.SIMULATE)
    compare = section("compare", keys.COMPARE)
    laws, law_values = zip(
        *(read_parameter(name, node, scope, folder) for name, node in parameter_nodes.items()), strict=True
    )
    low, high = range_of(list(laws), design["coverage"], list(parameter_nodes.values()))
    parameters = tuple(
        Parameter(
            name, law, _schedule(values["schedule"], scope, states), _rate(values["rate"], node), values["measured"]
        )
        for (name, node), law, values in zip(parameter_nodes.items(), laws, law_values, strict=True)
    )
    title = given["name"].text("a name") if "name" in given else default_name
    document: dict[str, Any] = {"name": title, "states": states, "inputs": inputs}
    document |= {"parameters": {name: _plain(values) for name, values in zip(names, law_values, strict=True)}}
    document |= {"define": part("define").plain() or {}, **layout.plain()}
    document |= {"design": _plain(design), "simulate": _plain(simulate), "compare": _plain(compare)}
    plant = build_plant(layout, scope, names, low, high)
    spec = Spec(
        title,
        tuple(states),
        tuple(inputs),
        parameters,
        plant,
        design_options(design, scope, layout.sizes),
        simulation_options(simulate, scope, layout.sizes),
        ComparisonOptions(tuple(dict.fromkeys(compare["samples"])), compare["seed"], compare["repeats"]),
        document,
        plant,
        Trim.zero(plant.n, plant.m),
        tuple(states),
        tuple(states),
        dict(_places(root)),
    )
    _check_settings_matter(definitions, scope)
    _check_together(spec, table)
    return spec


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value.plain() if isinstance(value, Node) else value for key, value in values.items() if value is not None
    }


def _places(node: Node, key: str = "") -> Iterable[tuple[str, Place]]:
    yield key, node.place if key else Place(node.place.file)
    if isinstance(node.value, dict):
        for name, item in node.value.items():
            yield from _places(item, f"{key}.{name}".lstrip("."))


def _labels(node: Node, letter: str, count: int) -> list[str]:
    if node.value is None:
        return [f"{letter}{k}" for k in range(1, count + 1)]
    items = node.value if isinstance(node.value, list) else [node]
    labels = [item.text("a name") for item in items]
    if len(labels) == 1 < count:
        labels = re.split(r"[\s,]+", labels[0])
    if len(labels) != count or not all(labels):
        raise node.error(
            f"there are {sum(map(bool, labels))} names and the matrices need {count}", "Give one name each."
        )
    return labels


def _check_names(parameters: dict[str, Node], definitions: dict[str, Node], labels: list[tuple[str, Node]]) -> None:
    for node in definitions.values():
        require_balance(node)
    used_in_formulas = [*parameters.items(), *definitions.items()]
    for name, node in used_in_formulas:
        if not re.fullmatch(NAME, tidy(name)):
            remedy = "Write decimals with a point." if name.isdigit() else "Use letters, digits and _, a letter first."
            raise node.error(f"{shorten(name)} cannot be a name in a formula", remedy)
    owners = {} if "t" in definitions else {"t": "time"}
    for name, node in labels + used_in_formulas:
        if canonical(name) in owners:
            raise node.error(f"the name {shorten(name)} is taken by {owners[canonical(name)]}", "Rename one of them.")
        owners[canonical(name)] = f"an entry of {node.place.key.partition('.')[0]}"


def _schedule(node: Node | None, scope: Scope, states: list[str]) -> Any:
    return node and Lowering([*states, "t"])(scope.formula(node, [*states, "t"], "a schedule"))


def _rate(bounds: list[float] | None, parameter: Node) -> tuple[float, float] | None:
    if bounds is None:
        return None
    if len(bounds) == 1:
        bounds = [-bounds[0], bounds[0]]
    if len(bounds) != 2 or not bounds[0] <= 0 <= bounds[1]:
        raise parameter.mapping("")["rate"].error(
            "the rates must form an interval that contains 0", "Give a bound such as 5, or [low, high] such as [-1, 5]."
        )
    return bounds[0] + 0.0, bounds[1] + 0.0


def _check_settings_matter(definitions: dict[str, Node], scope: Scope) -> None:
    """A misspelt --set define.NAME would add an idle definition and change nothing."""
    used = [name for name in definitions if canonical(name) in scope.used]
    for name, node in definitions.items():
        if name not in used and node.place.is_setting:
            raise node.error("no formula uses this name", suggest(name, used, "Use a name that the spec defines."))


def _check_together(spec: Spec, table: Table | None) -> None:
    design, c, features = spec.design, spec.plant.coefficients, spec.plant.features
    in_gain = (features.powers + features.atom_degrees)[c.K.any(axis=(1, 2))].any(axis=0)
    for k, parameter in enumerate(spec.parameters):
        place = spec.place(f"parameters.{parameter.name}")
        if in_gain[k] and not parameter.measured and not (table and "K" in table.matrices):
            raise place.error("K depends on this parameter, which is not measured", "Remove it from K, or measure it.")
        if not table or parameter.name not in table.axes:
            continue
        knots, slack = table.axes[parameter.name], 1e-9 * (spec.high[k] - spec.low[k])
        if spec.low[k] < knots[0] - slack or spec.high[k] > knots[-1] + slack:
            raise place.error(
                f"its range, {spec.low[k]:g} to {spec.high[k]:g}, is wider than the table's, "
                f"{knots[0]:g} to {knots[-1]:g}",
                "Narrow the range with min and max, or extend the table.",
            )
        axis = list(table.axes).index(parameter.name)
        if "K" in table.matrices and not parameter.measured and np.diff(table.matrices["K"], axis=axis).any():
            raise place.error("the table's K depends on this parameter, which is not measured", "Measure it.")
    if design.objective == "l2" and not (c.Bw.size and c.C.size):
        raise spec.place("design.objective").error(
            "the objective l2 needs Bw and C", "Add them: w enters by Bw, and z = C x."
        )
    if design.order == "auto" and len(spec.parameters) > 2 and design.method not in BASELINES:
        raise spec.place("design.order").error("auto works for one or two parameters", "Give the order as a number.")
    if design.max_frequency and design.max_frequency <= design.alpha / 2:
        raise spec.place("design.max_frequency").error(
            f"no pole can decay at alpha/2 = {design.alpha / 2:g} and stay below this frequency",
            "Raise it, or lower alpha.",
        )
