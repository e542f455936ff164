"""Anti-windup: what keeps a controller's states from running away while an input is clipped."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.chaos.rules import spanning
from pclpv.controllers.controller import Controller
from pclpv.controllers.observer import Observer
from pclpv.model.frozen import balancing_units
from pclpv.model.hold import scheduled_matrix
from pclpv.model.problem import Problem
from pclpv.model.scheduled import Scheduled, constant, table

_PROBES = 64
_NEGLIGIBLE = 1e-9  # share of a balanced matrix
_FAST_ENOUGH = 0.5  # of the loop's own decay, or of the fastest that any candidate gives if that is less


def probes_of(problem: Problem) -> Array:
    """Points spread over the range."""
    return spanning(problem.low, problem.high, _PROBES)


def conditioning_gain(problem: Problem, controller: Controller) -> Scheduled:
    """S such that Ak − S Ck, the controller's own dynamics while its inputs are clipped, is stable.

    With a Lyapunov matrix Y of the loop split into the plant's and the controller's states, S = Y₂₁ Y₁₁⁻¹ B is such a
    gain wherever Y holds. A plainer gain is preferred if it is nearly as fast.
    """
    core, plant, points = controller.core, controller.plant, probes_of(problem)
    if core.order == controller.integrators:
        return constant(np.zeros((core.order, plant.m)))
    others = np.eye(core.order)[controller.integrators :]  # an integrator is stopped instead
    B = scheduled_matrix(plant, plant.coefficients.B)
    candidates = [others.T @ others @ S for S in _candidate_gains(controller, problem, B)]
    decays = [-controller.time.abscissa((others @ (core.A - S @ core.C) @ others.T)(points)).max() for S in candidates]
    best = min(max(decays), abs(controller.time.abscissa(controller.closed_loop(points)).max()))
    enough = _FAST_ENOUGH * best if best > 0 else best
    return next(S for S, decay in zip(candidates, decays, strict=True) if decay >= enough)


@singledispatch
def _candidate_gains(controller: Controller, problem: Problem, B: Scheduled) -> list[Scheduled]:
    """The conditioning gains to try, the plainest first: none, that of the mean loop, and that of the certificate."""
    n, Y = controller.plant.n, controller.Y
    candidates = [constant(np.zeros((controller.core.order, controller.plant.m))), _at_the_mean(problem, controller)]
    if Y is not None and Y.shape[1] == controller.states and all(each.measured for each in problem.parameters):
        per_state = table(controller.basis, Y[:, n:, :n]) @ table(controller.basis, Y[:, :n, :n]).inverse()
        candidates.append(per_state @ B)
    return candidates


@_candidate_gains.register
def _observer_gains(controller: Observer, problem: Problem, B: Scheduled) -> list[Scheduled]:
    """B, under which an observer keeps a true estimate, and then the gain of the certificate."""
    return [B, controller.estimate_per_state @ B]


def _at_the_mean(problem: Problem, controller: Controller) -> Scheduled:
    """The conditioning gain from the Lyapunov matrix of the mean loop; NaN if that loop is unstable."""
    mean, n, time = problem.means[None], controller.plant.n, controller.time
    loop = controller.closed_loop(mean)
    unit = balancing_units(loop)
    balanced = loop * unit / unit[:, None]
    slowest = float(np.nan_to_num(-time.abscissa(loop)[0], neginf=0.0))
    pace = min(slowest, time.sampling_rate)  # half the loop's own decay is kept
    Y = time.lyapunov(time.hastened(balanced, pace).mT, np.eye(len(unit))[None])[0] * np.outer(unit, unit)
    return constant(Y[n:, :n] @ inverse(Y[:n, :n]) @ controller.plant.at(mean).B[0])


@dataclass(frozen=True)
class Redundancy:
    """Which inputs can stand in for one another in holding the tracked values.

    `groups[i, j]` is 1 if two inputs are in one group, of which `spare[i]` may be clipped with no steady error.
    """

    groups: Array
    spare: Array

    @classmethod
    def of(cls, problem: Problem) -> "Redundancy":
        """That of the mean plant, whose spare directions of u are those of equilibria that move no tracked value."""
        if not problem.integrated:  # a formula's integrator has its own inputs, whatever others could do
            return cls(np.eye(problem.physical.m), np.zeros(problem.physical.m))
        plant, tracked = problem.physical.at(problem.means[None]), np.array([each.row for each in problem.tracked])
        n, m = plant.B[0].shape
        A, B = plant.A[0] - problem.clock.of_plant.kept * np.eye(n), plant.B[0]
        unit = balancing_units(A[None])
        both = np.vstack([np.hstack([A * unit, B]) / unit[:, None], np.pad(tracked * unit, ((0, 0), (0, m)))])
        for axis in (0, 1):
            both = both / np.maximum(np.abs(both).max(axis=axis, keepdims=True), 1e-300)
        _, sizes, rows = np.linalg.svd(both)
        equilibria = rows[(sizes > _NEGLIGIBLE * sizes[0]).sum() :].T
        directions, sizes, _ = np.linalg.svd(equilibria[n:], full_matrices=False)
        spare = directions[:, sizes > _NEGLIGIBLE]
        projector = spare @ spare.T
        groups = np.linalg.matrix_power((np.abs(projector) > _NEGLIGIBLE) | np.eye(m, dtype=bool), m).astype(float)
        return cls(groups, np.round(groups @ projector.diagonal()))

    def exhausted(self, stuck: Scheduled) -> Scheduled:
        """For each input, 1 if its group has none left to stand in. `stuck` is 1 for each that can go no further."""
        return (self.groups @ stuck - self.spare[:, None]).by_entry("most", 0.0) if self.spare.any() else stuck


def allowed_rate(rate: Scheduled, push: Scheduled, side: Scheduled, redundancy: Redundancy) -> Scheduled:
    """The integrators' rate, with those held that would drive inputs further past the limits on their `side`.

    `push[i, j]` has the sign with which integrator j moves input i, and `side` is 1 above a limit and −1 below.
    """
    inputs, integrators = push.shape
    running = constant(np.zeros(rate.shape))
    for pick in np.eye(integrators)[:, :, None]:
        moves = (np.ones((inputs, 1)) @ pick.T @ rate).by_entry("entrywise", push @ pick).by_entry("sign")
        stuck = moves.by_entry("entrywise", side).by_entry("most", 0.0)
        running += pick @ _unless(redundancy.exhausted(stuck))
    return rate.by_entry("entrywise", running.named("running"))


def none_of(side: Scheduled) -> Scheduled:
    """1 if every entry is 0, and 0 if one is 1 or −1."""
    return _unless(side.magnitude)


def _unless(flags: Scheduled) -> Scheduled:
    """1 if every flag is 0, and 0 if one is 1."""
    return (-np.ones((1, flags.shape[0])) @ flags + np.ones((1, 1))).by_entry("most", 0.0)
