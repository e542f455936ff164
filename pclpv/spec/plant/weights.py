"""The key `weights`: transfer functions of s, or with `dt` of z, on channels of z and w."""

import re
from dataclasses import replace

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.errors import shorten, suggest
from pclpv.model.clock import Clock
from pclpv.model.problem import Weight
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.syntax.nodes import Node

_HIGHEST_ORDER = 20
_LARGEST_FORMULA = 2000  # operations
_UNDAMPED = 1e-7  # a damping ratio that the rounding of a repeated root could produce


def transform_variable(scope: Scope, is_discrete: bool) -> str:
    """Declares s or z, or a stand-in if the user has given that letter another meaning."""
    name = "z" if is_discrete else "s"
    while scope.knows(name):
        name += "_"
    scope.declare([name])
    return name


def read_weights(
    node: Node, scope: Scope, variable: str, outputs: int, disturbances: int, dt: float | None
) -> dict[str, Weight]:
    """The weight of each channel, in the order z1, z2, …, w1, w2, …."""
    channels = [f"{letter}{k + 1}" for letter, count in (("z", outputs), ("w", disturbances)) for k in range(count)]
    items = node.mapping("{z1: 1/(s + 0.1)}")
    for name in (name for name in items if name not in channels):
        known = suggest("", channels) if channels else "Add C for the channels z1, z2, …, or Bw for w1, w2, …."
        raise items[name].error(f"the plant has no channel {shorten(name)}", known)
    return {name: _weight(items[name], scope, variable, dt or 0.0) for name in channels if name in items}


def _weight(node: Node, scope: Scope, variable: str, step: float) -> Weight:
    above, below = _ratio(node, scope, variable)
    if step:  # in powers of (z − 1) / step, where slow poles keep their digits
        z = sympy.Poly(1 + sympy.Rational(repr(step)) * above.gen, above.gen)
        above, below = above.compose(z), below.compose(z)
    numerator, denominator = (np.array([float(c / below.LC()) for c in part.all_coeffs()]) for part in (above, below))
    if not np.abs([*numerator, *denominator]).max() < limits.MAGNITUDE:
        raise node.error("the weight is too large to compute with", "Rescale it.")
    roots = np.roots(denominator)
    poles = Clock.every(step).poles(roots)
    for root in roots[poles.real >= -_UNDAMPED * np.abs(poles)]:
        pole = 1 + step * root if step else root
        shown = f"{pole.real + 0:.4g}" if not pole.imag else f"{round(pole.real, 9) + 0:.4g} ± {abs(pole.imag):.4g}j"
        where = (
            "inside the unit circle, like 1/(z - 0.999) for 1/(z - 1)"
            if step
            else "to the left, like 1/(s + 0.001) for 1/s"
        )
        raise node.error(f"the weight is not stable: it has a pole at {shown}", f"Move it {where}.")
    return Weight(numerator, denominator, step)


def _ratio(node: Node, scope: Scope, variable: str) -> tuple[sympy.Poly, sympy.Poly]:
    """The numerator and the denominator of a proper transfer function."""
    letter = variable[0]
    text, other = node.text(f"a formula of {letter}"), "z" if letter == "s" else "s"
    example, extra_pole = ("(s + 1)/(s + 0.01)", "/(s/1000 + 1)") if letter == "s" else ("(z - 0.9)/(z - 0.999)", "/z")
    if re.search(rf"\b{other}\b", text) and not scope.knows(other):
        kind = "continuous, also with design.sample_time" if letter == "s" else "discrete, as it has a dt"
        raise node.error(f"the plant is {kind}, so a weight is a formula of {letter}", f"Write it like {example}.")
    node = replace(node, value=re.sub(rf"\b{letter}\b", variable, text))
    formula = scope.formula(node, [variable], "a weight")
    if formula.atoms(sympy.Function) or not formula.is_rational_function():
        raise node.error(f"a weight must be a ratio of polynomials in {letter}", f"Write it like {example}.")
    too_high = node.error(f"the weight's order is above {_HIGHEST_ORDER}", "Use a simpler one.")
    if scope.parse(node).size > _LARGEST_FORMULA:
        raise too_high
    above, below = (sympy.Poly(part, sympy.Symbol(variable)) for part in sympy.fraction(sympy.cancel(formula)))
    if above.degree() > below.degree():
        raise node.error(
            f"the weight is improper: its numerator has degree {above.degree()} and its denominator {below.degree()}",
            f"Add a fast pole, like {extra_pole}.",
        )
    if below.degree() > _HIGHEST_ORDER:
        raise too_high
    return above, below
