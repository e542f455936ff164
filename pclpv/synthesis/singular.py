"""A noiseless sensor or a free input lets the optimum need an unbounded gain. A little of what is missing cures that.

Only columns of w and rows of z are added, so each inequality for the new plant contains that for the plant as given.
"""

from dataclasses import replace

import numpy as np

from pclpv.base.arrays import Array
from pclpv.lmi.loops import transposed
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices, Plant
from pclpv.synthesis.outcomes import Regularised

_SINGULAR = 1e-12  # the least eigenvalue of DᵀD, with a unit diagonal


def _missing_weights(frozen: Matrices, share: float) -> Array:
    """The rows to add to D so that it has full column rank at each of these points.

    Each is this share of the signal that its input causes near the plant's own speed.
    """
    squares = frozen.D.mT @ frozen.D
    sizes = np.sqrt(squares.mean(axis=0).diagonal())
    lacking = sizes == 0
    rest = squares[:, ~lacking][:, :, ~lacking] / np.outer(sizes[~lacking], sizes[~lacking])
    if rest.size and np.linalg.eigvalsh(rest)[:, 0].min() < _SINGULAR:
        lacking[:] = True
    time, n = Clock(), frozen.A.shape[1]
    speed = 2 * float(time.highest_frequency(frozen.A).max()) or 1.0  # safely beyond every pole
    effect = np.linalg.norm(frozen.C @ np.linalg.solve(speed * np.eye(n) - frozen.A, frozen.B), axis=1).mean(axis=0)
    return np.diag(share * np.where(effect + sizes > 0, effect + sizes, 1.0))[lacking]


def regularised(
    plant: Plant, points: Array, share: float, is_delayed: bool = False
) -> tuple[Plant, Regularised | None]:
    """The plant with this share of the weights and the noise that it lacks, and the remark that says so."""
    frozen, c = plant.at(points), plant.coefficients
    # A delayed command is weighed when it acts, as one of the last states.
    weighed = replace(frozen, D=frozen.D + frozen.C[:, :, -plant.m :]) if is_delayed else frozen
    weights, noises = _missing_weights(weighed, share), _missing_weights(transposed(frozen), share).T
    rows, columns = len(weights), noises.shape[1]
    if not rows + columns:
        return plant, None

    def grown(M: Array, down: int, across: int) -> Array:
        return np.pad(M, ((0, 0), (0, down), (0, across)))

    D, Dyw = grown(c.D, rows, 0), grown(c.Dyw, 0, columns)
    D[0, c.D.shape[1] :], Dyw[0, :, c.Dyw.shape[2] :] = weights, noises
    c = replace(c, Bw=grown(c.Bw, 0, columns), C=grown(c.C, rows, 0), Dw=grown(c.Dw, rows, columns), D=D, Dyw=Dyw)
    return replace(plant, coefficients=c), Regularised(sensors=bool(columns), inputs=bool(rows), share=share)
