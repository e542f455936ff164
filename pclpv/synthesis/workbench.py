"""Turns conditions into a program, in the current units and at the current points, and solves it."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.expectations import expectations
from pclpv.chaos.rules import from_unit_cube, scattered
from pclpv.lmi import impose
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal, conditions, effort
from pclpv.lmi.program import Blocks, Program, Tolerances, Unknown, Variables
from pclpv.lmi.solve import Solution, solve
from pclpv.model.controller import Controller
from pclpv.synthesis.reachability import unreachable_mode
from pclpv.synthesis.scaling import initial_scaling
from pclpv.synthesis.structure import Structure
from pclpv.verification.claim import Claim

Progress = Callable[[str], None]


@dataclass
class Log:
    """What a synthesis reports besides its result."""

    progress: Progress = lambda _: None
    seconds: dict[str, float] = field(default_factory=lambda: {"assemble": 0.0, "solve": 0.0, "verify": 0.0})
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - start

    def note(self, text: str) -> None:
        if text and text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class Task:
    """Minimise Σ ⟨weights[name][i], X_i⟩ over the basis, plus E tr(W Y⁻¹ Wᵀ) if `effort`, under the conditions."""

    conditions: list[Condition]
    weights: dict[str, Array] = field(default_factory=dict)
    effort: bool = False
    tolerances: Tolerances | None = None


@dataclass(frozen=True)
class Answer:
    """In scaled units, with each unknown's coefficients on the whole basis."""

    solution: Solution
    values: dict[str, Array]
    objective: float


class Workbench:
    def __init__(self, structure: Structure, log: Log) -> None:
        self.structure, self.log, self.spec, self.basis = structure, log, structure.spec, structure.basis
        self.plant = self.spec.plant.closed
        self.known_feasible = False  # until then, no time is spent on an optimum that runs away
        self.points: dict[tuple[str, int], Array] = {}
        self._thinnings: Counter[tuple[str, int]] = Counter()
        pilots = structure.fixed_points
        if pilots is None:
            pilots = from_unit_cube(self.spec.laws, scattered(8, len(self.spec.low)), self.spec.edges)
        self.scaling = initial_scaling(self.spec, pilots[:16])

    def conditions(self, goal: Goal) -> list[Condition]:
        """In scaled units, for a goal in the user's."""
        return conditions(self.scaling.plant(self.plant.coefficients), self.scaling.goal(goal))

    def claim(self, condition: Condition, values: dict[str, Array]) -> Claim:
        return Claim(condition, self.plant.features, self.basis, values)

    def controller(self, values: dict[str, Array], l2_gain: float | None = None) -> Controller:
        return Controller(self.spec.plant, self.basis, *self.scaling.restore(values["Y"], values["W"]), l2_gain)

    def points_of(self, condition: Condition) -> Array:
        key = condition.name, condition.key
        if key not in self.points:
            self.points[key] = self._first_points(condition)
        return self.points[key]

    def add_points(self, condition: Condition, points: Array, apart: float = 1e-10) -> int:
        """Returns how many were further than `apart` from those already there."""
        known = self.points_of(condition)
        distance = np.abs((points[:, None] - known) / self.plant.features.radius).max(axis=2).min(axis=1, initial=1.0)
        self.points[condition.name, condition.key] = np.vstack([known, points[distance > apart]])
        return int((distance > apart).sum())

    def thin_points(self, condition: Condition, height: Callable[[Array], Array]) -> None:
        """Keep the points at which the condition is tightest. This stops after a while, so rounds cannot cycle."""
        key, keep = (condition.name, condition.key), max(150, 5 * len(self.basis))
        self._thinnings[key] += 1
        if self._thinnings[key] <= 20:
            self.points[key] = self.points[key][np.sort(np.argsort(-height(self.points[key]))[:keep])]

    def unreachable(self) -> str | None:
        """Why no gain can work, if some frozen point shows that. The points gathered so far lead the search."""
        if self.spec.plant.has_gain:
            return None
        with self.log.timing("verify"):
            return unreachable_mode(self.spec, self.suspects)

    @property
    def suspects(self) -> Array:
        return np.clip(np.vstack([*self.points.values(), self.spec.means]), self.spec.low, self.spec.high)

    def _first_points(self, condition: Condition) -> Array:
        structure, d = self.structure, len(self.spec.low)
        if condition.name in ("positive", "bounded") and not structure.varying:
            return self.plant.features.centre[None]
        if structure.fixed_points is not None:
            return structure.fixed_points
        if not structure.repairs:
            return np.zeros((0, d))
        generic = {
            name: self._on_basis(X, np.ones(X.shape)) for name, X in self._variables([condition], 0).unknowns.items()
        }
        claim = self.claim(condition, generic)
        wanted = np.where(
            claim.space.curved, {1: 2 * claim.degrees + 7, 2: claim.degrees + 3}.get(d, claim.degrees + 1), 2
        )
        axes = claim.space.axes(np.maximum(wanted, 2 + claim.space.curved))
        axes = [axis if degree else axis[:1] for axis, degree in zip(axes, claim.degrees, strict=True)]
        if np.prod([float(len(axis)) for axis in axes]) <= 130:
            return grid(axes)
        return np.vstack([claim.space.corners(64), claim.space.from_unit(scattered(2 * len(self.basis), d))])

    @cached_property
    def _tensors(self) -> Array:
        found = expectations(self.spec.laws, self.basis, self.plant.features, self.spec.design.method == "theorem2")
        if found.error > 1e-6:
            self.log.note(f"The expectations in the Galerkin LMI converged only to {found.error:.0e}.")
        # ‖Φ‖² has mean N, and would make this block that much larger than the others.
        return found.tensors / found.tensors[0, 0, 0, 0]

    def _variables(self, used: list[Condition], slacks: int) -> Variables:
        structure, n, m = self.structure, self.plant.n, self.plant.m
        unknowns = [
            Unknown("Y", n, n, structure.Y_members, "X", symmetric=True),
            Unknown("W", m, n, structure.W_members, "X"),
        ]
        scalars = {term.unknown for condition in used for term in condition.half.terms} - {"Y", "W"}
        unknowns += [Unknown(name, 1, 1, np.zeros(1, int), name) for name in sorted(scalars)]
        if slacks:
            unknowns.append(Unknown("Z", m, m, np.arange(slacks), "Z", symmetric=True, local=True))
        return Variables(unknowns)

    def _on_basis(self, unknown: Unknown, coefficients: Array) -> Array:
        full = np.zeros((len(self.basis), unknown.rows, unknown.columns))
        full[unknown.members] = coefficients
        return full

    def program(self, task: Task) -> Program:
        rule = self.structure.effort_rule() if task.effort and len(self.structure.W_members) else None
        variables = self._variables(task.conditions, len(rule.weights) if rule else 0)
        groups: list[Blocks] = []
        for condition in task.conditions:
            points = self.points_of(condition)
            if len(points):
                phi = dict.fromkeys(variables.unknowns, self.basis(points))
                groups.append(impose.at_points(condition, variables, self.basis, self.plant.features(points), phi))
            # Y ⪰ 0 is no part of the theorem's LMI, and is averaged only where no points stand for it.
            if self.structure.uses_galerkin and not (len(points) and condition.name in ("positive", "bounded")):
                groups.append(impose.galerkin(condition, variables, self.basis, self._tensors))
        cost = np.zeros(variables.entries)
        for name, weights in task.weights.items():
            cost[variables.spans[name]] = weights[variables.unknowns[name].members].ravel()
        if rule:
            ones, phi = np.ones((len(rule.weights), 1)), {"Y": rule.for_Y, "W": rule.for_W}
            groups.append(impose.at_points(effort(self.plant.n, self.plant.m), variables, self.basis, ones, phi))
            cost[variables.spans["Z"]] = np.multiply.outer(rule.weights, np.eye(self.plant.m)).ravel()
        return Program(variables, variables.collect(cost), groups)

    def solve(self, task: Task) -> Answer:
        with self.log.timing("assemble"):
            program = self.program(task)
        with self.log.timing("solve"):
            solution = solve(program, self.spec.design.solver, task.tolerances, self.known_feasible)
        self.log.note(solution.note)
        if solution.x is None:
            return Answer(solution, {}, np.nan)
        unknowns, values = program.variables.unknowns, program.variables.unpack(solution.x)
        on_basis = {name: self._on_basis(unknowns[name], X) for name, X in values.items() if name != "Z"}
        return Answer(solution, on_basis, float(program.cost @ solution.x))
