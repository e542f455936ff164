"""Nodes from a spec that is given as Python data."""

import numbers
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from pclpv.base import limits
from pclpv.base.errors import Place
from pclpv.spec.syntax.nodes import Node, child_key, too_deep


class _ExactPrinter(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Heaviside(self, call: Any) -> str:
        return f"step({self._print(call.args[0])})"


def from_python(value: Any, place: Place, depth: int = 0) -> Node:
    """A tree from dicts, lists, numbers, NumPy arrays and SymPy objects. Formulas become text, to be parsed alike."""
    if depth > limits.NESTING:
        raise too_deep(place)
    if isinstance(value, np.ndarray | sympy.MatrixBase):
        value = value.tolist()
    if value is None or isinstance(value, str):
        return Node(value, place)
    if isinstance(value, bool | np.bool_):
        return Node(str(value).lower(), place)
    if isinstance(value, sympy.Basic):
        return Node(_ExactPrinter().doprint(value), place)
    if isinstance(value, numbers.Real):
        return Node(str(value) if isinstance(value, numbers.Integral) else repr(float(value)), place)
    if isinstance(value, PathLike):
        return Node(fspath(value), place)

    def child(item: Any, key: str) -> Node:
        return from_python(item, Place(place.file, place.line, key), depth + 1)

    if isinstance(value, Mapping):
        return Node({str(key): child(item, child_key(place.key, str(key))) for key, item in value.items()}, place)
    if isinstance(value, list | tuple | range):
        return Node([child(item, f"{place.key}[{k}]") for k, item in enumerate(value, 1)], place)
    raise place.error(
        f"a value of type {type(value).__name__} cannot stand in a spec",
        "Use real numbers, text, lists, dicts, NumPy arrays or SymPy expressions.",
    )
