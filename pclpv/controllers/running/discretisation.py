"""A continuous controller as a program that is called once a period.

Integrators step by Euler's rule, as in a sampled design. The other states s follow the backward differentiation formula
of order two, with the matrices at the present ρ. It is written for their slope v over the last period, so that a short
period costs no digits:

    s⁺ = s + period · v⁺,    v⁺ = v/3 + (2/3) · s'(s⁺, y)

The states keep their meaning when ρ moves, and y reaches u with no lag. A pole far beyond the sampling rate lands near
0, where Euler's rule would put it outside the unit circle and Tustin's would leave it ringing at −1.
"""

import numpy as np

from pclpv.model.scheduled import Scheduled, constant

_NEW_SHARE = 2 / 3  # of the slope at the new state, in v⁺


class Discretised:
    """A controller on a clock, by its `A` and `C`. Its state is (integrators, s, v), and its rate (xk⁺ − xk) / period.

    The first `integrators` states of the continuous controller are its integrators.
    """

    def __init__(self, A: Scheduled, C: Scheduled, integrators: int, period: float) -> None:
        order, implicit = A.shape[0], A.shape[0] - integrators
        kept, slope = np.split(np.eye(order + implicit), [order])
        integrating, self._implicit = np.split(np.eye(order), [integrators])
        self._integrating, self._into_integrators = integrating, (integrating @ kept).T
        own = -_NEW_SHARE * period * self._implicit @ A @ self._implicit.T
        self._solve = (own + np.eye(implicit)).inverse(is_definite=False).named("solve")
        # What v⁺ does to the rates of all three kinds of state, and to u.
        from_slope = (self._implicit @ kept).T + slope.T / period
        self._to_rate = self._of_integrators(A @ (period * self._implicit.T)) + from_slope
        self._to_u = C @ (period * self._implicit.T)
        new_slope = self._solve @ (_NEW_SHARE * self._implicit @ A @ kept + (1 - _NEW_SHARE) * slope)
        self.A = self._to_rate @ new_slope + self._of_integrators(A) @ kept - slope.T @ slope / period
        self.C = C @ kept + self._to_u @ new_slope

    def _of_integrators(self, M: Scheduled) -> Scheduled:
        """The integrators' rows of M, in their place among the stepped states."""
        return self._into_integrators @ (self._integrating @ M)

    def input(self, B: Scheduled, D: Scheduled) -> tuple[Scheduled, Scheduled]:
        """The stepped B and D of any signal that the controller reads."""
        new_slope = self._solve @ (_NEW_SHARE * self._implicit @ B)
        return self._to_rate @ new_slope + self._of_integrators(B), D + self._to_u @ new_slope

    def saturation(self, continuous: Scheduled) -> Scheduled:
        """The gain on (applied − wanted) that makes the step implicit in the input that was applied."""
        B, feedback = self.input(continuous, constant(np.eye(continuous.shape[1])))
        return B @ feedback.inverse(is_definite=False)

    def following(self, continuous: Scheduled) -> Scheduled:
        """How u changes with (applied − wanted), through the state that the implicit step then reaches."""
        identity = np.eye(continuous.shape[1])
        _, direct = self.input(continuous, constant(0 * identity))
        return direct @ (direct + identity).inverse(is_definite=False)
