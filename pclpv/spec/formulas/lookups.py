"""Lookup tables inside SymPy formulas."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from pclpv.functions.lookup import Along, Lookup, with_axis
from pclpv.functions.precise import as_written


def is_lookup(expression: Any) -> bool:
    """Whether it is a call of a table, which it then has as `table`."""
    return isinstance(getattr(expression, "table", None), Lookup)


@lru_cache(maxsize=1024)
def _function(table: Lookup) -> Any:
    kinds = "".join(str(kind.value) for kind in table.along)  # SymPy sorts terms by name, so names must differ
    return type(f"lookup_{table.name}_{kinds}", (sympy.Function,), {"table": table})


def look_up(table: Lookup, arguments: Sequence[Any]) -> Any:
    """The table's value, as a number if the arguments are numbers."""
    if not all(argument.is_Rational for argument in arguments):
        return _function(table)(*arguments)
    return sympy.Rational(as_written(float(table(*(np.array(float(argument)) for argument in arguments)))))


def slope(table: Lookup, k: int, arguments: Sequence[Any]) -> Any:
    """The derivative by the k-th argument, inside the cells. A slope has none along its own axis but 0."""
    assert Along.CHORD not in table.along
    return look_up(with_axis(table, k, Along.SLOPE), arguments) if table.along[k] is Along.VALUE else sympy.S.Zero


def chords(table: Lookup, here: Sequence[Any], there: Sequence[Any]) -> list[Any]:
    """The c_k of f(here) − f(there) = Σ c_k (here_k − there_k), which moves one argument after another."""
    return [
        look_up(with_axis(table, k, Along.CHORD), [*there[:k], here[k], there[k], *here[k + 1 :]])
        for k in range(len(here))
    ]


def call_text(table: Lookup, arguments: Sequence[str]) -> str:
    """A call as text, such as `CL(alpha)`, `Cm.slope2(alpha, flap)` or, for a chord, `CL.slope(0.1 to alpha)`."""
    numbered = len(table.axes) > 1
    slopes = [
        f".slope{k}" if numbered else ".slope" for k, kind in enumerate(table.along, 1) if kind is not Along.VALUE
    ]
    texts = (" to ".join(reversed(own)) for _, _, own in table.by_axis(arguments))
    return f"{table.name}{''.join(slopes)}({', '.join(texts)})"
