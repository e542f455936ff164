"""The names that formulas may use, and the way from a node of the spec to its value."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import shorten
from pclpv.functions.lookup import Lookup
from pclpv.spec.formulas import slips
from pclpv.spec.formulas.algebra import Algebra
from pclpv.spec.formulas.layout import Rows, is_literal, require_rectangle, written_rows
from pclpv.spec.formulas.parser import Parser
from pclpv.spec.formulas.spelling import (
    CONSTANTS,
    MATRIX_FUNCTIONS,
    NAME,
    SIGNED_NUMBER,
    canonical,
    formula_text,
    number_of,
    tidy,
)
from pclpv.spec.formulas.values import Computed, Grid, Value, entries
from pclpv.spec.syntax.nodes import Node

_MATRIX_SYNTAX = re.compile(rf"['’′\[]|\b({'|'.join(MATRIX_FUNCTIONS)})\s*\(")


class Scope:
    """The names that formulas may use: variables, and definitions that are parsed when first needed."""

    def __init__(self, variables: list[str], definitions: Mapping[str, Node]) -> None:
        self.symbols: dict[str, Any] = {}
        self._definitions = {canonical(name): node for name, node in definitions.items()}
        self._values: dict[str, Value] = {}
        self._open: list[str] = []
        self.nesting = 0
        self.tables: dict[str, Lookup] = {}
        self.table_calls: list[tuple[Lookup, list[Any], Node]] = []  # with their arguments and places
        self.used: set[str] = set()  # the names that formulas refer to
        self.signals = {"t"}  # the variables on which a prime can only mean a derivative
        self.homes = "parameters or define"  # where an unknown name could be declared
        self.determinants: list[tuple[Any, Node]] = []  # of what was inverted; they must not vanish on the range
        self.declare(variables)
        self._matrices: set[str] = set()  # the definitions that are or use one
        others = self._definitions
        while found := [name for name, node in others.items() if self.has_matrix(node) or ";" in str(node.value)]:
            self._matrices.update(found)
            others = {name: node for name, node in others.items() if name not in found}

    def declare(self, variables: list[str]) -> None:
        for name in variables:
            self.symbols[canonical(name)] = symbol = sympy.Symbol(name)
            self._values[canonical(name)] = Value(symbol)

    def knows(self, name: str) -> bool:
        return self.is_declared(name) or canonical(name) in CONSTANTS

    def is_declared(self, name: str) -> bool:
        return canonical(name) in self._values or canonical(name) in self._definitions

    def with_definitions(self, node: Node) -> list[Node]:
        """The node, and the definitions that it names."""
        names = re.findall(NAME, canonical(node.value)) if isinstance(node.value, str) else []
        return [node, *(self._definitions[name] for name in dict.fromkeys(names) if name in self._definitions)]

    def parse(self, node: Node) -> Value:
        """The value of a formula that must be a scalar."""
        if isinstance(node, Computed):
            return node.parsed
        text = node.text("a number or a formula")
        value = self.evaluate(node)
        if value.is_matrix:
            raise node.error(f"{shorten(text)} is a {value.content} matrix", "Write one number or formula here.")
        return value

    def has_matrix(self, node: Node) -> bool:
        """Whether the node is a list, uses matrix syntax or names a matrix."""
        if not isinstance(node.value, str):
            return isinstance(node.value, list)
        named = self._matrices and not self._matrices.isdisjoint(map(canonical, re.findall(NAME, tidy(node.value))))
        return bool(named or _MATRIX_SYNTAX.search(node.value))

    def evaluate(self, node: Node) -> Value:
        """The value of a formula, or of a matrix that is written out."""
        if isinstance(node.value, list) or is_literal(node):
            rows = written_rows(node)
            if rows[0][0].value != node.value:  # else the ; is not between rows, and the parser says so
                return self._blocks(rows, node).value
        text = formula_text(node)
        if SIGNED_NUMBER.fullmatch(text) and math.isfinite(float(text)):
            return Value(number_of(text))
        return Parser(text, node, self).whole()

    def algebra(self, key: str, entry: Node) -> Algebra:
        """Arithmetic on the matrix `key`. Its errors have the line of `entry`."""
        return Algebra(Node(key, replace(entry.place, key=key)), key, self.determinants)

    def expand(self, written: Rows, node: Node) -> Rows:
        """Rows of scalar entries, from rows whose entries may be blocks."""
        if not any(isinstance(entry.value, str) and self.has_matrix(entry) for row in written for entry in row):
            return require_rectangle(written, node)
        return entries(self._blocks(written, node), node)

    def _blocks(self, rows: Rows, node: Node) -> Grid:
        text = formula_text(node) if isinstance(node.value, str) else node.place.key
        algebra = Algebra(node, text, self.determinants)
        self.nesting += 2  # as deep on Python's stack as two pairs of round brackets
        if self.nesting > 2 * limits.NESTING:
            raise algebra.too_deep()
        values = [[self.evaluate(entry) for entry in row] for row in rows]
        self.nesting -= 2
        return algebra.blocks(values)

    def rows(self, node: Node, columns: int | None = None) -> Rows:
        return self.expand(written_rows(node, columns), node)

    def grid(self, rows: Rows) -> Grid:
        return Grid([[self.parse(entry) for entry in row] for row in rows])

    def numbers(self, node: Node, columns: int | None = None) -> Array:
        """A matrix as an array. Its entries must be constants."""
        return np.array([[self.number(entry) for entry in row] for row in self.rows(node, columns)])

    def formula(self, node: Node, allowed: list[str], what: str) -> Any:
        """A SymPy expression in the allowed variables."""
        expression = self.parse(node).symbolic
        strangers = sorted({symbol.name for symbol in expression.free_symbols} - set(allowed))
        if strangers:
            remedy = f"It may use {', '.join(allowed)} and constants." if allowed else "Use numbers and constants."
            if what == "a matrix entry":
                remedy += " To let a state or time in, declare a parameter with a schedule."
            elif what == "an equation":
                remedy += " To let time in, declare a disturbance, or a parameter with a schedule."
            raise node.error(f"{what} cannot depend on '{strangers[0]}'", remedy)
        return expression

    def number(self, node: Node) -> float:
        value = self.parse(node)
        return float(value.content) if value.is_constant else float(self.formula(node, [], "this number"))

    def lookup(self, name: str, user: Node) -> Value:
        """The value of a name. A definition is parsed at its first use; `user` is the node that errors blame."""
        name = canonical(name)
        if name not in self._values and name in self._definitions:
            if name in self._open:
                raise user.error(f"the definitions form a circle: {' → '.join([*self._open, name])}", "Break it.")
            self._open.append(name)
            self._values[name] = self.evaluate(self._definitions[name])
            self._open.pop()
        if name in self._values:
            return self._values[name]
        if name in self.tables:
            raise user.error(f"the table '{name}' has no argument", f"Write {name}(...).")
        if name in CONSTANTS:
            if name.upper() in (*self._values, *self._definitions):
                warnings.warn(f"{user.place}: '{name}' is the constant here, not your '{name.upper()}'.", stacklevel=2)
            return Value(Fraction(CONSTANTS[name]))
        own = [known for known in (*self._values, *self._definitions) if known != "t"]
        raise user.error(*slips.unknown_name(name, own, self.homes))
