"""A judgement by a Lyapunov matrix for the loop as its clock sees it: at all times, or at the samples."""

import math
from dataclasses import dataclass, replace

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.fixed import FixedController
from pclpv.model.problem import Problem
from pclpv.synthesis import outcomes
from pclpv.synthesis.attempts import Attempt, best_attempt
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.outcomes import Log
from pclpv.verification.findings import PoleOnLimit
from pclpv.verification.proof.branch_and_bound import Proof
from pclpv.verification.verdict import Assessment, assess, certify


@dataclass(frozen=True)
class Judgement:
    """A controller with its certificate, or the obstacle to one, and the verdict and figures that go with it."""

    attempt: Attempt
    assessment: Assessment = Assessment()


def by_lyapunov_matrix(
    problem: Problem, controller: Controller, log: Log, proof: Proof | None = None, suspects: Array | None = None
) -> Judgement:
    """The judgement by the controller's own certificate, or by one that is sought if it brings none."""
    if not controller.certificate:
        return _with_new_certificate(problem.for_analysis(), controller, log)
    with log.timing("verify"):
        attempt = Attempt(problem, controller, proof=proof or certify(problem, controller), suspects=suspects)
    return Judgement(attempt, _assessed(attempt, log))


def new_certificate(problem: Problem, controller: Controller, log: Log) -> Attempt:
    """The attempt at a certificate for a controller that brings none. Only a fixed one can lack it."""
    assert isinstance(controller, FixedController)
    attempt = best_attempt(problem.with_breaks_of(controller.feedback.features), log, controller.feedback)
    found = attempt.controller
    assert found
    certified = replace(controller, system=found.system).certified(
        found.basis, found.certificate, found.l2_gain, found.h2_norm
    )
    return replace(attempt, controller=certified)


def _with_new_certificate(problem: Problem, controller: Controller, log: Log) -> Judgement:
    attempt = new_certificate(problem, controller, log)
    figures = _assessed(attempt, log)
    if attempt.controller and not attempt.obstacle and not figures.verdict:
        attempt = Attempt(attempt.problem, replace(attempt.controller, certificate={}), obstacle=outcomes.Breakdown())
    if not attempt.obstacle:
        return Judgement(with_verified_objective(attempt, figures, is_designed=False), figures)
    if _rules_out_certificates(figures):
        attempt = replace(attempt, obstacle=outcomes.NoCertificate())
    return Judgement(attempt, figures)


def _assessed(attempt: Attempt, log: Log) -> Assessment:
    assert attempt.controller
    log.progress("computing the figures")
    with log.timing("verify"):
        return assess(attempt.problem, attempt.controller, attempt.proof, attempt.suspects)


def _rules_out_certificates(figures: Assessment) -> bool:
    """Whether a frozen pole is past its limit, or on it."""
    is_on_limit = isinstance(figures.finding, PoleOnLimit) and figures.expected_cost == math.inf
    return figures.verdict == "violated" or is_on_limit


def with_verified_objective(attempt: Attempt, figures: Assessment, is_designed: bool) -> Attempt:
    """The attempt with the objective that the figures bear out, and with remarks where they fall short of it."""
    design = attempt.problem.design
    objective = OBJECTIVES[design.objective]
    value, doubts = objective.reported(attempt.problem, attempt.objective, figures, is_designed)
    if design.cover and figures.region and not all(figures.region.contains_x0):
        doubts.append(outcomes.NotCovered())
    kept = [remark for remark in attempt.remarks if type(remark) not in map(type, doubts)]
    return replace(attempt, objective=value, remarks=(*kept, *doubts))
