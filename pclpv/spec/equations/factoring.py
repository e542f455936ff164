"""The choice among the exact ways to write f(x) − f(x₀) as A(x)(x − x₀)."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import sympy

from pclpv.base.arrays import Array
from pclpv.base.lists import series
from pclpv.model.controllability import losses
from pclpv.spec.equations.slopes import Differences
from pclpv.spec.formulas.domain import Domain
from pclpv.spec.formulas.values import Formulas

_MOST_ORDERS = 6
_MOST_SUBSETS = 60
_LARGEST_SEARCHED = 16  # states; the search for a lost mode grows as their fourth power
_WORTH_EXPANDING = 40  # operations


@dataclass(frozen=True)
class Factoring:
    A: Formulas
    priority: tuple[Any, ...]
    had_choice: bool


def _depends_on(rows: Formulas, states: Set[Any]) -> set[Any]:
    return {symbol for row in rows for entry in row for symbol in entry.free_symbols if symbol in states}


class Factorings:
    """The factorings of `rows` about a trim.

    `solve` multiplies a matrix by E⁻¹. `others` has B and Bw, which may need ranges too.
    """

    def __init__(
        self, solve: Callable[[Formulas], Formulas], rows: Sequence[Any], trim: Mapping[Any, Any], others: Formulas
    ) -> None:
        self.solve, self.rows, self.trim, self.others = solve, rows, trim, others
        self.states = list(trim)

    def one(self, ranged: Set[Any], priority: Sequence[Any]) -> Factoring:
        differences = Differences(self.trim, ranged, priority)

        def tidied(slope: Any) -> Any:
            """The slope, multiplied out if that cancels a state which has no range."""
            unranged = _depends_on([[slope]], self.trim.keys() - ranged)
            if unranged and sympy.count_ops(slope) < _WORTH_EXPANDING:
                expanded = sympy.expand_mul(slope)
                return expanded if not unranged <= expanded.free_symbols else slope
            return slope

        A = [[tidied(differences(row).get(state, sympy.S.Zero)) for state in self.states] for row in self.rows]
        return Factoring(self.solve(A), tuple(priority), differences.had_choice)

    def needs(self, factoring: Factoring) -> set[Any]:
        return _depends_on(factoring.A + self.others, self.trim.keys())

    def missing(self, ranged: Set[Any]) -> list[Any]:
        """A set of further states that need a range, from which none can be left out."""

        def lacking(have: Set[Any]) -> set[Any]:
            return self.needs(self.one(have, self.states[::-1])) - have

        if not lacking(ranged):
            return []
        suspects = lacking(ranged) | self.needs(self.one(ranged, self.states)) - ranged
        kept = set(self.states) if lacking(ranged | suspects) else ranged | suspects
        for state in reversed(self.states):
            if state in kept - ranged and not lacking(kept - {state}):
                kept = kept - {state}
        pool = [state for state in self.states if state in suspects | kept and state not in ranged]
        smaller = (set(some) for size in range(1, len(kept - ranged)) for some in combinations(pool, size))
        kept = next((some for some in islice(smaller, _MOST_SUBSETS) if not lacking(ranged | some)), kept)
        return [state for state in self.states if state in kept - ranged]

    def distinct(self, ranged: Set[Any]) -> list[Factoring]:
        """The different factorings that need only these ranges. The first gives a product to its last state."""
        usual = self.states[::-1]
        found = [self.one(ranged, usual)]
        if found[0].had_choice:
            leaders = [[state, *(s for s in usual if s != state)] for state in usual if state in ranged]
            for priority in [self.states, *leaders][:_MOST_ORDERS]:
                other = self.one(ranged, priority)
                if self.needs(other) <= ranged and all(other.A != each.A for each in found):
                    found.append(other)
        return found


def choose(
    factorings: Factorings, ranged: Set[Any], B: Formulas, domain: Domain, discrete: bool
) -> tuple[Formulas, list[str]]:
    """The best A, and sentences on the choice. The best is controllable on the range, and needs the fewest ranges."""
    options, states = factorings.distinct(ranged), factorings.states
    n, searched = len(states), len(states) <= _LARGEST_SEARCHED and any(entry != 0 for row in B for entry in row)

    def lost(option: Factoring) -> tuple[bool, bool]:
        def pair(points: Array) -> tuple[Array, Array]:
            rows = [entry for a, b in zip(option.A, B, strict=True) for entry in (*a, *b)]
            both = domain.values(rows, points).reshape(len(points), n, -1)
            return both[..., :n], both[..., n:]

        return losses(pair, domain.low, domain.high, discrete) if searched and len(options) > 1 else (False, False)

    scores = [(lost(option), len(factorings.needs(option))) for option in options]
    best = scores.index(min(scores))
    chosen, needs = options[best], factorings.needs(options[best])
    used, idle = ([state.name for state in states if state in group] for group in (needs, ranged - needs))
    within = f"within the {'ranges' if len(used) > 1 else 'range'} of {series(used)}" if used else "for every state"
    notes = [f"The form is exact {within}."]
    if idle:
        notes.append(f"The matrices do not depend on {series(idle, 'or')}.")
    if len(options) > 1:
        order = series(state.name for state in chosen.priority if state in ranged)
        notes.append(
            f"Of {len(options)} factorings, this one gives a product of states to a state with no range if it has one, "
            f"else to one that makes it vanish at the trim, else to the first of {order}."
        )
        if searched:
            notes.append(_VERDICTS[scores[best][0]])
    elif chosen.had_choice:
        notes.append("A product of states goes to a state with no range, else to one that makes it vanish at the trim.")
    return chosen.A, notes


_VERDICTS = {
    (False, False): "A search found it controllable on the whole range.",
    (False, True): "A search found only stable modes that no input moves, and no factoring without them.",
    (True, True): "Each of them has a point in the range where no input moves an unstable mode.",
}
