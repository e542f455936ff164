"""Derivatives of formulas at every point of the range, as the velocity form needs them."""

from collections.abc import Sequence
from typing import Any

import sympy

from pclpv.base.errors import shorten
from pclpv.base.lists import series
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.symbolic import JUMPS, Substitution, Undefined, call, derivative_at, name_of, rational, text_of
from pclpv.spec.syntax.nodes import Node


def gradient(formula: Any, signals: Sequence[Any], domain: Domain, node: Node) -> list[Any]:
    """The formula's derivative by each signal. A corner is allowed, as the chain rule still holds along any run."""
    as_it_is = Substitution({})
    try:
        continuous = _without_jumps(formula, set(signals), domain, node)
        return [derivative_at(continuous, signal, as_it_is) for signal in signals]
    except Undefined:
        raise node.error("a part of the formula has no derivative", "Smooth it, or use form: deviation.") from None


def require_ranges(gradients: Sequence[Sequence[Any]], signals: Sequence[Any], domain: Domain, node: Node) -> None:
    """Refuses derivatives that depend on a signal which is no parameter."""
    used = {symbol for row in gradients for entry in row for symbol in entry.free_symbols}
    if names := [signal.name for signal in signals if signal in used and signal.name not in domain.names]:
        lines = (f"{name}: {{distribution: uniform, min: -1, max: 1}}" for name in names)
        raise node.error(
            f"the derivatives depend on {series(names)}, so the proof needs "
            + ("their ranges" if len(names) > 1 else "its range"),
            f"Under parameters add, with your own bounds, {series(lines)}.",
        )


def _without_jumps(formula: Any, signals: set[Any], domain: Domain, node: Node) -> Any:
    """The formula with each sign or step of a signal replaced by its value, which must be one on the whole range."""
    values = {}
    for part in sorted(formula.atoms(sympy.Function), key=sympy.default_sort_key):
        name = name_of(part)
        if name not in (*JUMPS, "atan2") or not part.free_symbols & signals:
            continue
        # atan2(y, x) jumps where y is 0 and x is not positive.
        switch = part.args[0] if name in JUMPS else call("abs", part.args[0]) + call("max", part.args[1], sympy.S.Zero)
        if not switch.free_symbols <= set(domain.symbols) or not _keeps_its_sign(switch, domain):
            raise node.error(
                f"{shorten(text_of(part))} may jump, and the velocity form needs formulas that do not",
                "Smooth it, like tanh(100*v) for sign(v) or v*abs(v) for sign(v)*v^2; or keep the ranges clear of it.",
            )
        if name in JUMPS:
            values[part] = rational(domain.values([part])[0, 0])
    return Substitution(values)(formula)


def _keeps_its_sign(switch: Any, domain: Domain) -> bool:
    return domain.is_positive(domain.lower(switch)) or domain.is_positive(domain.lower(-switch))
