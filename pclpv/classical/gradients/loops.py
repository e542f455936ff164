"""Frozen loops in the form in which their figures can be differentiated.

A loop is one matrix M, from (state, w, added to u, added to y, reference) to (flow, z, u, y, tracked value). Each port
is a pair of slices of it. A figure of the loops adds its slopes into an array of the shape of M.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.model.clock import Clock
from pclpv.model.frozen import balancing_units

_CLEAR_MODES = 1e4  # the condition number up to which a Lyapunov equation is solved mode by mode
_DISTINCT_MODES = 1e9  # beyond it, a repeated pole is split
_SPLITTING = 1e-11  # of the largest entry


@dataclass(frozen=True)
class Port:
    rows: slice
    columns: slice


@dataclass(frozen=True)
class Ports:
    """Where the signals stand in M."""

    states: slice
    performance: Port  # from w to z
    inputs: Port  # the loop broken at its inputs
    breaks: Port  # the same at its inputs and its measurements
    references: Port  # from the references to the tracked values


@dataclass(frozen=True)
class Modes:
    """A = right · diag(values) · left, for a stack. `condition` is roughly that of `right`, in balanced units."""

    values: Array
    right: Array
    left: Array
    condition: Array

    @classmethod
    def of(cls, A: Array) -> "Modes":
        modes = cls._plain(A)
        repeated = ~(modes.condition < _DISTINCT_MODES)
        if not repeated.any():
            return modes
        unit = balancing_units(A)
        sizes = np.abs(A * unit / unit[:, None]).max(axis=(1, 2)) * repeated
        shake = np.random.default_rng(0).normal(size=A.shape[1:]) / unit * unit[:, None]
        return cls._plain(A + _SPLITTING * sizes[:, None, None] * shake)

    @classmethod
    def _plain(cls, A: Array) -> "Modes":
        values, right = np.linalg.eig(A)
        left = inverse(right + 0j)
        return cls(values + 0j, right + 0j, left, (np.abs(left) * np.abs(right.mT)).sum(axis=2).max(axis=1))


@dataclass(frozen=True, eq=False)
class TunedLoops:
    """A stack of closed loops. A change dG of the controller's matrix changes M by into · dG · sensed."""

    M: Array
    into: Array
    sensed: Array
    ports: Ports
    time: Clock

    @property
    def states(self) -> slice:
        return self.ports.states

    @cached_property
    def A(self) -> Array:
        return self.M[:, self.states, self.states]

    @cached_property
    def modes(self) -> Modes:
        return Modes.of(self.A)

    @cached_property
    def poles(self) -> Array:
        return self.time.poles(self.modes.values)

    def system(self, port: Port) -> tuple[Array, Array, Array]:
        """B, C and D of a port."""
        M, states = self.M, self.states
        return M[:, states, port.columns], M[:, port.rows, states], M[:, port.rows, port.columns]

    def gramian(self, alpha: float, weight: Array, transposed: bool = False) -> Array:
        """The solution of the Lyapunov equation of A, or of its transpose, hastened by alpha."""
        modes, (growth, shift) = self.modes, self.time.hastening(alpha)
        right, left = (modes.left.mT, modes.right.mT) if transposed else (modes.right, modes.left)
        values = growth * modes.values + shift
        first, second = values[:, :, None], values[:, None]
        P = (left.mT @ (right.mT @ weight @ right / -(first + second + self.time.step * first * second)) @ left).real
        if (unclear := modes.condition > _CLEAR_MODES).any():
            A = self.time.hastened(self.A[unclear], alpha)
            P[unclear] = self.time.lyapunov(A.mT if transposed else A, (weight + 0 * P)[unclear])
        return P

    def pulled_back(self, slope: Array) -> Array:
        """The slopes in G, from those in M."""
        return self.into.mT @ slope @ self.sensed.mT
