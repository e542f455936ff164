"""The largest level set of V = xᵀ Y⁻¹ x in which a state-dependent ρ stays in range and no input saturates.

V never grows there, so a run that starts inside stays inside and keeps the guarantee.
"""

import math
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, halve
from pclpv.functions.intervals import Enclosure, magnitude
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification.claim import goal_of

_FAR = 1e9  # in units of √V; nothing beyond is examined
_SLACK = 1e-12  # share of the range by which a bound on ρ may pass an end, as for 1 − x² ≤ 1
_MOST_BOXES = 150_000
_MOST_WORK = 1e7  # boxes times the gain's coefficients, of which a table has many


@dataclass(frozen=True)
class Region:
    level: float
    rigorous: bool  # bounded by interval arithmetic, rather than found by search
    contains_x0: list[bool]
    matrix: list[list[float]] | None  # Y⁻¹, where it is constant


def state_scheduled(spec: Spec) -> list[int]:
    """The parameters that depend on the state."""
    return [
        k
        for k, p in enumerate(spec.parameters)
        if p.schedule and min(p.schedule.variables, default=math.inf) < spec.plant.n
    ]


def lyapunov_value(spec: Spec, controller: Controller, x: Array, rho: Array | None = None) -> Array:
    """V at states (k, n); by default with ρ as it is at t = 0."""
    rho = spec.scheduled(x, np.zeros(len(x)), spec.means) if rho is None else rho
    P = controller.inverse_Y(controller.held(np.nan_to_num(rho)))
    return np.einsum("ki,kij,kj->k", x, P, x)


def safe_region(spec: Spec, controller: Controller) -> Region | None:
    """None if nothing bounds the state, or if the state moves a parameter that the certificate needs constant."""
    own, corners = state_scheduled(spec), goal_of(spec, controller.varying_columns, None).rate_corners
    if not own and spec.simulate.limits is None:
        return None
    if any(not corners[:, k].any() for k in own if k in controller.varying_columns):
        return None
    with np.errstate(all="ignore"):
        proved, found = (0.0, math.inf) if controller.varying_columns else _Slices(spec, controller).bracket()
        rigorous = proved >= 0.95 * min(found, _FAR**2)
        level = proved if rigorous else 0.98 * min(found, _search_rays(spec, controller))
        inside = lyapunov_value(spec, controller, spec.simulate.x0) <= level
    matrix = None if controller.varying_columns else controller.inverse_Y(spec.means[None])[0].tolist()
    return Region(level, bool(rigorous), inside.tolist(), matrix)


def _outside(spec: Spec, low: Array, high: Array) -> Array:
    slack = _SLACK * (spec.high - spec.low)
    return ~((low >= spec.low - slack) & (high <= spec.high + slack))[:, state_scheduled(spec)].all(axis=1)


class _Slices:
    """Branch and bound for a constant Y, over only the states that schedules use and the free parameters.

    Write x = L (z, y) with L Lᵀ = Y, so that V = |z|² + |y|² and those states depend on z alone. For a given z and
    gain, the least |y| that saturates an input is known in closed form.
    """

    def __init__(self, spec: Spec, controller: Controller) -> None:
        assert controller.Y is not None
        self.spec, n = spec, spec.plant.n
        self.schedules = {k: schedule for k in state_scheduled(spec) if (schedule := spec.parameters[k].schedule)}
        self.states = sorted({j for schedule in self.schedules.values() for j in schedule.variables} - {n})
        order = self.states + [j for j in range(n) if j not in self.states]
        self.L = np.linalg.cholesky(controller.Y[0][np.ix_(order, order)])[np.argsort(order)]
        self.timed = any(n in schedule.variables for schedule in self.schedules.values())
        self.free: list[int] = []
        self.most_boxes: float = _MOST_BOXES
        if spec.simulate.limits is not None:
            K, self.functions = controller.gain_coefficients, controller.basis.expressions()
            if K is None:
                K, self.functions = spec.plant.coefficients.K, spec.plant.features.expressions()
            used = [0, *np.flatnonzero(K[1:].any(axis=(1, 2))) + 1]
            self.KL, self.functions = K[used] @ self.L, [self.functions[i] for i in used]
            self.most_boxes = min(_MOST_BOXES, _MOST_WORK / self.KL.size)
            self.free = sorted({k for function in self.functions for k in function.variables} - set(self.schedules))

    def bracket(self) -> tuple[float, float]:
        """A level that is certainly safe, and one at which trouble was found."""
        spec, s = self.spec, len(self.states)
        low = np.concatenate([np.full(s, -_FAR), spec.low[self.free]])[None]
        high = np.concatenate([np.full(s, _FAR), spec.high[self.free]])[None]
        proved, found, boxes = _FAR**2, math.inf, 0
        if s and np.isinf(self._least_level(low * np.inf, high * np.inf)).all() and not self.free:
            return math.inf, math.inf
        while True:
            least, centre = self._least_level(low, high), (low + high) / 2
            for t in np.linspace(0, spec.simulate.duration, 7 if self.timed else 1) * (1 + boxes % 97) / 97:
                found = min(found, float(self._least_level(centre, centre, t).min()))
            boxes += len(low)
            is_open = least < 0.999 * min(found, _FAR**2)
            stuck = s and (np.abs([low, high])[:, is_open, :s].max(axis=(0, 2)) < 1e-30).any()  # on a 0/0 at x = 0
            if boxes > self.most_boxes or not low.shape[1] or found < 1e-24 or stuck:
                is_open[:] = False
            proved = min(proved, float(least[~is_open].min(initial=math.inf)))
            if not is_open.any():
                return proved * (1 - 1e-9), found
            low, high = low[is_open], high[is_open]
            units = np.concatenate([np.full(s, math.sqrt(min(found, _FAR**2))), (spec.high - spec.low)[self.free]])
            for _ in range(max(1, int(math.log2(128 / len(low))))):  # small batches waste NumPy
                low, high = halve(low, high, ((high - low) / units).argmax(axis=1))

    def _least_level(self, low: Array, high: Array, instant: float | None = None) -> Array:
        """A lower bound on V over the points of each box at which ρ is out of range or an input saturates.

        With an `instant`, the boxes are points and ρ is evaluated, so that a loose bound is not taken for trouble.
        """
        spec, s, count = self.spec, len(self.states), len(low)
        start, end = (0.0, math.inf) if instant is None else (instant, instant)
        z_low, z_high = low[:, :s], high[:, :s]
        nearest = (magnitude((z_low, z_high))[0] ** 2).sum(axis=1)
        x_low, x_high = _interval_product((z_low[:, None], z_high[:, None]), (self.L[:, :s], self.L[:, :s]))
        enclose = Enclosure(
            np.column_stack([x_low, np.full(count, start)]), np.column_stack([x_high, np.full(count, end)])
        )
        rho_low, rho_high = np.tile(spec.low, (count, 1)), np.tile(spec.high, (count, 1))
        rho_low[:, self.free], rho_high[:, self.free] = low[:, s:], high[:, s:]
        for k, schedule in self.schedules.items():
            rho_low[:, k], rho_high[:, k] = enclose(schedule) if instant is None else [schedule(enclose.low)] * 2
        trouble = _outside(spec, rho_low, rho_high) | enclose.clipped
        if spec.simulate.limits is None:
            return np.where(trouble, nearest, np.inf)
        enclose = Enclosure(np.clip(rho_low, spec.low, spec.high), np.clip(rho_high, spec.low, spec.high))
        f_low, f_high = np.transpose([enclose(function) for function in self.functions], (1, 2, 0))[:, :, None, None]
        KL = self.KL.transpose(1, 2, 0)
        K_low, K_high = _interval_product((f_low, f_high), (KL, KL))
        u_low, u_high = _interval_product((K_low[..., :s], K_high[..., :s]), (z_low[:, None], z_high[:, None]))
        room = np.minimum(spec.simulate.limits[:, 1] - u_high, u_low - spec.simulate.limits[:, 0])
        leverage = (magnitude((K_low[..., s:], K_high[..., s:]))[1] ** 2).sum(axis=2)
        further = np.where(room >= 0, np.where(leverage > 0, room**2 / leverage, np.inf), 0.0).min(axis=1)
        return nearest + np.where(trouble, 0.0, further)


def _interval_product(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """Bounds on Σ a·b over the last axis."""
    products = np.array([np.where((p == 0) | (q == 0), 0.0, p * q) for p in a for q in b])
    return products.min(axis=0).sum(axis=-1), products.max(axis=0).sum(axis=-1)


def _search_rays(spec: Spec, controller: Controller) -> float:
    """The least V at which trouble is met along rays from the origin, with ever more of them near the worst."""
    assert controller.Y is not None
    rng, n, count = np.random.default_rng(0), spec.plant.n, 256
    L, own = np.linalg.cholesky(controller.Y[0]), state_scheduled(spec)
    rated = [k for k in own if k in controller.varying_columns]
    corners = spec.rate_corners(rated)

    def examine(rays: Array, radii: Array) -> tuple[Array, Array]:
        """Whether there is trouble, and V. A ray is a direction, then shares of the range and of the duration."""
        x = radii[:, None] * (rays[:, :n] / np.linalg.norm(rays[:, :n], axis=1, keepdims=True)) @ L.T
        t, rho = rays[:, -1] * spec.simulate.duration, spec.low + rays[:, n:-1] * (spec.high - spec.low)
        rho[:, own] = spec.scheduled(x, t, spec.means)[:, own]
        trouble, held = _outside(spec, rho, rho), controller.held(np.nan_to_num(rho))
        if spec.simulate.limits is not None:
            u = np.einsum("kij,kj->ki", controller.gain(held), x)
            trouble |= ((u < spec.simulate.limits[:, 0]) | (u > spec.simulate.limits[:, 1])).any(axis=1)
        if rated:
            rates = spec.scheduled_rate(x, t, np.einsum("kij,kj->ki", controller.closed_loop(held), x))
            trouble |= ((rates < corners.min(axis=0)) | (rates > corners.max(axis=0)))[:, rated].any(axis=1)
        return trouble, lyapunov_value(spec, controller, x, held)

    rays = np.column_stack([rng.normal(size=(count, n)), rng.uniform(-0.2, 1.2, (count, len(spec.low) + 1)).clip(0, 1)])
    best, radii = math.inf, np.geomspace(1 / _FAR, _FAR, 73)
    for spread in (0.3, 0.1, 0.03, 0.01, 0.0):
        trouble = np.array([examine(rays, np.full(count, radius))[0] for radius in radii])
        if not trouble.any():
            break
        far = radii[trouble.argmax(axis=0)]
        near = np.where(trouble[0], 0.0, far * radii[0] / radii[1])
        for _ in range(12):
            met = examine(rays, (near + far) / 2)[0]
            near, far = np.where(met, near, (near + far) / 2), np.where(met, (near + far) / 2, far)
        levels = np.where(trouble.any(axis=0), examine(rays, near)[1], np.inf)
        best, worst = min(best, float(levels.min())), np.argsort(levels)[:8]
        radii = max(near[worst[0]], 1 / _FAR) * np.geomspace(1 / 8, 4, 16)
        rays = rays[worst].repeat(count // 8, axis=0) + spread * rng.normal(size=rays.shape)
        rays[:, n:] = rays[:, n:].clip(0, 1)
    return best
