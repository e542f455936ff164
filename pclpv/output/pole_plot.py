"""The poles of a plant with no parameters, against the decay that was asked for."""

import math
from functools import singledispatch
from typing import Any

import numpy as np

from pclpv.model.clock import Clock, Stepped
from pclpv.output.canvas import literal, panels, png, side_legend, spans_decades
from pclpv.results.design import Design
from pclpv.synthesis.result import controller_of

_AT_ORIGIN = 1e-7  # of the fastest pole; a slower one is rounding, and must not set the scale
_ASKED = {"color": "grey", "linestyle": "--", "label": "asked"}


def pole_plot(design: Design) -> bytes:
    """A plot of the open and the closed loop's poles."""
    spec, controller, nowhere = design.spec, controller_of(design), np.empty((1, 0))
    figure, (axis,) = panels(1, f"{literal(spec.name)}: {design.verdict or 'no certificate'}, poles", height=4.6)
    loops = (
        ("open loop", "C7o", controller.plant.at(nowhere).A),
        ("closed loop", "C0x", controller.closed_loop(nowhere)),
    )
    sizes: list[float] = []
    for label, style, A in loops:
        poles = controller.time.written(np.linalg.eigvals(A[0]), np.ones(1))
        axis.plot(poles.real, poles.imag, style, fillstyle="none", markersize=8, label=label)
        sizes += [size for size in np.abs(poles) if size > _AT_ORIGIN * np.abs(poles).max()]
    _draw_decay(controller.time, axis, spec.design.alpha / 2, sizes)
    axis.set(xlabel="real part", ylabel="imaginary part")
    side_legend(axis)
    return png(figure)


@singledispatch
def _draw_decay(clock: Clock, axis: Any, decay: float, sizes: list[float]) -> None:
    """Draws the line of the poles that have this decay, on a scale that suits poles of these sizes."""
    axis.axvline(-decay, **_ASKED)
    if spans_decades(sizes):
        axis.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(min(sizes))))
        axis.autoscale_view()


@_draw_decay.register
def _(clock: Stepped, axis: Any, decay: float, sizes: list[float]) -> None:
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361) - decay * clock.step)
    axis.plot(circle.real, circle.imag, **_ASKED)
    axis.set_aspect("equal", adjustable="datalim")
