"""Frequency responses of the frozen loops across the range, against the inverse weights."""

from itertools import product

import numpy as np

from pclpv.base.arrays import Array, grid
from pclpv.chaos.rules import scattered
from pclpv.model.problem import Spec
from pclpv.model.response import response
from pclpv.output.canvas import literal, panels, png
from pclpv.results.design import Design
from pclpv.simulation.filters import UNWEIGHTED
from pclpv.synthesis.result import controller_of

_MOST_OUTPUTS, _MOST_DISTURBANCES = 5, 5
_LOOPS, _FREQUENCIES = 9, 240
_DEPTH = 1e-6  # of a panel's peak; what lies further down is cut off


def response_plot(design: Design) -> bytes | None:
    """A panel for each path from w to z, without its weights. None without such a path, or if a loop is unstable."""
    spec, controller = design.spec, controller_of(design)
    loops = controller.around(controller.plant, _points(spec))
    if not loops.Dw.size or not (controller.time.abscissa(loops.A) < 0).all():
        return None
    frequencies = _frequencies(np.abs(controller.time.poles(np.linalg.eigvals(loops.A))), controller.time.step)
    one_by_one = zip(*(M[:, None] for M in (loops.A, loops.Bw, loops.C, loops.Dw)), strict=True)  # to spare memory
    weighted = np.concatenate([np.abs(response(A, B, C, D, frequencies, controller.time)) for A, B, C, D in one_by_one])
    rows, columns = min(weighted.shape[2], _MOST_OUTPUTS), min(weighted.shape[3], _MOST_DISTURBANCES)
    title = f"{literal(spec.name)}: frequency responses" + f" at {len(weighted)} frozen points" * bool(spec.parameters)
    title += ", first channels only" * ((rows, columns) != weighted.shape[2:])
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
            axis.plot(frequencies, design.l2_gain * inverse, "C3", label="L2 bound" + " / weights" * bool(spec.weights))
        axis.set_ylim(bottom=max(axis.get_ylim()[0], _DEPTH * gains.max()))
    for axis in axes[-columns:]:
        axis.set_xlabel("frequency, rad/time")
    lines = {line.get_label(): line for axis in axes for line in axis.lines}
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    return png(figure)


def _points(spec: Spec) -> Array:
    d = len(spec.parameters)
    if d <= 2:
        return grid(list(np.linspace(spec.low, spec.high, _LOOPS if d == 1 else 3).T))
    return np.vstack([spec.low, spec.high, spec.low + scattered(_LOOPS - 2, d) * (spec.high - spec.low)])


def _frequencies(poles: Array, step: float) -> Array:
    """A decade past the poles on each side, up to Nyquist's, with the poles' own so that no resonance is missed."""
    top = np.pi / step if step else 10 * poles.max()
    bottom = min(poles.min(), top / 10) / 10
    return np.union1d(np.geomspace(bottom, top, _FREQUENCIES), poles[poles < top])


def _magnitude(spec: Spec, channel: str, frequencies: Array) -> Array:
    weight = spec.weights.get(channel, UNWEIGHTED)
    return np.abs(np.polyval(weight.numerator, 1j * frequencies) / np.polyval(weight.denominator, 1j * frequencies))
