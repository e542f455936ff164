"""Turns conditions into a program at the current points, solves it, and finds the points that are still missing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.features import Features
from pclpv.lmi import impose
from pclpv.lmi.affine import Condition
from pclpv.lmi.program import Blocks, Program, Tolerances, Unknown, Variables
from pclpv.lmi.solve import Solution, solve
from pclpv.lmi.warm import Interior, step_back
from pclpv.requirements import pole_regions
from pclpv.synthesis import thresholds
from pclpv.synthesis.averages import chaos_tensors
from pclpv.synthesis.formulations.base import Aim, Formulation, Values
from pclpv.synthesis.outcomes import FellBack, Log, RoughExpectations
from pclpv.synthesis.points import Points, first_points, peaks_of
from pclpv.synthesis.structure import Structure
from pclpv.verification.proof.claim import Claim

_EXACT_EXPECTATIONS = 1e-6  # a larger error would show in the reported digits

Block = tuple[object, ...]  # names one block from one program to the next


@dataclass(frozen=True)
class Task:
    """Conditions to meet and an aim to minimise.

    `curvature` gives, for the program's variables, the P and q of a further cost xᵀP x / 2 + qᵀx.
    """

    formulation: Formulation
    conditions: Sequence[Condition]
    aim: Aim = Aim()
    curvature: Callable[[Variables], tuple[Array, Array]] | None = None


@dataclass(frozen=True)
class Answer:
    """The solution of a task, in the formulation's scaled units."""

    formulation: Formulation
    solution: Solution
    values: Values
    objective: float
    duals: dict[Block, Array]

    @property
    def value(self) -> float:
        """The objective in the user's units."""
        return self.objective * self.formulation.worth


@dataclass(frozen=True)
class Cut:
    """How many points a search added, and the worst violation that it found."""

    added: int
    violation: float  # the largest, in scaled units; not positive if the conditions hold


def _violation(peaks: list[tuple[Array, Array]]) -> float:
    return max(float(heights.max()) for _, heights in peaks)


class PointwiseSolver:
    """Solves tasks at the points that it holds. Those points are all that changes during a design."""

    def __init__(self, structure: Structure, log: Log) -> None:
        self.structure, self.log, self.problem, self.basis = structure, log, structure.problem, structure.basis
        self.points: dict[tuple[str, int], Points] = {}
        self._stepped_basis = structure.motion.basis(self.basis)
        self._stepped_features: dict[Features, Features] = {}

    @property
    def count(self) -> int:
        return sum(len(own.active) for own in self.points.values())

    @property
    def suspects(self) -> Array:
        gathered = [own.active[:, : len(self.problem.low)] for own in self.points.values()]
        return np.clip(np.vstack([*gathered, self.problem.means]), self.problem.low, self.problem.high)

    def claim(self, formulation: Formulation, condition: Condition, values: Values) -> Claim:
        return Claim(condition, self._features(formulation), self._stepped_basis, values)

    def _features(self, formulation: Formulation) -> Features:
        plain = formulation.plant.features
        if plain not in self._stepped_features:
            self._stepped_features[plain] = self.structure.motion.features(plain)
        return self._stepped_features[plain]

    def points_of(self, formulation: Formulation, condition: Condition) -> Points:
        if condition.label not in self.points:
            self.points[condition.label] = self._first_points(formulation, condition)
        return self.points[condition.label]

    def points_suffice(self, task: Task) -> bool:
        """Whether one solve settles the task."""
        return all(self.points_of(task.formulation, condition).suffice for condition in task.conditions)

    def _first_points(self, formulation: Formulation, condition: Condition) -> Points:
        unknowns = self._variables(formulation, [condition], 0).unknowns
        rng = np.random.default_rng(0)
        generic = self.claim(
            formulation, condition, {name: self._on_basis(X, rng.normal(size=X.shape)) for name, X in unknowns.items()}
        )
        if not generic.degrees.any():
            return Points(generic.space, generic.features.centre[None], suffice=True)
        if self.structure.fixed_points is not None:
            return Points(generic.space, self.structure.fixed_points, suffice=True)
        if not self.structure.repairs:
            return Points(generic.space, np.zeros((0, len(generic.degrees))), suffice=True)
        return first_points(generic, len(self.basis))

    def cut(self, answer: Answer, conditions: Sequence[Condition]) -> Cut:
        """Add the points at which the answer fails these conditions worst, and drop those that hold nothing back."""
        if not self.structure.repairs:
            return Cut(0, 0.0)
        with self.log.timing("verify"):
            claims = [self.claim(answer.formulation, condition, answer.values) for condition in conditions]
            points = [self.points_of(answer.formulation, condition) for condition in conditions]
            found = peaks_of(points, claims, quick=True)
            if _violation(found) <= 0 and any(own.has_quick_search for own in points):
                found = peaks_of(points, claims, quick=False)
            if (violation := _violation(found)) <= 0:
                return Cut(0, violation)
            slack = max(thresholds.LEAST_IDLE_SLACK, thresholds.IDLE_SLACK * violation)
            each = zip(points, claims, found, strict=True)
            return Cut(sum(own.renew(claim, *peaks, slack) for own, claim, peaks in each), violation)

    def impose_at(self, point: Array) -> int:
        """Add a point to every condition that is searched. Returns to how many it was new."""
        return sum(own.add(point[None], apart=0.0) for own in self.points.values() if not own.suffice)

    @cached_property
    def _tensors(self) -> list[Array]:
        tensors, error = chaos_tensors(self.structure)
        if error > _EXACT_EXPECTATIONS:
            self.log.remark(RoughExpectations(error))
        return tensors

    def _variables(self, formulation: Formulation, used: Sequence[Condition], efforts: int) -> Variables:
        """The unknowns that these conditions use. A name that the formulation does not know is a scalar."""
        names = {term.unknown for condition in used for term in condition.half.terms}
        stacks = {unknown.stack for unknown in formulation.unknowns if unknown.name in names}
        unknowns = [unknown for unknown in formulation.unknowns if unknown.stack in stacks]
        scalars = sorted(names - {unknown.name for unknown in unknowns})
        unknowns += [Unknown(name, 1, 1, np.zeros(1, int), name) for name in scalars]
        if efforts:
            m = formulation.plant.m
            unknowns.append(Unknown("effort", m, m, np.arange(efforts), "effort", symmetric=True, local=True))
        return Variables(unknowns)

    def _on_basis(self, unknown: Unknown, coefficients: Array) -> Array:
        full = np.zeros((len(self.basis), unknown.rows, unknown.columns))
        full[unknown.members] = coefficients
        return full

    def program(self, task: Task) -> tuple[Program, list[list[Block]]]:
        """The task as a program at the present points, and the name of each block, by group."""
        formulation, aim, conditions = task.formulation, task.aim, [*task.conditions, *task.aim.conditions]
        rule = None if aim.effort is None else self.structure.effort_rule()
        variables = self._variables(formulation, conditions, len(rule.weights) if rule else 0)
        groups = [group for condition in conditions for group in self._imposed(formulation, condition, variables)]
        cost = np.zeros(variables.entries)
        for name, weights in aim.weights.items():
            cost[variables.spans[name]] = weights[variables.unknowns[name].members].ravel()
        if rule and aim.effort is not None:
            constant = np.eye(1, len(formulation.plant.features)).repeat(len(rule.weights), axis=0)
            certificates = formulation.certificates
            phi = {name: rule.for_certificate if name in certificates else rule.for_gain for name in variables.unknowns}
            blocks = impose.at_points(formulation.effort_condition(), variables, self.basis, constant, phi)
            groups.append((blocks, [("effort", k) for k in range(len(constant))]))
            cost[variables.spans["effort"]] = np.multiply.outer(rule.weights, aim.effort).ravel()
        curvature, slope = task.curvature(variables) if task.curvature else (None, 0.0)
        program = Program(variables, variables.collect(cost) + slope, [blocks for blocks, _ in groups], curvature)
        return program, [names for _, names in groups]

    def _imposed(
        self, formulation: Formulation, condition: Condition, variables: Variables
    ) -> list[tuple[Blocks, list[Block]]]:
        groups: list[tuple[Blocks, list[Block]]] = []
        points = self.points_of(formulation, condition).active
        if len(points):
            phi = dict.fromkeys(variables.unknowns, self._stepped_basis(points))
            blocks = impose.at_points(
                condition, variables, self._stepped_basis, self._features(formulation)(points), phi
            )
            groups.append((blocks, [(condition.label, point.tobytes()) for point in points]))
        # Y ⪰ 0 is no part of the theorem's LMI, and is averaged only where no points stand for it.
        is_of_region = any(condition.name in region.conditions for region in pole_regions(self.problem))
        is_about_plant = is_of_region or any(kind.endswith("flow") for kind, _ in condition.rows)
        if self.structure.averages and (is_about_plant or not len(points)):
            for k, tensors in enumerate(self._tensors if is_about_plant else self._tensors[:1]):
                groups.append(
                    (impose.galerkin(condition, variables, self._stepped_basis, tensors), [(condition.label, k)])
                )
        return groups

    def solve(
        self, task: Task, tolerances: Tolerances | None = None, near: Answer | None = None, insist: bool = False
    ) -> Answer:
        """The task's answer at the present points. `near` is its answer at other points, to start from."""
        with self.log.timing("assemble"):
            program, names = self.program(task)
            is_comparable = near is not None and near.formulation is task.formulation
            start = self._start(program, names, near) if near and is_comparable else None
        with self.log.timing("solve"):
            solution = solve(program, self.problem.design.solver, tolerances, start, insist)
        if solution.fell_back and solution.feasible:
            self.log.remark(FellBack())
        if solution.x is None:
            return Answer(task.formulation, solution, {}, np.nan, {})
        unknowns, unpacked = program.variables.unknowns, program.variables.unpack(solution.x)
        values = {
            name: X if unknowns[name].local else self._on_basis(unknowns[name], X) for name, X in unpacked.items()
        }
        duals = {
            name: Z
            for own, group in zip(names, solution.duals or (), strict=False)
            for name, Z in zip(own, group, strict=True)
        }
        return Answer(task.formulation, solution, values, program.objective(solution.x), duals)

    def _start(self, program: Program, names: list[list[Block]], near: Answer) -> Interior | None:
        variables = program.variables
        if not near.duals or not near.solution.settled or near.values.keys() != variables.unknowns.keys():
            return None
        x = variables.pack({name: near.values[name][X.members] for name, X in variables.unknowns.items()})
        zeros = [0 * group.constant[0] for group in program.groups]
        duals = [np.array([near.duals.get(name, zero) for name in own]) for own, zero in zip(names, zeros, strict=True)]
        return step_back(program, x, duals)
