"""What a spec asks of its table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from pclpv.base import limits
from pclpv.base.errors import shorten
from pclpv.model.plant import MATRICES
from pclpv.spec.syntax.nodes import Node

# Files are read for these unasked. The list must not grow: a working file may hold an unrelated Ak, Cy or E.
UNASKED = ("A", "B", "Bw", "C", "D", "Dw", "K")
ON_REQUEST = tuple(name for name in dict.fromkeys([*MATRICES, "E"]) if name not in UNASKED)


@dataclass(frozen=True)
class Request:
    """What a spec asks of its table: its parameters, and the names that pick arrays or columns."""

    parameters: list[str]
    picks: Mapping[str, Node] = field(default_factory=dict)  # by matrix
    axes: Mapping[str, Node] = field(default_factory=dict)  # by parameter
    vectors: Mapping[str, Node] = field(default_factory=dict)  # by the trim's state or input
    fit: Node | None = None  # the key table_fit
    lacking: list[str] = field(default_factory=list)  # those of A and B that only the table can give
    states: list[str] = field(default_factory=list)  # if the spec lists them

    @property
    def order(self) -> int | None:
        """The order of the fit, or None for interpolation."""
        if not self.fit:
            return None
        if not self.parameters:
            raise self.fit.error(
                "a fit needs a parameter", "Declare the parameters along which the plant is tabulated."
            )
        if (text := self.fit.text("a whole number").removesuffix(".0")) not in map(str, range(limits.ORDER + 1)):
            remedy = f"Use a whole number from 0 to {limits.ORDER}, such as 2."
            raise self.fit.error(f"{shorten(text)} is not an order", remedy)
        return int(text)

    @staticmethod
    def name_of(node: Node) -> str:
        return node.text("the name of an array or a column of the table")

    @property
    def names(self) -> set[str]:
        """The names in the file to which the spec gives a meaning."""
        written = {self.name_of(node) for group in (self.picks, self.axes, self.vectors) for node in group.values()}
        return written | {split_index(name)[0] for name in written}


def split_index(name: str) -> tuple[str, int | None]:
    """A name and its index, if any: `X0(2)` gives X0 and 2."""
    match = re.fullmatch(r"(.+?)\s*\(\s*([0-9]{1,6})\s*\)", name)
    return (match[1], int(match[2])) if match else (name, None)


def how_to_pick(name: str) -> str:
    return f"If it is the plant's or the controller's {name}, add the line {name}: {name} to the spec."
