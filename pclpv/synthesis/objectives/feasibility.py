"""The objective `feasibility`: any controller that meets the conditions, as in the paper."""

from dataclasses import dataclass

from pclpv.lmi.affine import Condition
from pclpv.lmi.program import Tolerances
from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Formulation
from pclpv.synthesis.objectives.base import Candidate, Objective
from pclpv.synthesis.outcomes import NoSolution
from pclpv.synthesis.pointwise import Answer, Task
from pclpv.synthesis.rounds import rounds


@dataclass(frozen=True)
class Feasibility(Objective):
    """Finds any solution, with Y ⪰ I to fix the scale."""

    def design(self, formulation: Formulation) -> Candidate:
        def step(tolerances: Tolerances | None, near: Answer | None) -> Answer:
            answer = self.solver.solve(self.task(formulation), insist=self.insist)
            if not answer.solution.feasible:
                raise NoSolution
            return answer

        all_rounds = rounds(self.solver, "solving", step, lambda _: self._conditions(formulation, 0.5), None, None)
        answer = next(each.answer for each in all_rounds if each.holds)
        return Candidate(
            formulation, formulation.controller(answer.values, self.goal(0.0)).normalised(), None, again=self.design
        )

    def task(self, formulation: Formulation) -> Task:
        return Task(formulation, self._conditions(formulation, 1.0))

    def _conditions(self, formulation: Formulation, share: float) -> list[Condition]:
        positive, *others = formulation.conditions(self.goal(share))
        # The paper's LMI has no margin.
        strict = self.widening * thresholds.FEASIBILITY_MARGIN if self.solver.structure.repairs else 0.0
        return [positive.with_margin(share), *(each.with_margin(share * strict) for each in others)]
