"""Scalar formulas as lines of code, in operations that any language can spell."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pclpv.base.arrays import Array
from pclpv.export.lookups import without_lookups
from pclpv.functions.cofactors import without_inverses
from pclpv.functions.domains import onto_edges
from pclpv.functions.expression import Expression, constant, rewrite
from pclpv.functions.quotients import in_plain_functions


def in_plain_operations(function: Expression, low: Array, high: Array) -> Expression:
    """The function in operations that a language can spell, so that to evaluate it is to run the generated code."""

    def ramps(node: Expression) -> Expression | None:
        if node.op != "hat":
            return None
        knots, heights = node.data
        sides = [(node.args[0] - foot) * (1 / (knots[heights.argmax()] - foot)) for foot in knots[heights == 0]]
        return Expression("max", (constant(0), Expression("min", (*sides, constant(1))[:2])))

    guarded = onto_edges(without_inverses(function), low, high)
    return without_lookups(rewrite(in_plain_functions(guarded), ramps), low, high)


def in_precision(function: Expression, real: type) -> Expression:
    """The function with its constants of this type, so that NumPy evaluates it in that precision."""
    if real is np.float64:
        return function
    return rewrite(function, lambda node: replace(node, data=real(node.data)) if node.op == "constant" else None)


def straight_line(
    functions: list[Expression], spellings: Mapping[str, str], name_of: Callable[[Array], str], argument: str
) -> tuple[list[tuple[str, str]], list[str]]:
    """Assignments (name, formula) and each function's result, in terms of argument[k].

    `name_of` gives the name of a constant array. `spellings` has a template such as "pow({0}, {1})" for `infinity`
    and for each operation that is not simply called by its name. `cell` and `item` get an array and its size too.
    """
    names: dict[Expression, str] = {}
    assignments: dict[str, str] = {}

    def call(op: str, args: list[str]) -> str:
        return spellings[op].format(*args) if op in spellings else f"{op}({', '.join(args)})"

    def spell(node: Expression) -> str:
        if node.op == "constant" and np.isinf(node.data):
            return f"(-{spellings['infinity']})" if node.data < 0 else spellings["infinity"]
        if node.op == "constant":
            return repr(float(node.data)) if node.data >= 0 else f"({float(node.data)!r})"
        if node.op == "variable":
            return f"{argument}[{node.data}]"
        if node not in names:
            neutral = {"add": 0, "mul": 1}.get(node.op)
            args = [spell(arg) for arg in node.args if arg.op != "constant" or arg.data != neutral] or [f"{neutral}.0"]
            if neutral is not None:
                formula = (" * " if neutral else " + ").join(args)
            elif node.op in ("cell", "item"):
                formula = call(node.op, [*args, name_of(node.data.array), str(node.data.array.size)])
            elif node.op == "power" and node.data == -1:
                formula = f"1.0 / {args[0]}"
            elif node.op == "power" and node.data in (1, 2):
                formula = " * ".join(args * int(node.data))
            else:
                formula = call(node.op, [*args, repr(node.data)] if node.op == "power" else args)
            names[node] = formula if args == [formula] else assignments.setdefault(formula, f"v{len(assignments)}")
        return names[node]

    results = [spell(function) for function in functions]
    return [(name, formula) for formula, name in assignments.items()], results
