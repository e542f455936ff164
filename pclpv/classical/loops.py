"""Frozen closed loops as arrays, with the places at which they can be broken or driven."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.classical.steps import DrivenLoops, InnerPlant, StepResponses, driven_loops
from pclpv.controllers.controller import Controller
from pclpv.controllers.running.control_law import law_of
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices
from pclpv.model.problem import Problem
from pclpv.model.scheduled import evaluate

_STACKS_KEPT = 24  # of frozen loops: those of a mesh, and of one search from it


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


def closed_loops(A: Array, B: Array, law: Array, delay: int, time: Clock) -> tuple[BrokenLoops, Array]:
    """Frozen plants under a control law, broken at the inputs; and the matrix by which a command enters them.

    All matrices are in rates. `law` leads from the plant's state and its own to the command and its own state's rate.
    A loop's state is those two, and then the commands that the delay has not yet let through, the newest first.
    """
    (n, m), late = B.shape[1:], delay * B.shape[2]
    own, waiting = np.split(np.eye(law.shape[2] + late), [law.shape[2]])
    commands = np.concatenate([law[:, :m] @ own, np.tile(waiting, (len(A), 1, 1))], axis=1)
    # The oldest command acts, and each of the others moves one place along.
    into_plant, places = own[:n].T @ B, np.eye(m + late)
    from_commands = into_plant @ places[late:] + waiting.T @ places[:late] / time.unit
    unforced = own.T @ np.concatenate([A @ own[:n], law[:, m:] @ own], axis=1) - waiting.T @ waiting / time.unit
    loops = BrokenLoops(unforced + from_commands @ commands, into_plant, commands[:, late:], time)
    return loops, from_commands[:, :, :m]


def law_matrix(Ak: Array, Bk: Array, Ck: Array, Dk: Array, Cy: Array) -> Array:
    """A control law that measures y = Cy x, in the form that `closed_loops` takes."""
    return np.block([[Dk @ Cy, Ck], [Bk @ Cy, Ak]])


class RunningLoop:
    """The user's plant under the control law that runs. Called with points, it gives the frozen loops there."""

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self.problem, self.controller, self.law = problem, controller, law_of(problem, controller)
        n, order, waiting = problem.physical.n, self.law.order, problem.design.delay * problem.physical.m
        self.states = n + order + waiting
        self._x, self._xk, _ = np.split(np.eye(self.states), [n, n + order])
        self._remembered = lru_cache(_STACKS_KEPT)(self._where_stable)

    def where_stable(self, points: Array) -> tuple[Array, FrozenLoops | None]:
        """At which points the loop is stable, and any such loops. Searches that try the same points share them."""
        return self._remembered(points.tobytes(), points.shape)

    def _where_stable(self, numbers: bytes, shape: tuple[int, ...]) -> tuple[Array, FrozenLoops | None]:
        points = np.frombuffer(numbers).reshape(shape)
        is_stable = self.controller.time.abscissa(self.controller.closed_loop(points)) < 0
        return is_stable, self(points[is_stable]) if is_stable.any() else None

    def __call__(self, points: Array) -> FrozenLoops:
        law, time, x, xk = self.law, self.controller.time, self._x, self._xk
        parts = [law.space.A, law.space.B, law.space.C, law.space.D, law.reference, law.feedforward, law.sensors]
        Ak, Bk, Ck, Dk, Br, Dr, Cy = evaluate(parts, points)
        plant, delay = self.problem.physical.at(points), self.problem.design.delay
        loops, into_command = closed_loops(*time.sampled(plant.A, plant.B), law_matrix(Ak, Bk, Ck, Dk, Cy), delay, time)
        from_references, tracked = into_command @ Dr + xk.T @ Br, self._tracked_rows(points) @ x
        return FrozenLoops(
            at_inputs=loops,
            at_measurements=replace(loops, B=into_command @ Dk + xk.T @ Bk, K=Cy @ x),
            driven=driven_loops(loops.A, from_references, tracked, time, InnerPlant(plant.A, plant.B, loops.K)),
            weighted=lambda: self.controller.around(self.controller.plant, points),
        )

    def _tracked_rows(self, points: Array) -> Array:
        """The slopes of the tracked values in the state. Where they have integrators, those are what they integrate."""
        problem, n = self.problem, self.problem.physical.n
        if problem.integrated:
            return problem.plant.at(points).A[:, n : n + len(problem.tracked), :n] / problem.clock.of_plant.unit
        return np.tile(np.reshape([each.row for each in problem.tracked], (-1, n)), (len(points), 1, 1))
