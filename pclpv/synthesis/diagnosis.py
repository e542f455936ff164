"""Why the solver found no solution. Its word "infeasible" can be false, so that needs evidence of its own."""

from dataclasses import replace

import numpy as np

from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal
from pclpv.lmi.program import Tolerances
from pclpv.synthesis import thresholds
from pclpv.synthesis.cover import Cover
from pclpv.synthesis.formulations import formulations_of
from pclpv.synthesis.formulations.base import Aim, Formulation
from pclpv.synthesis.outcomes import Breakdown, MaybeUncovered, NoCertificate, Obstacle, StuckMode, Uncovered
from pclpv.synthesis.pointwise import Answer, PointwiseSolver, Task

_MOST_PROBES = 64
_EXACTLY = Tolerances(gap=0.5, residual=thresholds.NO_MARGIN / 30, least_objective=thresholds.NO_MARGIN)


def diagnose(solver: PointwiseSolver, formulation: Formulation, goal: Goal) -> Obstacle | Formulation:
    """The obstacle; or, if there is a solution at the present points after all, units that suit it.

    A margin that is lost in one set of units may show in another. So the units follow the largest Y that is feasible,
    and the goal is infeasible only if the duals leave no room for a margin in any of them.
    """
    with solver.log.timing("verify"):
        stuck = formulation.stuck_mode(solver.suspects)
    if isinstance(stuck, StuckMode):
        return stuck
    first, is_refuted = formulation, False
    for _ in range(thresholds.EVIDENCE_PASSES):
        widest = widest_margin(solver, formulation, goal)
        if not widest.solution.feasible:
            break
        if -widest.objective > thresholds.NO_MARGIN:
            return _uncovered(solver, formulation, goal) or _fitted_to_a_solution(solver, widest, goal)
        if not -widest.solution.lower < 10 * thresholds.NO_MARGIN:
            break
        is_refuted = True
        if formulation.sizes(widest.values).max() < thresholds.VANISHED_Y:
            break
        formulation = formulation.refitted(widest.values, 1.0)
    return _judged(solver, formulation, goal) if is_refuted and not stuck else Breakdown(_past_tested(first.stiffness))


def _past_tested(stiffness: float) -> float | None:
    return stiffness if stiffness > thresholds.STIFFEST_TESTED else None


def _judged(solver: PointwiseSolver, formulation: Formulation, goal: Goal) -> Obstacle:
    """The obstacle, given the solver's evidence that there is no margin.

    That stands only where the frozen loops show that its units could resolve one.
    """
    suspects = np.unique(solver.suspects, axis=0)
    probes = suspects[np.linspace(0, len(suspects) - 1, min(len(suspects), _MOST_PROBES)).astype(int)]
    stiffness = formulations_of(replace(solver.structure, probes=probes), formulation.measure)[0].stiffness
    # A loop that can be stabilised and does not vary has a Lyapunov matrix.
    has_certificate = not formulation.plant.varies and not goal.regions
    is_trusted = stiffness <= thresholds.STIFFEST_TESTED and not has_certificate
    return NoCertificate() if is_trusted else Breakdown(_past_tested(stiffness))


def widest_margin(solver: PointwiseSolver, formulation: Formulation, goal: Goal) -> Answer:
    """Maximise the margin of the homogeneous conditions under Y ⪯ I. This always has a solution, Y = 0."""
    positive, *others = formulation.homogeneous(goal)
    bounded = Condition("bounded", -positive.half, positive.rows).with_margin(-1.0)
    for each in others:  # the points at which the design failed may have been gathered under another name
        own = solver.points_of(formulation, each)
        for (_, key), gathered in list(solver.points.items()):
            if key == each.key and not own.suffice and not gathered.suffice:
                own.add(gathered.active)
    wanted = [each.with_margin("margin") for each in (positive, *others)]
    aim = Aim({"margin": formulation.on_mean(-np.ones((1, 1)))})
    return solver.solve(Task(formulation, [*wanted, bounded], aim), _EXACTLY, insist=True)


def _uncovered(solver: PointwiseSolver, formulation: Formulation, goal: Goal) -> Uncovered | None:
    """The obstacle, if `cover` is what cannot be met.

    Only the limits that are imposed exactly are evidence, so where others take part those are tried alone.
    """
    cover = solver.structure.cover
    if not cover or not cover.limits or not formulation.covering(cover):
        return None
    found = _share_covered(solver, formulation, goal, cover)
    exact = replace(cover, limits=[limit for limit in cover.limits if limit.is_exact])
    if found and 0 < len(exact.limits) < len(cover.limits):
        alone = _share_covered(PointwiseSolver(solver.structure, solver.log), formulation, goal, exact)
        if alone and not isinstance(alone, MaybeUncovered):
            return alone
    return found


def _share_covered(solver: PointwiseSolver, formulation: Formulation, goal: Goal, cover: Cover) -> Uncovered | None:
    """The obstacle with the share of the starts that can be covered, if that is not all.

    With the limits fixed, its square is linear in the unknowns.
    """
    conditions = [*formulation.homogeneous(goal), *formulation.covering(cover, level=1.0)]
    task = Task(formulation, conditions, Aim({"reach": formulation.on_mean(-np.ones((1, 1)))}))
    tolerances = Tolerances(thresholds.NOTABLE_DOUBT, least_objective=thresholds.NO_MARGIN)
    answer = solver.solve(task, tolerances, insist=True)
    for _ in range(thresholds.MOST_ROUNDS):
        if not answer.solution.settled or not answer.values:
            return None
        accepted = [each.with_margin(-thresholds.NOTABLE_DOUBT * -answer.objective) for each in conditions]
        if not solver.cut(answer, accepted).added:
            break
        answer = solver.solve(task, tolerances, answer, insist=True)
    if not -answer.objective < 1 + thresholds.NOTABLE_DOUBT:
        return None
    # A limit's duals say how much more could be covered if it gave way.
    prices = [
        sum(Z[0, 0] for name, Z in answer.duals.items() if name[0] == ("limit", k)) for k in range(len(cover.limits))
    ]
    limit = cover.limits[int(np.argmax(prices))]
    share = min(max(-answer.objective, 0.0), 1.0) ** 0.5
    return (Uncovered if cover.rules_out_more_than(share) else MaybeUncovered)(share, limit.name, limit.is_input)


def _fitted_to_a_solution(solver: PointwiseSolver, widest: Answer, goal: Goal) -> Formulation:
    """The formulation in units that suit a solution.

    The widest margin takes any gain that helps, so a calm solution with half of it is the better guide.
    """
    formulation, margin, aim = widest.formulation, -widest.objective, widest.formulation.calm()
    values, effort = widest.values, 1.0
    if aim is not None:
        conditions = [each.with_margin(margin / 2) for each in formulation.homogeneous(goal)]
        calm = solver.solve(
            Task(formulation, conditions, aim), Tolerances(thresholds.ROUGH_GAP, margin / 1e3), insist=True
        )
        values, effort = (calm.values, max(1.0, calm.objective)) if calm.solution.feasible else (values, effort)
    # What excites the loop is of size one, so a true solution is larger by the margin's inverse.
    return formulation.refitted({name: X / margin for name, X in values.items()}, effort / margin)
