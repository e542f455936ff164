"""A problem: the plant, its parameters and what the user asks for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import Place
from pclpv.chaos.laws import Law
from pclpv.functions.derivatives import accurate_slope
from pclpv.functions.expression import Expression, constant, variable
from pclpv.functions.features import Features
from pclpv.model.clock import Clock, clock_of
from pclpv.model.equations import Equations
from pclpv.model.methods import METHODS, Method
from pclpv.model.plant import Plant
from pclpv.model.scenario import SimulationOptions
from pclpv.model.system import System
from pclpv.model.trim import Trim, stacked
from pclpv.model.velocity import with_present_errors


@dataclass(frozen=True)
class Parameter:
    name: str
    law: Law
    schedule: Expression | None  # of the physical states in absolute values, then t
    rate: tuple[float, float] | None
    measured: bool


@dataclass(frozen=True)
class Tracked:
    """The value row @ x + offset, of the physical states in absolute values; or else a `nonlinear` formula of them."""

    name: str
    row: Array
    offset: float = 0.0
    of_measurements: Array | None = None  # with output feedback: c such that c @ Cy is the row
    nonlinear: Expression | None = None  # in the velocity form; the row is then zero

    @property
    def formula(self) -> Expression:
        terms = (variable(k) * float(slope) for k, slope in enumerate(self.row) if slope)
        return self.nonlinear or Expression("add", (*terms, constant(self.offset)))


@dataclass(frozen=True)
class Weight:
    """A transfer function by its coefficients, the highest power first: of s, or with a `step` of (z − 1) / step."""

    numerator: Array
    denominator: Array
    step: float = 0.0


@dataclass(frozen=True)
class DesignOptions:
    """The keys under `design`. Q, X0 and N are sized for `Problem.plant`, and zero on the weights' states."""

    method: str
    order: int | str
    lyapunov_order: int | None
    alpha: float
    objective: str
    enforce: str
    Q: Array
    R: Array
    X0: Array
    regions: Mapping[str, float]  # the limit of each region of the poles that is asked for, by its key
    coverage: float
    samples: int
    seed: int
    solver: str
    proof_budget: int
    N: Array  # (n, m): the cost has the term 2 xᵀN u
    V: Array | None = None  # sensor noise, over the rows of the plant's Cy
    cover: bool = False
    sample_time: float | None = None
    delay: int = 0
    jitter: float | None = None
    controller_order: int | None = None
    form: str = "deviation"

    @property
    def max_frequency(self) -> float | None:
        return self.regions.get("max_frequency")


@dataclass(frozen=True, repr=False)
class Problem:
    """A plant, its range and motion, its clock and what is required of the loop. It holds no controller.

    `physical` is the user's plant, in deviations from the trim, and `states` names its states. `plant` is what is
    designed for: the physical states, an integrator for each tracked name, then the weights' states.
    """

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    plant: Plant
    design: DesignOptions
    simulate: SimulationOptions
    physical: Plant
    trim: Trim
    design_states: tuple[str, ...]
    measurements: tuple[str, ...]  # the user's rows of Cy, or the states
    places: Mapping[str, Place] = field(default_factory=dict)
    disturbances: tuple[str, ...] = ()  # w1, w2, … unless the equations name them
    dt: float | None = None
    tracked: tuple[Tracked, ...] = ()
    adds_integrators: bool = True  # for the tracked values; not if the key `controller` brings its own
    weights: Mapping[str, Weight] = field(default_factory=dict)  # by channel, such as z1 or w2
    unweighted: Plant | None = None  # with weights: `plant` without them
    equations: Equations | None = None
    linearised: bool = False
    factoring: tuple[str, ...] = ()  # the choices made in rewriting the equations, as sentences
    signals: tuple[Expression, ...] | None = None  # with vertices: each parameter, from the vertices' weights
    require: Mapping[str, float] = field(default_factory=dict)  # the limit on each figure that has one
    as_written: Callable[[str], Any] | None = None  # a matrix's entries as expressions, before any rounding
    fit_residual: Any = None  # with table_fit: how far the fit is from the table

    def __repr__(self) -> str:
        sizes = f"{self.plant.n} states, {self.plant.m} inputs, {len(self.parameters)} parameters"
        return f"<{type(self).__name__} {self.name!r}: {sizes}>"

    @property
    def method(self) -> Method:
        return METHODS[self.design.method]

    @property
    def in_velocity_form(self) -> bool:
        """Whether `plant` has the state (x', e) and the input u', and `physical` holds the Jacobians."""
        return self.design.form == "velocity"

    def scheduling_states(self, parameters: Iterable[int] | None = None) -> list[int]:
        """The states that the schedules of these parameters read; by default, of all."""
        chosen = self.parameters if parameters is None else [self.parameters[k] for k in parameters]
        time = self.physical.n
        return sorted({j for each in chosen if each.schedule for j in each.schedule.variables} - {time})

    @property
    def moved_by_loop(self) -> list[int]:
        """The parameters that the state or the input moves."""
        inputs = self.equations.input_of if self.equations else {}
        return [k for k in range(len(self.parameters)) if k in inputs or self.scheduling_states([k])]

    @property
    def schedulable(self) -> list[int]:
        """The parameters on which a designed gain may depend.

        Where the trim is not known, the integrators rest away from zero, and a gain that the state moved would act on
        that offset. No certificate here covers that.
        """
        barred = self.moved_by_loop if self.trim.assumed and not self.in_velocity_form else []
        return [k for k, parameter in enumerate(self.parameters) if parameter.measured and k not in barred]

    @property
    def taken_as_constant(self) -> list[int]:
        """The parameters whose motion would disturb a loop at rest, so that a claim is for constant values of them."""
        free = [k for k in range(len(self.parameters)) if k not in self.moved_by_loop]
        if self.in_velocity_form:
            return free
        return sorted({*self.trim.columns, *(k for k in free if self.trim.assumed and k in self.schedulable)})

    @property
    def integrated(self) -> tuple[Tracked, ...]:
        """The tracked values that have an integrator among the plant's states."""
        return self.tracked if self.adds_integrators else ()

    @property
    def clock(self) -> Clock:
        return clock_of(self.dt, self.design.sample_time, self.design.delay, self.design.jitter)

    @cached_property
    def system(self) -> System:
        """The plant and the weights as the controller sees them."""
        design = self.design
        weights = design.Q, design.R, design.N, design.X0, design.V
        minimises_cost = design.objective in ("cost", "expected-cost")
        written = System(
            Clock(), self.plant, design.alpha, *weights, minimises_cost, self._integrated(), self._exciting()
        )
        return self.clock.seen(written, self)

    def as_read(self, plant: Plant) -> Plant:
        """A discrete plant with the states that the controller reads at a sample."""
        return with_present_errors(plant, self.physical.n, self.clock.step) if self.in_velocity_form else plant

    @property
    def measured_disturbances(self) -> dict[int, int]:
        """For each measurement that is a disturbance, its column of w."""
        Cy = self.physical.coefficients.Cy
        named = [(row, name) for row, name in enumerate(self.measurements[: Cy.shape[1]]) if name in self.disturbances]
        return {row: self.disturbances.index(name) for row, name in named if not Cy[:, row].any()}

    def _exciting(self) -> tuple[int, ...]:
        """The measured disturbances that count in the cost. Through a perfect sensor, white noise could reach u."""
        V = self.design.V
        return tuple(column for row, column in self.measured_disturbances.items() if V is not None and V[row, row] > 0)

    def _integrated(self) -> Array | None:
        if self.plant.measures_state:
            return None
        into_states = np.zeros(self.plant.coefficients.Cy.shape[:0:-1])
        for row, each in enumerate(self.integrated, self.physical.n):
            if each.of_measurements is not None:
                into_states[row, : len(each.of_measurements)] = each.of_measurements
        return into_states

    @property
    def laws(self) -> list[Law]:
        return [parameter.law for parameter in self.parameters]

    @property
    def parameter_names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def low(self) -> Array:
        return self.plant.features.low

    @property
    def high(self) -> Array:
        return self.plant.features.high

    @property
    def bounded(self) -> bool:
        """Whether the range is the whole support of the law."""
        return all(law.bounded for law in self.laws)

    @property
    def edges(self) -> list[list[float]]:
        """For each parameter: the ends of its range, with the plant's kinks and knots between them."""
        ends = zip(self.low, self.plant.features.breaks, self.high, strict=True)
        return [[low, *breaks, high] for low, breaks, high in ends]

    @property
    def means(self) -> Array:
        return np.array([law.mean for law in self.laws])

    def scheduled(self, x: Array, t: Array, unscheduled: Array) -> Array:
        """ρ (k, d) at states (k, n) and times (k,). A parameter with no schedule takes its `unscheduled` value."""
        arguments = np.column_stack([x, t])
        rho = unscheduled + np.zeros((len(x), 1))
        for k, parameter in enumerate(self.parameters):
            if parameter.schedule is not None:
                rho[:, k] = parameter.schedule(arguments)
        return rho

    def at_start(self, x: Array) -> Array:
        """ρ (k, d) of runs that start at the states (k, n)."""
        rho = self.scheduled(x, np.zeros(len(x)), self.means)
        for k, j in self.equations.input_of.items() if self.equations else ():
            rho[:, k] = self.means[k] if self.simulate.u0 is None else self.simulate.u0[j]
        return rho

    def tracked_values(self, x: Array) -> Array:
        """The tracked values (k, names) at states (k, n)."""
        return stacked([each.formula for each in self.tracked], x)

    def scheduled_rate(self, x: Array, t: Array, flow: Array) -> Array:
        """dρ/dt along x' = flow. No difference quotient suits all units, so slopes are exact; jumps do not count."""
        arguments, speeds = np.column_stack([x, t]), np.column_stack([flow, np.ones(len(t))])
        rates = np.zeros((len(x), len(self.parameters)))
        for k, schedule in enumerate(parameter.schedule for parameter in self.parameters):
            for j in schedule.variables if schedule else ():
                with np.errstate(all="ignore"):
                    rates[:, k] += np.nan_to_num(accurate_slope(schedule, j).raw(arguments) * speeds[:, j])
        return rates

    def named(self, point: Array) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.parameter_names, point, strict=True)}

    def point(self, named: Mapping[str, float]) -> Array:
        return np.array([named[name] for name in self.parameter_names], dtype=float)

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.8g}" for name, value in self.named(point).items())

    def place(self, key: str) -> Place:
        """Where a key stands, or where it would."""
        section = self.places.get(key.rpartition(".")[0]) or self.places.get("", Place())
        return self.places.get(key) or replace(section, key=key)

    def with_design(self, **changes: Any) -> Self:
        return replace(self, design=replace(self.design, **changes))

    def in_continuous_time(self) -> Self:
        """The same problem with its input no longer held."""
        return self.with_design(sample_time=None, delay=0, jitter=None)

    def for_analysis(self) -> Self:
        """The problem as a controller is judged on it: on the whole range, whatever a design would use."""
        return self.with_design(
            method="theorem1" if self.method.is_baseline else self.design.method, enforce="everywhere"
        )

    def with_breaks_of(self, features: Features) -> Self:
        """The problem whose searches and integrals also heed the kinks and knots of these functions."""
        if all(set(more) <= set(own) for more, own in zip(features.breaks, self.plant.features.breaks, strict=True)):
            return self
        plant = self.plant.on(list(dict.fromkeys([*self.plant.features.items, *features.items])))
        return replace(self, plant=plant, physical=plant if self.physical is self.plant else self.physical)
