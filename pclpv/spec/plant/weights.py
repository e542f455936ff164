"""The key `weights`: transfer functions of s on channels of z and w."""

import re
from dataclasses import replace

import numpy as np
import sympy

from pclpv.base.errors import shorten, suggest
from pclpv.model.problem import Weight
from pclpv.spec.formulas.parser import Scope
from pclpv.spec.syntax.nodes import Node

_HIGHEST_ORDER = 20
_LARGEST_FORMULA = 2000  # operations
_UNDAMPED = 1e-7  # a damping ratio that the rounding of a repeated root could produce


def laplace_variable(scope: Scope) -> str:
    """Declares s, or a stand-in if the user has given s another meaning."""
    name = "s"
    while scope.knows(name):
        name += "_"
    scope.declare([name])
    return name


def read_weights(node: Node, scope: Scope, variable: str, outputs: int, disturbances: int) -> dict[str, Weight]:
    """In the order z1, z2, …, w1, w2, …."""
    channels = [f"{letter}{k + 1}" for letter, count in (("z", outputs), ("w", disturbances)) for k in range(count)]
    items = node.mapping("{z1: 1/(s + 0.1)}")
    for name in (name for name in items if name not in channels):
        known = suggest("", channels) if channels else "Add C for the channels z1, z2, …, or Bw for w1, w2, …."
        raise items[name].error(f"the plant has no channel {shorten(name)}", known)
    return {name: _weight(items[name], scope, variable) for name in channels if name in items}


def _weight(node: Node, scope: Scope, variable: str) -> Weight:
    node, s = replace(node, value=re.sub(r"\bs\b", variable, node.text("a formula of s"))), sympy.Symbol(variable)
    formula = scope.formula(node, [variable], "a weight")
    if formula.atoms(sympy.Function):
        raise node.error("a weight must be a ratio of polynomials in s", "Write it like (s + 1)/(s + 0.01).")
    too_high = node.error(f"the weight's order is above {_HIGHEST_ORDER}", "Use a simpler one.")
    if scope.parse(node).size > _LARGEST_FORMULA:
        raise too_high
    above, below = (sympy.Poly(part, s) for part in sympy.fraction(sympy.cancel(formula)))
    if above.degree() > below.degree():
        raise node.error(
            f"the weight is improper: its numerator has degree {above.degree()} and its denominator {below.degree()}",
            "Add a fast pole, like /(s/1000 + 1).",
        )
    if below.degree() > _HIGHEST_ORDER:
        raise too_high
    numerator, denominator = (np.array([float(c / below.LC()) for c in part.all_coeffs()]) for part in (above, below))
    if not np.abs([*numerator, *denominator]).max() < 1e100:
        raise node.error("the weight is too large to compute with", "Rescale it.")
    poles = np.roots(denominator)
    for pole in poles[poles.real >= -_UNDAMPED * np.abs(poles)]:
        shown = f"{pole.real + 0:.4g}" if not pole.imag else f"{round(pole.real, 9) + 0:.4g} ± {abs(pole.imag):.4g}j"
        raise node.error(
            f"the weight is not stable: it has a pole at {shown}", "Move it to the left, like 1/(s + 0.001) for 1/s."
        )
    return Weight(numerator, denominator)
