"""Frequency responses of the frozen loops across the range, against the inverse weights."""

from itertools import product

import numpy as np

from pclpv.base.arrays import Array
from pclpv.model.augment import realisation
from pclpv.model.response import response
from pclpv.output.canvas import literal, panels, png, shared_legend
from pclpv.output.frozen_points import at_points, frequency_axis, spread_points
from pclpv.results.design import Design
from pclpv.spec import Spec
from pclpv.synthesis.result import controller_of

_MOST_OUTPUTS, _MOST_DISTURBANCES = 5, 5
_DEPTH = 1e-6  # of a panel's peak; what lies further down is cut off


def response_plot(design: Design) -> bytes | None:
    """A panel for each path from w to z, without its weights. None without such a path, or if a loop is unstable."""
    spec, controller = design.spec, controller_of(design)
    loops = controller.around(controller.plant, spread_points(spec))
    if not loops.Dw.size or not (controller.time.abscissa(loops.A) < 0).all():
        return None
    frequencies = frequency_axis(np.abs(controller.time.poles(np.linalg.eigvals(loops.A))), controller.time)
    one_by_one = zip(*(M[:, None] for M in (loops.A, loops.Bw, loops.C, loops.Dw)), strict=True)  # to spare memory
    weighted = np.concatenate([np.abs(response(A, B, C, D, frequencies, controller.time)) for A, B, C, D in one_by_one])
    rows, columns = min(weighted.shape[2], _MOST_OUTPUTS), min(weighted.shape[3], _MOST_DISTURBANCES)
    title = f"{literal(spec.name)}: frequency responses{at_points(spec, len(weighted))}"
    if (rows, columns) != weighted.shape[2:]:
        title += ", first channels only"
    figure, axes = panels(rows * columns, title, columns, height=2.1 if rows > 1 else 3.5)
    for axis, (i, j) in zip(axes, product(range(rows), range(columns)), strict=True):
        weight = _magnitude(spec, f"z{i + 1}", frequencies) * _magnitude(spec, f"w{j + 1}", frequencies)
        with np.errstate(all="ignore"):
            gains, inverse = np.nan_to_num(weighted[:, :, i, j] / weight, posinf=0), 1 / weight
        axis.set_title(f"{literal(spec.disturbances[j])} to z{i + 1}", fontsize="small")
        axis.set_xscale("log")
        axis.tick_params(which="both", labelsize="small")
        if not gains.any():
            axis.text(0.5, 0.5, "no path", ha="center", color="grey", transform=axis.transAxes)
            axis.set_yticks([])
            continue
        axis.loglog(frequencies, gains.T, "C0", linewidth=1, alpha=0.7, label="closed loop")
        if spec.weights:
            axis.plot(frequencies, inverse, "k--", linewidth=1, label="1 / weights")
        if design.l2_gain:
            axis.plot(
                frequencies, design.l2_gain * inverse, "C3", label="L2 bound / weights" if spec.weights else "L2 bound"
            )
        axis.set_ylim(bottom=max(axis.get_ylim()[0], _DEPTH * gains.max()))
    for axis in axes[-columns:]:
        axis.set_xlabel("frequency, rad/time")
    shared_legend(figure, axes, columns=3)
    return png(figure)


def _magnitude(spec: Spec, channel: str, frequencies: Array) -> Array:
    """The gain of a channel's weight, as the design has it on its clock."""
    if channel not in spec.weights:
        return np.ones(len(frequencies))
    A, b, c, through = spec.clock.filter(*realisation(spec.weights[channel]))
    stack_of_one = A[None], b[None, :, None], c[None, None], np.full((1, 1, 1), through)
    return np.abs(response(*stack_of_one, frequencies, spec.clock)).ravel()
