"""No objective, as in the paper."""

from dataclasses import replace

import numpy as np

from pclpv.base.arrays import inverse
from pclpv.lmi.affine import Condition
from pclpv.model.controller import Controller
from pclpv.synthesis.objectives.base import Candidate, Objective
from pclpv.synthesis.workbench import Task


class Feasibility(Objective):
    """Any solution, with Y ⪰ I to fix the scale."""

    def _conditions(self, margin: float) -> list[Condition]:
        positive, *others = self.bench.conditions(self.goal(margin))
        strict = 1e-3 * margin if self.bench.structure.repairs else 0.0  # the paper's own LMI has no margin
        return [positive.with_margin(margin), *(each.with_margin(strict) for each in others)]

    def candidate(self) -> Candidate:
        return Candidate(self.solved(Task(self._conditions(1.0))).values, self._conditions(0.5))

    def finish(self, candidate: Candidate) -> tuple[Controller, float | None]:
        controller = self.bench.controller(candidate.values)
        assert controller.Y is not None
        least = 1 / np.linalg.eigvalsh(inverse(controller.Y[0]))[-1]
        return replace(controller, Y=controller.Y / least, W=controller.W / least), None
