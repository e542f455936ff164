"""The key `controller`: a formula for each input, linear in the measurements and the references."""

import re
from collections.abc import Sequence
from typing import Any

import sympy

from pclpv.base.errors import shorten, suggest
from pclpv.model.problem import Tracked
from pclpv.spec.controllers.realisation import Realisation, realise, with_opaque_parts
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import NAME
from pclpv.spec.formulas.symbolic import affine_parts, rational
from pclpv.spec.syntax.nodes import Node

_HIGHEST_ORDER = 20
_LARGEST_FORMULA = 2000  # operations
_MOST_TERMS = 600  # of a transfer function written over one denominator


def read_transfers(
    node: Node,
    scope: Scope,
    inputs: Sequence[str],
    measurements: Sequence[str],
    tracked: Sequence[Tracked],
    variable: str,
    is_discrete: bool,
) -> Realisation:
    """The controller from the measurements and then the references. In discrete time its A gives the next state."""
    example = f"{{{inputs[0]}: -(kp + ki/{variable})*{measurements[0]}}}"
    formulas = {inputs[0]: node} if isinstance(node.value, str) and len(inputs) == 1 else node.mapping(example)
    for name in (name for name in formulas if name not in inputs):
        raise formulas[name].error(f"{shorten(name)} is not an input", suggest(name, inputs))
    for name in (name for name in inputs if name not in formulas):
        raise node.error(f"the input {shorten(name)} has no formula", "Give it one, or 0 to leave it at its trim.")
    signals = [sympy.Symbol(name) for name in [*measurements, *(f"{each.name}_ref" for each in tracked)]]
    values = {
        sympy.Symbol(each.name): sympy.Add(
            *(rational(c) * y for c, y in zip(each.of_measurements, signals, strict=False))
        )
        for each in tracked
        if each.of_measurements is not None and each.name not in measurements
    }
    s, other = sympy.Symbol(variable), "s" if is_discrete else "z"
    unseen = [each.name for each in tracked if each.of_measurements is None]
    for formula in formulas.values():
        written = re.findall(NAME, formula.text("a formula"))
        for name in written:
            if name.endswith("_ref") and not scope.knows(name) and scope.knows(value := name.removesuffix("_ref")):
                raise formula.error(f"{shorten(value)} is not tracked, so it has no reference", "Add it to track.")
        if other in written and not scope.knows(other):
            remedy = "With dt write z, like ki*dt/(z - 1)." if is_discrete else "Write s: only a plant with dt has z."
            raise formula.error(f"the controller is a transfer function of {variable}, not of {other}", remedy)
        for name in (name for name in unseen if name in written):
            raise formula.error(f"{name} is no constant combination of the measurements", "Measure it.")
    rows = [_transfers(formulas[name], scope, signals, values, s) for name in inputs]
    for k, reference in enumerate(signals[len(measurements) :], len(measurements)):
        if all(row[k] == 0 for row in rows):
            raise node.error(
                f"no formula uses {reference}, so the tracked value would not follow its reference",
                f"With controller, track adds nothing: write the error, like {reference} - {str(reference)[:-4]}.",
            )
    found = realise([[each.xreplace({s: s + 1}) for each in row] for row in rows] if is_discrete else rows, s)
    return Realisation(
        found.A + int(is_discrete) * sympy.eye(found.A.rows), found.B, found.C, found.D, found.integrators
    )


def _transfers(node: Node, scope: Scope, signals: list[Any], values: dict[Any, Any], s: Any) -> list[Any]:
    """The transfer function from each signal in one input's formula. `values` has the tracked names' formulas."""
    parsed = scope.parse(node)
    if parsed.size > _LARGEST_FORMULA:
        raise node.error("the formula is too large", "Use a simpler controller, or give Ak, Bk, Ck and Dk.")
    parts = affine_parts(parsed.symbolic.xreplace(values), signals)
    names = ", ".join(map(str, signals))
    if not parts:
        raise node.error(
            "the formula is not linear in the measurements and the references",
            f"Write it as a sum of gains times {names}; a gain may use the measured parameters.",
        )
    if parts[0] != 0:
        strangers = sorted(each.name for each in parts[0].free_symbols if each.name in scope.signals)
        if strangers:
            raise node.error(f"{shorten(strangers[0])} is not measured", f"Use {names}, or add it to measurements.")
        raise node.error(
            "the formula is not linear: one term has no measurement or reference",
            "Remove that term. Every signal counts from its value at the trim, where a constant input belongs.",
        )
    for signal, transfer in zip(signals, parts[1], strict=True):
        _require_proper(node, transfer, signal, s)
    return parts[1]


def _require_proper(node: Node, transfer: Any, signal: Any, s: Any) -> None:
    if any(call.has(s) for call in transfer.atoms(sympy.Function)):
        raise node.error(
            f"the gain on {signal} is no ratio of polynomials in {s}",
            "Write it like (kp + ki/s); a delay of whole samples is design.delay.",
        )
    transfer = with_opaque_parts(transfer, s, {})
    too_high = node.error(f"the gain on {signal} has too high an order", "Give it as Ak, Bk, Ck and Dk.")
    above, below = transfer.as_numer_denom()
    if max(_terms(above), _terms(below)) > _MOST_TERMS:
        raise too_high
    if sympy.expand(below) == 0:
        raise node.error(f"the gain on {signal} divides by zero", "Correct the formula.")
    top, bottom = (sympy.degree(part, s) for part in (above, below))
    if bottom > _HIGHEST_ORDER:
        raise too_high
    if top > bottom:
        raise node.error(
            f"the gain on {signal} is not proper: its numerator has degree {top} in {s} and its denominator {bottom}",
            "Filter a derivative, like kd*s/(tf*s + 1)."
            if s.name[0] == "s"
            else "It needs a future sample: divide by z.",
        )


def _terms(polynomial: Any) -> float:
    """A bound on the number of its terms, once it is multiplied out."""
    counts = [_terms(each) for each in polynomial.args]
    if polynomial.is_Pow:
        return float(sympy.binomial(int(min(counts[0], _MOST_TERMS)) + polynomial.exp - 1, polynomial.exp).evalf())
    return sum(counts) if polynomial.is_Add else float(sympy.prod(counts))
