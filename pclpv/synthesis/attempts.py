"""The search for a proved certificate, and for a controller unless one is given: over orders and formulations."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError
from pclpv.chaos.laws import UnsupportedDegree
from pclpv.controllers.controller import Controller
from pclpv.controllers.feedback import Feedback
from pclpv.controllers.fixed import FixedController
from pclpv.model.methods import Varies
from pclpv.model.problem import Problem
from pclpv.requirements import pole_regions
from pclpv.synthesis import outcomes, thresholds
from pclpv.synthesis.diagnosis import diagnose
from pclpv.synthesis.formulations import formulations_of
from pclpv.synthesis.formulations.base import Formulation
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.objectives.base import Objective
from pclpv.synthesis.outcomes import Log, NoSolution, Obstacle
from pclpv.synthesis.pointwise import PointwiseSolver
from pclpv.synthesis.proportion import fast_poles
from pclpv.synthesis.retreat import proved_candidate
from pclpv.synthesis.structure import Structure, structure_of
from pclpv.verification.findings import PoleOutside
from pclpv.verification.frozen.poles import Poles
from pclpv.verification.proof.branch_and_bound import Proof
from pclpv.verification.verdict import pole_outside


@dataclass(frozen=True)
class Attempt:
    """What a search for a controller or a certificate ended with.

    `problem` has the order that was used. A given gain without a certificate has a controller and an obstacle.
    """

    problem: Problem
    controller: Controller | None = None
    objective: float | None = None
    proof: Proof | None = None
    obstacle: Obstacle | None = None
    suspects: Array | None = None
    remarks: tuple[outcomes.Remark, ...] = ()

    @property
    def status(self) -> str:
        return self.obstacle.status if self.obstacle else "solved"

    @property
    def is_proved(self) -> bool:
        return self.proof is not None and self.proof.verdict == "proved"

    @property
    def holds(self) -> bool:
        return self.proof is not None and self.proof.verdict != "violated"


def best_attempt(problem: Problem, log: Log, feedback: Feedback | None) -> Attempt:
    """The best design over orders and formulations; or with a `feedback`, the best certificate for it."""
    automatic = problem.design.order == "auto" and problem.method.order is None
    with supported_degrees(problem):
        attempt = (_choose_order if automatic else _at_one_order)(problem, log, feedback)
    if feedback and not attempt.controller:
        return replace(attempt, controller=FixedController.of(attempt.problem, feedback))
    return attempt


@contextmanager
def supported_degrees(problem: Problem) -> Iterator[None]:
    """Turns a degree that a law cannot support into an error in the spec."""
    try:
        yield
    except UnsupportedDegree as error:
        name = problem.parameter_names[problem.laws.index(error.law)]
        raise problem.place("design.order").error(
            f"the law of '{name}' cannot support this design: {error}",
            "Lower the order, log more distinct values, or cut a heavy tail with min and max.",
        ) from None


def _at_one_order(problem: Problem, log: Log, feedback: Feedback | None) -> Attempt:
    structure = structure_of(problem, feedback)
    if feedback and (outside := _pole_outside_region(problem, feedback)):
        return Attempt(problem, obstacle=outcomes.FixedPole(outside), suspects=outside.point[None])
    attempt = _best_formulation(structure, log)
    if attempt.obstacle and structure.averages and structure.repairs:
        # The average runs over the law's tails, where nothing is claimed.
        attempt = _best_formulation(replace(structure, averages=False), log)
        if not attempt.obstacle:
            attempt = replace(attempt, remarks=(*attempt.remarks, outcomes.TailIgnored()))
    could_vary = (
        structure.method.varies is Varies.WITHIN_RATES and problem.parameters and not problem.clock.lets_parameters_jump
    )
    if could_vary and all(parameter.rate is None for parameter in problem.parameters):
        attempt = replace(attempt, remarks=(outcomes.NoRates(), *attempt.remarks))
    return attempt


def _pole_outside_region(problem: Problem, feedback: Feedback) -> PoleOutside | None:
    """A frozen pole that rules out every certificate. A solver would take long to find that there is none."""
    if not (regions := pole_regions(problem)):
        return None
    poles = Poles(problem, FixedController.of(problem, feedback))
    return pole_outside({region: poles.worst(region.on_poles(problem.system.time)) for region in regions}, None)


def _best_formulation(structure: Structure, log: Log) -> Attempt:
    log.progress("assembling")
    kind = OBJECTIVES[structure.problem.design.objective]
    with log.timing("assemble"):
        formulations = formulations_of(structure, kind.measure)
    tries = [(kind(PointwiseSolver(structure, log.aside())), formulation) for formulation in formulations]
    attempts = list(filter(None, (_attempt(*each) for each in tries))) or [_after_diagnosis(*each) for each in tries]
    # Infeasibility must be shown for every formulation, so a breakdown outranks it.
    ranks = ["solved", "failed", "infeasible"]
    return min(
        attempts, key=lambda each: (not each.is_proved, not each.holds, ranks.index(each.status), each.objective or 0)
    )


def _attempt(objective: Objective, formulation: Formulation) -> Attempt | None:
    try:
        candidate, proof = proved_candidate(objective, formulation)
    except NoSolution:
        return None
    remarks = (*objective.solver.log.remarks, *candidate.formulation.remarks(), *candidate.remarks)
    remarks += tuple(fast_poles(objective.solver, candidate, formulation))
    if (stiffness := candidate.formulation.stiffness) > thresholds.STIFFEST_TESTED and candidate.value:
        remarks += (outcomes.VeryStiff(stiffness),)
    return Attempt(objective.solver.problem, candidate.controller, candidate.value, proof, remarks=remarks)


def _after_diagnosis(objective: Objective, formulation: Formulation) -> Attempt:
    """What follows a failed try: its obstacle, or another try in units that suit a known solution."""
    solver, problem = objective.solver, objective.solver.problem
    obstacle: Obstacle = outcomes.Breakdown()
    for _ in range(thresholds.EVIDENCE_PASSES):
        solver.log.progress("testing whether there is any solution")
        found = diagnose(solver, formulation, objective.goal(1.0))
        if isinstance(found, Obstacle):
            obstacle = found
            break
        formulation = found
        if attempt := _attempt(replace(objective, insist=True), formulation):
            return attempt
    return Attempt(problem, obstacle=obstacle, suspects=solver.suspects)


def _choose_order(problem: Problem, log: Log, feedback: Feedback | None) -> Attempt:
    """The lowest order that the next two do not better by much. Two, since symmetry can make every other one idle."""
    attempts: list[Attempt] = []
    highest = thresholds.AUTO_HIGHEST[len(problem.parameters)]
    stop = outcomes.OrderUnsettled(highest)
    for order in range(highest + 1):
        try:
            attempts.append(
                last := _at_one_order(problem.with_design(order=order), log.aside(f"order {order}: "), feedback)
            )
        except (UnsupportedDegree, InputError) as error:
            if not attempts:
                raise
            too_large = isinstance(error, InputError)
            stop = outcomes.OrderUnsettled(order - 1, too_large, "" if too_large else str(error))
            break
        is_hopeless = last.obstacle and last.obstacle.holds_at_every_order
        if is_hopeless or last.holds and (last.objective is None or not problem.parameters):
            return last
        recent = [each for each in attempts if each.holds][-3:]
        values = [each.objective or 0.0 for each in recent]
        if len(values) == 3 and max(values) - min(values) <= thresholds.AUTO_TOLERANCE * min(values):
            return recent[0]
    if not (holding := [each for each in attempts if each.holds]):
        return attempts[-1]
    best = min(holding, key=lambda each: each.objective or 0.0)
    return replace(best, remarks=(stop, *best.remarks))
