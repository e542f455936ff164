"""The entries of a matrix as the user wrote them, before they were expanded in features and rounded."""

from collections.abc import Mapping
from typing import Any

from pclpv.base.errors import InputError, Place
from pclpv.functions.expression import Expression
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.syntax.python_data import from_python


def written_entries(document: Mapping[str, Any], names: list[str], name: str) -> list[list[Expression]] | None:
    """The entries of the matrix `name`, or None unless the spec gives each as a formula of the parameters."""
    rows = document.get(name)
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        return None
    definitions = ({"dt": document["dt"]} if "dt" in document else {}) | (document.get("define") or {})
    scope, lower = Scope(names, from_python(definitions, Place()).mapping("")), Lowering(names)
    nodes = [[from_python(entry, Place()) for entry in row] for row in rows]
    if any(scope.has_matrix(node) for row in nodes for node in row):
        return None
    try:
        return [[lower(scope.formula(node, names, name)) for node in row] for row in nodes]
    except InputError:
        return None
