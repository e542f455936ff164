"""The least level at which a search meets trouble, over the span of a simulation. It proves nothing.

Only the states that schedules use are searched. They fix ρ, and then the loop is linear and V quadratic in the others,
whose worst values have a closed form. So the search gets no harder with the size of the plant.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pclpv.base.arrays import Array, in_chunks, inverse
from pclpv.controllers.controller import Controller
from pclpv.model.motion import covered_rates
from pclpv.model.problem import Problem
from pclpv.verification.frozen.figures import highest
from pclpv.verification.region.extreme_times import extreme_times
from pclpv.verification.region.jumps import Switch, abrupt_switches
from pclpv.verification.region.limits import (
    Binding,
    Trouble,
    at_start,
    lyapunov_value,
    out_of_range,
    ranges_and_inputs,
    scheduled_at,
    starts,
    state_scheduled,
)
from pclpv.verification.region.rays import lowest

_SEGMENTS = 1024  # on which a schedule is watched for jumps
_PROBES = np.geomspace(1e-2, 1e2, 12)  # sizes of the states at which a schedule is watched over time
_LATEST = 1e9  # durations for which a schedule is watched at rest
_TIE = 0.995  # a limit that is met within this share of an earlier one's level is not the one that is named


@dataclass(frozen=True)
class _Slice:
    """All the states that agree in a chosen few: the one with the least V, and the Y of the others about it."""

    x: Array
    t: Array
    rho: Array
    least: Array
    freedom: Array


Levels = Callable[[_Slice, Array], Array]  # the least V in trouble, by limit; the array has any further coordinates


class Search:
    """The search for the least level of V at which a range, a rate or an input's limit is broken."""

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self.problem, self.controller, self.own = problem, controller, state_scheduled(problem)
        self.Y = controller.covariance(controller.held(problem.means[None]))[0]
        rates = covered_rates(problem, controller.varying_columns)
        self.rated = [k for k in self.own if k in rates]
        self.rates = np.reshape([rates[k] for k in self.rated], (-1, 2))
        # In discrete time a jump is a step like any other, and is held against the rate.
        smooth = [] if problem.clock.lets_parameters_jump else self.rated
        self.switches = [(k, switch) for k in smooth for switch in self._switches_of(k)]
        names = problem.parameter_names
        self.limits = [Binding("jump", names[k]) for k, _ in self.switches] + ranges_and_inputs(problem)
        self.limits += [Binding("rate", names[k]) for k in self.rated]

    def least_trouble(self) -> Trouble:
        least = Trouble()
        for found in self._troubles():
            binding = found.binding if found.level < _TIE * least.level else least.binding
            least = Trouble(min(found.level, least.level), binding)
        return least

    def _troubles(self) -> Iterator[Trouble]:
        """The least trouble with each limit.

        Each limit has a search of its own, or one that is met on most rays would hide one that is met sooner.
        """
        problem, names = self.problem, self.problem.parameter_names
        for column, k in enumerate([*(k for k, _ in self.switches), *self.own]):
            states = self.problem.scheduling_states([k, *self.controller.varying_columns])
            yield self._lowest(partial(self._leaving, column), [self.limits[column]], states)
        states = self.problem.scheduling_states(self.own)
        if problem.simulate.limits is not None:
            yield self._lowest(self._saturating, [Binding("saturation", name) for name in problem.inputs], states)
        for k in self.rated:
            flows = len(self.problem.scheduling_states([k])) if len(states) < len(self.Y) else 0
            yield self._lowest(partial(self._hurrying, k), [Binding("rate", names[k])], states, flows)
        x = starts(problem, len(self.Y))  # a start that is in trouble is never called safe, whatever the rays missed
        t = np.zeros(len(x))
        broken = self._broken_at(x, t, scheduled_at(problem, x, t, at_start(problem, len(x))))
        for level, own in zip(lyapunov_value(problem, self.controller, x), broken, strict=True):
            if own.any():
                yield Trouble(float(level), self.limits[own.argmax()])

    @cached_property
    def _moments(self) -> Array:
        problem, directions = self.problem, np.random.default_rng(0).normal(size=(len(_PROBES), len(self.Y)))
        x = _PROBES[:, None] * directions @ np.linalg.cholesky(self.Y)[: problem.physical.n].T
        x += problem.trim.state(at_start(problem, 1))
        schedules = filter(None, (problem.parameters[k].schedule for k in self.own))
        return np.concatenate([extreme_times(each, x, problem.simulate.duration) for each in schedules])

    def _lowest(self, levels: Levels, limits: list[Binding], states: list[int], further: int = 0) -> Trouble:
        problem, s = self.problem, len(states)

        def of_some(rows: Array) -> Array:
            found = levels(self._slice(states, rows[:, :s], rows[:, s + further :]), rows[:, s : s + further])
            return np.where(np.isnan(found), np.inf, found)

        def level(points: Array, shares: Array) -> Array:
            return in_chunks(of_some, np.hstack([points, shares]), 8 * self.Y.size).min(axis=1)

        def shares_of(rho: Array) -> Array:
            return np.pad((rho - problem.low) / (problem.high - problem.low), ((0, 0), (0, 1)))

        if states:
            least, point, shares = lowest(level, s + further, len(problem.low) + 1, self._moments)
        else:
            worst = highest(lambda rho: -level(rho[:, :0], shares_of(rho)), problem)
            least, point, shares = -worst.value, np.zeros(0), shares_of(worst.point[None])[0]
        return Trouble(least, limits[of_some(np.append(point, shares)[None])[0].argmin()])

    def _slice(self, states: list[int], scaled: Array, shares: Array) -> _Slice:
        """The slices at which these states are `scaled`, in units of the mean Y.

        `shares` are of the range and of the duration.
        """
        problem, x = self.problem, np.zeros((len(scaled), len(self.Y)))
        x[:, states] = z = scaled @ np.linalg.cholesky(self.Y[np.ix_(states, states)]).T
        t, others = (
            shares[:, -1] * problem.simulate.duration,
            problem.low + shares[:, :-1] * (problem.high - problem.low),
        )
        rho = scheduled_at(problem, x, t, others)
        Y = self.controller.covariance(self._held(rho))
        weight = inverse(Y[:, states][:, :, states])
        follow = Y[:, :, states] @ weight
        x = np.einsum("kij,kj->ki", follow, z)
        x[:, states] = z
        return _Slice(x, t, rho, np.einsum("ki,kij,kj->k", z, weight, z), Y - follow @ Y[:, states])

    def _held(self, rho: Array) -> Array:
        return self.controller.held(np.nan_to_num(rho))

    def _leaving(self, column: int, at: _Slice, _: Array) -> Array:
        return np.where(self._left_at(at.x, at.t, at.rho)[:, column], at.least, np.inf)[:, None]

    def _saturating(self, at: _Slice, _: Array) -> Array:
        held, limits = self._held(at.rho), self.problem.simulate.limits
        assert limits is not None
        K = self.controller.around(self.controller.plant, held).K
        u = self.problem.trim.input(held) + np.einsum("kij,kj->ki", K, at.x)
        room, leverage = np.minimum(limits[:, 1] - u, u - limits[:, 0]), (K @ at.freedom * K).sum(axis=2)
        return at.least[:, None] + np.where(room < 0, 0.0, np.where(leverage > 0, room**2 / leverage, np.inf))

    def _hurrying(self, k: int, at: _Slice, push: Array) -> Array:
        """The least V at which parameter k is too fast.

        The other states matter only by how fast they drive those of the schedule, which `push` chooses.
        """
        problem, held, driven = self.problem, self._held(at.rho), self.problem.scheduling_states([k])
        A = self.controller.around(self.controller.plant, held).A[:, : problem.physical.n]
        flow = np.einsum("kij,kj->ki", A, at.x)
        if push.size:
            flow[:, driven] += np.einsum("kij,kj->ki", _root(A[:, driven] @ at.freedom @ A[:, driven].mT), push)
        is_broken = self._too_fast(problem.trim.state(held) + at.x[:, : problem.physical.n], at.t, flow)[
            :, self.rated.index(k)
        ]
        return np.where(is_broken, at.least + (push**2).sum(axis=1), np.inf)[:, None]

    def escape(self) -> tuple[float, Binding] | None:
        """The first time found at which a limit is broken with the state at rest, long after the duration too."""
        duration = self.problem.simulate.duration
        t = duration * np.unique([*np.linspace(0, 10, 2001), *np.geomspace(1e-6, _LATEST, 4001)])

        def broken(times: Array) -> Array:
            x, problem = np.zeros((len(times), len(self.Y))), self.problem
            rho = problem.scheduled(problem.trim.state(at_start(problem, len(times))), times, problem.means)
            return self._broken_at(x, times, rho, with_rates=times <= duration * 1e3)

        if not (trouble := broken(t).any(axis=1)).any():
            return None
        before, after = t[max(trouble.argmax() - 1, 0)], t[trouble.argmax()]
        for _ in range(40):
            middle = (before + after) / 2
            before, after = (before, middle) if broken(np.array([middle])).any() else (middle, after)
        return float(after), self.limits[broken(np.array([after]))[0].argmax()]

    def _switches_of(self, k: int) -> list[Switch]:
        schedule, rng = self.problem.parameters[k].schedule, np.random.default_rng(0)
        assert schedule is not None
        radii = np.geomspace(1e-6, 1e6, _SEGMENTS)[:, None]
        x = (
            radii
            * rng.normal(size=(2, len(radii), len(self.Y)))
            @ np.linalg.cholesky(self.Y)[: self.problem.physical.n].T
        )
        x += self.problem.trim.state(at_start(self.problem, 1))
        t = self.problem.simulate.duration * 10 ** rng.uniform(-2, 1, (2, len(radii), 1))
        return abrupt_switches(schedule, *np.concatenate([x, t], axis=2))

    def _left_at(self, x: Array, t: Array, rho: Array) -> Array:
        """Whether each point is past each switch, and then out of each range."""
        trim = self.problem.trim.state(self._held(rho))
        now, rest = np.column_stack([trim + x[:, : self.problem.physical.n], t]), np.column_stack([trim, 0 * t])
        passed = [switch.is_passed(now, rest) for _, switch in self.switches]
        return np.column_stack([*passed, out_of_range(self.problem, rho, rho)])

    def _broken_at(self, x: Array, t: Array, rho: Array, with_rates: Array | bool = True) -> Array:
        """Whether each point breaks each of `limits`.

        Rates count only `with_rates`, since a step of ρ is lost in rounding at very late times.
        """
        problem, held, columns = self.problem, self._held(rho), [self._left_at(x, t, rho)]
        loop = self.controller.around(self.controller.plant, held)
        if problem.simulate.limits is not None:
            u = problem.trim.input(held) + np.einsum("kij,kj->ki", loop.K, x)
            columns.append((u < problem.simulate.limits[:, 0]) | (u > problem.simulate.limits[:, 1]))
        if self.rated:
            flow = np.einsum("kij,kj->ki", loop.A[:, : problem.physical.n], x)
            too_fast = self._too_fast(problem.trim.state(held) + x[:, : problem.physical.n], t, flow)
            columns.append(too_fast & np.reshape(with_rates, (-1, 1)))
        return np.column_stack(columns)

    def _too_fast(self, x: Array, t: Array, flow: Array) -> Array:
        """Whether each of the `rated` parameters moves too fast at each point."""
        rates = self.problem.clock.schedule_rate(self.problem, x, t, flow)
        return (rates[:, self.rated] < self.rates[:, 0]) | (rates[:, self.rated] > self.rates[:, 1])


def _root(M: Array) -> Array:
    """F with F Fᵀ = M, for a stack that may be singular. It is found with a unit diagonal, so units do not matter."""
    size = np.sqrt(np.abs(np.diagonal(M, axis1=1, axis2=2)))[:, :, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(M / size / size.mT, posinf=0, neginf=0).clip(-1, 1))
    return size * (vectors * np.sqrt(values.clip(0))[:, None] @ vectors.mT)
