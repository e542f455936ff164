"""What every requirement has: a key, a limit, and a figure of the frozen loops that the limit is on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError
from pclpv.classical.gradients.figures import Figure
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.classical.loops import FrozenLoops
from pclpv.lmi.conditions import Goal
from pclpv.model.clock import Clock
from pclpv.model.problem import Problem


@dataclass(frozen=True)
class Extreme:
    """The worst value of a figure over the range, and the point that has it."""

    value: float
    point: Array


@dataclass(frozen=True)
class Check:
    """How a controller stands against one limit. The fields are the keys of a row of `requirements` in the JSON."""

    name: str
    limit: float
    value: float | None
    at: dict[str, float]
    met: bool
    basis: str  # proved or search


@dataclass(frozen=True)
class Requirement:
    """A limit on a figure, at every point of the range."""

    limit: float

    name: ClassVar[str]  # its key in a spec, and in the JSON
    label: ClassVar[str]  # what its figure is called; by default, the name in words
    help: ClassVar[str]  # for the schema
    unit: ClassVar[str] = ""
    is_floor: ClassVar[bool] = False  # whether the figure must be at least the limit, rather than at most
    largest_limit: ClassVar[float] = np.inf
    may_be_zero: ClassVar[bool] = False  # whether 0 is allowed as a limit
    needs_reference: ClassVar[bool] = False  # whether its figure is about a tracked value
    jumps: ClassVar[bool] = False  # whether its figure can jump, so that a search must follow `guide` too
    conditions: ClassVar[tuple[str, ...]] = ()  # the names of the LMIs that prove it
    subject: ClassVar[str] = ""  # what those are a certificate of

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and "label" not in vars(cls):
            cls.label = cls.name.replace("_", " ")

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        """A value for each loop, all of which must be stable. A requirement on the poles has `of_pole` instead."""
        raise NotImplementedError

    @classmethod
    def sign(cls) -> int:
        """The factor that makes a worse figure the larger one."""
        return -1 if cls.is_floor else 1

    def posed(self, goal: Goal) -> Goal:
        """The goal of the LMIs, with whatever this requirement adds to it."""
        return goal

    def excess(self, loops: TunedLoops) -> Figure | None:
        """For the tuner: by about what share each loop passes the limit, with its gradient; below 0 if it meets it.

        With None, the tuner does not aim at this requirement, and it is only judged.
        """
        return None

    def refusals(self, problem: Problem) -> Iterator[InputError]:
        """The reasons, if any, for which it cannot be asked of this problem."""
        yield from ()

    @classmethod
    def if_unstable(cls) -> float:
        """The figure of a loop that is not stable."""
        return 0.0 if cls.is_floor else np.inf

    @classmethod
    def confirmed(cls, found: Extreme, points: Array, loops_at: Callable[[Array], FrozenLoops]) -> Extreme:
        """The result of a search, after any check that is too slow for all the `points` it tried, the worst first."""
        return found

    def guide(self, loops: FrozenLoops) -> Array:
        """Something continuous that is highest where the limit is in most danger, for a figure that `jumps`."""
        return self.sign() * self.figure(loops)

    def is_met_by(self, value: float) -> bool:
        return value >= self.limit if self.is_floor else value <= self.limit


class SearchedLimit(Requirement):
    """A limit under the key `require`, which a search of the frozen loops checks."""

    is_margin: ClassVar[bool] = False  # with one of these, the tuner keeps no margin of its own accord

    @property
    def pace(self) -> float | None:
        """For the tuner: roughly the frequency at which a loop must cross over, if the limit is on its speed."""
        return None

    def aim(self, time: Clock) -> float:
        """For the tuner: the limit at which `excess` must aim so that this one is met on this clock."""
        return self.limit

    def refusals(self, problem: Problem) -> Iterator[InputError]:
        place = problem.place(f"require.{self.name}")
        if not problem.plant.has_inputs:
            yield place.error("no input acts on the plant, so it has no loop to meet this limit", "Remove the limit.")
        if self.needs_reference and not problem.tracked:
            yield place.error(
                "this limit is on a step in a reference, and nothing is tracked",
                f"Add track, like track: [{problem.states[0]}], or remove the limit.",
            )

    def check(self, worst: Extreme, problem: Problem) -> Check:
        value = None if np.isnan(worst.value) else worst.value
        return Check(self.name, self.limit, value, problem.named(worst.point), self.is_met_by(worst.value), "search")
