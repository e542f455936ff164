"""What the tuner minimises: a sum of terms, each of which reduces a figure of the frozen loops to one number.

Figures are logarithms or shares of a limit, so that a weight says how many per cent of the objective one per cent of
the figure is worth. A maximum is softened by `softness`, which is lowered as the search closes in.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.steps import BAND, RISE_TO
from pclpv.model.problem import Problem
from pclpv.tuning import figures, margins
from pclpv.tuning.figures import Figure
from pclpv.tuning.loops import Loops
from pclpv.tuning.steps import Steps

MODEST_DISK_MARGIN = 0.25
STEP_FIGURES = {"overshoot", "rise_time", "settling_time", "steady_error"}
MARGINS = ("disk_margin", "gain_margin", "phase_margin", "delay_margin")
FIRM = 10.0  # what the verdict depends on counts so many times as much as a limit under `require`
_WORTH_OF_MODESTY = {"l2": 0.01, "h2": 0.1}  # else 1; a user who bounds the worst case has said what robustness is
_MOST_ROOM = 0.7  # with `feasibility`, no more is sought than a factor of about two
_TIE_BREAK = 0.01  # with `feasibility`, the weight of the cost, which keeps the gains finite
_POLE_ROOM = 0.02  # of each limit on the poles, left for the certificate
_LEAST_OVERSHOOT = 1.0  # per cent, added to an overshoot and its limit, which may be 0


class Over(Enum):
    """How a term is taken over its values."""

    MEAN = auto()  # the logarithm of the expectation
    EVERY_POINT = auto()  # the same, with all points equally likely
    WORST = auto()


@dataclass(frozen=True)
class Term:
    """A worst value counts only above `floor`, if it has one."""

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
    return not problem.require.keys() & MARGINS


def leaves_integrators_idle(problem: Problem) -> bool:
    """Whether nothing asks for the slow pole of an integrator in `controller` to be fast."""
    is_timed = problem.design.alpha or problem.require.keys() & {"rise_time", "settling_time"}
    return not is_timed and problem.design.objective not in ("l2", "h2")


def objective(problem: Problem, loops: Loops, share: float) -> Term:
    """The objective on the frozen loops, as a logarithm."""
    name = problem.design.objective
    if name == "l2":
        return Term(figures.l2_gain(loops).log(), share)
    if name == "h2":
        return Term(figures.cost(loops, 0.0).log(0.5), share)
    weight = _TIE_BREAK if name == "feasibility" else 1.0
    return Term(figures.cost(loops, problem.design.alpha), share * weight, Over.MEAN)


def limits(problem: Problem, aimed: dict[str, float], given_up: str, loops: Loops, penalty: float) -> Iterator[Term]:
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
        modesty = figures.disk_peaks(loops).log(unit=1 / MODEST_DISK_MARGIN)
        yield Term(modesty, _WORTH_OF_MODESTY.get(problem.design.objective, 1.0), floor=0.0)
    yield from (Term(each, FIRM * penalty, floor=0.0) for each in _pole_excesses(problem, loops))


def excesses_of(aimed: dict[str, float], loops: Loops) -> dict[str, Figure]:
    """For each limit, by what share each loop passes it."""
    steps = Steps(loops) if aimed.keys() - MARGINS else None
    return {
        name: _step_excess(name, limit, steps) if steps and name not in MARGINS else _margin_excess(name, limit, loops)
        for name, limit in aimed.items()
    }


def _margin_excess(name: str, limit: float, loops: Loops) -> Figure:
    if name == "disk_margin":
        return figures.disk_peaks(loops).log(unit=1 / limit)
    of_loops = {"gain_margin": margins.gain_margins, "phase_margin": margins.phase_margins}
    return of_loops.get(name, margins.delay_margins)(loops).log(-1.0, limit)


def _step_excess(name: str, limit: float, steps: Steps) -> Figure:
    if name == "rise_time":
        return steps.rise_time().log(unit=limit)
    if name == "settling_time":
        # A settling time jumps, and the error that is left at the limit does not. For one pole, this is the share.
        left = steps.error_after(limit).log(-1 / math.log(BAND), BAND)
        # That error is never above about 1, however slow the loop, so the time to come near stands beside it.
        return Figure.joined([left, steps.reaching(RISE_TO).log(unit=limit)])
    if name == "steady_error":
        error = steps.steady_error()
        return error.mapped(100 * error.values / limit + 1, 100 / limit).log(unit=2.0)
    overshoot = steps.overshoot()
    return overshoot.mapped(100 * overshoot.values + _LEAST_OVERSHOOT, 100.0).log(unit=limit + _LEAST_OVERSHOOT)


def _pole_excesses(problem: Problem, loops: Loops) -> Iterator[Figure]:
    design, poles, sizes = problem.design, loops.poles, np.abs(loops.poles)
    if decay := design.alpha / 2:
        yield figures.of_poles(loops, poles.real / decay + 1 + _POLE_ROOM, 1 / decay + 0 * poles)
    if zeta := design.min_damping:
        room = _POLE_ROOM * min(1, 1 / zeta - 1)
        rates = (1 - poles.real / poles) / sizes / zeta
        yield figures.of_poles(loops, poles.real / sizes / zeta + 1 + room, rates)
    if design.max_frequency:
        yield figures.of_poles(loops, np.log(sizes / design.max_frequency) + _POLE_ROOM, 1 / poles)
