"""The key `track`."""

from collections.abc import Sequence

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.functions.features import Feature
from pclpv.model.augment import combination_of_measurements
from pclpv.model.plant import Plant
from pclpv.model.problem import Tracked
from pclpv.spec.equations.jacobians import gradient, require_ranges
from pclpv.spec.formulas.algebra import equilibrated
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import affine_parts
from pclpv.spec.formulas.values import Computed
from pclpv.spec.plant.coefficients import Terms
from pclpv.spec.plant.names import listed, require_identifiers
from pclpv.spec.syntax.nodes import Node


def tracked_formulas(node: Node) -> dict[str, Node]:
    """The formula of each tracked name. A list of states is short for tracking each under its own name."""
    if node.value is None or isinstance(node.value, dict):
        return node.value or {}
    return {name: Node(name, node.place) for name in listed(node)}


def read_tracked(
    formulas: dict[str, Node], scope: Scope, states: list[str], physical: Plant, may_be_nonlinear: bool
) -> tuple[Tracked, ...]:
    """The tracked values. Those that are linear in the states must be independent of each other."""
    require_identifiers(list(formulas.items()))
    tracked: list[Tracked] = []
    for name, node in formulas.items():
        formula = scope.formula(node, states, "a tracked value")
        parts = affine_parts(formula, [*map(sympy.Symbol, states)])
        if not parts and may_be_nonlinear:
            tracked.append(Tracked(name, np.zeros(len(states)), nonlinear=Lowering(states)(formula)))
            continue
        if not parts or not any(parts[1]):
            raise node.error(
                "a tracked value must be linear in the states",
                f"Write it like {states[0]} or 2*{states[0]}; with dynamics, design.form: velocity takes any formula.",
            )
        row = np.array(parts[1], dtype=float)
        if not np.abs([*row, float(parts[0])]).max() < limits.MAGNITUDE:
            raise node.error("it is too large to compute with", "Rescale it.")
        rows = np.array([*(each.row for each in tracked if not each.nonlinear), row])
        if np.linalg.matrix_rank(equilibrated(rows, (0, 1))) < len(rows):
            raise node.error("this value follows from the other tracked ones", "Remove it.")
        weights = None if physical.measures_state else combination_of_measurements(physical, row)
        tracked.append(Tracked(name, row, float(parts[0]), weights))
    return tuple(tracked)


def gradients_of(
    tracked: Sequence[Tracked], formulas: dict[str, Node], scope: Scope, states: list[str], domain: Domain
) -> list[dict[Feature, Array]]:
    """The gradient of each nonlinear tracked value, as a sum over features. A linear one has it in its row."""
    x, terms = [*map(sympy.Symbol, states)], Terms(scope, domain)

    def of_formula(node: Node) -> dict[Feature, Array]:
        slopes = gradient(scope.formula(node, states, "a tracked value"), x, domain, node)
        require_ranges([slopes], x, domain, node)
        entries = [
            Computed.of(slope, f"the derivative by {name}", node) for slope, name in zip(slopes, states, strict=True)
        ]
        return {feature: M[0] for feature, M in terms.matrix([[*entries]]).items()}

    return [of_formula(formulas[each.name]) if each.nonlinear else {} for each in tracked]
