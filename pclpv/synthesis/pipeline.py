"""One design from start to verdict: solve, look for the worst points, add them, and prove."""

from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, shorten
from pclpv.chaos.laws import UnsupportedDegree
from pclpv.lmi.solve import picos_solver
from pclpv.model.controller import Controller
from pclpv.model.problem import BASELINES, Spec
from pclpv.synthesis.diagnosis import advice, widest_margin
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.objectives.base import NoSolution, Objective
from pclpv.synthesis.structure import structure_of
from pclpv.synthesis.workbench import Log, Workbench
from pclpv.verification.proof import Proof
from pclpv.verification.verdict import Assessment, assess, certify

_ROUNDS = 60
_NO_MARGIN = 1e-7  # below this, a margin is lost in the solver's tolerance
_AUTO_TOLERANCE = 0.005
_AUTO_HIGHEST = {1: 14, 2: 8}


@dataclass(frozen=True)
class Attempt:
    """`spec` has the order that was used. `reason` says why the status is not `solved`."""

    spec: Spec
    status: str
    controller: Controller | None = None
    objective: float | None = None
    proof: Proof | None = None
    reason: str = ""
    doubt: float = 0.0
    suspects: Array | None = None
    hopeless: bool = False  # no order can help


def synthesise(spec: Spec, log: Log) -> tuple[Attempt, Assessment]:
    _require_solver(spec)
    spec = spec.for_analysis() if spec.plant.has_gain else spec
    design = spec.design
    if design.method == "rate-bounded" and all(parameter.rate is None for parameter in spec.parameters):
        log.note("No parameter has a rate, so the Lyapunov matrix is constant.")
    try:
        automatic = design.order == "auto" and spec.design.method not in BASELINES
        attempt = _choose_order(spec, log) if automatic else _attempt(spec, log)
    except UnsupportedDegree as error:
        name = spec.parameter_names[spec.laws.index(error.law)]
        raise spec.place("design.order").error(
            f"the law of '{name}' cannot support this design: {error}",
            "Lower the order, log more distinct values, or cut a heavy tail with min and max.",
        ) from None
    if attempt.doubt > 1e-3:
        log.note(
            f"The solver did not settle: the objective may be {min(attempt.doubt, 1):.1%} or more above the optimum."
        )
    assessment = Assessment()
    if attempt.controller:
        log.progress("computing the figures")
        with log.timing("verify"):
            assessment = assess(attempt.spec, attempt.controller, attempt.proof, attempt.suspects)
    return attempt, replace(assessment, reason=assessment.reason or attempt.reason)


def _require_solver(spec: Spec) -> None:
    if name := picos_solver(spec.design.solver):
        from pclpv.lmi.reference import available_solvers

        if name not in (found := available_solvers()):
            known = ["auto", "structured", "picos", *(f"picos:{each}" for each in found)]
            raise spec.place("design.solver").error(
                f"PICOS finds no solver {shorten(name)} for semidefinite programs",
                f"Install it, or use one of: {', '.join(known)}.",
            )


def _attempt(spec: Spec, log: Log) -> Attempt:
    log.progress("assembling")
    with log.timing("assemble"):
        objective = OBJECTIVES[spec.design.objective](Workbench(structure_of(spec), log))
    bench, status = objective.bench, "failed"
    for _ in range(3):
        try:
            return _exchange(objective)
        except NoSolution:
            log.progress("testing whether there is any solution")
        if bench.structure.repairs and bench.unreachable():
            break
        widest = widest_margin(objective)
        if not widest.solution.feasible:
            break
        if -widest.objective < _NO_MARGIN:
            status = "infeasible" if widest.solution.doubt < 1e-2 else "failed"
            break
        # There is a solution after all, far from the units in use.
        bench.known_feasible = True
        Y = widest.values["Y"][0] / -widest.objective
        bench.scaling = bench.scaling.refitted(Y, np.trace(Y) / len(Y), spec.design.objective == "cost")
    return _without_solution(bench, status)


def _exchange(objective: Objective) -> Attempt:
    bench, spec = objective.bench, objective.spec
    for number in range(1, _ROUNDS + 1):
        count = sum(map(len, bench.points.values()))
        bench.log.progress("solving" if number == 1 else f"solving, round {number}, at {count} points")
        candidate = objective.candidate()
        may_repair = bench.structure.repairs and number < _ROUNDS
        if bench.structure.repairs and objective.cut(candidate) and may_repair:
            continue
        bench.log.progress("proving")
        controller, value = objective.finish(candidate)
        with bench.log.timing("verify"):
            proof = certify(spec, controller)
        if proof.witness is None or not bench.structure.repairs:
            break
        if (
            not sum(bench.add_points(each, proof.witness[None], apart=0.0) for each in candidate.accepted)
            or not may_repair
        ):
            raise NoSolution  # the solver's point fails where it was imposed, or the cuts never end
    for caution in objective.cautions(controller) if proof.witness is None else []:
        bench.log.note(caution)
    return Attempt(spec, "solved", controller, value, proof, doubt=objective.doubt)


def _without_solution(bench: Workbench, status: str) -> Attempt:
    spec, unreachable = bench.spec, bench.unreachable()
    reason = unreachable or advice(spec)
    if status == "failed" and not unreachable:
        reason = (
            "The solver broke down, and it is not known whether a solution exists. "
            "Try a lower design.order or design.alpha, less extreme weights, or design.solver: picos."
        )
    given = Controller(spec.plant, bench.basis, None, np.zeros((len(bench.basis), spec.plant.m, spec.plant.n)))
    controller, status = given if spec.plant.has_gain else None, "infeasible" if unreachable else status
    return Attempt(spec, status, controller, reason=reason, suspects=bench.suspects, hopeless=bool(unreachable))


def _choose_order(spec: Spec, log: Log) -> Attempt:
    """The lowest order that the next two do not better by much. Two, since symmetry can make every other one idle."""
    attempts: list[Attempt] = []
    holding: list[Attempt] = []
    notes: list[list[str]] = []

    def chosen(attempt: Attempt) -> Attempt:
        log.notes += notes[int(attempt.spec.design.order)]
        return attempt

    def progress(text: str) -> None:
        log.progress(f"order {len(attempts)}: {text}")

    highest, stop = _AUTO_HIGHEST[len(spec.parameters)], "auto tries no higher one"
    for order in range(highest + 1):
        notes.append([])
        try:
            attempts.append(last := _attempt(spec.with_design(order=order), Log(progress, log.seconds, notes[-1])))
        except (UnsupportedDegree, InputError) as error:
            if not attempts:
                raise
            stop = "a higher one is too large" if isinstance(error, InputError) else f"a law allows no more: {error}"
            break
        holding += [last] if last.proof and last.proof.verdict != "violated" else []
        if last.hopeless or holding and spec.design.objective == "feasibility":
            return chosen(last)
        values = [each.objective or 0.0 for each in holding[-3:]]
        if len(values) == 3 and max(values) - min(values) <= _AUTO_TOLERANCE * min(values):
            return chosen(holding[-3])
    if not holding:
        return chosen(attempts[-1])
    log.note(f"The objective had not settled by order {len(attempts) - 1}, and {stop}.")
    return chosen(min(holding, key=lambda each: each.objective or 0.0))
