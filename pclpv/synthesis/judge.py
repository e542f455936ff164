"""The judge: the only way from a problem and a controller to a verdict."""

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.model.clock import Clock, Discrete, Held
from pclpv.model.problem import Problem
from pclpv.synthesis.at_samples import Judgement, by_lyapunov_matrix
from pclpv.synthesis.held.judge import judge_held
from pclpv.synthesis.outcomes import Log
from pclpv.verification.proof.branch_and_bound import Proof

_ON_CLOCK = {Clock: by_lyapunov_matrix, Discrete: by_lyapunov_matrix, Held: judge_held}


def judge(
    problem: Problem, controller: Controller, log: Log, proof: Proof | None = None, suspects: Array | None = None
) -> Judgement:
    """What is true of this controller on this problem. A certificate is sought if the controller brings none.

    `proof` is that of its certificate, where a design has made it already; `suspects` are points worth a close look.
    """
    return _ON_CLOCK[type(problem.clock)](problem, controller, log, proof, suspects)
