"""Frozen closed loops as arrays, with the places at which they can be broken or driven."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.classical.steps import DrivenLoops, HeldPlant, StepResponses
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices
from pclpv.model.problem import Problem


@dataclass(frozen=True)
class FrozenLoops:
    """A stack of closed loops, one for each point. The states are the plant's, then the controller's."""

    matrices: Matrices
    at_inputs: BrokenLoops
    at_measurements: BrokenLoops
    driven: DrivenLoops

    @property
    def A(self) -> Array:
        return self.matrices.A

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


def close(spec: Problem, points: Array, controller: list[Array], references: list[Array] | None = None) -> FrozenLoops:
    """The loops of `spec.system.plant` under xk' = Ak xk + Bk y + Br r and u = Ck xk + Dk y + Dr r.

    `controller` is the stacks Ak, Bk, Ck and Dk, and `references` is Br and Dr. Without those, the references enter
    the integrators that `track` put among the plant's states. In discrete time xk' stands for (xk⁺ − xk) / step.
    """
    plant, time = spec.system.plant.at(points), spec.system.time
    loop = plant.closed_by(*controller)
    at_inputs = _broken_at_inputs(spec, loop)
    B, C = _measurement_ports(spec, plant, loop, controller, references is None)
    driven = _driven(spec, points, loop, at_inputs, references)
    return FrozenLoops(loop, at_inputs, BrokenLoops(loop.A, B, C, time), driven)


def _broken_at_inputs(spec: Problem, loop: Matrices) -> BrokenLoops:
    """Broken where the plant takes u. Filters and past commands keep what was commanded."""
    states, inputs = loop.B.shape[1:]
    B, K = loop.B, loop.K
    if spec.design.delay:
        oldest = slice(spec.system.plant.n - inputs, spec.system.plant.n)
        B, K = loop.A[:, :, oldest], np.broadcast_to(np.eye(states)[oldest], K.shape)
    is_physical = np.arange(states)[:, None] < spec.physical.n
    return BrokenLoops(loop.A, is_physical * B, K, spec.system.time)


def _measurement_ports(
    spec: Problem, plant: Matrices, loop: Matrices, controller: list[Array], has_integrators: bool
) -> tuple[Array, Array]:
    """How an error in each measurement enters the loop, and how the state gives that measurement."""
    (_, Bk, _, Dk), n, states = controller, spec.physical.n, plant.A.shape[1]
    count = n if spec.physical.measures_state else len(spec.measurements)
    B, C = loop.B @ Dk[:, :, :count], np.zeros((len(loop.A), count, loop.A.shape[1]))
    B[:, states:] += Bk[:, :, :count]
    # Integrators and filters stand among the plant's states, but run in the controller, on what it measures.
    if spec.physical.measures_state:
        B[:, n:states] += plant.A[:, n:, :n]
        C[:, :, :n] = np.eye(n)
    else:
        for row, tracked in enumerate(spec.tracked if has_integrators else (), n):
            B[:, row] += tracked.of_measurements
        C[:, :, :states] = plant.Cy[:, :count]
    return B, C


def _driven(
    spec: Problem, points: Array, loop: Matrices, at_inputs: BrokenLoops, references: list[Array] | None
) -> DrivenLoops:
    """From each reference to its own tracked value."""
    (stack, states, _), n, count = loop.B.shape, spec.physical.n, len(spec.tracked)
    B, C = np.zeros((stack, states, count)), np.zeros((stack, count, states))
    if references is None:
        B[:, n : n + count] = -np.eye(count)
        C[:, :, :n] = loop.A[:, n : n + count, :n]
    elif count:
        B[:, spec.system.plant.n :], commanded = references
        B += loop.B @ commanded
        C[:, :, :n] = [tracked.row for tracked in spec.tracked]
    if not spec.design.sample_time:
        return DrivenLoops(loop.A, B, C, spec.system.time)
    physical = spec.physical.at(points)
    return DrivenLoops(loop.A, B, C, spec.system.time, HeldPlant(physical.A, physical.B, at_inputs.K))
