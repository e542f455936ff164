"""A limit on the error that a step in a reference leaves for good, as a controller with no integrator does."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.loops import FrozenLoops
from pclpv.requirements.base import Requirement

_ROUNDING = 1e-9  # of the step; an integrator leaves less than this


class SteadyError(Requirement):
    name, unit, needs_reference = "steady_error", "%", True
    help = "Largest error that remains after a step in a reference, in per cent of the step."

    @classmethod
    def figure(cls, loops: FrozenLoops) -> Array:
        errors = np.abs(loops.driven.final_values() - 1).max(axis=1)
        return 100 * np.where(errors < _ROUNDING, 0.0, errors)
