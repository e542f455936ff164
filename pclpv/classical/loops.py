"""Frozen closed loops as arrays, with the places at which they can be broken or driven."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.classical.steps import DrivenLoops, HeldPlant, StepResponses
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.control_law import law_of
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices
from pclpv.model.problem import Problem
from pclpv.model.scheduled import evaluate


@dataclass(frozen=True)
class FrozenLoops:
    """A stack of closed loops, one for each point. `weighted` gives the same from w to z, with the weights' states."""

    at_inputs: BrokenLoops
    at_measurements: BrokenLoops
    driven: DrivenLoops
    weighted: Callable[[], Matrices]

    @property
    def A(self) -> Array:
        return self.at_inputs.A

    @property
    def time(self) -> Clock:
        return self.at_inputs.time

    @cached_property
    def at_both(self) -> BrokenLoops:
        """The channels of the inputs, then those of the measurements."""
        first, second = self.at_inputs, self.at_measurements
        return replace(first, B=np.concatenate([first.B, second.B], 2), K=np.concatenate([first.K, second.K], 1))

    @cached_property
    def steps(self) -> StepResponses:
        return self.driven.step_responses()


class RunningLoop:
    """The user's plant under the control law that runs. Called with points, it gives the frozen loops there.

    The states are the plant's, the law's, and the commands that a delay has not yet let through, the newest first.
    """

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self.problem, self.controller, self.law = problem, controller, law_of(problem, controller)
        n, order, waiting = problem.physical.n, self.law.order, problem.design.delay * problem.physical.m
        self.states = n + order + waiting
        self._x, self._xk, self._past = np.split(np.eye(self.states), [n, n + order])

    def __call__(self, points: Array) -> FrozenLoops:
        law, time, x, xk = self.law, self.controller.time, self._x, self._xk
        parts = [law.space.A, law.space.B, law.space.C, law.space.D, law.reference, law.feedforward, law.sensors]
        Ak, Bk, Ck, Dk, Br, Dr, Cy = evaluate(parts, points)
        A, B = self._plant(points)
        measured, into_plant = Cy @ x, x.T @ B
        command = Dk @ measured + Ck @ xk
        into_command, applied, waiting = self._delay(into_plant, command)
        closed = x.T @ A @ x + xk.T @ (Ak @ xk + Bk @ measured) + into_command @ command + waiting
        driven = DrivenLoops(closed, into_command @ Dr + xk.T @ Br, self._tracked_rows(points) @ x, time)
        if self.problem.design.sample_time:
            continuous = self.problem.physical.at(points)
            driven = replace(driven, held=HeldPlant(continuous.A, continuous.B, applied))
        return FrozenLoops(
            at_inputs=BrokenLoops(closed, into_plant, applied, time),
            at_measurements=BrokenLoops(closed, into_command @ Dk + xk.T @ Bk, measured, time),
            driven=driven,
            weighted=lambda: self.controller.around(self.controller.plant, points),
        )

    def _plant(self, points: Array) -> tuple[Array, Array]:
        """A and B of the user's own states, on the clock. With a delay, B is what the oldest command does."""
        (n, m), plant = (self.problem.physical.n, self.problem.physical.m), self.controller.plant.at(points)
        return plant.A[:, :n, :n], plant.A[:, :n, -m:] if self.problem.design.delay else plant.B[:, :n]

    def _delay(self, into_plant: Array, command: Array) -> tuple[Array, Array, Array | float]:
        """How a command enters the loop, how the state gives the input that acts, and the delay's own part of A."""
        past, m, step = self._past, self.problem.physical.m, self.controller.time.step
        if not len(past):
            return into_plant, command, 0.0
        newest, oldest = past[:m], past[-m:]
        shift = past.T @ (np.eye(len(past), k=-m) - np.eye(len(past))) @ past / step
        return newest.T / step, np.broadcast_to(oldest, command.shape), into_plant @ oldest + shift

    def _tracked_rows(self, points: Array) -> Array:
        """The slopes of the tracked values in the state. Where they have integrators, those are what they integrate."""
        problem, n = self.problem, self.problem.physical.n
        if problem.integrated:
            return problem.plant.at(points).A[:, n : n + len(problem.tracked), :n] / problem.clock.of_plant.unit
        return np.tile(np.reshape([each.row for each in problem.tracked], (-1, n)), (len(points), 1, 1))
