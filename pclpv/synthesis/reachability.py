"""Frozen points at which no gain at all can reach the decay rate."""

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, in_chunks
from pclpv.model.problem import Spec
from pclpv.verification.figures import highest


def unreachable_mode(spec: Spec, suspects: Array | None) -> str | None:
    """A sentence on a frozen point where no input moves a mode that is too slow (the Hautus test), if there is one."""
    plant, n, alpha = spec.plant.closed, spec.plant.n, spec.design.alpha
    typical = plant.at(np.linspace(spec.low, spec.high, 5))
    inputs = np.abs(typical.B).mean(axis=0)
    # Balancing keeps the test from depending on the units of the states.
    A = np.abs(typical.A).mean(axis=0)
    units = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0]
    reach = np.linalg.norm(inputs / units[:, None], axis=0)
    speed = np.linalg.norm(A * units / units[:, None]) + alpha or 1.0

    def closeness(points: Array) -> tuple[Array, Array]:
        at = plant.at(points)
        A, B = at.A * units / units[:, None], at.B / units[:, None] / np.where(reach > 0, reach, 1.0)
        poles = np.linalg.eigvals(A)
        pencil = (A[:, None] - poles[..., None, None] * np.eye(n)) / speed
        distance = np.linalg.svd(np.concatenate([pencil, B[:, None].repeat(n, axis=1)], axis=3), compute_uv=False)[
            ..., -1
        ]
        return poles, np.where(poles.real >= -alpha / 2 - 1e-12 * speed, -distance, -np.inf)

    def function(points: Array) -> Array:
        return in_chunks(lambda some: closeness(some)[1].max(axis=1), points, 4 * n**3)

    if n > 30:  # the test would take longer than the design did
        return None
    found = highest(function, spec, suspects)
    found = highest(function, spec, found.point[None]) if -1e-3 < found.value < -1e-12 else found
    if found.value < -1e-11:
        return None
    poles, scores = closeness(found.point[None])
    pole = poles[0, scores[0] >= -1e-11].real.max()
    point = np.where(np.abs(found.point) < 1e-10 * (spec.high - spec.low), 0.0, found.point)
    remedy = f"Lower design.alpha below {-2 * pole:.4g}, add" if pole < -1e-9 * speed else "Add"
    return (
        f"At {spec.describe(point)} the plant has a pole at real part {pole + 0:+.4g} that no input can move, "
        "so no gain "
        f"reaches the decay rate there ({-alpha / 2 + 0:g} or less). {remedy} an actuator, or narrow the range."
    )
