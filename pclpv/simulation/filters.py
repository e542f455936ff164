"""The weights on w and z as filters beside the plant, so that a run's gain is the one that the design bounds."""

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.model.augment import realisation
from pclpv.model.problem import Weight
from pclpv.spec import Spec

UNWEIGHTED = Weight(np.ones(1), np.ones(1))


class Filters:
    """A filter for each channel of w, or of z. Signals and states are rows. On a clock they work on the samples."""

    def __init__(self, spec: Spec, letter: str, channels: int) -> None:
        self.is_idle = not any(f"{letter}{k + 1}" in spec.weights for k in range(channels))
        weights = [spec.weights.get(f"{letter}{k + 1}", UNWEIGHTED) for k in range(channels)]
        parts = [spec.clock.filter(*realisation(weight)) for weight in weights]
        nothing = np.zeros((0, 0))
        self._A = scipy.linalg.block_diag(nothing, *(A for A, *_ in parts))
        self._B = scipy.linalg.block_diag(nothing, *(b[:, None] for _, b, _, _ in parts))
        self._C = scipy.linalg.block_diag(nothing, *(c[None] for _, _, c, _ in parts))
        self._through = np.array([through for *_, through in parts])
        self.order = len(self._A)

    def output(self, state: Array, signal: Array) -> Array:
        return signal if self.is_idle else state @ self._C.T + signal * self._through

    def rate(self, state: Array, signal: Array) -> Array:
        return state @ self._A.T + signal @ self._B.T
