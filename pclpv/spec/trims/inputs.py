"""The inputs that hold a trim, as formulas of the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from pclpv.base.lists import series
from pclpv.spec.formulas.algebra import Algebra, equilibrated
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.symbolic import Substitution, affine_parts, rational
from pclpv.spec.formulas.values import Computed, Grid
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.trims.balance import Balance
from pclpv.spec.trims.roots import least_root

_INDEPENDENT = 1e-9


def holding_inputs(
    balance: Balance, trim: Mapping[str, Any], wanted: list[str], at_centres: list[str], node: Node
) -> tuple[list[Any], bool]:
    """Formulas for the `wanted` inputs, and whether they are shown to be the least of all solutions.

    The parameters that are states or `at_centres` stand at their centres.
    """
    domain, symbols = balance.domain, dict(zip(balance.names, balance.symbols, strict=True))
    unknowns, given = [symbols[name] for name in wanted], [name for name in balance.names if name not in wanted]
    at = Substitution({symbols[name]: trim[name] for name in given})
    rows = [row for row in map(at, balance.rows) if row.free_symbols & set(unknowns)]
    centres = zip(domain.symbols, domain.probes[0], strict=True)
    rows = list(map(Substitution({p: rational(centre) for p, centre in centres if p.name in at_centres + given}), rows))
    parts = [affine_parts(row, unknowns) for row in rows]
    if all(parts):
        return _solve_linear([part for part in parts if part], wanted, domain, node), True
    if any(row.free_symbols - set(unknowns) for row in rows):
        raise node.error(
            f"the equations are not affine in {series(wanted)}, so a trim that moves cannot be solved for",
            f"Give a formula for each input under trim, or a first guess, like {wanted[0]}: {{near: 1}}.",
        )
    solution, is_least = least_root(list(map(Lowering([symbol.name for symbol in unknowns]), rows)), len(unknowns))
    return list(map(rational, solution)), is_least


def _solve_linear(parts: list[tuple[Any, list[Any]]], wanted: list[str], domain: Domain, node: Node) -> list[Any]:
    """The solution of equations that are affine in the inputs; of several, the least in norm."""
    parts.sort(key=lambda part: any(slope.free_symbols for slope in part[1]))  # constant pivots have no poles
    chosen: list[tuple[Any, list[Any]]] = []
    for part in parts:
        trial = np.array([domain.values(slopes, domain.probes[-1:])[0] for _, slopes in [*chosen, part]])
        if np.linalg.matrix_rank(equilibrated(trial, (0, 1)), _INDEPENDENT) > len(chosen):
            chosen.append(part)
    if not chosen:
        return [sympy.S.Zero] * len(wanted)
    G, rest = Grid.of([slopes for _, slopes in chosen]), Grid.of([[-free] for free, _ in chosen])
    algebra = Algebra(node, "the solution for the inputs", [])  # a pole shows there, unless it cancels
    if len(chosen) == len(wanted):
        solution = algebra.times(algebra.inverse(G), rest)
    else:
        gram = algebra.times(G, G.transposed)
        solution = algebra.times(G.transposed, algebra.times(algebra.inverse(gram), rest))
    values = [value for (value,) in solution.formulas]
    for name, value in zip(wanted, values, strict=True):
        domain.require_regular(domain.lower(value), Computed.of(value, f"the {name} that holds the trim", node))
    return values
