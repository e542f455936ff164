"""The verdict on a held loop: at the samples, and then for motion within a sample and for jitter."""

from dataclasses import replace

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.control_law import law_of
from pclpv.model.motion import Rates, can_move, stated_rates
from pclpv.model.problem import Problem
from pclpv.synthesis import outcomes
from pclpv.synthesis.at_samples import Judgement, by_lyapunov_matrix, new_certificate
from pclpv.synthesis.attempts import Attempt
from pclpv.synthesis.held.between_samples import Between, while_moving, while_still
from pclpv.synthesis.held.region import held_region
from pclpv.synthesis.outcomes import Log
from pclpv.verification.findings import UnstableInterval
from pclpv.verification.frozen.sampling import worst_radius
from pclpv.verification.proof.branch_and_bound import Proof, holds
from pclpv.verification.proof.claim import claims_of
from pclpv.verification.verdict import Assessment, assess, certify, motion_in_words

_INTERVALS = 9  # steady ones that are tried within the jitter, in search of an unstable frozen loop
_OLD_CERTIFICATE_BUDGET = 10_000  # boxes; a proof that needs more has no margin, and a new certificate is quicker
_CLEARLY_UNSTABLE = 1 + 1e-9  # a spectral radius


def judge_held(
    problem: Problem, controller: Controller, log: Log, proof: Proof | None = None, suspects: Array | None = None
) -> Judgement:
    """What is true of this controller on this problem, whose input is held."""
    if origin := controller.continuous_design:
        return _of_continuous_design(problem, controller, origin, log)
    return _between_samples(by_lyapunov_matrix(problem, controller, log, proof, suspects), log)


def proves_stable(problem: Problem, controller: Controller, within_sample: str, rates: Rates, log: Log) -> bool:
    """Whether the one proof on which this claim would rest succeeds. It is quick, since it finds no figures."""
    if within_sample == "moving" and _samples_leave_gaps(problem, rates):
        return while_moving(problem, controller, rates, log, is_long=True) is not None
    if problem.design.jitter:
        return while_still(problem, controller, log) is not None

    def assumes_no_more(certified: Controller | None) -> bool:
        return certified is not None and stated_rates(problem, certified.varying_columns).keys() <= rates.keys()

    own = controller.with_old_certificate
    if own and own.certificate and assumes_no_more(own) and holds(claims_of(problem, own), problem.design.proof_budget):
        return True
    found = new_certificate(problem.for_analysis(), controller, log)
    return found.is_proved and assumes_no_more(found.controller)


def _samples_leave_gaps(problem: Problem, rates: Rates) -> bool:
    """Whether a proof at the samples misses something: parameters that move in between, or jitter."""
    return can_move(problem, rates) or bool(problem.design.jitter)


def _between_samples(judgement: Judgement, log: Log, may_move: bool = True) -> Judgement:
    """A judgement at the samples, with what can be proved of motion within a sample, and of jitter."""
    problem, controller, found = judgement.attempt.problem, judgement.attempt.controller, judgement.assessment
    if not controller or found.verdict not in ("proved", "checked"):
        return judgement
    rates = stated_rates(problem, controller.varying_columns)
    if not _samples_leave_gaps(problem, rates):
        return replace(judgement, assessment=replace(found, within_sample="moving"))
    if may_move and (between := while_moving(problem, controller, rates, log)):
        return replace(judgement, assessment=_covering(found, problem, controller, between))
    if not problem.design.jitter:
        return replace(judgement, assessment=replace(found, within_sample="still"))
    if can_move(problem, rates) and (between := while_still(problem, controller, log)):
        return replace(judgement, assessment=_covering(found, problem, controller, between))
    return _without_jitter_proof(judgement, problem, controller)


def _covering(found: Assessment, problem: Problem, controller: Controller, between: Between) -> Assessment:
    """The assessment with the claim of a certificate for the loop between the samples."""
    is_still = between.certificate.form.still
    region = held_region(problem, controller, between)
    if region and found.verdict != "proved":
        region = replace(region, rigorous=False)
    within_sample = "still" if is_still else "moving"
    if problem.in_velocity_form and not problem.linearised:
        found = replace(found, set_points="all")
    return replace(found, within_sample=within_sample, sampled_alpha=between.certificate.alpha, region=region)


def _without_jitter_proof(judgement: Judgement, problem: Problem, controller: Controller) -> Judgement:
    """A judgement with no verdict, or a violation if the frozen loop is unstable at some steady interval."""
    law, jitter = law_of(problem, controller), problem.design.jitter or 0.0
    found = replace(judgement.assessment, verdict=None, proved_fraction=None, region=None, unproved=[])
    found = replace(
        found, cost_bound=None, l2_gain=None, h2_norm=None, probability_unstable=None, probability_slow=None
    )
    found = replace(found, set_points=found.set_points and "trim")
    for interval in np.linspace(law.step + jitter, law.step - jitter, _INTERVALS).tolist():
        worst = worst_radius(problem, law, problem.design.delay, interval)
        if worst.value > _CLEARLY_UNSTABLE:
            finding = UnstableInterval(worst.point, interval, worst.value)
            found = replace(found, verdict="violated", witness=problem.named(worst.point), finding=finding)
            break
    return Judgement(Attempt(problem, controller, obstacle=outcomes.JitterNotCovered()), found)


def _of_continuous_design(problem: Problem, controller: Controller, origin: Controller, log: Log) -> Judgement:
    """The judgement on a continuous design, for as much of its decay as is proved. It has little to spare."""
    rates = stated_rates(problem, origin.varying_columns)
    if _samples_leave_gaps(problem, rates) and (between := while_moving(problem, controller, rates, log)):
        judgement = _by_held_certificate(problem, controller, between, log)
    else:
        judgement = _between_samples(_at_samples(problem, controller, log), log, may_move=False)
    attempt = judgement.attempt
    if attempt.problem.design.alpha < problem.design.alpha and judgement.assessment.verdict in ("proved", "checked"):
        attempt = replace(attempt, remarks=(*attempt.remarks, outcomes.Slower(problem.design.alpha)))
    return replace(judgement, attempt=attempt)


def _by_held_certificate(problem: Problem, controller: Controller, between: Between, log: Log) -> Judgement:
    problem, proof = problem.with_design(alpha=between.certificate.alpha), Proof("proved", 1.0)
    log.progress("computing the figures")
    with log.timing("verify"):
        found = assess(problem, controller, proof)
    if found.verdict == "violated":  # frozen loops are checked apart from any certificate, and have the last word
        return Judgement(Attempt(problem, controller, obstacle=outcomes.NoCertificate()), found)
    covered: Rates = between.rates | stated_rates(problem, [])
    motion, rates = motion_in_words(problem, covered)
    found = _covering(replace(found, motion=motion, rates=rates), problem, controller, between)
    return Judgement(Attempt(problem, controller, proof=proof), found)


def _at_samples(problem: Problem, controller: Controller, log: Log) -> Judgement:
    """The judgement by the design's own certificate, which keeps its safe set; else by a new one, or for stability."""
    own = controller.with_old_certificate
    brief = problem.with_design(proof_budget=min(problem.design.proof_budget, _OLD_CERTIFICATE_BUDGET))
    if own and (proof := certify(brief, own)).verdict == "proved":
        return by_lyapunov_matrix(problem, own, log, proof)
    judgement = by_lyapunov_matrix(problem, controller, log)
    if judgement.assessment.verdict == "proved" or not problem.design.alpha:
        return judgement
    stability = problem.with_design(alpha=0.0)
    return _at_samples(stability, replace(controller, system=stability.system), log)
