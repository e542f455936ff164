"""Stored specs from releases that passed over a prime on a scalar or after an exponent."""

import re
from collections.abc import Mapping
from typing import Any

from pclpv.base.errors import Place
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import NAME, tidy
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.syntax.python_data import from_python

_NO_FORMULAS = ("name", "states", "inputs", "disturbances", "measurements", "table")
_PRIMES = r"(?:\s*['’])+"
_EXPONENT = r"\^[-+\s]*[\w.]*(?:\((?:[^()]|\([^()]*\))*\))?"


def without_idle_primes(document: Mapping[str, Any]) -> dict[str, Any]:
    """The spec without the primes that those releases ignored, which is the plant that its design was made for."""
    definitions = _each_text(document.get("define") or {}, lambda text: re.sub(_PRIMES, "", text))
    scope = Scope([], from_python(definitions, Place()).mapping("{mu: 1}"))

    def has_matrix(text: str) -> bool:
        return scope.has_matrix(Node(re.sub(_PRIMES, "", text), Place()))

    def as_read(text: str) -> str:
        if not re.search(_PRIMES, text) or text.startswith("‘"):
            return text
        if not has_matrix(text):
            return re.sub(_PRIMES, "", text)
        shorter = re.sub(f"({_EXPONENT}){_PRIMES}", r"\1", tidy(text))
        shorter = re.sub(f"({NAME}){_PRIMES}", lambda match: match[0] if has_matrix(match[1]) else match[1], shorter)
        return text if shorter == tidy(text) else shorter

    return {key: value if key in _NO_FORMULAS else _each_text(value, as_read) for key, value in document.items()}


def _each_text(value: Any, change: Any) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_each_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value
