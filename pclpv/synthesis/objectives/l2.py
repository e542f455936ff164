"""The worst-case L2 gain."""

from dataclasses import replace

import numpy as np

from pclpv.lmi.affine import Condition
from pclpv.lmi.program import Tolerances
from pclpv.model import frozen
from pclpv.model.controller import Controller
from pclpv.synthesis.objectives.base import Candidate, NoSolution, Objective
from pclpv.synthesis.workbench import Task, Workbench
from pclpv.verification.figures import highest, over_loops

_BACK_OFFS = (0.005, 0.009, 0.05, 0.25)
_FAST = 1e3  # times the speed of the frozen LQR loops
_ROUGHLY = Tolerances(gap=1e-3)


class L2Gain(Objective):
    """The least γ; then, at a γ slightly above it, the least effort that keeps half of the widest margin.

    With unweighted inputs the least γ may need an unbounded gain. Then the back-off grows, and a note says so.
    """

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._first_scaling = bench.scaling
        self._gamma = self._bound = 0.0
        self._level = self._rounds = 0

    def task(self) -> Task:
        return Task(self.bench.conditions(self.goal(1.0, "gamma")), {"gamma": self.constant(np.ones((1, 1)))})

    def _least_gamma(self) -> float:
        bench, gamma = self.bench, self._gamma
        for _ in range(20):
            answer = self.optimum(self.task)
            previous, gamma = gamma, answer.objective * bench.scaling.worth
            nearly = Candidate(answer.values, bench.conditions(self.goal(0.5, gamma * (1 + 1e-4))))
            if not bench.structure.repairs or gamma < previous * (1 + 1e-4 + self.doubt) or not self.cut(nearly):
                break
        return max(gamma, 0.0)

    def candidate(self) -> Candidate:
        self._rounds += 1
        if self._rounds % 15 == 0:
            self._retreat()
        if not self._level:
            self._gamma = self._least_gamma()
        while self._level < len(_BACK_OFFS):
            vanishing = self._level and self._gamma < 1e-2 * self._first_scaling.worth
            base = 1e-2 * self._first_scaling.worth if vanishing else self._gamma
            self._bound = float(base * (1 + _BACK_OFFS[self._level]))
            try:
                return self._calmest()
            except NoSolution:
                self._retreat()
        raise NoSolution

    def _retreat(self) -> None:
        self._level, self.bench.scaling = self._level + 1, self._first_scaling

    def _calmest(self) -> Candidate:
        bench, widest = self.bench, {"margin": self.constant(-np.ones((1, 1)))}
        answer = self.solved(Task(self._backed_off("margin"), widest, False, _ROUGHLY))
        margin, values = -answer.objective, answer.values
        if margin <= 0:
            raise NoSolution
        small_Y = {"Y": self.constant(1e-3 * np.eye(bench.plant.n))}
        for _ in range(3 if len(bench.structure.W_members) else 0):
            calm = bench.solve(Task(self._backed_off(margin / 2), small_Y, True, _ROUGHLY))
            if calm.solution.refuted:
                raise NoSolution
            values = calm.values if calm.solution.feasible else values
            if not calm.objective > 30:
                break
            # The margin does not depend on the inputs' units, so those are free to follow the effort.
            factor = np.sqrt(calm.objective)
            bench.scaling = replace(bench.scaling, S=bench.scaling.S * factor)
            values = values | {"W": values["W"] / factor}
        return Candidate(values, self._backed_off(margin / 4))

    def _backed_off(self, margin: float | str) -> list[Condition]:
        return [each.with_margin(margin) for each in self.bench.conditions(self.goal(1.0, self._bound))]

    def finish(self, candidate: Candidate) -> tuple[Controller, float | None]:
        return self.bench.controller(candidate.values, self._bound), self._gamma

    def cautions(self, controller: Controller) -> list[str]:
        remedy = "Set design.max_frequency, or weigh the inputs more with D."
        if self._bound > 1.01 * self._gamma:
            return [f"No usable gain was found within 1 % of the optimal L2 gain. {remedy}"]
        if self.spec.plant.gain_is_fixed or self.spec.design.max_frequency:
            return []
        fastest = highest(over_loops(frozen.highest_frequency, controller), self.spec)
        if fastest.value < _FAST * self._first_scaling.speed:
            return []
        where = self.spec.describe(fastest.point)
        return [f"This L2 gain takes a very high K, with a pole at {fastest.value:.2g} rad/s at {where}. {remedy}"]
