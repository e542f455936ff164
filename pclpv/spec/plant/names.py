"""The names of states, inputs and other signals, and the check that each means one thing."""

import re
from dataclasses import dataclass

from pclpv.base.errors import shorten
from pclpv.spec.formulas.spelling import NAME, canonical, require_balance, tidy
from pclpv.spec.syntax.nodes import Node

Named = list[tuple[str, Node]]


def listed(node: Node) -> list[str]:
    """Names in a list, or in one text with commas or spaces between them."""
    if node.value is None:
        return []
    names = [item.text("a name") for item in (node.value if isinstance(node.value, list) else [node])]
    return re.split(r"[\s,]+", names[0]) if len(names) == 1 else names


def labels(node: Node, letter: str, count: int) -> list[str]:
    """The given names, or else numbered ones."""
    if node.value is None:
        return [f"{letter}{k}" for k in range(1, count + 1)]
    names = listed(node)
    if count == 1 and len(names) > 1 and (isinstance(node.value, str) or len(node.value) == 1):
        names = [(node.value[0] if isinstance(node.value, list) else node).text("a name")]  # one name with a space
    if len(names) != count or not all(names):
        raise node.error(
            f"there are {sum(map(bool, names))} names and the matrices need {count}", "Give one name each."
        )
    return names


def require_identifiers(named: Named) -> None:
    for name, node in named:
        if not re.fullmatch(NAME, tidy(name)):
            remedy = "Write decimals with a point." if name.isdigit() else "Use letters, digits and _, a letter first."
            raise node.error(f"{shorten(name)} cannot be a name in a formula", remedy)


def require_distinct(named: Named, reserved: dict[str, str]) -> None:
    owners = dict(reserved)
    for name, node in named:
        if canonical(name) in owners:
            raise node.error(f"the name {shorten(name)} is taken by {owners[canonical(name)]}", "Rename one of them.")
        owners[canonical(name)] = f"an entry of {node.place.key.partition('.')[0]}"


def check_names(parameters: dict[str, Node], definitions: dict[str, Node], states: Named, others: Named) -> None:
    """Raises unless each name is valid and means one thing. A parameter may be a state or an input, by its name."""
    for node in definitions.values():
        require_balance(node)
    require_identifiers([*parameters.items(), *definitions.items()])
    own = [(name, node) for name, node in parameters.items() if name not in dict(states)]
    require_distinct([*states, *others, *own, *definitions.items()], {} if "t" in definitions else {"t": "time"})


@dataclass(frozen=True)
class Signals:
    """The names of a plant's states, inputs and disturbances."""

    states: list[str]
    inputs: list[str]
    disturbances: list[str]

    @property
    def all(self) -> list[str]:
        return self.states + self.inputs + self.disturbances

    @property
    def sizes(self) -> dict[str, int]:
        return {"state": len(self.states), "input": len(self.inputs), "disturbance": len(self.disturbances)}
