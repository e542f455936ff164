"""A law that is called once a period.

Integrators step by Euler's rule, as in a sampled design. The other states s of a continuous law follow the backward
differentiation formula of order two, with the matrices at the present ρ:

    s = s₁ + (s₁ − s₂)/3 + (2/3) · period · s'(s, y),    where s₁ and s₂ are from one and two periods ago.

The states keep their meaning when ρ moves, and y reaches u with no lag. A pole far beyond the sampling rate lands near
0, where Euler's rule would put it outside the unit circle and Tustin's would leave it ringing at −1.
"""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.model.law import Law


@dataclass(frozen=True)
class Clocked:
    law: Law
    period: float

    @property
    def implicit(self) -> int:
        """How many states, the last ones, follow the backward formula."""
        return 0 if self.law.step else self.law.order - self.law.integrators

    def matrices(self, points: Array) -> list[Array]:
        """Ad, Bd, Cd and Dd within the limits. The state is the integrators, s₁ and s₂, and Ad gives the next one."""
        A, B, C, D = self.law.space(points)
        order, explicit = self.law.order, self.law.order - self.implicit
        stored, older, y = np.split(np.eye(order + self.implicit + B.shape[2]), [order, order + self.implicit])
        stepped, last, reach = stored[:explicit], stored[explicit:], 2 / 3 * self.period
        known = last + (last - older) / 3 + reach * (A[:, explicit:, :explicit] @ stepped + B[:, explicit:] @ y)
        solved = inverse(np.eye(self.implicit) - reach * A[:, explicit:, explicit:]) @ known
        each = np.zeros((len(points), 1, 1))
        present = np.concatenate([each + stepped, solved], axis=1)
        advanced = stepped + self.period * (A @ present + B @ y)[:, :explicit]
        following, u = np.concatenate([advanced, solved, each + last], axis=1), C @ present + D @ y
        return [part for M in (following, u) for part in np.split(M, [order + self.implicit], axis=2)]
