"""The two loops that objectives are built from: better units, and more points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pclpv.lmi.affine import Condition
from pclpv.lmi.program import Tolerances
from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Formulation
from pclpv.synthesis.outcomes import NoSolution
from pclpv.synthesis.pointwise import Answer, Cut, PointwiseSolver, Task

Made = TypeVar("Made")
Pose = Callable[[Formulation], Task]
Accept = Callable[[Answer], Sequence[Condition]]


def once_per_formulation(make: Callable[[Formulation], Made]) -> Callable[[Formulation], Made]:
    """The same function, which keeps its last result. Most rounds have the formulation of the one before."""
    last: list[tuple[Formulation, Made]] = []

    def made(formulation: Formulation) -> Made:
        if not last or last[0][0] is not formulation:
            last[:] = [(formulation, make(formulation))]
        return last[0][1]

    return made


def within(gap: float, residual: float | None = None) -> Tolerances:
    """The tolerances of a round. A direct run seldom fails at those of the first."""
    residual = gap * thresholds.RESIDUAL_PER_GAP if residual is None else residual
    return Tolerances(gap, residual, direct_first=gap >= thresholds.FIRST_GAP)


def optimum(
    solver: PointwiseSolver,
    pose: Pose,
    formulation: Formulation,
    tolerances: Tolerances | None,
    near: Answer | None = None,
    insist: bool = False,
    judge_sizes: bool = True,
) -> Answer:
    """Solve; while the answer is doubtful or far from its units, fit the units to it and solve again.

    Without `insist`, an answer that runs away is given up at once, since it mostly means that there is no solution.
    """
    best: Answer | None = None
    for _ in range(thresholds.MOST_REFITS):
        answer = solver.solve(pose(formulation), tolerances, near, insist)
        if not answer.values or _runs_away(answer) and not (best or insist):
            break
        if answer.solution.feasible:
            if best and best.solution.settled and not _improves(answer, best):
                break
            if best is None or answer.solution.settled or answer.value < best.value:
                best = answer
            if answer.solution.settled and _is_well_sized(answer, judge_sizes):
                break
        formulation = formulation.refitted(answer.values, answer.objective)
    if best is None:
        raise NoSolution
    if not best.solution.settled and not insist:
        last_resort = solver.solve(pose(best.formulation), tolerances, insist=True)
        best = min(best, last_resort, key=lambda each: (not each.solution.feasible, each.solution.doubt))
    return best


def _runs_away(answer: Answer) -> bool:
    return answer.solution.runs_away or not answer.solution.settled and answer.objective > thresholds.WELL_SIZED


def _improves(answer: Answer, best: Answer) -> bool:
    """Whether to prefer the new answer.

    Margins follow the units, so a settled answer in better units wins even if it costs a little more.
    """
    return answer.solution.settled or answer.value < best.value * (1 - thresholds.WORTHWHILE_GAIN)


def _is_well_sized(answer: Answer, judge_sizes: bool) -> bool:
    sizes = np.append(answer.formulation.sizes(answer.values) if judge_sizes else [], answer.objective)
    return bool((sizes > 1 / thresholds.WELL_SIZED).all() and (sizes < thresholds.WELL_SIZED).all())


@dataclass(frozen=True)
class Round:
    """One solve, and the search for failing points that followed it."""

    answer: Answer
    cut: Cut
    is_exact: bool  # solved to the last tolerance

    @property
    def holds(self) -> bool:
        """Whether this round is the last: no point fails, or only points that were imposed already."""
        return self.is_exact and not self.cut.added


def rounds(
    solver: PointwiseSolver,
    stage: str,
    step: Callable[[Tolerances | None, Answer | None], Answer],
    accept: Accept,
    first: Tolerances | None,
    last: Tolerances | None,
    near: Answer | None = None,
) -> Iterator[Round]:
    """Solve, add the points where the accepted conditions fail, and again; each time as exactly as is worthwhile.

    The caller stops it. If the cuts never end, there is taken to be no solution.
    """
    tolerances, distance = first, ""
    for number in range(1, thresholds.MOST_ROUNDS + 1):
        solver.log.progress(f"{stage}, round {number} at {solver.count} points{distance}" if number > 1 else stage)
        near = step(tolerances, near)
        cut = solver.cut(near, accept(near))
        yield Round(near, cut, tolerances == last)
        distance = f", off by {max(cut.violation, 0):.0e} (done at 0)"
        if tolerances and tolerances != last:
            gap = min(tolerances.gap, thresholds.GAP_PER_VIOLATION * cut.violation * bool(cut.added))
            rough = replace(within(gap), passable=thresholds.FIRST_GAP)  # a later round will be exact
            tolerances = rough if gap > thresholds.NEARLY_LAST * (last.gap if last else thresholds.LAST_GAP) else last
    raise NoSolution


def watching_for_poles(solver: PointwiseSolver, all_rounds: Iterator[Round]) -> Iterator[Round]:
    """The same rounds, ended by NoSolution if they run into a stuck mode.

    Points that close in on a place where no controller works drive the objective up without end.
    """
    alarm = None
    for each in all_rounds:
        if alarm is None or each.answer.value > alarm > 0:
            with solver.log.timing("verify"):
                if alarm and each.answer.formulation.stuck_mode(solver.suspects):
                    raise NoSolution
            alarm = thresholds.RUNAWAY_GROWTH * each.answer.value
        yield each
