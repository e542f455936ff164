"""The expected quadratic cost."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, combine, inverse, whitener
from pclpv.chaos.rules import converge, finer_rules
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal
from pclpv.model.controller import Controller
from pclpv.synthesis.objectives.base import Candidate, Objective
from pclpv.synthesis.workbench import Task

COST_TOLERANCE = 2e-4  # the share of X0 that may be lost between the points, and so the excess over the optimum
_LEAST_Y = 1e-5


class Cost(Objective):
    """E[tr(Q Y) + tr(R W Y⁻¹ Wᵀ)] subject to L + X0 ⪯ 0."""

    def _conditions(self, share: float, margin: float) -> list[Condition]:
        bench = self.bench
        positive, *others = bench.conditions(replace(self.goal(margin), offset=share * self.spec.design.X0))
        if bench.structure.varying:
            return [positive.with_margin(margin * _LEAST_Y), *others]
        return others if len(bench.structure.W_members) else [positive, *others]  # the effort blocks imply Y ⪰ 0

    @cached_property
    def _Y_weights(self) -> Array:
        """E[φ_i (Q + Kᵀ R K)], where K is the given gain if there is one."""
        spec, basis, design = self.spec, self.bench.basis, self.spec.design
        if not spec.plant.has_gain:
            rule = self.bench.structure.effort_rule()
            return np.multiply.outer(np.average(rule.for_Y, axis=0, weights=rule.weights), design.Q)

        def integral(points: Array, weights: Array) -> Array:
            K = spec.plant.at(points).K
            return combine(basis(points).T * weights, design.Q + K.mT @ design.R @ K)

        return converge(integral, finer_rules(spec.laws, spec.edges, 5000, int(basis.indices.max()) + 3), 1e-8)[0]

    def task(self) -> Task:
        T, worth = self.bench.scaling.T, self.bench.scaling.worth
        return Task(self._conditions(1.0, 1.0), {"Y": T.T @ self._Y_weights @ T / worth}, effort=True)

    def candidate(self) -> Candidate:
        return Candidate(self.optimum(self.task).values, self._conditions(1 - COST_TOLERANCE, 0.5))

    def yardstick(self, condition: Condition) -> Array | None:
        offset = self.bench.scaling.goal(Goal(0.0, offset=self.spec.design.X0)).offset
        return whitener(offset) if condition.name == "decay" and offset is not None else None

    def finish(self, candidate: Candidate) -> tuple[Controller, float | None]:
        # L is homogeneous in Y and W, so a stretch wins back the share of X0 lost between the points.
        lost = np.clip(self.decay_excess + COST_TOLERANCE, 0.0, 0.5) if self.bench.structure.repairs else 0.0
        controller = self.bench.controller({name: X / (1 - lost) for name, X in candidate.values.items()})
        assert controller.Y is not None
        rule = self.bench.structure.effort_rule(fineness=2)
        Y, W = combine(rule.for_Y, controller.Y), combine(rule.for_W, controller.W)
        efforts = ((self.spec.design.R @ W) * (W @ inverse(Y))).sum(axis=(1, 2))
        return controller, float(np.vdot(self._Y_weights, controller.Y) + rule.weights @ efforts)
