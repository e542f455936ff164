"""One design from start to verdict: a method proposes a controller, and the judge says what is true of it."""

from collections.abc import Callable
from dataclasses import replace

from pclpv.base.errors import shorten
from pclpv.controllers.carried import given_controller
from pclpv.controllers.feedback import Feedback
from pclpv.lmi.solve import picos_solver
from pclpv.model.problem import Problem
from pclpv.synthesis import outcomes
from pclpv.synthesis.at_samples import Judgement, with_verified_objective
from pclpv.synthesis.attempts import Attempt, best_attempt
from pclpv.synthesis.judge import judge
from pclpv.synthesis.outcomes import Log, NoSolution, breakdown_as_no_solution
from pclpv.synthesis.stuck_modes import stuck_mode
from pclpv.verification.findings import PoleOnLimit
from pclpv.verification.verdict import Assessment


def settle(problem: Problem, given: Feedback | None, log: Log) -> Judgement:
    """The judgement on the given controller, or else on one that is designed."""
    _require_solver(problem)
    if given:
        return guarded(problem.for_analysis(), lambda: judge(problem, given_controller(problem, given), log))
    return guarded(problem, lambda: _designed(problem, log))


def guarded(problem: Problem, work: Callable[[], Judgement]) -> Judgement:
    """The result of the work, or a breakdown if its arithmetic fails."""
    try:
        with breakdown_as_no_solution():
            return work()
    except NoSolution:
        return Judgement(Attempt(problem, obstacle=outcomes.Breakdown()))


def _designed(problem: Problem, log: Log) -> Judgement:
    proposal = best_attempt(problem, log, None if problem.plant.has_inputs else Feedback.absent(problem.plant))
    if isinstance(proposal.obstacle, outcomes.MaybeUncovered) and (plain := _covering_as_it_is(problem, log)):
        return plain
    if proposal.obstacle or not proposal.controller:
        return Judgement(replace(proposal, controller=None))
    judged = judge(proposal.problem, proposal.controller, log, proposal.proof)
    figures = judged.assessment
    if isinstance(judged.attempt.obstacle, outcomes.JitterNotCovered):
        return judged
    if figures.verdict == "violated" and _promises_to_hold(problem):
        return Judgement(Attempt(proposal.problem, obstacle=outcomes.Breakdown()))
    if not figures.verdict:
        return Judgement(_built_on_rounding(proposal.problem, figures))
    return Judgement(with_verified_objective(proposal, figures, is_designed=True), figures)


def _promises_to_hold(problem: Problem) -> bool:
    """Whether the design is for the whole range. A baseline or a Galerkin design may well be violated."""
    return problem.plant.has_inputs and not problem.method.is_baseline and problem.design.enforce == "everywhere"


def _built_on_rounding(problem: Problem, figures: Assessment) -> Attempt:
    """The obstacle where the solver found a gain for a mode that only rounding puts within reach."""
    assert isinstance(figures.finding, PoleOnLimit)
    stuck = stuck_mode(problem, problem.system.posed, figures.finding.point[None])
    return Attempt(problem, obstacle=stuck or outcomes.Breakdown())


def _covering_as_it_is(problem: Problem, log: Log) -> Judgement | None:
    """The design without `cover`, if it holds every start anyway. The conditions of `cover` can ask for too much."""
    plain = settle(problem.with_design(cover=False), None, log)
    if not plain.assessment.region or not all(plain.assessment.region.contains_x0):
        return None
    return replace(plain, attempt=replace(plain.attempt, problem=plain.attempt.problem.with_design(cover=True)))


def _require_solver(problem: Problem) -> None:
    if name := picos_solver(problem.design.solver):
        from pclpv.lmi.reference import available_solvers

        if name not in (found := available_solvers()):
            known = ["auto", "structured", "picos", *(f"picos:{each}" for each in found)]
            raise problem.place("design.solver").error(
                f"PICOS finds no solver {shorten(name)} for semidefinite programs",
                f"Install it, or use one of: {', '.join(known)}.",
            )
