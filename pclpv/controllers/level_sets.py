"""A controller seen with other level sets than those of its own certificate."""

from dataclasses import dataclass, field
from functools import cached_property

from pclpv.base.arrays import Array, he, inverse
from pclpv.chaos.basis import Basis
from pclpv.controllers.controller import Controller
from pclpv.model.problem import Problem
from pclpv.model.scheduled import StateSpace


@dataclass(frozen=True)
class WithLevelSets(Controller):
    """A controller with a constant Y whose level sets can be searched and drawn. That Y proves nothing."""

    space: StateSpace = field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem, controller: Controller, matrix: Array) -> "WithLevelSets":
        basis = Basis.of(problem.laws, [(0,) * len(problem.laws)])
        return cls(controller.system, basis, {"Y": he(inverse(matrix))[None] / 2}, space=controller.core)

    @cached_property
    def core(self) -> StateSpace:
        return self.space
