"""A dynamic output-feedback controller, rebuilt from the variables in which its design is linear."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, combine, he, inverse, whitener
from pclpv.controllers.controller import Controller
from pclpv.model.clock import Clock, Stepped
from pclpv.model.hold import scheduled_matrix
from pclpv.model.plant import Matrices
from pclpv.model.scheduled import Scheduled, StateSpace, constant, table


@dataclass(frozen=True)
class Observer(Controller):
    """A designed output feedback, whose state estimates the plant's.

    Beside Y and W = Ĉ, the certificate has X, L = B̂ᵀ and perhaps Â and D̂, after Scherer, Gahinet and Chilali (1997).
    One of X and Y is constant, so the controller needs no dρ/dt.
    """

    may_vary = "YX"  # the certificates of which one may depend on the parameters
    keeps_A_hat = False  # as an unknown, whatever the goal

    @staticmethod
    def direct_sensors(plant: Matrices) -> Array:
        """The rows of I that pick the sensors on which Dk acts. There are none, as white noise would reach u."""
        return np.zeros((0, plant.Cy.shape[1]))

    def own_speed(self, points: Array) -> float:
        return float(self.time.highest_frequency(self.core.A(points)).max())

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        """T and its inverse, for states x = T x̃ in which the means of X and Y are diagonal.

        The controller is built in x̃. Elsewhere it would lose the digits of both matrices' condition numbers at once.
        """
        white = whitener(self.certificate["Y"][0])
        back = inverse(white)
        root_of_X = inverse(whitener(self.certificate["X"][0]))  # the root spans half as many digits
        rotation = np.linalg.svd(back.T @ root_of_X)[0]
        return back @ rotation, rotation.T @ white

    @cached_property
    def _framed_certificate(self) -> dict[str, Array]:
        (T, into), given = self._frame, self.certificate
        framed = {"Y": he(into @ given["Y"] @ into.T) / 2, "W": given["W"] @ into.T}
        framed |= {"X": he(T.T @ given["X"] @ T) / 2, "L": given["L"] @ T}
        return framed | ({"Ahat": T.T @ given["Ahat"] @ into.T} if "Ahat" in given else {})

    def _of_plant(self, name: str) -> Scheduled:
        (T, into), plant = self._frame, self.system.posed
        M = scheduled_matrix(plant, getattr(plant.coefficients, name))
        M = into @ M if name in ("A", "B", "Bw") else M
        return M @ T if name in ("A", "C", "Cy") else M

    def _of_certificate(self, name: str) -> Scheduled:
        return table(self.basis, self._framed_certificate[name])

    @cached_property
    def core(self) -> StateSpace:
        A, B, Cy = map(self._of_plant, ("A", "B", "Cy"))
        Y, W, X, L = map(self._of_certificate, ("Y", "W", "X", "L"))
        direct = self._direct()
        injection = L.T - X @ B @ direct
        change = X @ (A @ Y + B @ W) + injection @ Cy @ Y - self._A_hat()
        # With N and M such that M Nᵀ = I − Y X, these are −N⁻¹ and M⁻ᵀ.
        if X.is_constant:
            left, right = X.inverse(), (Y - X.inverse()).inverse()
        else:
            left, right = (X - Y.inverse()).inverse(), Y.inverse()
        T, into = self._frame
        left, right = T @ left, right @ into
        return StateSpace(left @ change @ right, left @ -injection, (W - direct @ Cy @ Y) @ right, direct)

    def _direct(self) -> Scheduled:
        plant = self.system.posed.coefficients
        if "Dhat" not in self.certificate:
            return constant(np.zeros((plant.B.shape[2], plant.Cy.shape[1])))
        return table(self.basis, self.certificate["Dhat"] @ self.direct_sensors(plant))

    def _A_hat(self) -> Scheduled:
        """Â as it was found; or else the value that cancels the block which couples control and estimation."""
        if "Ahat" in self.certificate:
            return self._of_certificate("Ahat") - self._of_plant("A").T.times(self.time.kept)
        A, Bw, C, D, Dw, Dyw = map(self._of_plant, ("A", "Bw", "C", "D", "Dw", "Dyw"))
        Y, W, X, L = map(self._of_certificate, ("Y", "W", "X", "L"))
        plain, noise = -A.T - self.system.alpha * np.eye(A.shape[0]), X @ Bw + L.T @ Dyw
        if self.l2_gain is None:
            return plain - noise @ Bw.T if self.h2_norm is not None or self.system.poses_lqg else plain
        gamma, output = self.l2_gain, C @ Y + D @ W
        # The Schur complement of [−γI, Dwᵀ; Dw, −γI], with the z rows eliminated first.
        shrunk = (-(Dw.T @ Dw).times(1 / gamma) + gamma * np.eye(Dw.shape[1])).inverse()
        through_w = (noise + (C.T @ Dw).times(1 / gamma)) @ shrunk @ (Bw.T + (Dw.T @ output).times(1 / gamma))
        return plain - through_w - (C.T @ output).times(1 / gamma)

    @property
    def estimate_per_state(self) -> Scheduled:
        """Y₂₁ Y₁₁⁻¹ of the loop's certificate: the controller's state that makes V least, for a state of the plant."""
        Y, X = map(self._of_certificate, "YX")
        (T, into), identity = self._frame, constant(np.eye(self.plant.n))
        return identity - T @ X.inverse() @ Y.inverse() @ into if X.is_constant else identity

    def covariance(self, points: Array) -> Array:
        Y, X = self._framed_pair(self.basis(points))
        if not self.certificate["X"][1:].any():
            estimate = Y - inverse(X)
            return self._of_loop(Y, estimate, estimate)
        return self._of_loop(Y, Y, Y + inverse(X - inverse(Y)))

    def covariance_rate(self, points: Array, rates: Array) -> Array:
        phi = self.basis(points)
        (Y, X), (Y_rate, X_rate) = self._framed_pair(phi), self._framed_pair(phi @ self.basis.derivative(rates))
        error = inverse(X - inverse(Y))
        return self._of_loop(Y_rate, Y_rate, Y_rate - error @ X_rate @ error)

    def _framed_pair(self, phi: Array) -> tuple[Array, Array]:
        return combine(phi, self._framed_certificate["Y"]), combine(phi, self._framed_certificate["X"])

    def _of_loop(self, *blocks: Array) -> Array:
        """The loop's symmetric matrix in the user's states, from its three blocks in x̃."""
        T = self._frame[0]
        plant, cross, own = (T @ M @ T.T for M in blocks)
        return np.block([[plant, cross], [cross, own]])

    def normalised(self) -> Controller:
        """The same controller, since X and Y have no scale in common that could be chosen."""
        return self


@dataclass(frozen=True)
class SteppedObserver(Observer):
    """The same in discrete time, where xk⁺ = xk + step · (A xk + B y)."""

    may_vary = "Y"  # a varying X would make the controller depend on the next sample's parameters
    keeps_A_hat = True  # since the square of a step couples control and estimation

    @staticmethod
    def direct_sensors(plant: Matrices) -> Array:
        """The rows of I that pick the sensors on which Dk acts: those that do not depend on the parameters.

        With the others, B Dk Cy would be a product of two varying matrices, which the conditions cannot hold.
        """
        sensors = np.concatenate([plant.Cy, plant.Dyw], axis=2)
        return np.eye(sensors.shape[1])[~sensors[1:].any(axis=(0, 2))]

    def own_speed(self, points: Array) -> float:
        """0, since a clock can run any pole that a design for it has."""
        return 0.0


def observer_on(time: Clock) -> type[Observer]:
    """The class of the observers that are designed for this clock."""
    return SteppedObserver if isinstance(time, Stepped) else Observer
