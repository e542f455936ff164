"""The expected cost itself, under the same certificate as its bound: Gauss-Newton steps from the bound's optimum."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.chaos.rules import finer_rules
from pclpv.lmi.affine import Condition
from pclpv.lmi.program import Tolerances, Variables
from pclpv.model.clock import stage_weight
from pclpv.model.problem import Problem
from pclpv.synthesis.formulations.base import Formulation, Values
from pclpv.synthesis.formulations.state_feedback import StateFeedback
from pclpv.synthesis.objectives.base import Candidate
from pclpv.synthesis.objectives.cost import Cost
from pclpv.synthesis.outcomes import NoSolution, Remark
from pclpv.synthesis.pointwise import Answer, Task
from pclpv.synthesis.rounds import rounds
from pclpv.verification.frozen.cost import expected_cost
from pclpv.verification.verdict import Assessment

_MOST_STEPS = 25
_NODES = 400  # of the quadrature that guides the steps; the figure that is reported uses finer ones
_MARGIN = 2e-3  # X0 no longer gives the proof its room. This is cheap, and leaves `cost_bound` finite
_SHRINK = 0.5  # the least share of itself that Y keeps in one step, so that K stays near its linearisation
_FIRST_DAMPING, _DAMPING_CHANGE = 0.01, 4.0  # the weight on the change of Y, beside a cost of 1
_LENGTHS = (1.0, 0.7, 0.5, 0.3, 0.15, 0.05)
_WORTH_A_STEP = 3e-4  # the share of the cost that two steps in a row must win
_STEP_GAP = 1e-4  # of the cost; what a step can still win is seldom less


@dataclass(frozen=True)
class _Frozen:
    """The loops at the nodes, in scaled units."""

    Y: Array
    K: Array
    best: Array  # the gain that each frozen loop would move to
    curvature: Array  # of the cost in the input
    gramian: Array
    costs: Array


@dataclass(frozen=True)
class ExpectedCost(Cost):
    """Lowers the expected cost from the design of `Cost`, by steps that each keep a certificate.

    Near K, the cost of K + ΔK is tr(curvature · (K + ΔK − best) · gramian · (K + ΔK − best)ᵀ) plus a constant. Each
    step minimises that over the certificates, which are a convex set, and then searches the line to its solution.
    """

    def design(self, formulation: Formulation) -> Candidate:
        start = super().design(formulation)
        own = start.formulation
        if not isinstance(own, StateFeedback) or not len(own.structure.gain_members):
            return start
        values: Values = own.units.express(start.controller.certificate)
        damping, history = _FIRST_DAMPING, [np.inf, np.inf, self._cost(own, values)]
        for number in range(1, _MOST_STEPS + 1):
            if not history[-3] - history[-1] > _WORTH_A_STEP * history[-1]:
                break
            fitted = own.refitted(values, history[-1] / own.worth)
            own, values = fitted, fitted.units.express(own.units.restore(values))
            try:
                target = self._target(
                    own,
                    values,
                    damping,
                    f"step {number} from a cost of {history[-1] * own.structure.system.time.cost_unit:.5g}",
                )
            except NoSolution:
                break
            trials = [{name: X + length * (target[name] - X) for name, X in values.items()} for length in _LENGTHS]
            costs = [self._cost(own, trial) for trial in trials]
            best = int(np.argmin(costs))
            damping *= _DAMPING_CHANGE if best > 1 else 1 / _DAMPING_CHANGE if best == 0 else 1
            values = trials[best] if costs[best] < history[-1] else values
            history.append(min(costs[best], history[-1]))
        found = replace(start, formulation=own, controller=own.controller(values, self.goal(0.0)))
        priced = [replace(each, value=expected_cost(self.solver.problem, each.controller)) for each in (start, found)]
        return min(priced, key=lambda each: each.value or 0.0)

    @classmethod
    def reported(
        cls, problem: Problem, value: float | None, figures: Assessment, is_designed: bool
    ) -> tuple[float | None, list[Remark]]:
        return figures.expected_cost, []

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        problem = self.solver.problem
        return list(finer_rules(problem.laws, problem.edges, _NODES if len(problem.low) > 1 else _NODES // 4))[-1]

    def _frozen(self, own: StateFeedback, values: Values) -> _Frozen:
        nodes, system, (T, S) = self._rule[0], own.structure.system, (own.coordinates.T, own.coordinates.S)
        plant, (Y, W), into = own.coordinates.express(own.frozen(nodes)), own.at(values, nodes), inverse(T)
        Q, R, N, B, K = T.T @ system.Q @ T, S.T @ system.R @ S, T.T @ system.N @ S, plant.B @ S, W @ inverse(Y)
        loops, X0 = plant.A + B @ K, into @ system.X0 @ into.T
        P = system.time.lyapunov(loops, stage_weight(Q, R, N, K))
        best, curvature = system.time.best_reply(plant.A, B, R, N, P)
        return _Frozen(Y, K, best, curvature, system.time.lyapunov(loops.mT, X0), (P * X0).sum(axis=(1, 2)))

    def _cost(self, own: StateFeedback, values: Values) -> float:
        return float(np.nan_to_num(self._rule[1] @ self._frozen(own, values).costs, nan=np.inf))

    def _model(self, own: StateFeedback, now: _Frozen, damping: float, variables: Variables) -> tuple[Array, Array]:
        """The curvature and the slope of one step's quadratic model, in the program's variables.

        It takes ΔK = (W − K Y) Y₀⁻¹, and puts the damping on ‖Y₀^(−½) (Y − Y₀) Y₀^(−½)‖².
        """
        (nodes, shares), Y_inverse = self._rule, inverse(now.Y)
        for_Y, for_W, span = own.selectors(variables, nodes)
        change, weight = for_W - now.K @ for_Y, shares[:, None, None] * now.curvature / own.worth
        held = damping * shares[:, None, None] * Y_inverse
        lefts = np.concatenate([change.mT @ weight @ change, for_Y.mT @ held @ for_Y])
        rights = np.concatenate([Y_inverse @ now.gramian @ Y_inverse, Y_inverse])
        slope = (change.mT @ weight @ (now.K - now.best) @ now.gramian @ Y_inverse - for_Y.mT @ held).sum(axis=0)
        curvature = np.tensordot(lefts, rights, (0, 0)).transpose(0, 2, 1, 3).reshape(slope.size, slope.size)
        spread = np.equal.outer(variables.source[span], np.arange(len(variables))).astype(float)
        return 2 * spread.T @ curvature @ spread, 2 * slope.ravel() @ spread

    def _target(self, own: StateFeedback, values: Values, damping: float, stage: str) -> Values:
        """The solution of one step's model. It meets the conditions everywhere, and so does the line to it."""
        now, margin = self._frozen(own, values), _MARGIN * self.widening**0.5
        least_Y = _SHRINK * float(np.linalg.eigvalsh(now.Y).min())

        def conditions(share: float) -> list[Condition]:
            positive, *others = own.conditions(self.goal(share))
            return [positive.with_margin(share * least_Y), *(each.with_margin(share * margin) for each in others)]

        task = Task(own, conditions(1.0), curvature=partial(self._model, own, now, damping))

        def step(tolerances: Tolerances | None, near: Answer | None) -> Answer:
            answer = self.solver.solve(task, tolerances, near)
            if not answer.solution.feasible:
                raise NoSolution
            return answer

        tolerances = Tolerances(_STEP_GAP, margin / 100, least_objective=1.0)
        all_rounds = rounds(self.solver, stage, step, lambda _: conditions(0.25), tolerances, tolerances)
        last = next(each for each in all_rounds if each.holds)
        if last.cut.violation > 0:
            raise NoSolution
        return last.answer.values
