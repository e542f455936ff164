"""How fast the certificate's V falls, computed from the loop that the controller's own matrices close."""

from collections.abc import Iterator
from dataclasses import replace
from functools import singledispatch

import numpy as np

from pclpv.base.arrays import EPS, Array, he, in_chunks, largest_eigenvalue, whitener
from pclpv.controllers.controller import Controller
from pclpv.controllers.observer import Observer
from pclpv.model.motion import Motion
from pclpv.model.problem import Problem
from pclpv.verification import findings
from pclpv.verification.frozen.figures import highest
from pclpv.verification.proof.branch_and_bound import holds
from pclpv.verification.proof.claim import claims_of, goal_of

_SHARES = 5  # of the reach of one step, tried for each parameter
_ROUNDINGS = 100  # that an entry of the closed loop's inequality is taken to have suffered
_NEARLY = (0.999, 0.99, 0.9, 0.5)  # of the spare decay rate that a search finds, tried in turn for a proof


def _rates_of_certificate(problem: Problem, controller: Controller, points: Array) -> Iterator[Array]:
    """Y', at each extreme of the motion."""
    motion = Motion(problem, controller.varying_columns)
    if not motion.steps:
        yield from (controller.covariance_rate(points, rates) for rates in motion.rate_corners)
        return
    for each in motion.with_shares(points, _SHARES if len(motion.steps.columns) < 3 else 2):
        yield (controller.covariance(motion.steps.next(each)) - controller.covariance(points)) / motion.steps.period


def local_alpha(problem: Problem, controller: Controller, points: Array) -> Array:
    """The largest α for which V falls like exp(−α t) at each point; −∞ where Y is not positive definite."""
    A, Y, step = controller.closed_loop(points), controller.covariance(points), controller.time.step
    worst = np.full(len(points), -np.inf)
    for rate in _rates_of_certificate(problem, controller, points):
        G = whitener(np.nan_to_num(Y + step * rate))
        worst = np.maximum(worst, largest_eigenvalue(G @ (he(A @ Y) + step * A @ Y @ A.mT - rate) @ G.mT))
    alpha = controller.time.decay_rate(worst)
    G = whitener(np.nan_to_num(Y))
    return np.where(largest_eigenvalue(-G @ Y @ G.mT) < 0, alpha, -np.inf)


def best_alpha(problem: Problem, controller: Controller, verdict: str | None) -> tuple[float, bool] | None:
    """The largest α that the certificate supports on the whole range, and whether that figure is proved."""
    if verdict not in ("proved", "checked"):
        return None
    if not controller.certificate:  # it may be proved by one for the loop between the samples alone
        return (problem.design.alpha, True) if verdict == "proved" else None
    found = -highest(lambda points: -local_alpha(problem, controller, points), problem).value
    return (found, False) if verdict == "checked" else _proved_alpha(controller, problem, found)


@singledispatch
def _proved_alpha(controller: Controller, problem: Problem, found: float) -> tuple[float, bool]:
    """As much of the α that a search found as can be proved, and whether it is."""
    asked, goal = problem.design.alpha, goal_of(problem, controller.varying_columns)
    for share in _NEARLY:
        alpha = asked + share * (found - asked)
        decays = claims_of(problem, controller, replace(goal, alpha=alpha, regions=()))[1:]
        if alpha > asked and holds(decays, problem.design.proof_budget // 10):
            return alpha, True
    return asked, True


@_proved_alpha.register
def _(controller: Observer, problem: Problem, found: float) -> tuple[float, bool]:
    """What the search found, unproved, since an observer's inequalities are tied to the α of its design."""
    return found, False


@singledispatch
def broken_by_rounding(controller: Controller, problem: Problem) -> findings.Finding | None:
    """Where the loop that the controller's matrices close breaks an inequality that was proved in other variables."""
    return None


@broken_by_rounding.register
def _(controller: Observer, problem: Problem) -> findings.Finding | None:
    """The worst such place. The two sets of inequalities are congruent, but rebuilding loses digits."""
    states = controller.states
    worst = highest(
        lambda points: in_chunks(lambda some: _excess(problem, controller, some), points, 16 * states**2), problem
    )
    return findings.BrokenCondition(worst.point, "closed loop", worst.value) if worst.value > 0 else None


def _excess(problem: Problem, controller: Controller, points: Array) -> Array:
    """The largest eigenvalue of any of the inequalities, with a unit diagonal and less what rounding explains."""
    system, Y, worst = problem.system, controller.covariance(points), np.full(len(points), -np.inf)
    loop, time = controller.around(system.posed, points), system.time
    noise, step = loop.Bw @ loop.Bw.mT, time.step
    # Each inequality is He(A Y) + step · A Y Aᵀ − Y' + supply ⪯ 0.
    growth = time.hastening(system.alpha)[0]
    inequalities = [(time.hastened(loop.A, system.alpha), growth**2 * noise if system.poses_lqg else 0 * Y)]
    if controller.h2_norm is not None:
        inequalities.append((loop.A, noise))
    if (gamma := controller.l2_gain) is not None:
        through = (Y + step * loop.A @ Y) @ loop.C.mT + loop.Bw @ loop.Dw.mT / gamma
        room = gamma * np.eye(loop.C.shape[1]) - loop.Dw @ loop.Dw.mT / gamma - step * loop.C @ Y @ loop.C.mT
        worst = np.where(largest_eigenvalue(-room) < 0, worst, 1.0)
        inequalities.append((loop.A, noise / gamma + through @ np.linalg.solve(room, through.mT)))
    noise_size = np.abs(loop.Bw) @ np.abs(loop.Bw).mT if controller.l2_gain is None else 0.0
    for A, supply in inequalities:
        change = he(A @ Y) + step * A @ Y @ A.mT + supply
        size = he(np.abs(A) @ np.abs(Y)) + step * np.abs(A) @ np.abs(Y) @ np.abs(A).mT + noise_size + np.abs(supply)
        unit = 1 / np.sqrt(np.diagonal(size, axis1=1, axis2=2) + 1e-300)
        both = unit[:, :, None] * unit[:, None, :]
        for rate in _rates_of_certificate(problem, controller, points):
            error = _ROUNDINGS * EPS * (size + np.abs(rate))
            worst = np.maximum(
                worst, largest_eigenvalue((change - rate) * both) - (error * both).sum(axis=2).max(axis=1)
            )
    return worst
