"""Frozen loops as functions of the controller's matrix G, with the way back for gradients.

A loop is one matrix M, from (state, w, added to u, added to y, reference) to (flow, z, u, y, tracked value). Each port
is a pair of slices of it. A figure of the loops adds its slopes into an array of the shape of M.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.controllers.tunable import Tunable
from pclpv.model.clock import Clock
from pclpv.model.frozen import balancing_units
from pclpv.model.problem import Problem

_CLEAR_MODES = 1e4  # the condition number up to which a Lyapunov equation is solved mode by mode
_DISTINCT_MODES = 1e9  # beyond it, a repeated pole is split
_SPLITTING = 1e-11  # of the largest entry


@dataclass(frozen=True)
class Port:
    rows: slice
    columns: slice


class OpenLoops:
    """M = direct + into · G (I − through · G)⁻¹ · sensed. Only a discretised controller has anything in `through`."""

    def __init__(self, problem: Problem, tunable: Tunable, points: Array) -> None:
        system, fixed = problem.system, tunable.fixed
        is_norm = problem.design.objective in ("l2", "h2")
        plant = (system.plant if is_norm else system.cost_ports).at(points)
        (n, m), order, physical = plant.B.shape[1:], tunable.order, problem.physical.n
        sensors = physical if problem.physical.measures_state else problem.physical.measured
        implicit = order - fixed.integrators if problem.design.sample_time else 0
        self.time, self.states, references = system.time, n + order + implicit, len(problem.tracked)

        sizes = [n, order, implicit, plant.Bw.shape[2], m, sensors, references, m, order]
        x, xk, older, w, at_input, at_sensor, r, u, flow = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        Cy = np.eye(n) if system.plant.measures_state else plant.Cy
        y = Cy @ x if system.plant.measures_state else Cy @ x + plant.Dyw @ w
        present, own_flow = _controller_states(problem, xk, older, flow)
        acting, taken = plant.B, u
        if problem.design.delay:
            acting, taken = plant.A[:, :, n - m :], x[n - m :]
        x_flow = plant.A @ x + plant.B @ u + plant.Bw @ w + (np.arange(n)[:, None] < physical) * acting @ at_input
        # Integrators and filters that stand among the plant's states run on what is measured.
        x_flow[:, physical:] += _from_sensors(problem, plant.A)[..., physical:, :] @ at_sensor
        integrators = len(problem.integrated)
        x_flow[:, physical : physical + integrators] -= r[:integrators]
        tracked = np.reshape([each.row for each in problem.tracked], (references, physical)) @ x[:physical]
        z = plant.C @ x + plant.D @ u + plant.Dw @ w
        read = (y + np.eye(y.shape[-2], sensors) @ at_sensor)[..., : fixed.D.shape[2], :]

        def stacked(*rows: Array) -> list[Array]:
            whole = np.concatenate([np.broadcast_to(M, (len(points), *M.shape[-2:])) for M in rows], axis=1)
            return [np.ascontiguousarray(part) for part in np.split(whole, [sum(sizes[:-2])], axis=2)]

        self.direct, self.into = stacked(x_flow, own_flow, z, taken, Cy[..., :sensors, :] @ x, tracked)
        self.sensed, through = stacked(read, present, r[: fixed.references])
        self.through = through if implicit else None
        rows = list(accumulate([self.states, z.shape[1], m, sensors, references]))
        columns = list(accumulate([self.states, len(w), m, sensors, references]))

        def port(first: int, last: int) -> Port:
            return Port(slice(rows[first], rows[last]), slice(columns[first], columns[last]))

        self.performance, self.inputs, self.breaks, self.references = port(0, 1), port(1, 2), port(1, 3), port(3, 4)

    def closed(self, G: Array) -> "Loops":
        into, sensed = self.into, self.sensed
        if self.through is None:
            return Loops(self, self.direct + into @ G @ sensed, into, sensed)
        solving = inverse(np.eye(G.shape[1]) - G @ self.through)
        outputs = solving @ G @ sensed
        return Loops(self, self.direct + into @ outputs, into @ solving, sensed + self.through @ outputs)


def _controller_states(problem: Problem, stored: Array, older: Array, given: Array) -> tuple[Array, Array]:
    """The state that G reads and the flow of what is stored, from the flow or the next state that G gives."""
    step, explicit = problem.system.time.step, len(stored) - len(older)
    if problem.dt:
        return stored, (given - stored) / step
    if not len(older):
        return stored, given
    last = stored[explicit:]  # the backward formula of `model.clocked`
    solved = last + (last - older) / 3 + 2 / 3 * step * given[explicit:]
    return np.vstack([stored[:explicit], solved]), np.vstack(
        [given[:explicit], (solved - last) / step, (last - older) / step]
    )


def _from_sensors(problem: Problem, A: Array) -> Array:
    """How the measurements enter the states that the design put beside the plant's."""
    if problem.physical.measures_state:
        return A[:, :, : problem.physical.n]
    entering = np.zeros((A.shape[1], problem.physical.measured))
    for row, tracked in enumerate(problem.integrated, problem.physical.n):
        entering[row] = tracked.of_measurements
    return entering


@dataclass(frozen=True)
class Modes:
    """A = right · diag(values) · left, for a stack. `condition` is roughly that of `right`, in balanced units."""

    values: Array
    right: Array
    left: Array
    condition: Array

    @classmethod
    def of(cls, A: Array) -> "Modes":
        modes = cls._plain(A)
        repeated = ~(modes.condition < _DISTINCT_MODES)
        if not repeated.any():
            return modes
        unit = balancing_units(A)
        sizes = np.abs(A * unit / unit[:, None]).max(axis=(1, 2)) * repeated
        shake = np.random.default_rng(0).normal(size=A.shape[1:]) / unit * unit[:, None]
        return cls._plain(A + _SPLITTING * sizes[:, None, None] * shake)

    @classmethod
    def _plain(cls, A: Array) -> "Modes":
        values, right = np.linalg.eig(A)
        left = inverse(right + 0j)
        return cls(values + 0j, right + 0j, left, (np.abs(left) * np.abs(right.mT)).sum(axis=2).max(axis=1))


@dataclass(frozen=True)
class Loops:
    """Closed loops. A change dG of the controller changes M by into · dG · sensed."""

    open: OpenLoops
    M: Array
    into: Array
    sensed: Array

    @property
    def time(self) -> Clock:
        return self.open.time

    @property
    def states(self) -> slice:
        return slice(self.open.states)

    @cached_property
    def A(self) -> Array:
        return self.M[:, self.states, self.states]

    @cached_property
    def modes(self) -> Modes:
        return Modes.of(self.A)

    @cached_property
    def poles(self) -> Array:
        return self.time.poles(self.modes.values)

    def system(self, port: Port) -> tuple[Array, Array, Array]:
        """B, C and D of a port."""
        M, states = self.M, self.states
        return M[:, states, port.columns], M[:, port.rows, states], M[:, port.rows, port.columns]

    def gramian(self, alpha: float, weight: Array, transposed: bool = False) -> Array:
        """The solution of the Lyapunov equation of A, or of its transpose, hastened by alpha."""
        modes, (growth, shift) = self.modes, self.time.hastening(alpha)
        right, left = (modes.left.mT, modes.right.mT) if transposed else (modes.right, modes.left)
        values = growth * modes.values + shift
        first, second = values[:, :, None], values[:, None]
        P = (left.mT @ (right.mT @ weight @ right / -(first + second + self.time.step * first * second)) @ left).real
        if (unclear := modes.condition > _CLEAR_MODES).any():
            A = self.time.hastened(self.A[unclear], alpha)
            P[unclear] = self.time.lyapunov(A.mT if transposed else A, (weight + 0 * P)[unclear])
        return P

    def pulled_back(self, slope: Array) -> Array:
        """The slopes in G, from those in M."""
        return self.into.mT @ slope @ self.sensed.mT
