"""The section `parameters`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array
from pclpv.model.problem import Parameter
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.plant.laws import range_of, read_parameter
from pclpv.spec.syntax.nodes import Node


@dataclass(frozen=True)
class Parameters:
    items: tuple[Parameter, ...]
    domain: Domain
    values: dict[str, dict[str, Any]]  # each one's keys, with files inlined

    @property
    def means(self) -> Array:
        """The mean of each law, as one point (1, d)."""
        return np.array([[each.law.mean for each in self.items]])


def read_parameters(
    nodes: Mapping[str, Node], scope: Scope, states: list[str], inputs: list[str], coverage: float, folder: Path
) -> Parameters:
    read = {name: read_parameter(name, node, scope, folder) for name, node in nodes.items()}
    for name in (name for name in inputs if name in read and read[name][1]["schedule"]):
        raise nodes[name].error(f"this parameter is the input {name}, so it needs no schedule", "Remove that.")
    laws = [law for law, _ in read.values()]
    low, high = range_of(laws, coverage, list(nodes.values())) if nodes else (np.empty(0), np.empty(0))
    items = tuple(
        Parameter(
            name, law, _schedule(name, keys["schedule"], scope, states), _rate(keys, nodes[name]), keys["measured"]
        )
        for name, (law, keys) in read.items()
    )
    # The stored table has each axis under its parameter's own name.
    values = {name: keys | {"axis": None} for name, (_, keys) in read.items()}
    return Parameters(items, Domain(list(nodes), low, high), values)


def _schedule(name: str, node: Node | None, scope: Scope, states: list[str]) -> Any:
    lower = Lowering([*states, "t"])
    if name not in states:
        return node and lower(scope.formula(node, [*states, "t"], "a schedule"))
    if node:
        raise node.error(f"this parameter is the state {name}, so it needs no schedule", "Remove it, or rename one.")
    return lower(sympy.Symbol(name))


def _rate(keys: dict[str, Any], parameter: Node) -> tuple[float, float] | None:
    if (bounds := keys["rate"]) is None:
        return None
    if len(bounds) == 1:
        bounds = [-bounds[0], bounds[0]]
    if len(bounds) != 2 or not bounds[0] <= 0 <= bounds[1]:
        raise parameter.mapping("")["rate"].error(
            "the rates must form an interval that contains 0", "Give a bound such as 5, or [low, high] such as [-1, 5]."
        )
    return bounds[0] + 0.0, bounds[1] + 0.0
