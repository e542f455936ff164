"""One design from start to verdict: solve, prove, and mend whatever the proof finds."""

import math
from dataclasses import dataclass, replace

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, shorten
from pclpv.chaos.laws import UnsupportedDegree
from pclpv.lmi.solve import picos_solver
from pclpv.model.controller import Controller
from pclpv.model.methods import Varies
from pclpv.model.problem import Spec
from pclpv.synthesis import outcomes, thresholds
from pclpv.synthesis.diagnosis import diagnose
from pclpv.synthesis.formulations import formulations_of
from pclpv.synthesis.formulations.base import Formulation
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.objectives.base import Objective
from pclpv.synthesis.outcomes import Log, NoSolution, Obstacle, breakdown_as_no_solution
from pclpv.synthesis.pointwise import PointwiseSolver
from pclpv.synthesis.proportion import fast_poles
from pclpv.synthesis.retreat import proved_candidate
from pclpv.synthesis.structure import Structure, structure_of
from pclpv.synthesis.stuck_modes import stuck_mode
from pclpv.verification.findings import PoleOnLimit
from pclpv.verification.proof.branch_and_bound import Proof
from pclpv.verification.verdict import Assessment, assess


@dataclass(frozen=True)
class Attempt:
    """`spec` has the order that was used. A given gain without a certificate has a controller and an obstacle."""

    spec: Spec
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
    def holds(self) -> bool:
        return self.proof is not None and self.proof.verdict != "violated"


def propose(spec: Spec, log: Log) -> tuple[Attempt, Assessment]:
    """A design with its figures, or the obstacle to one. A failure of the arithmetic is an obstacle too."""
    _require_solver(spec)
    spec = spec.for_analysis() if spec.plant.has_gain else spec
    try:
        with breakdown_as_no_solution():
            return _assessed_attempt(spec, log)
    except NoSolution:
        return Attempt(spec, obstacle=outcomes.Breakdown()), Assessment()


def _assessed_attempt(spec: Spec, log: Log) -> tuple[Attempt, Assessment]:
    try:
        automatic = spec.design.order == "auto" and spec.method.order is None
        attempt = _choose_order(spec, log) if automatic else _at_one_order(spec, log)
    except UnsupportedDegree as error:
        name = spec.parameter_names[spec.laws.index(error.law)]
        raise spec.place("design.order").error(
            f"the law of '{name}' cannot support this design: {error}",
            "Lower the order, log more distinct values, or cut a heavy tail with min and max.",
        ) from None
    if isinstance(attempt.obstacle, outcomes.MaybeUncovered) and (plain := _covering_as_it_is(spec, log)):
        return plain
    if not attempt.controller:
        return attempt, Assessment()
    log.progress("computing the figures")
    with log.timing("verify"):
        figures = assess(attempt.spec, attempt.controller, attempt.proof, attempt.suspects)
    if figures.verdict == "violated" and _promises_to_hold(spec):
        return Attempt(attempt.spec, obstacle=outcomes.Breakdown()), Assessment()
    if not attempt.obstacle and not figures.verdict:
        if not spec.plant.has_gain:
            return _built_on_rounding(attempt.spec, figures), Assessment()
        attempt = Attempt(attempt.spec, replace(attempt.controller, certificate={}), obstacle=outcomes.Breakdown())
    if attempt.obstacle and _rules_out_certificates(figures):
        attempt = replace(attempt, obstacle=outcomes.NoCertificate())
    return attempt if attempt.obstacle else _cross_checked(attempt, figures), figures


def _promises_to_hold(spec: Spec) -> bool:
    """Whether the controller is designed here, and for the whole range. Others are judged, and may be violated."""
    return not spec.plant.gain_is_fixed and not spec.method.is_baseline and spec.design.enforce == "everywhere"


def _built_on_rounding(spec: Spec, figures: Assessment) -> Attempt:
    """The solver can find a gain for a mode that only rounding puts within reach. That is no design."""
    assert isinstance(figures.finding, PoleOnLimit)
    stuck = stuck_mode(spec, spec.system.posed, figures.finding.point[None])
    return Attempt(spec, obstacle=stuck or outcomes.Breakdown())


def _covering_as_it_is(spec: Spec, log: Log) -> tuple[Attempt, Assessment] | None:
    """The conditions of `cover` can ask for too much, so the design without them may well hold every start."""
    attempt, figures = propose(spec.with_design(cover=False), log)
    if not figures.region or not all(figures.region.contains_x0):
        return None
    return replace(attempt, spec=attempt.spec.with_design(cover=True)), figures


def _rules_out_certificates(figures: Assessment) -> bool:
    """A given controller's frozen pole that is past its limit, or on it, is evidence enough."""
    return (
        figures.verdict == "violated" or isinstance(figures.finding, PoleOnLimit) and figures.expected_cost == math.inf
    )


def _cross_checked(attempt: Attempt, figures: Assessment) -> Attempt:
    design = attempt.spec.design
    value, doubts = OBJECTIVES[design.objective].reported(attempt.spec, attempt.objective, figures)
    if design.cover and figures.region and not all(figures.region.contains_x0):
        doubts.append(outcomes.NotCovered())
    kept = [remark for remark in attempt.remarks if type(remark) not in map(type, doubts)]
    return replace(attempt, objective=value, remarks=(*kept, *doubts))


def _require_solver(spec: Spec) -> None:
    if name := picos_solver(spec.design.solver):
        from pclpv.lmi.reference import available_solvers

        if name not in (found := available_solvers()):
            known = ["auto", "structured", "picos", *(f"picos:{each}" for each in found)]
            raise spec.place("design.solver").error(
                f"PICOS finds no solver {shorten(name)} for semidefinite programs",
                f"Install it, or use one of: {', '.join(known)}.",
            )


def _at_one_order(spec: Spec, log: Log) -> Attempt:
    structure = structure_of(spec)
    attempt = _best_formulation(structure, log)
    if attempt.obstacle and structure.averages and structure.repairs:
        # The average runs over the law's tails, where nothing is claimed.
        attempt = _best_formulation(replace(structure, averages=False), log)
        attempt = replace(attempt, remarks=attempt.remarks + (outcomes.TailIgnored(),) * (not attempt.obstacle))
    could_vary = structure.method.varies is Varies.WITHIN_RATES and spec.parameters and not structure.system.time.step
    if could_vary and all(parameter.rate is None for parameter in spec.parameters):
        attempt = replace(attempt, remarks=(outcomes.NoRates(), *attempt.remarks))
    return attempt


def _best_formulation(structure: Structure, log: Log) -> Attempt:
    log.progress("assembling")
    kind = OBJECTIVES[structure.spec.design.objective]
    with log.timing("assemble"):
        formulations = formulations_of(structure, kind.measure)
    tries = [(kind(PointwiseSolver(structure, log.aside())), formulation) for formulation in formulations]
    attempts = list(filter(None, (_attempt(*each) for each in tries))) or [_after_diagnosis(*each) for each in tries]
    # Infeasibility must be shown for every formulation, so a breakdown outranks it.
    ranks = ["solved", "failed", "infeasible"]
    return min(attempts, key=lambda each: (not each.holds, ranks.index(each.status), each.objective or 0))


def _attempt(objective: Objective, formulation: Formulation) -> Attempt | None:
    try:
        candidate, proof = proved_candidate(objective, formulation)
    except NoSolution:
        return None
    remarks = (*objective.solver.log.remarks, *candidate.formulation.remarks(), *candidate.remarks)
    remarks += tuple(fast_poles(objective.solver, candidate, formulation))
    if (stiffness := candidate.formulation.stiffness) > thresholds.STIFFEST_TESTED and candidate.value:
        remarks += (outcomes.VeryStiff(stiffness),)
    return Attempt(objective.solver.spec, candidate.controller, candidate.value, proof, remarks=remarks)


def _after_diagnosis(objective: Objective, formulation: Formulation) -> Attempt:
    """For a try that failed: the obstacle, or a further try in units that suit a solution which is known to exist."""
    solver, spec = objective.solver, objective.solver.spec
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
    given = Controller(spec.system, solver.basis, {}) if spec.plant.has_gain else None
    return Attempt(spec, given, obstacle=obstacle, suspects=solver.suspects)


def _choose_order(spec: Spec, log: Log) -> Attempt:
    """The lowest order that the next two do not better by much. Two, since symmetry can make every other one idle."""
    attempts: list[Attempt] = []
    highest = thresholds.AUTO_HIGHEST[len(spec.parameters)]
    stop = outcomes.OrderUnsettled(highest)
    for order in range(highest + 1):
        try:
            attempts.append(last := _at_one_order(spec.with_design(order=order), log.aside(f"order {order}: ")))
        except (UnsupportedDegree, InputError) as error:
            if not attempts:
                raise
            too_large = isinstance(error, InputError)
            stop = outcomes.OrderUnsettled(order - 1, too_large, "" if too_large else str(error))
            break
        is_hopeless = last.obstacle and last.obstacle.holds_at_every_order
        if is_hopeless or last.holds and (last.objective is None or not spec.parameters):
            return last
        recent = [each for each in attempts if each.holds][-3:]
        values = [each.objective or 0.0 for each in recent]
        if len(values) == 3 and max(values) - min(values) <= thresholds.AUTO_TOLERANCE * min(values):
            return recent[0]
    if not (holding := [each for each in attempts if each.holds]):
        return attempts[-1]
    best = min(holding, key=lambda each: each.objective or 0.0)
    return replace(best, remarks=(stop, *best.remarks))
