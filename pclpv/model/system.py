"""The plant and the weights as the mathematics sees them: in their time base, with every state that a design needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.model.clock import Clock
from pclpv.model.plant import Plant


@dataclass(frozen=True)
class System:
    """A plant with its clock, its decay rate and the weights of its cost.

    In discrete time the plant is x⁺ = x + step · (A x + B u + Bw w). V is the noise of any sensors.
    """

    time: Clock
    plant: Plant
    alpha: float
    Q: Array
    R: Array
    N: Array
    X0: Array
    V: Array | None
    minimises_cost: bool
    integrated: Array | None = None  # how the measurements enter the states, which they do in integrators
    exciting: tuple[int, ...] = ()  # the columns of w that the cost counts as white noise, beside X0 and V

    @property
    def poses_lqg(self) -> bool:
        """Whether the conditions are about the cost's own ports. A gain needs none, since X0 enters directly."""
        return self.minimises_cost and not self.plant.measures_state

    @cached_property
    def cost_ports(self) -> Plant:
        """The plant with white noise for X0, V and `exciting` as its w, and with the z whose square is the cost."""
        c, n = self.plant.coefficients, self.plant.n
        outputs = _lean_root(np.block([[self.Q, self.N], [self.N.T, self.R]])).T
        noises = scipy.linalg.block_diag(
            _lean_root(self.X0), np.zeros((0, 0)) if self.V is None else _lean_root(self.V)
        )
        ports = {"Bw": noises[:n], "Dyw": noises[n:], "C": outputs[:, :n], "D": outputs[:, n:]}
        if self.integrated is not None:
            ports["Bw"] = ports["Bw"] + self.integrated @ ports["Dyw"]
        ports["Dw"] = np.zeros((len(outputs), noises.shape[1] + len(self.exciting)))
        constants = {name: np.multiply.outer(np.arange(len(c.A)) == 0, M) for name, M in ports.items()}
        for name in ("Bw", "Dyw"):
            own = self.time.noise_unit * getattr(c, name)[:, :, list(self.exciting)]
            constants[name] = np.concatenate([constants[name], own], axis=2)
        return replace(self.plant, coefficients=replace(c, **constants))

    @property
    def posed(self) -> Plant:
        """The plant that conditions are about."""
        return self.cost_ports if self.poses_lqg else self.plant


def _lean_root(M: Array) -> Array:
    """F with F Fᵀ = M and no idle column. It is found with a unit diagonal, so that units do not matter."""
    size = np.sqrt(np.where(M.diagonal() > 0, M.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(M / np.outer(size, size))
    kept = values > 1e-15 * len(M)
    return size[:, None] * vectors[:, kept] * np.sqrt(values[kept])
