"""A spec as a tree of values that remember their place.

Scalars stay text until a field says what they mean, so YAML's guesses (`on` a boolean, `010` octal, `1e-3` a
string) never apply.
"""

from dataclasses import dataclass, replace
from typing import Any

from pclpv.base import limits
from pclpv.base.errors import InputError, Place, shorten

BETWEEN_ENTRIES = r"(?<=[\w.)\]'’]){}(?=[\w.(\[]|[-+−]\S)"  # MATLAB's rule, for a pattern of white space


@dataclass(frozen=True, slots=True)
class Node:
    """A value of the spec, and its place. A scalar is text, and a missing value None."""

    value: "str | list[Node] | dict[str, Node] | None"
    place: Place

    def error(self, cause: str, remedy: str) -> InputError:
        return self.place.error(cause, remedy)

    def text(self, expected: str) -> str:
        if not isinstance(self.value, str):
            raise self.error(f"expected {expected}, found {self.kind()}", f"Write {expected} here.")
        return self.value.strip().strip("“”‘’")

    def mapping(self, example: str) -> dict[str, "Node"]:
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            raise self.error(f"expected keys with values, found {self.kind()}", f"Write it like {example}.")
        return self.value

    def kind(self) -> str:
        if isinstance(self.value, str):
            return shorten(self.value)
        return "nothing" if self.value is None else "a list" if isinstance(self.value, list) else "keys with values"

    def plain(self) -> Any:
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        return self.value


class Unspaced(Node):
    """An item of a list that follows its comma without a space, as the 5 of [0,5]."""

    __slots__ = ()


def child_key(parent: str, key: str) -> str:
    return f"{parent}.{key}" if parent else key


def too_deep(place: Place) -> InputError:
    return replace(place, key=place.key[:30]).error(
        f"the values are nested more than {limits.NESTING} deep",
        "Remove the extra brackets; a matrix needs two levels.",
    )
