"""The frozen plant with all its ports, ready to be closed by any matrix G = [Dk Ck Dr; Bk Ak Br] of a controller."""

from itertools import accumulate

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.classical.gradients.loops import Port, Ports, TunedLoops
from pclpv.controllers.tunable import Tunable
from pclpv.model.clock import Clock, Discrete, Held
from pclpv.model.problem import Problem


class OpenLoops:
    """The loops at some points, less their controller G. With it, M = direct + into · G (I − through · G)⁻¹ · sensed.

    Only a discretised controller has anything in `through`.
    """

    def __init__(self, problem: Problem, tunable: Tunable, points: Array) -> None:
        system, fixed = problem.system, tunable.fixed
        is_norm = problem.design.objective in ("l2", "h2")
        plant = (system.plant if is_norm else system.cost_ports).at(points)
        (n, m), order, physical = plant.B.shape[1:], tunable.order, problem.physical.n
        sensors = physical if problem.physical.measures_state else problem.physical.measured
        reading, flowing = _CONTROLLER_STATES[type(system.time)](system.time, order, fixed.integrators)
        self.time, self.states, references = system.time, n + len(flowing), len(problem.tracked)

        # Each signal is a block of rows over all that enters: the columns of M, and then what G gives.
        sizes = [n, len(flowing), plant.Bw.shape[2], m, sensors, references, m, order]
        x, xk, w, at_input, at_sensor, r, u, flow = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        Cy = np.eye(n) if system.plant.measures_state else plant.Cy
        y = Cy @ x if system.plant.measures_state else Cy @ x + plant.Dyw @ w
        present, own_flow = (M @ np.vstack([xk, flow]) for M in (reading, flowing))
        # The last states are the commands that a delay holds back. The oldest command is the one that acts.
        applied = np.vstack([u, x[n - m * problem.design.delay :]])[-m:]
        x_flow = plant.A @ x + plant.B @ u + plant.Bw @ w
        x_flow[:, :physical] += x_flow[:, :physical] @ applied.T @ at_input
        # Integrators and filters that stand among the plant's states run on what is measured.
        x_flow[:, physical:] += _from_sensors(problem, plant.A)[..., physical:, :] @ at_sensor
        integrators = len(problem.integrated)
        x_flow[:, physical : physical + integrators] -= r[:integrators]
        tracked = np.reshape([each.row for each in problem.tracked], (references, physical)) @ x[:physical]
        z = plant.C @ x + plant.D @ u + plant.Dw @ w
        read = (y + np.eye(y.shape[-2], sensors) @ at_sensor)[..., : fixed.D.shape[2], :]

        def stacked(*rows: Array) -> list[Array]:
            """These signals in one matrix, split into the columns of M and those of what G gives."""
            whole = np.concatenate([np.broadcast_to(M, (len(points), *M.shape[-2:])) for M in rows], axis=1)
            return [np.ascontiguousarray(part) for part in np.split(whole, [sum(sizes[:-2])], axis=2)]

        self.direct, self.into = stacked(x_flow, own_flow, z, applied, Cy[..., :sensors, :] @ x, tracked)
        self.sensed, through = stacked(read, present, r[: fixed.references])
        self.through = through if through.any() else None
        rows = list(accumulate([self.states, z.shape[1], m, sensors, references]))
        columns = list(accumulate([self.states, len(w), m, sensors, references]))

        def port(first: int, last: int) -> Port:
            return Port(slice(rows[first], rows[last]), slice(columns[first], columns[last]))

        self.ports = Ports(slice(self.states), port(0, 1), port(1, 2), port(1, 3), port(3, 4))

    def closed(self, G: Array) -> TunedLoops:
        into, sensed = self.into, self.sensed
        if self.through is None:
            return TunedLoops(self.direct + into @ G @ sensed, into, sensed, self.ports, self.time)
        solving = inverse(np.eye(G.shape[1]) - G @ self.through)
        outputs = solving @ G @ sensed
        sensed = sensed + self.through @ outputs
        return TunedLoops(self.direct + into @ outputs, into @ solving, sensed, self.ports, self.time)


def _as_written(time: Clock, order: int, integrators: int) -> tuple[Array, Array]:
    """The state that G reads and the flow of the stored states, from those and the flow or next state that G gives."""
    stored, given = np.split(np.eye(2 * order), 2)
    return stored, time.rate(given, stored)


def _discretised(time: Clock, order: int, integrators: int) -> tuple[Array, Array]:
    """The same for a continuous controller that runs on a clock, which also stores its states of the step before.

    This is the backward formula of `controllers.running.discretisation`, left unsolved so that it is linear in G.
    """
    sums, last, older, of_sums, slope = np.split(
        np.eye(3 * order - integrators), np.cumsum([integrators, *[order - integrators] * 2, integrators])
    )
    solved = last + (last - older) / 3 + 2 / 3 * time.step * slope
    return np.vstack([sums, solved]), np.vstack([of_sums, (solved - last) / time.step, (last - older) / time.step])


_CONTROLLER_STATES = {Clock: _as_written, Discrete: _as_written, Held: _discretised}


def _from_sensors(problem: Problem, A: Array) -> Array:
    """How the measurements enter the states that the design put beside the plant's."""
    if problem.physical.measures_state:
        return A[:, :, : problem.physical.n]
    entering = np.zeros((A.shape[1], problem.physical.measured))
    for row, tracked in enumerate(problem.integrated, problem.physical.n):
        entering[row] = tracked.of_measurements
    return entering
