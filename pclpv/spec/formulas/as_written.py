"""The entries of a matrix as the user wrote them, before they were expanded in features and rounded."""

from collections.abc import Mapping
from typing import Any

from pclpv.base.errors import InputError, Place
from pclpv.functions.expression import Expression
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.parser import Scope
from pclpv.spec.syntax.nodes import from_python


def written_entries(document: Mapping[str, Any], names: list[str], name: str) -> list[list[Expression]] | None:
    """The entries of the matrix `name`, or None unless the spec gives each as a formula of the parameters."""
    rows = document.get(name)
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        return None
    definitions = ({"dt": document["dt"]} if "dt" in document else {}) | (document.get("define") or {})
    scope, lower = Scope(names, from_python(definitions, Place()).mapping("")), Lowering(names)
    try:
        return [[lower(scope.formula(from_python(entry, Place()), names, name)) for entry in row] for row in rows]
    except InputError:
        return None
