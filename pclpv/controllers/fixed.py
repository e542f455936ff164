"""A controller that was not designed with its certificate: one that is given, tuned, or carried over to a clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from pclpv.base.arrays import Array
from pclpv.chaos.basis import Basis
from pclpv.controllers.controller import Controller
from pclpv.controllers.feedback import Feedback
from pclpv.functions.features import Features
from pclpv.model.plant import Plant
from pclpv.model.problem import Problem
from pclpv.model.scheduled import Scheduled, StateSpace, table


@dataclass(frozen=True)
class FixedController(Controller):
    """The controller `feedback`, with a Y for its closed loop as the certificate, or with none yet."""

    feedback: Feedback = field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem, feedback: Feedback) -> "FixedController":
        """The controller with no certificate yet, ready for the judge."""
        return cls(problem.system, Basis.of(problem.laws, [(0,) * len(problem.laws)]), {}, feedback=feedback)

    def certified(
        self, basis: Basis, certificate: Mapping[str, Array], l2_gain: float | None, h2_norm: float | None
    ) -> Self:
        return replace(self, basis=basis, certificate=certificate, l2_gain=l2_gain, h2_norm=h2_norm)

    @property
    def is_given(self) -> bool:
        """Whether it came from outside, and not from a design."""
        return not self.feedback.is_absent

    @property
    def integrators(self) -> int:
        return self.feedback.integrators

    @cached_property
    def references(self) -> tuple[Scheduled, Scheduled] | None:
        features, Br, Dr = self.feedback.features, self.feedback.Br, self.feedback.Dr
        return None if Br is None or Dr is None else (table(features, Br), table(features, Dr))

    @property
    def conditioned(self) -> Plant:
        return self.feedback.around(self.system.posed)

    @cached_property
    def gain_coefficients(self) -> Array | None:
        return None if self.is_given or self.varying_columns or not self.is_gain else self.W

    @property
    def gain_ratio(self) -> tuple[Features, Array, None] | None:
        return (self.feedback.features, self.feedback.reading(self.plant).D, None) if self.is_gain else None

    @property
    def polynomial_loop(self) -> tuple[Plant, Sequence[Array]] | None:
        return (self.feedback.around(self.plant), []) if self.is_gain else None

    @property
    def basis_coefficients(self) -> dict[str, Array] | None:
        found = super().basis_coefficients
        return {name: M for name, M in found.items() if name != "W"} if found and self.is_given else found

    @property
    def named_gains(self) -> list[Scheduled]:
        return self.feedback.named_gains()

    @cached_property
    def core(self) -> StateSpace:
        return self.feedback.reading(self.plant).state_space()

    def looks_negated(self, points: Array) -> bool:
        plant, (Ak, Bk, Ck, Dk) = self.plant.at(points), self.core(points)
        own, opposite = (self.time.abscissa(plant.closed_by(Ak, Bk, s * Ck, s * Dk).A).max() for s in (1, -1))
        return self.is_given and bool(opposite < 0 < own)
