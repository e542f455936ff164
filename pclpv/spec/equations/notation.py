"""Rewrites the notations for a derivative, so that each equation is keyed by its state and contains no derivative."""

import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from pclpv.base import limits
from pclpv.base.errors import shorten
from pclpv.spec.formulas.spelling import NAME, tidy
from pclpv.spec.plant.names import listed
from pclpv.spec.syntax.nodes import Node

_STATE = rf"(?P<state>{NAME})"
_DOT_ABOVE = "\u0307"
# These can only be derivatives, as they are no names.
_NOTATIONS = (
    rf"{_STATE}['’′](?!['’′])(?:\(t\))?",
    rf"d ?{_STATE}(?:\(t\))? ?/ ?dt\b",
    rf"(?:d|der|dot|diff|d/dt ?)\({_STATE}(?:, ?t)?\)(?: ?/ ?dt\b)?",
    rf"d/dt {_STATE}",
    rf"{_STATE}{_DOT_ABOVE}",
)
# These are names, so each may as well be a state of its own.
_DOTTED = (r"(?P<state>\w+?)_?(?:[dD]ot|prime)", r"dot_?(?P<state>\w+)", r"d(?P<state>\w+?)_?dt", _NOTATIONS[-1])
_NAMINGS = (*_DOTTED, r"d_?(?P<state>\w+)")
_NEXT_VALUE = (rf"{_STATE} ?(?:\^?\+|⁺|[(\[] ?[knt] ?\+ ?1 ?[)\]])",)
_NEXT_NAMINGS = (r"(?P<state>\w+?)_?(?:[nN]ext|new|plus)", r"next_?(?P<state>\w+)")
_SECOND = (rf"{_STATE}(?:['’′]{{2,}}|[\"″])", rf"d\^?[2²] ?{_STATE} ?/ ?dt\^?[2²]")
_LONGEST = 10 * limits.FORMULA_SIZE  # characters
_USERS_OF_STATES = ("dynamics", "define", "track", "trim", "measurements", "parameters", "E")


def plain_equations(given: Mapping[str, Node]) -> Node:
    """The node `dynamics`, with x for a key such as x' or xdot, and x's equation for x' in a formula."""
    node = given["dynamics"]
    if not isinstance(node.value, dict):
        return node
    names = _Names.of(given)
    states = {key: _state_in_notation(key, item, "dt" in given) for key, item in node.value.items()}
    renamed = _states_in_names(node.value, set(states.values()), names)
    if "dt" in given:
        states |= _states_in_next_names(node.value, set(states.values()), names)
    equations: dict[str, Node] = {}
    for key, item in node.value.items():
        state = renamed.get(key, states[key])
        if key in renamed:
            _require_continuous(key, state, item, "dt" in given)
        if state in equations:
            raise item.error(f"the state {state} has two equations", "Remove one.")
        equations[state] = item
    writer = _Writer(equations, names.declared | equations.keys(), renamed, given)
    return Node({state: writer.equation(state) for state in equations}, node.place)


@dataclass(frozen=True)
class _Names:
    states: set[str]  # those that are listed
    parameters: set[str]
    declared: set[str]
    used: set[str]

    @classmethod
    def of(cls, given: Mapping[str, Node]) -> "_Names":
        def under(*keys: str) -> set[str]:
            nodes = [given[key] for key in keys if key in given]
            return {name for node in nodes for name in (node.value if isinstance(node.value, dict) else listed(node))}

        declared = under("states", "parameters", "inputs", "disturbances", "define", "lookup") | {"t"}
        used = set().union(*(_names_in(given[key]) for key in _USERS_OF_STATES if key in given))
        return cls(under("states"), under("parameters"), declared, used | under("trim"))


def _names_in(node: Node) -> set[str]:
    if node.value is None or isinstance(node.value, str):
        return set(re.findall(rf"\b{NAME}", tidy(node.value or "")))
    return set().union(*map(_names_in, node.value.values() if isinstance(node.value, dict) else node.value))


def _state_of(text: str, patterns: tuple[str, ...]) -> str | None:
    matches = (re.fullmatch(pattern, _dots_apart(text)) for pattern in patterns)
    return next((match["state"] for match in matches if match and re.fullmatch(NAME, match["state"])), None)


def _dots_apart(text: str) -> str:
    """The text with ẋ split into x and a combining dot, which is the only way to write most dotted letters."""
    parts = ((letter, unicodedata.normalize("NFD", letter)) for letter in text)
    return "".join(apart if apart[1:] == _DOT_ABOVE else letter for letter, apart in parts)


def _state_in_notation(key: str, node: Node, is_discrete: bool) -> str:
    """The state of a key such as x' or x[k+1], or else the key itself."""
    if re.fullmatch(NAME, key):
        return key
    if state := _state_of(key, _SECOND):
        raise node.error(
            "an equation gives a first derivative", f"Write two, like {state}: {state}_rate and {state}_rate: ..."
        )
    if state := _state_of(key, _NOTATIONS):
        _require_continuous(key, state, node, is_discrete)
    elif (state := _state_of(key, _NEXT_VALUE)) and not is_discrete:
        raise node.error("this is a next value, and the plant has no step", "Give the step as dt.")
    return state or key


def _require_continuous(key: str, state: str, node: Node, is_discrete: bool) -> None:
    if is_discrete:
        raise node.error(
            f"{key} is a derivative, and with dt an equation gives the next value",
            f"Write {state}: for a next value, or design.sample_time in place of dt for a continuous plant.",
        )


def _states_in_names(equations: Mapping[str, Node], keys: set[str], names: _Names) -> dict[str, str]:
    """The state of each key such as xdot or dx that is a derivative, and no state of its own."""
    fixed = names.declared - names.states - names.parameters  # these cannot be states
    stems = {key: _state_of(key, _NAMINGS) for key in equations if key not in names.declared}
    possible = {key: state for key, state in stems.items() if state and state not in keys | fixed}
    unexplained = names.states | (names.used - names.declared - {"e", "pi"})
    certain = {key: state for key, state in possible.items() if state in unexplained}
    is_habit = bool(certain) and possible.keys() >= keys & equations.keys()
    found = dict(certain)
    for key, state in possible.items():
        if key in certain or names.states or key in names.used and state not in names.used:
            continue
        place = equations[key].place
        if is_habit:
            found[key] = state
        elif state in names.parameters and key not in names.used:
            found[key] = state
            warnings.warn(
                f"{place}: read as the derivative of {state}. Write {state}: to say so, or list {key} under states.",
                stacklevel=2,
            )
        elif state in names.parameters:
            warnings.warn(
                f"{place}: read as a state named {key}. List it under states, or write {state}: for the derivative.",
                stacklevel=2,
            )
    return found


def _states_in_next_names(equations: Mapping[str, Node], keys: set[str], names: _Names) -> dict[str, str]:
    """The state of each key such as x_next that no formula uses, where x has no other meaning than that of a state."""
    stems = {key: _state_of(key, _NEXT_NAMINGS) for key in equations if key not in names.declared | names.used}
    possible = names.states | names.parameters | (names.used - names.declared)
    return {key: state for key, state in stems.items() if state and state in possible - keys}


class _Writer:
    """Writes each derivative in a formula out, as the equation of its state, and x(t) or x[k] as x."""

    def __init__(
        self, equations: dict[str, Node], declared: set[str], renamed: dict[str, str], given: Mapping[str, Node]
    ) -> None:
        self.equations, self.declared, self.renamed = equations, declared, renamed
        self.obstacle = next((key for key in ("dt", "E") if key in given), None)
        self.now = r"(?:\([kn]\)|\[[kn]\])" if "dt" in given else r"\(t\)"
        self.signals = {
            *equations,
            *(name for key in ("inputs", "disturbances") if key in given for name in listed(given[key])),
        }
        self.done: dict[str, Node] = {}
        self.open: list[str] = []

    def equation(self, state: str) -> Node:
        node = self.equations[state]
        if state not in self.done and isinstance(node.value, str):
            self.open.append(state)
            written = text = _dots_apart(re.sub(r"^[“‘](.*)[”’]$", r"\1", node.value.strip(), flags=re.DOTALL))
            for pattern in (*_NOTATIONS, NAME):
                text = re.sub(rf"(?<!\w){pattern}", lambda match: self._replacement(match, node), text)
            text = re.sub(rf"(?<!\w)({NAME}){self.now}", self._without_time, text)
            self.open.pop()
            self.done[state] = node if text == written else Node(unicodedata.normalize("NFC", text), node.place)
        return self.done.get(state, node)

    def _without_time(self, match: re.Match[str]) -> str:
        """The name x, for x(t) or x[k]. If k is the user's own name, a product may have been meant."""
        is_index = match[0][-2] == "t" or match[0][-2] not in self.declared
        return match[1] if match[1] in self.signals and is_index else match[0]

    def _replacement(self, match: re.Match[str], node: Node) -> str:
        """The equation, in brackets, for a match that is a state's derivative; any other match as it is."""
        written = match[0]
        state = match.groupdict().get("state") or self.renamed.get(written) or _state_of(written, _DOTTED)
        first_name = re.split(r"\W", unicodedata.normalize("NFC", written))[0]
        if state not in self.equations or first_name != state and first_name in self.declared:
            return written
        if self.obstacle:
            raise node.error(
                f"{shorten(written)} is a derivative, which no equation gives in a plant with {self.obstacle}",
                "Write it out in the states and inputs.",
            )
        if state in self.open:
            raise node.error(
                f"the derivative of {state} depends on itself, through {shorten(written)}",
                "Solve the equations for the derivatives, or give their coefficients as the mass matrix E.",
            )
        formula = self.equation(state).text("a number or a formula") if len(self.open) < limits.NESTING else None
        if formula is None or len(formula) * match.string.count(written) > _LONGEST:
            raise node.error("with its derivatives written out, the equation is too long", "Name its parts in define.")
        return f"({formula})"
