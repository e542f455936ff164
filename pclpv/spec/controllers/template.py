"""A controller whose entries are formulas of the parameters and of tuned names, and what it is for their formulas."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from pclpv.base.arrays import Array
from pclpv.controllers.feedback import Feedback
from pclpv.functions.features import Feature, Features
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.symbolic import Substitution, Undefined
from pclpv.spec.formulas.values import Computed
from pclpv.spec.plant.coefficients import Terms
from pclpv.spec.syntax.nodes import Node

Entries = Mapping[tuple[int, int], Any]  # by row and column of `Feedback.whole`


@dataclass(frozen=True)
class Template:
    """A controller that is `fixed` plus `entries`, which are formulas of the tuned names.

    Each of the `names` is rows of symbols: one symbol, or a matrix with None for a zero.
    """

    fixed: Feedback
    entries: Entries
    names: Mapping[str, list[list[Any]]]
    domain: Domain
    source: Node

    @property
    def symbols(self) -> list[Any]:
        return [each for rows in self.names.values() for row in rows for each in row if each is not None]

    def spell(self, formulas: list[str]) -> dict[str, str]:
        text = dict(zip(self.symbols, formulas, strict=True))
        joined = {
            name: "; ".join(", ".join(text.get(each, "0") for each in row) for row in rows)
            for name, rows in self.names.items()
        }
        return {
            name: each if self.names[name] == [[sympy.Symbol(name)]] else f"[{each}]" for name, each in joined.items()
        }

    def bind(self, tuned: Mapping[str, str]) -> Feedback:
        at = Substitution(self._parsed(tuned))
        try:
            entries = {place: at(entry) for place, entry in self.entries.items()}
            return plus(
                self.fixed, entries, self.domain, self.source, {name: at(each) for name, each in self._terms.items()}
            )
        except Undefined:
            raise self.source.error("the controller is undefined at the tuned values", "Give them a min.") from None

    @property
    def _terms(self) -> dict[str, Any]:
        """The terms of the entries, such as kp or kp/Ti, under names for generated code."""
        terms = (term.as_coeff_Mul()[1] for entry in self.entries.values() for term in sympy.Add.make_args(entry))
        named = {
            "gain_" + str(term).replace("*", "_").replace("/", "_over_"): term for term in terms if term.free_symbols
        }
        return {name: term for name, term in named.items() if re.fullmatch(r"\w{,31}", name, re.ASCII)}

    def values(self, tuned: Mapping[str, str], points: Array) -> dict[str, Array]:
        parsed = self._parsed(tuned)
        return dict(zip(map(str, parsed), self.domain.values(list(parsed.values()), points).T, strict=True))

    def _parsed(self, tuned: Mapping[str, str]) -> dict[Any, Any]:
        scope, found = Scope(self.domain.names, {}), dict[Any, Any]()
        for name, rows in self.names.items():
            written = scope.rows(Node(tuned[name], replace(self.source.place, key=f"tuned.{name}")))
            for symbols, nodes in zip(rows, written, strict=True):
                pairs = zip(symbols, nodes, strict=True)
                found |= {each: scope.parse(node).symbolic for each, node in pairs if each is not None}
        return found


def plus(fixed: Feedback, entries: Entries, domain: Domain, source: Node, gains: Mapping[str, Any]) -> Feedback:
    """The controller with these formulas of the parameters added to its entries, and with these gains named."""
    terms, whole = Terms(Scope(domain.names, {}), domain), fixed.whole

    def expanded(formula: Any) -> dict[Feature, float]:
        return terms(Computed.of(formula, "a gain of the controller", source))

    stack = {fixed.features.items[t]: whole[t].copy() for t in range(len(whole)) if not t or whole[t].any()}
    for place, entry in entries.items():
        for feature, value in expanded(entry).items():
            stack.setdefault(feature, np.zeros(whole.shape[1:]))[place] += value
    named = {name: expanded(formula) for name, formula in gains.items()}
    filled = fixed.with_whole(Features(list(stack), domain.low, domain.high), np.array(list(stack.values())))
    return replace(
        filled, gains={name: np.array([own.get(each, 0.0) for each in stack]) for name, own in named.items()}
    )
