"""A scheduled controller with its certificate. The feedback is u = +K(ρ) x, or a state-space system from y to u."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, combine, inverse
from pclpv.chaos.basis import Basis
from pclpv.chaos.laws import Law
from pclpv.chaos.moments import gram
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices, Plant
from pclpv.model.scheduled import Scheduled, StateSpace, table
from pclpv.model.system import System


@dataclass(frozen=True)
class Controller:
    """A designed gain K = W Y⁻¹ with its certificate, and the base of the other controllers.

    Each unknown of the `certificate` is Σ φ_i(ρ) X[i].

    The norms are the bounds that the certificate is meant to show.
    """

    system: System
    basis: Basis
    certificate: Mapping[str, Array]
    l2_gain: float | None = None
    h2_norm: float | None = None

    @property
    def plant(self) -> Plant:
        return self.system.plant

    @property
    def time(self) -> Clock:
        return self.system.time

    @property
    def continuous_design(self) -> "Controller | None":
        """The design, with its certificate, that this controller carries over to a clock."""
        return None

    @property
    def with_old_certificate(self) -> "Controller | None":
        """The controller with the certificate of that design, if it fits the loop on the clock."""
        return None

    @property
    def without_clock_states(self) -> "Controller":
        """The controller whose loop has the fewest states in which a safe set of this one's can be stated."""
        return self

    @property
    def digital_law(self) -> Any:
        """Its ControlLaw, where that does not follow from the plant and `core`."""
        return None

    @property
    def integrators(self) -> int:
        """How many of the first states of `core` only add up."""
        return 0

    @property
    def references(self) -> tuple[Scheduled, Scheduled] | None:
        """How the references enter the flow and the output of `core`, if it reads them itself."""
        return None

    @property
    def conditioned(self) -> Plant:
        """The plant that the certificate's conditions are written for."""
        return self.system.posed

    @property
    def Y(self) -> Array | None:
        return self.certificate.get("Y")

    @property
    def W(self) -> Array:
        return self.certificate.get("W", np.zeros((len(self.basis), self.plant.m, self.plant.n)))

    @property
    def is_gain(self) -> bool:
        """Whether it is a gain on all the states of its plant."""
        return self.plant.measures_state and not self.core.order

    @property
    def states(self) -> int:
        """The number of states of the closed loop."""
        return self.plant.n + self.core.order

    @cached_property
    def varying_columns(self) -> list[int]:
        """The parameters on which the Lyapunov matrix depends."""
        used = np.zeros(len(self.basis), bool)
        for name in self.certificate.keys() & {"Y", "X"}:
            used |= self.certificate[name].any(axis=(1, 2))
        return np.flatnonzero(self.basis.indices[used].any(axis=0)).tolist()

    @cached_property
    def gain_coefficients(self) -> Array | None:
        """K_i with K(ρ) = Σ φ_i K_i, where K is such a polynomial."""
        if self.Y is None or self.varying_columns or not self.is_gain:
            return None
        return self.W @ inverse(self.Y[0])

    @property
    def gain_ratio(self) -> tuple[Any, Array, Array | None] | None:
        """The gain as (f, W, Y) with K = (Σ f W)(Σ f Y)⁻¹, if it is such a gain. Without a Y, f are features."""
        return (self.basis, self.W, self.certificate["Y"]) if self.is_gain else None

    @property
    def tabled_gain(self) -> Scheduled | None:
        """K, if it is a gain that is a plain sum of functions times matrices."""
        return self.core.D if self.is_gain and self.core.D.op == "table" else None

    @property
    def polynomial_loop(self) -> tuple[Plant, Sequence[Array]] | None:
        """A plant and K_i such that the loop's state matrix is A + B Σ φ_i K_i, if it has that form."""
        return None if self.gain_coefficients is None else (self.plant, list(self.gain_coefficients))

    @property
    def basis_coefficients(self) -> dict[str, Array] | None:
        """The coefficients of such of a gain's W, Y and K as are polynomials in the basis; None if it is no gain."""
        found = {"W": self.W, "Y": self.Y, "K": self.gain_coefficients}
        return {name: M for name, M in found.items() if M is not None} if self.is_gain else None

    @property
    def named_gains(self) -> list[Scheduled]:
        """The scheduled gains that the user named, as 1×1 matrices."""
        return []

    @property
    def named_matrices(self) -> dict[str, Scheduled]:
        """K, or the matrices of a dynamic controller, by the names that a spec gives them."""
        core = self.core
        return {"K": core.D} if self.is_gain else {"Ak": core.A, "Bk": core.B, "Ck": core.C, "Dk": core.D}

    @cached_property
    def core(self) -> StateSpace:
        """The linear system from what the plant measures to its inputs."""
        return StateSpace.of_gain(table(self.basis, self.W) @ table(self.basis, self.certificate["Y"]).inverse())

    def normalised(self) -> "Controller":
        """The same controller, with the least eigenvalue of the mean Y at 1."""
        least = 1 / np.linalg.eigvalsh(inverse(self.certificate["Y"][0]))[-1]
        return replace(self, certificate={name: X / least for name, X in self.certificate.items()})

    def own_speed(self, points: Array) -> float:
        """The frequency of the fastest pole that a design gave it and that a processor has yet to keep up with."""
        return 0.0

    def looks_negated(self, points: Array) -> bool:
        """Whether it seems to have been written for u = −K x: that loop is stable at these points, and its own not."""
        return False

    def gain(self, points: Array) -> Array:
        return self.core.D(points)

    def covariance(self, points: Array) -> Array:
        """The certificate's Y for all the states of the loop."""
        return combine(self.basis(points), self.certificate["Y"])

    def covariance_rate(self, points: Array, rates: Array) -> Array:
        return combine(self.basis(points) @ self.basis.derivative(rates), self.certificate["Y"])

    def inverse_Y(self, points: Array) -> Array:
        """The matrix of V = xᵀ Y⁻¹ x, on which every guarantee rests."""
        return inverse(self.covariance(points))

    def held(self, points: Array) -> Array:
        """The nearest points of the range."""
        return np.clip(points, self.plant.features.low, self.plant.features.high)

    def applied_gain(self, points: Array, hold: bool) -> Array:
        """The gain at these points. With `hold`, it keeps its edge value outside the range."""
        return self.gain(self.held(points) if hold else points)

    def closed_loop(self, points: Array, hold: bool = True) -> Array:
        """The state matrix of the frozen loops, which is A + B K for a gain."""
        if not self.is_gain:
            return self.around(self.plant, points, hold).A
        features, c = self.plant.features.weights(points), self.plant.coefficients
        return combine(features, c.A) + combine(features, c.B) @ self.applied_gain(points, hold)

    def around(self, plant: Plant, points: Array, hold: bool = True) -> Matrices:
        """The frozen loops with this plant's ports. B and D lead from a signal added to u, and K gives u less that."""
        return plant.at(points).closed_by(*self.core(self.held(points) if hold else points))

    def mean_stage_cost(self, laws: Sequence[Law], quadrature: Callable[[Callable[[Array], Array]], float]) -> float:
        """E tr(C Y Cᵀ) on the range, for the cost's z. For a polynomial gain the basis's moments give it exactly."""
        system, K = self.system, self.gain_coefficients
        if K is None:
            return quadrature(self._stage_cost)
        moments, W = gram(laws, self.basis, self.plant.features.low, self.plant.features.high), self.W
        on_states = np.vdot(system.Q, self.certificate["Y"][0])
        across = 2 * moments[0] @ (W * system.N.T).sum(axis=(1, 2))
        on_inputs = np.vdot(moments, np.tensordot(system.R @ W, K, ((1, 2), (1, 2))))
        return float(on_states + across + on_inputs)

    def _stage_cost(self, points: Array) -> Array:
        loop = self.around(self.system.cost_ports, points)
        return (loop.C @ self.covariance(points) * loop.C).sum(axis=(1, 2)) + self.time.direct_variance(loop.Dw)
