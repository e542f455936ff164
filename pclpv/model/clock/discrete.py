"""The clock of a plant that is written in discrete time."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pclpv.model.clock.base import Stepped
from pclpv.model.discrete import in_rates

if TYPE_CHECKING:
    from pclpv.model.problem import Problem
    from pclpv.model.system import System


@dataclass(frozen=True)
class Discrete(Stepped):
    """The clock of a plant that is written as x⁺ = A x + B u. Its cost is a plain sum."""

    @property
    def cost_unit(self) -> float:
        return 1 / self.step

    def seen(self, written: "System", problem: "Problem") -> "System":
        """The system in rates. Its X0 and V were written as covariances of one sample."""
        # The state takes in X0 times the step, and a sample V over it.
        V = None if written.V is None else written.V * self.step**2
        return replace(written, time=self, plant=problem.as_read(in_rates(written.plant, self)), V=V)
