"""The step responses of the frozen loops across the range, against their limits."""

import math
from typing import Any

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.loops import RunningLoop
from pclpv.classical.steps import BAND, RISE_FROM, RISE_TO
from pclpv.output.canvas import MOST_PANELS, literal, panels, png, shared_legend
from pclpv.output.frozen_points import at_points, spread_points
from pclpv.output.run_plots import drawstyle
from pclpv.requirements import REQUIRE
from pclpv.results.design import Design
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.wording.limits import label_and_worst_case

_BEYOND = 1.6  # times the settling time, or its limit
_LIMIT = {"color": "black", "linestyle": "--", "linewidth": 1}


def step_plot(design: Design) -> bytes | None:
    """A plot with a panel for each tracked value; None if nothing is tracked, or a loop is unstable."""
    spec, found = design.spec, assessment_of(design)
    if not spec.tracked or not found.disk_margin:
        return None
    checks = [check for check in found.requirements if REQUIRE[check.name].needs_reference]
    spread = spread_points(spec)
    points = np.vstack([spread, *(spec.point(check.at) for check in checks)])
    steps = RunningLoop(spec, controller_of(design))(points).steps
    times, values = (M.reshape(len(points), len(spec.tracked), -1) for M in (steps.times, steps.values))
    finals = steps.final.reshape(len(points), -1)
    settled = [time for time in steps.settling_time() if math.isfinite(time)]
    end = _BEYOND * max([*settled, spec.require.get("settling_time", 0.0)]) or float(times.max())
    title = f"{literal(spec.name)}: response to a unit step in the reference{at_points(spec, len(spread))}"
    figure, axes = panels(min(len(spec.tracked), MOST_PANELS), title, height=3.6 if len(spec.tracked) == 1 else 2.4)
    for j, axis in enumerate(axes):
        styles = [{"color": "C0", "alpha": 0.5, "linewidth": 1}] * len(spread)
        styles += [{"color": f"C{k}", "label": label_and_worst_case(check)} for k, check in enumerate(checks, 1)]
        for time, value, final, style in zip(times[:, j], values[:, j], finals[:, j], styles, strict=True):
            shown = slice(np.searchsorted(time, end) + 1)
            axis.plot(time[shown], final * value[shown], drawstyle=drawstyle(spec, "tracked"), **style)
        axis.axhline(1, color="grey", linewidth=0.8)
        if np.allclose(finals[:, j], finals[0, j]):  # the limits are shares of the final value
            _draw_limits(axis, spec.require, times[:, j], values[:, j], finals[0, j], end)
        axis.set(xlim=(0, end), ylabel=literal(spec.tracked[j].name))
    axes[-1].set_xlabel("time")
    shared_legend(figure, axes, columns=2)
    return png(figure)


def _draw_limits(axis: Any, limits: Any, times: Array, values: Array, final: float, end: float) -> None:
    if "overshoot" in limits:
        axis.axhline(final * (1 + limits["overshoot"] / 100), **_LIMIT, label="limits")
    if "settling_time" in limits:
        start = limits["settling_time"]
        for edge, outside in ((1 - BAND, 1 - 5 * BAND), (1 + BAND, 1 + 5 * BAND)):
            axis.plot([start, start, end], final * np.array([outside, edge, edge]), **_LIMIT, label="limits")
    if "rise_time" in limits:
        # A rise is timed from its own start, so the mark stands for the slowest one.
        rows = np.arange(len(times))
        starts, ends = (times[rows, (values >= level).argmax(axis=1)] for level in (RISE_FROM, RISE_TO))
        start = starts[(ends - starts).argmax()]
        due = start + limits["rise_time"]
        axis.plot([start, due, due], final * np.array([RISE_FROM, RISE_FROM, RISE_TO]), **_LIMIT, label="limits")
