"""The key `track`."""

import numpy as np
import sympy

from pclpv.model.augment import combination_of_measurements
from pclpv.model.plant import Plant
from pclpv.model.problem import Tracked
from pclpv.spec.formulas.parser import Scope
from pclpv.spec.formulas.symbolic import affine_parts
from pclpv.spec.names import listed, require_identifiers
from pclpv.spec.syntax.nodes import Node


def tracked_formulas(node: Node) -> dict[str, Node]:
    """The formula of each tracked name. A list of states is short for tracking each under its own name."""
    if node.value is None or isinstance(node.value, dict):
        return node.value or {}
    return {name: Node(name, node.place) for name in listed(node)}


def read_tracked(formulas: dict[str, Node], scope: Scope, states: list[str], physical: Plant) -> tuple[Tracked, ...]:
    require_identifiers(list(formulas.items()))
    tracked: list[Tracked] = []
    for name, node in formulas.items():
        parts = affine_parts(scope.formula(node, states, "a tracked value"), [*map(sympy.Symbol, states)])
        if not parts or not any(parts[1]):
            raise node.error(
                "a tracked value must be linear in the states", f"Write it like {states[0]} or 2*{states[0]}."
            )
        row = np.array(parts[1], dtype=float)
        if not np.abs([*row, float(parts[0])]).max() < 1e100:
            raise node.error("it is too large to compute with", "Rescale it.")
        rows = np.array([*(each.row for each in tracked), row])
        rows = rows / np.maximum(np.abs(rows).max(axis=0), 1e-300)
        if np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True)) < len(rows):
            raise node.error("this value follows from the other tracked ones", "Remove it.")
        weights = None if physical.measures_state else combination_of_measurements(physical, row)
        tracked.append(Tracked(name, row, float(parts[0]), weights))
    return tuple(tracked)
