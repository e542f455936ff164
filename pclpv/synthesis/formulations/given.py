"""A loop that is already closed, by a given controller or by none. Only its certificate is unknown."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, combine
from pclpv.chaos.rules import converge, finer_rules
from pclpv.controllers.carried import given_controller
from pclpv.controllers.controller import Controller
from pclpv.controllers.feedback import Feedback
from pclpv.controllers.fixed import FixedController
from pclpv.lmi.conditions import Goal
from pclpv.model.plant import Matrices
from pclpv.model.problem import Problem
from pclpv.synthesis.formulations.base import Aim, StoredCertificate, Values
from pclpv.synthesis.formulations.state_feedback import StateFeedback
from pclpv.synthesis.outcomes import Obstacle, Remark
from pclpv.synthesis.scaling import Weights

_MOST_NODES, _TOLERANCE = 5000, 1e-8  # of the quadrature of the cost's weight
# With sensors the bound on the cost is itself proved. On a held plant, that needs this much more room to finish.
_SPARE_NOISE, _WIDER_SLACK = 0.01, 50
_FAINT_NOISE, _FAINT_WEIGHT = 1e-6, 1e-4  # of a state's variance times its own rate, and of the cost


@dataclass(frozen=True)
class GivenController(StateFeedback):
    """State feedback on the closed loop, where no input acts and so W is idle."""

    @classmethod
    def restored(cls, problem: Problem, feedback: Feedback | None, stored: StoredCertificate) -> Controller:
        assert feedback
        fixed = given_controller(problem, feedback)
        certificate = stored.of(cls.declared(fixed.conditioned, fixed.time, stored.measure))
        return fixed.certified(stored.basis, certificate, *stored.norms)

    @property
    def may_be_too_fast(self) -> bool:
        return False

    @property
    def feedback(self) -> Feedback:
        assert self.structure.feedback
        return self.structure.feedback

    def controller(self, values: Values, goal: Goal) -> Controller:
        structure, certificate = self.structure, self.in_user_units(values)
        return FixedController(
            structure.system, structure.basis, certificate, *self.norms(goal), feedback=self.feedback
        )

    def _state_weight(self, points: Array) -> Array:
        C = self.feedback.around(self.structure.system.cost_ports).at(points).C
        return C.mT @ C + (self._faint[1] if self._faint else 0.0)

    @cached_property
    def _faint(self) -> tuple[Array, Array] | None:
        """A faint noise and a faint weight on each state of a discretised controller.

        The sensors hardly excite some of them and the cost hardly sees some, which leaves Y too skewed to prove.
        """
        system = self.structure.system
        if not self.feedback.discretised_states:
            return None
        loop = self.feedback.around(system.cost_ports).at(self.structure.pilots)
        X = system.time.lyapunov(loop.A.mT, loop.Bw @ loop.Bw.mT).mean(axis=0)
        cost, variances = (loop.C @ X * loop.C).sum() / len(loop.C), X.diagonal()
        rates = np.abs(loop.A.diagonal(axis1=1, axis2=2)).min(axis=0) - system.time.abscissa(loop.A).max()
        is_own = (np.arange(len(X)) >= system.plant.n) & (variances > 0)
        noise, weight = _FAINT_NOISE * rates * variances, _FAINT_WEIGHT * cost / variances
        return np.diag(np.where(is_own, noise, 0.0)), np.diag(np.where(is_own, weight, 0.0))

    def cost_weights(self, frozen: Matrices) -> Weights:
        pilots, system = self.structure.pilots, self.structure.system
        Bw = self.feedback.around(system.cost_ports).at(pilots).Bw
        return Weights(self._state_weight(pilots).mean(axis=0), system.R, 0 * frozen.B[0], (Bw @ Bw.mT).mean(axis=0))

    def excited(self, goal: Goal, share: float) -> Goal:
        if not self.structure.system.poses_lqg:
            return super().excited(goal, share)
        is_costly_to_prove = self.plant.features.joint and self.structure.problem.parameters
        noise = 1 + _SPARE_NOISE + _WIDER_SLACK * (share - 1) if is_costly_to_prove else share
        return replace(goal, noise=noise, offset=self._faint[0] if self._faint else None)

    @cached_property
    def _on_certificate(self) -> Array:
        """The cost's weight on each coefficient of Y: E[φ_i (Q + Kᵀ R K)]."""
        problem, basis = self.structure.problem, self.structure.basis

        def integral(points: Array, weights: Array) -> Array:
            return combine(basis(points).T * weights, self._state_weight(points))

        rules = finer_rules(problem.laws, problem.edges, _MOST_NODES, int(basis.indices.max(initial=0)) + 3)
        return converge(integral, rules, _TOLERANCE)[0]

    def cost(self) -> Aim:
        return Aim(self.units.weights({"Y": self._on_certificate}))

    def rivals(self) -> Iterator[tuple[Values, Remark]]:
        return iter(()) if self.structure.system.poses_lqg else super().rivals()

    def calm(self) -> Aim | None:
        return None

    def stuck_mode(self, suspects: Array) -> Obstacle | None:
        """None for a given controller, whose slow pole is a violation that the verdict reports."""
        return super().stuck_mode(suspects) if self.feedback.is_absent else None
