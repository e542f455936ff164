"""The safe level set in a plane, with the starts and the runs."""

import math
from collections.abc import Sequence

import numpy as np

from pclpv.base.arrays import grid, in_chunks
from pclpv.controllers.level_sets import WithLevelSets
from pclpv.output.canvas import literal, panels, png, side_legend
from pclpv.results.design import Design
from pclpv.simulation.trajectory import Trace
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.verification.region import lyapunov_value, starts
from pclpv.verification.region.limits import at_start
from pclpv.wording.numbers import bound
from pclpv.wording.runs import beyond_safe_set

_POINTS = 241  # along each axis
_ROOM = 1.25  # times the set's extent


def phase_plot(design: Design, traces: Sequence[Trace] = ()) -> bytes | None:
    """The safe level set in the plane of two states, the scheduling ones first; None if there is no set to draw."""
    spec, controller, region = design.spec, controller_of(design), assessment_of(design).region
    if not region or not 1e-20 < region.level < 1e17 or controller.Y is None or spec.in_velocity_form:
        return None
    if region.matrix:  # on a clock it may be another certificate's
        controller = WithLevelSets.of(spec, controller, np.array(region.matrix))
    n, size = spec.physical.n, controller.states
    used = spec.scheduling_states()
    plane = sorted([*used, *(j for j in range(n) if j not in used)][:2])
    Y = controller.covariance(np.linspace(spec.low, spec.high, 9))
    reach, trim = _ROOM * np.sqrt(region.level * Y[:, plane, plane].max(axis=0)), spec.trim.state(at_start(spec, 1))[0]
    how = "bounded rigorously" if region.rigorous else "not proved"
    cut = f"; other states at {'0' if spec.trim.is_zero else 'the trim'}" if size > len(plane) else ""
    title = f"{literal(spec.name)}: safe level set, {how}{cut}{beyond_safe_set(spec, traces)}"
    figure, (axis,) = panels(1, title, height=5.2)
    x = np.zeros((_POINTS ** len(plane), size))
    x[:, plane] = grid([np.linspace(-r, r, _POINTS) for r in reach])
    axes = [trim[j] + np.linspace(-r, r, _POINTS) for j, r in zip(plane, reach, strict=True)]
    V = in_chunks(lambda some: lyapunov_value(spec, controller, some), x, 2 * size**2)
    if n == 1:
        axis.fill_between(axes[0], 0, region.level, where=region.level >= V, color="C2", alpha=0.25)
        axis.plot(axes[0], V, "C0", label="V")
        marks = np.column_stack([spec.simulate.x0, lyapunov_value(spec, controller, starts(spec, size))])
    else:
        axis.contourf(*axes, V.reshape(_POINTS, _POINTS).T, [0, region.level], colors="C2", alpha=0.25)
        axis.contour(*axes, V.reshape(_POINTS, _POINTS).T, [region.level], colors="C2")
        axis.use_sticky_edges, marks = False, spec.simulate.x0[:, plane]
        for number, trace in enumerate(trace for trace in traces if trace.summary.outcome == "completed"):
            axis.plot(*trace.x[:, plane].T, "C0", label=None if number else "closed loop")
    axis.fill([], [], color="C2", alpha=0.25, label=f"V ≤ {bound(region.level, math.floor, 4)}")
    for wanted, style, label in ((True, "go", "start inside"), (False, "rX", "start outside")):
        if (chosen := np.array(region.contains_x0) == wanted).any():
            axis.plot(*marks[chosen].T, style, label=label)
    axis.set(xlabel=literal(spec.states[plane[0]]), ylabel=literal(spec.states[plane[1]]) if n > 1 else "V")
    side_legend(axis)
    return png(figure)
