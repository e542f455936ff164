"""Commas that may have been meant as decimal marks, as in [0,5; 1,5]."""

import re
import warnings

from pclpv.spec.syntax.nodes import Node, Unspaced

_DECIMAL = re.compile(r"(?<![\w.])[0-9]+,[0-9]+")
_NOT_DECIMALS = re.compile(r"[0-9]\.[0-9]|[0-9],[-+]?[0-9]+,[-+]?[0-9]")  # a point, or a run such as 1,2,3


def _as_typed(node: Node) -> str:
    if not isinstance(node.value, list):
        return node.value if isinstance(node.value, str) else ""
    return "".join(("," if isinstance(item, Unspaced) else ", ") + _as_typed(item) for item in node.value)


def decimal_hint(node: Node) -> str:
    """A sentence to add to a remedy, with a space before it, if the node's commas could be decimal marks."""
    text = _as_typed(node)
    if not (match := _DECIMAL.search(text)) or _NOT_DECIMALS.search(text):
        return ""
    return f" If {match[0]} is one number, write {match[0].replace(',', '.')}."


def warn_of_decimals(node: Node, reading: str) -> None:
    """Warns if the node's commas could as well be decimal marks. `reading` says how they were read."""
    if hint := decimal_hint(node):
        warnings.warn(f"{node.place}: {reading}.{hint} Otherwise put a space after each comma.", stacklevel=2)
