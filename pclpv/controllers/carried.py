"""A continuous controller carried over to a clock, discretised exactly as it is exported."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.enclosure import in_features
from pclpv.controllers.feedback import Feedback
from pclpv.controllers.fixed import FixedController
from pclpv.controllers.running.control_law import ControlLaw, law_of
from pclpv.functions.features import Features
from pclpv.model.problem import Problem
from pclpv.model.scheduled import Scheduled, StateSpace


@dataclass(frozen=True)
class Carried(FixedController):
    """A continuous controller, the `origin`, on a clock.

    If it has states, `law` is its digital form, and `space` the same less the plant's integrators.
    """

    origin: Controller = field(kw_only=True)
    law: ControlLaw | None = field(kw_only=True)
    space: StateSpace = field(kw_only=True)

    @classmethod
    def to_clock(cls, problem: Problem, origin: Controller) -> "Carried":
        measured, law = problem.system.plant.measured, None
        if origin.is_gain and not problem.weights:  # then the plant on the clock has all the law's states
            space = StateSpace.of_gain(origin.core.D @ np.eye(origin.plant.measured, measured))
        else:
            law = law_of(problem.in_continuous_time(), origin).every(problem.system.time.step)
            space = _reading_integrators(law.space, len(problem.integrated), measured)
        blank = FixedController.of(problem, _as_feedback(space, problem))
        return cls(blank.system, blank.basis, {}, feedback=blank.feedback, origin=origin, law=law, space=space)

    @property
    def is_given(self) -> bool:
        return isinstance(self.origin, FixedController) and self.origin.is_given

    @property
    def continuous_design(self) -> Controller | None:
        return self.origin if self.origin.certificate else None

    @property
    def without_clock_states(self) -> Controller:
        """The origin, if this is a gain. The states that the clock adds can then start at rest."""
        return self.origin if self.is_gain else self

    @property
    def named_gains(self) -> list[Scheduled]:
        return self.origin.named_gains

    @property
    def digital_law(self) -> ControlLaw | None:
        return self.law

    @cached_property
    def gain_coefficients(self) -> Array | None:
        return None

    @property
    def gain_ratio(self) -> tuple[Features, Array, None] | None:
        return None if self.feedback.features.joint else super().gain_ratio

    @property
    def with_old_certificate(self) -> Controller | None:
        """The gain on this clock with the certificate of its design, unless the clock adds states."""
        if self.law or self.states != self.origin.states:
            return None
        return replace(self.origin, system=self.system, l2_gain=None, h2_norm=None)

    @cached_property
    def core(self) -> StateSpace:
        return self.space


def given_controller(problem: Problem, feedback: Feedback) -> FixedController:
    """A controller as a spec gives it, ready for the judge. On a held clock its states are continuous ones."""
    if problem.clock.of_plant == problem.clock or not feedback.A.shape[1]:
        return FixedController.of(problem, feedback)
    return Carried.to_clock(problem, FixedController.of(problem.in_continuous_time(), feedback))


def _reading_integrators(law: StateSpace, integrators: int, measured: int) -> StateSpace:
    """The same law with its first states as further inputs, after y, and with no use for what else is measured."""
    integrating, own = np.split(np.eye(law.order), [integrators])
    y, xi, _ = np.split(np.eye(measured), [law.D.shape[1], law.D.shape[1] + integrators])
    through = integrating.T @ xi
    return StateSpace(
        own @ law.A @ own.T, own @ (law.B @ y + law.A @ through), law.C @ own.T, law.D @ y + law.C @ through
    )


def _as_feedback(space: StateSpace, problem: Problem) -> Feedback:
    (m, p), order = space.D.shape, space.order
    (u, rate), (y, xk) = np.split(np.eye(m + order), [m]), np.split(np.eye(p + order), [p])
    whole = u.T @ (space.D @ y + space.C @ xk) + rate.T @ (space.B @ y + space.A @ xk)
    features, M = in_features(whole, problem.low, problem.high)
    return Feedback(features, M[:, m:, p:], M[:, m:, :p], M[:, :m, p:], M[:, :m, :p], discretised_states=order)
