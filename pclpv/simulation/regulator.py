"""A design's law in the user's absolute values, with its limits and its anti-windup."""

from collections.abc import Callable

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.controller import Controller
from pclpv.model.law import law_of
from pclpv.model.problem import Spec
from pclpv.model.scheduled import evaluate

# An integrator that is switched off at a limit chatters along it for ever. Off a clock it therefore fades out over
# this share of the input's span.
_FADE = 1e-4


def times(M: Array, v: Array) -> Array:
    """Each matrix of a stack times its own vector."""
    return np.einsum("kij,kj->ki", M, v) if len(M) > 1 else v @ M[0].T


def remembering(function: Callable[[Array], list[Array]]) -> Callable[[Array], list[Array]]:
    """The function with its last result kept, since in many runs ρ never moves."""
    key: object = None
    result: list[Array] = []

    def remembered(rho: Array) -> list[Array]:
        nonlocal key, result
        if (asked := (len(rho), rho.tobytes())) != key:
            key, result = asked, function(rho)
        return result

    return remembered


def tracked_values(spec: Spec, x: Array) -> Array:
    """(k, tracked names) at states (k, n)."""
    rows = np.reshape([each.row for each in spec.tracked], (-1, x.shape[1]))
    return x @ rows.T + [each.offset for each in spec.tracked]


class Regulator:
    """`spec` is the one that the controller was designed from. With `hold`, it sees ρ clamped to the range."""

    def __init__(self, spec: Spec, controller: Controller, hold: bool, limits: Array | None = None) -> None:
        self.spec, self.controller, self.hold, self.limits = spec, controller, hold, limits
        self.law = law_of(spec, controller)
        self._low, self._high = controller.plant.features.low, controller.plant.features.high
        self._is_trimmed = not spec.trim.is_zero
        self._trim, self._matrices = remembering(self._trim_at), remembering(self._matrices_at)

    def seen(self, rho: Array) -> Array:
        return np.minimum(np.maximum(rho, self._low), self._high) if self.hold else rho

    def _trim_at(self, rho: Array) -> list[Array]:
        """The measurements, the inputs and the tracked values."""
        seen = self.seen(rho)
        x = self.spec.trim.state(seen)
        return [times(self.law.sensors(seen), x), self.spec.trim.input(seen), tracked_values(self.spec, x)]

    def _matrices_at(self, rho: Array) -> list[Array]:
        law, space = self.law, self.law.space
        dynamics = [space.C, space.A, space.B, law.saturation, law.integral_gain] if law.order else []
        return evaluate([space.D, *dynamics], self.seen(rho))

    def resting_reference(self, rho: Array) -> Array:
        return self._trim(rho)[2]

    def respond(self, rho: Array, y: Array, state: Array, reference: Array | None = None) -> tuple[Array, Array, Array]:
        """The command, the input that the limits let through, and the rate of the law's state."""
        D, *dynamics = self._matrices(rho)
        y_trim, u_trim, _ = self._trim(rho) if self._is_trimmed else (None, None, None)
        y = y if y_trim is None else y - y_trim
        command = times(D, y) if u_trim is None else u_trim + times(D, y)
        if dynamics:
            command += times(dynamics[0], state)
        applied = (
            command if self.limits is None else np.minimum(np.maximum(command, self.limits[:, 0]), self.limits[:, 1])
        )
        if not dynamics:
            return command, applied, state
        _, A, B, saturation, integral_gain = dynamics
        rate = times(A, state) + times(B, y) + times(saturation, applied - command)
        if reference is not None and self.law.integrators:
            rate += (reference - self.resting_reference(rho)) @ self.law.reference.T
        if self.limits is not None and self.law.integrators:
            integrating = rate[:, : self.law.integrators]
            excess = (command - applied) / (self.limits[:, 1] - self.limits[:, 0])
            outwards = np.sign(integral_gain * integrating[:, None, :]) * excess[:, :, None]
            integrating *= 1 - ((outwards > 0) if self.law.step else (outwards / _FADE).clip(0, 1)).max(axis=1)
        return command, applied, rate
