"""A plant that is the convex hull of its vertices.

With N vertices there are N − 1 parameters in [0, 1]: share_k is the part that vertex k takes of the weight that the
vertices before it left over. That maps the box onto the simplex, and independent Beta(1, N − k) shares make the
weights uniform on it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy

from pclpv.base import limits
from pclpv.functions.expression import Expression, constant, variable
from pclpv.spec import keys
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.values import Computed
from pclpv.spec.plant.matrices import Layout
from pclpv.spec.sections.fields import given_fields
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.syntax.python_data import from_python


def _vertices(node: Node) -> list[Node]:
    if not isinstance(node.value, list) or not 2 <= len(node.value) <= limits.PARAMETERS + 1:
        raise node.error(
            f"expected a list of 2 to {limits.PARAMETERS + 1} vertices", 'Write each like - {A: "[0 1; -1 0]"}.'
        )
    return node.value


def shares(node: Node) -> dict[str, Node]:
    """The parameters that blend the vertices, as a user would declare them."""
    count = len(_vertices(node))
    laws: list[dict[str, Any]] = [{"distribution": "beta", "a": 1, "b": count - k} for k in range(1, count - 1)]
    return {
        f"share{k}": from_python(law | {"min": 0, "max": 1}, node.place)
        for k, law in enumerate([*laws, {"distribution": "uniform"}], 1)
    }


def signals(count: int) -> tuple[Expression, ...]:
    """Each share from the weights of `count` vertices. Where no weight is left any share will do, and it is 0."""
    left = [Expression("add", tuple(map(variable, range(k, count)))) for k in range(count - 1)]
    return tuple(variable(k) * Expression("max", (rest, constant(1e-300))) ** -1 for k, rest in enumerate(left))


def hull(given: Mapping[str, Node], lay_out: Callable[[Mapping[str, Node]], Layout], scope: Scope) -> Layout:
    """The layout of the vertices' convex hull. A matrix that a vertex leaves out is the spec's own."""
    node = given["vertices"]
    own = [given_fields(vertex, keys.VERTEX) for vertex in _vertices(node)]
    varying = dict.fromkeys(name for matrices in own for name in matrices)
    for name in varying:
        lacking = [vertex for vertex, matrices in zip(_vertices(node), own, strict=True) if name not in matrices]
        if lacking and name not in given:
            raise lacking[0].error(f"this vertex has no {name}, and another has", f"Add it, or a common {name}.")
        if not lacking and name in given:
            raise given[name].error(f"every vertex has its own {name}", "Remove this one.")
    layouts = [lay_out({**given, **matrices}) for matrices in own]
    for vertex, layout in zip(_vertices(node), layouts, strict=True):
        if layout.sizes != layouts[0].sizes:
            raise vertex.error("its matrices differ in size from the first vertex's", "Give all vertices one size.")
    parts = [*map(sympy.Symbol, shares(node)), sympy.S.One]

    def blend(name: str, entries: tuple[Node, ...]) -> Node:
        total: Any = 0
        for share, entry in reversed(list(zip(parts, entries, strict=True))):
            value = scope.formula(entry, [], "an entry of a vertex")
            total = total + share * (value - total)
        return Computed.of(total, f"an entry of {name}", node)

    blended = {
        name: [
            [blend(name, entries) for entries in zip(*rows, strict=True)]
            for rows in zip(*(layout.entries[name] for layout in layouts), strict=True)
        ]
        for name in varying
    }
    pairs = list(zip(layouts, own, strict=True))
    common = {name: rows for layout, its in pairs for name, rows in layout.written.items() if name not in its}
    return replace(layouts[0], written=common, entries=layouts[0].entries | blended, place=node.place)
