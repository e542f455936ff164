"""What the tuner minimises: a sum of terms, each of which reduces a figure of the frozen loops to one number.

Figures are logarithms or shares of a limit, so that a weight says how many per cent of the objective one per cent of
the figure is worth. A maximum is softened by `softness`, which is lowered as the search closes in.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.gradients import figures
from pclpv.classical.gradients.figures import Figure
from pclpv.classical.gradients.loops import TunedLoops
from pclpv.model.problem import Problem
from pclpv.requirements import REQUIRE, pole_requirements, required
from pclpv.requirements.margins import DiskMargin

MODEST_DISK_MARGIN = 0.25
FIRM = 10.0  # what the verdict depends on counts so many times as much as a limit under `require`
_WORTH_OF_MODESTY = {"l2": 0.01, "h2": 0.1}  # else 1; a user who bounds the worst case has said what robustness is
_MOST_ROOM = 0.7  # with `feasibility`, no more is sought than a factor of about two
_TIE_BREAK = 0.01  # with `feasibility`, the weight of the cost, which keeps the gains finite


class Over(Enum):
    """How a term is taken over its values."""

    MEAN = auto()  # the logarithm of the expectation
    EVERY_POINT = auto()  # the same, with all points equally likely
    WORST = auto()


@dataclass(frozen=True)
class Term:
    """A figure and its weight in the sum. A worst value counts only above `floor`."""

    figure: Figure
    weight: float
    over: Over = Over.WORST
    floor: float = -np.inf

    def reduced(self, probabilities: Array, softness: float) -> tuple[float, Array]:
        """Its value, and its slope in each of the figure's."""
        values = self.figure.values
        if self.over is Over.EVERY_POINT:
            probabilities = np.full(len(values), 1 / len(values))
        if self.over is not Over.WORST:
            mean = probabilities @ values.sum(axis=1) + np.finfo(float).tiny
            return self.weight * np.log(mean), self.weight / mean * probabilities[:, None] + 0 * values
        value, shares = soft_maximum(values, softness, self.floor)
        return self.weight * value, self.weight * shares


def soft_maximum(values: Array, softness: float, floor: float) -> tuple[float, Array]:
    """softness · log Σ exp(value / softness) over the values and the floor, and its slopes in the values."""
    top = np.maximum(values.max(), floor)
    shares = np.exp((values - top) / softness)
    total = shares.sum() + np.exp((floor - top) / softness)
    return top + softness * np.log(total), shares / total


def keeps_modest_margin(problem: Problem) -> bool:
    """Whether the user asks for no margin, so that the tuner keeps one of its own accord."""
    return not any(each.is_margin for each in required(problem))


def leaves_integrators_idle(problem: Problem) -> bool:
    """Whether nothing asks for the slow pole of an integrator in `controller` to be fast."""
    is_timed = problem.design.alpha or any(each.pace for each in required(problem))
    return not is_timed and problem.design.objective not in ("l2", "h2")


def objective(problem: Problem, loops: TunedLoops, share: float) -> Term:
    """The objective on the frozen loops, as a logarithm."""
    name = problem.design.objective
    if name == "l2":
        return Term(figures.l2_gain(loops).log(), share)
    if name == "h2":
        return Term(figures.cost(loops, 0.0).log(0.5), share)
    weight = _TIE_BREAK if name == "feasibility" else 1.0
    return Term(figures.cost(loops, problem.design.alpha), share * weight, Over.MEAN)


def limits(
    problem: Problem, aimed: dict[str, float], given_up: str, loops: TunedLoops, penalty: float
) -> Iterator[Term]:
    """A penalty for each limit that is passed. `aimed` has those of `require`, which may have been tightened.

    The one that is `given_up` is only approached as far as the others allow.
    """
    excesses = excesses_of(aimed, loops)
    if given_up:
        yield Term(excesses.pop(given_up), 1.0, floor=0.0)
    yield from (Term(each, penalty * (FIRM if given_up else 1.0), floor=0.0) for each in excesses.values())
    if excesses and not given_up and problem.design.objective == "feasibility":
        yield Term(Figure.joined(list(excesses.values())), 1.0, floor=-_MOST_ROOM)
    if keeps_modest_margin(problem):
        modesty = DiskMargin(MODEST_DISK_MARGIN).excess(loops)
        yield Term(modesty, _WORTH_OF_MODESTY.get(problem.design.objective, 1.0), floor=0.0)
    on_poles = (each.excess(loops) for each in pole_requirements(problem))
    yield from (Term(each, FIRM * penalty, floor=0.0) for each in on_poles if each)


def excesses_of(aimed: dict[str, float], loops: TunedLoops) -> dict[str, Figure]:
    """For each limit that has a gradient, by what share each loop passes it."""
    return {name: excess for name, limit in aimed.items() if (excess := REQUIRE[name](limit).excess(loops))}
