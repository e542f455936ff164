"""A level that is certainly safe at all times, for a constant Y."""

import math

import numpy as np

from pclpv.base.arrays import Array, halve
from pclpv.controllers.controller import Controller
from pclpv.functions.expression import Expression, constant
from pclpv.functions.intervals import Enclosure, magnitude
from pclpv.model.problem import Problem
from pclpv.verification.region.limits import FAR, Trouble, is_timed, out_of_range, ranges_and_inputs, state_scheduled

_MOST_BOXES = 150_000
_MOST_WORK = 1e7  # boxes times the gain's coefficients, of which a table has many


class Slices:
    """Branch and bound for a constant Y, over only the states that schedules use and the free parameters.

    Write x = L (z, y) with L Lᵀ = Y, so that V = |z|² + |y|² and those states depend on z alone. For a given z and
    gain, the least |y| that saturates an input is known in closed form.
    """

    @staticmethod
    def apply_to(problem: Problem, controller: Controller) -> bool:
        """Whether Y is constant, and any limited input is a table of gains times the state."""
        return not controller.varying_columns and (problem.simulate.limits is None or bool(controller.tabled_gain))

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self.problem, Y = problem, controller.covariance(problem.means[None])[0]
        self.schedules = {k: schedule for k in state_scheduled(problem) if (schedule := problem.parameters[k].schedule)}
        self.states = problem.scheduling_states()
        order = self.states + [j for j in range(len(Y)) if j not in self.states]
        self.L = np.linalg.cholesky(Y[np.ix_(order, order)])[np.argsort(order)]
        self.timed, self.limits = is_timed(problem), ranges_and_inputs(problem)
        self.free = problem.trim.columns
        self.most_boxes: float = _MOST_BOXES
        if problem.simulate.limits is not None:
            gain = controller.core.D
            K, self.functions = gain.coefficients, gain.functions.expressions() if gain.functions else [constant(1)]
            used = [0, *np.flatnonzero(K[1:].any(axis=(1, 2))) + 1]
            self.KL, self.functions = K[used] @ self.L, [self.functions[i] for i in used]
            self.most_boxes = min(_MOST_BOXES, _MOST_WORK / self.KL.size)
            self.free = sorted(
                {*self.free, *(k for function in self.functions for k in function.variables)} - set(self.schedules)
            )

    def bracket(self) -> tuple[float, Trouble]:
        """A level that is certainly safe, and one at which trouble was found."""
        problem, s = self.problem, len(self.states)
        low = np.concatenate([np.full(s, -FAR), problem.low[self.free]])[None]
        high = np.concatenate([np.full(s, FAR), problem.high[self.free]])[None]
        proved, found, binding, boxes = FAR**2, math.inf, None, 0
        if s and np.isinf(self._least_levels(low * np.inf, high * np.inf)).all() and not self.free:
            return math.inf, Trouble()
        while True:
            least, centre = self._least_levels(low, high).min(axis=1), (low + high) / 2
            for t in np.linspace(0, problem.simulate.duration, 7 if self.timed else 1) * (1 + boxes % 97) / 97:
                levels = self._least_levels(centre, centre, t).min(axis=0)
                if levels.min() < found:
                    found, binding = float(levels.min()), self.limits[levels.argmin()]
            boxes += len(low)
            is_open = least < 0.999 * min(found, FAR**2)
            stuck = s and (np.abs([low, high])[:, is_open, :s].max(axis=(0, 2)) < 1e-30).any()  # on a 0/0 at x = 0
            if boxes > self.most_boxes or not low.shape[1] or found < 1e-24 or stuck:
                is_open[:] = False
            proved = min(proved, float(least[~is_open].min(initial=math.inf)))
            if not is_open.any():
                return proved * (1 - 1e-9), Trouble(found, binding)
            low, high = low[is_open], high[is_open]
            units = np.concatenate([np.full(s, math.sqrt(min(found, FAR**2))), (problem.high - problem.low)[self.free]])
            for _ in range(max(1, int(math.log2(128 / len(low))))):  # small batches waste NumPy
                low, high = halve(low, high, ((high - low) / units).argmax(axis=1))

    def _least_levels(self, low: Array, high: Array, instant: float | None = None) -> Array:
        """For each box and limit, a lower bound on V over the points of the box that break the limit.

        With an `instant`, the boxes are points and ρ is evaluated, so that a loose bound is not taken for trouble.
        """
        problem, s, count = self.problem, len(self.states), len(low)
        start, end = (0.0, math.inf) if instant is None else (instant, instant)
        z_low, z_high = low[:, :s], high[:, :s]
        nearest = (magnitude((z_low, z_high))[0] ** 2).sum(axis=1)
        rho_low, rho_high = np.tile(problem.low, (count, 1)), np.tile(problem.high, (count, 1))
        rho_low[:, self.free], rho_high[:, self.free] = low[:, s:], high[:, s:]
        own = self.L[: problem.physical.n, :s]
        x_low, x_high = _interval_product((z_low[:, None], z_high[:, None]), (own, own)) + _bounds(
            problem.trim.x, rho_low, rho_high
        )
        u0_low, u0_high = _bounds(problem.trim.u, rho_low, rho_high)
        enclose = Enclosure(
            np.column_stack([x_low, np.full(count, start)]), np.column_stack([x_high, np.full(count, end)])
        )
        for k, schedule in self.schedules.items():
            rho_low[:, k], rho_high[:, k] = enclose(schedule) if instant is None else [schedule(enclose.low)] * 2
        leaving = np.where(
            out_of_range(problem, rho_low, rho_high) | enclose.clipped[:, None], nearest[:, None], np.inf
        )
        if problem.simulate.limits is None:
            return leaving
        enclose = Enclosure(np.clip(rho_low, problem.low, problem.high), np.clip(rho_high, problem.low, problem.high))
        f_low, f_high = np.transpose([enclose(function) for function in self.functions], (1, 2, 0))[:, :, None, None]
        KL = self.KL.transpose(1, 2, 0)
        K_low, K_high = _interval_product((f_low, f_high), (KL, KL))
        u_low, u_high = _interval_product((K_low[..., :s], K_high[..., :s]), (z_low[:, None], z_high[:, None]))
        room = np.minimum(
            problem.simulate.limits[:, 1] - u0_high - u_high, u0_low + u_low - problem.simulate.limits[:, 0]
        )
        leverage = (magnitude((K_low[..., s:], K_high[..., s:]))[1] ** 2).sum(axis=2)
        further = np.where(room >= 0, np.where(leverage > 0, room**2 / leverage, np.inf), 0.0)
        return np.hstack([leaving, nearest[:, None] + further])


def _bounds(expressions: tuple[Expression, ...], low: Array, high: Array) -> Array:
    """The lower and upper bounds (2, boxes, expressions) of the expressions on each box."""
    return np.transpose(list(map(Enclosure(low, high), expressions)), (1, 2, 0))


def _interval_product(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """Bounds on Σ a·b over the last axis."""
    products = np.array([np.where((p == 0) | (q == 0), 0.0, p * q) for p in a for q in b])
    return products.min(axis=0).sum(axis=-1), products.max(axis=0).sum(axis=-1)
