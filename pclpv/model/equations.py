"""The nonlinear equations as the user wrote them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression
from pclpv.model.trim import stacked


@dataclass(frozen=True)
class Equations:
    """Each state's derivative, or with `dt` its next value, in absolute values."""

    rows: tuple[Expression, ...]  # of the columns of x, u, w and ρ, in that order
    state_of: Mapping[int, int]  # for each parameter that is a state, which state
    input_of: Mapping[int, int] = field(default_factory=dict)  # likewise for inputs, in the velocity form

    def __call__(self, x: Array, u: Array, w: Array, rho: Array) -> Array:
        """The values (k, n) at k rows of states, inputs, disturbances and ρ. No state or input is read from ρ."""
        return stacked(self.rows, np.column_stack([x, u, w, rho]))
