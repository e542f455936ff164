"""Plots of a design over its range, of its safe region, and of a sweep."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, grid, in_chunks
from pclpv.base.lists import series
from pclpv.controllers.controller import Controller
from pclpv.controllers.level_sets import WithLevelSets
from pclpv.output.canvas import curves, literal, panels, png
from pclpv.results.design import Design
from pclpv.results.tabulate import loop_states
from pclpv.simulation.trajectory import Trace
from pclpv.spec import Spec
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.verification.dissipation import local_alpha
from pclpv.verification.frozen.figures import highest, over_loops
from pclpv.verification.proof.claim import claims_of
from pclpv.verification.region import lyapunov_value, starts
from pclpv.verification.region.limits import at_start
from pclpv.wording.numbers import bound

_AT_ORIGIN = 1e-7  # of the fastest pole; a slower one is rounding, and must not set the scale
_SAME_REFERENCE = 1e-9  # relative; a reference that is nearer to the trim differs by rounding


def design_plot(design: Design) -> bytes:
    """A plot of the gains, the abscissa and the certificate's margins, on cuts through the worst point."""
    spec, controller = design.spec, controller_of(design)
    if not spec.parameters:
        return _pole_plot(design)
    abscissa, d = over_loops(controller.time.abscissa, controller), len(spec.low)
    through = spec.point(design.witness) if design.witness else highest(abscissa, spec).point

    def line(k: int) -> Array:
        values = np.unique([*np.linspace(spec.low[k], spec.high[k], 301), *spec.edges[k], through[k]])
        return np.where(np.arange(d) == k, values[:, None], through)

    columns = sorted(sorted(range(d), key=lambda k: -np.ptp(np.nan_to_num(abscissa(line(k)), posinf=0)))[:3])
    where = "" if d == 1 else f"\ncuts through the {'witness' if design.witness else 'worst abscissa'}"
    rows = 2 + (controller.Y is not None)
    title = f"{literal(spec.name)}: {design.verdict or 'no certificate'}{where}"
    figure, axes = panels(rows * len(columns), title, len(columns), 2.4, share_x=False)
    for j, k in enumerate(columns):
        points, own, last = line(k), axes[j :: len(columns)], j == len(columns) - 1
        entries = _entries(spec, controller, points)
        curves(own[0], points[:, k], np.column_stack(list(entries.values())), list(entries), label=last)
        own[1].axhline(-spec.design.alpha / 2, color="grey", linestyle="--", label="asked")
        curves(own[1], points[:, k], abscissa(points)[:, None], ["frozen loop"], label=last)
        if controller.Y is not None:
            own[2].axhline(0, color="grey", linestyle="--")
            margins = _margins(design, points)
            curves(own[2], points[:, k], np.column_stack(list(margins.values())), list(margins), label=last)
            sizes = [np.abs(np.nan_to_num(margin, posinf=0, neginf=0)).max() for margin in margins.values()]
            if 0 < 20 * min(sizes) < max(sizes):  # each condition has its own unit
                own[2].set_yscale("symlog", linthresh=10 ** math.floor(math.log10(max(min(sizes), 1e-5 * max(sizes)))))
        for axis, label in zip(own, ("gain", "abscissa", "certificate margin"), strict=False):
            axis.set_ylabel("" if j else label)
            if design.witness:
                axis.axvline(through[k], color="red", linewidth=1)
        if design.witness:
            own[1].plot(through[k], abscissa(through[None])[0], "rX", markersize=9, clip_on=False, label="witness")
            if last:
                own[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
        own[-1].set_xlabel(literal(spec.parameter_names[k]))
    return png(figure)


def _entries(spec: Spec, controller: Controller, points: Array) -> dict[str, Array]:
    """The gains that make u, by name: K, or a dynamic controller's Ck and any Dk."""
    _, _, Ck, Dk = controller.core(points)
    if controller.is_gain:
        matrices = [("K", Dk, loop_states(spec, controller))]
    else:
        matrices = [("Ck", Ck, [f"xk{j + 1}" for j in range(Ck.shape[2])])]
        matrices += [("Dk", Dk, list(spec.measurements))] if Dk.any() or not Ck.size else []
    return {
        f"{name}[{u}, {column}]": M[:, i, j]
        for name, M, columns in matrices
        for i, u in enumerate(spec.inputs)
        for j, column in enumerate(columns)
    }


def _pole_plot(design: Design) -> bytes:
    """A plot of the open and the closed loop's poles, for a plant with no parameters."""
    spec, controller, nowhere = design.spec, controller_of(design), np.empty((1, 0))
    step, decay = controller.time.step, spec.design.alpha / 2
    figure, (axis,) = panels(1, f"{literal(spec.name)}: {design.verdict or 'no certificate'}, poles", height=4.6)
    loops = (
        ("open loop", "C7o", controller.plant.at(nowhere).A),
        ("closed loop", "C0x", controller.closed_loop(nowhere)),
    )
    sizes: list[float] = []
    for label, style, A in loops:
        poles = 1 + step * np.linalg.eigvals(A[0]) if step else np.linalg.eigvals(A[0])
        axis.plot(poles.real, poles.imag, style, fillstyle="none", markersize=8, label=label)
        sizes += [size for size in np.abs(poles) if size > _AT_ORIGIN * np.abs(poles).max()]
    if step:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361) - decay * step)
        axis.plot(circle.real, circle.imag, "--", color="grey", label="asked")
        axis.set_aspect("equal", adjustable="datalim")
    else:
        axis.axvline(-decay, color="grey", linestyle="--", label="asked")
        if _scale(sizes) == "log":
            axis.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(min(sizes))))
            axis.autoscale_view()
    axis.set(xlabel="real part", ylabel="imaginary part")
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return png(figure)


def _margins(design: Design, points: Array) -> dict[str, Array]:
    """The margin of each of the certificate's conditions, by name. It is positive where that holds."""
    spec, controller = design.spec, controller_of(design)
    with np.errstate(all="ignore"):
        margins = {"alpha to spare": local_alpha(spec, controller, points) - spec.design.alpha}
    for claim in claims_of(spec, controller):
        if claim.name not in ("positive", "decay"):
            margins[claim.name] = np.minimum(margins.get(claim.name, np.inf), -claim.height(points))
    return margins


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
    reach, trim = 1.25 * np.sqrt(region.level * Y[:, plane, plane].max(axis=0)), spec.trim.state(at_start(spec, 1))[0]
    how = "bounded rigorously" if region.rigorous else "not proved"
    cut = f"; other states at {'0' if spec.trim.is_zero else 'the trim'}" if size > len(plane) else ""
    title = f"{literal(spec.name)}: safe level set, {how}{cut}{_caveat(spec, traces)}"
    figure, (axis,) = panels(1, title, height=5.2)
    x = np.zeros((241 ** len(plane), size))
    x[:, plane] = grid([np.linspace(-r, r, 241) for r in reach])
    axes = [trim[j] + np.linspace(-r, r, 241) for j, r in zip(plane, reach, strict=True)]
    V = in_chunks(lambda some: lyapunov_value(spec, controller, some), x, 2 * size**2)
    if n == 1:
        axis.fill_between(axes[0], 0, region.level, where=region.level >= V, color="C2", alpha=0.25)
        axis.plot(axes[0], V, "C0", label="V")
        marks = np.column_stack([spec.simulate.x0, lyapunov_value(spec, controller, starts(spec, size))])
    else:
        axis.contourf(*axes, V.reshape(241, 241).T, [0, region.level], colors="C2", alpha=0.25)
        axis.contour(*axes, V.reshape(241, 241).T, [region.level], colors="C2")
        axis.use_sticky_edges, marks = False, spec.simulate.x0[:, plane]
        for number, trace in enumerate(trace for trace in traces if trace.summary.outcome == "completed"):
            axis.plot(*trace.x[:, plane].T, "C0", label=None if number else "closed loop")
    axis.fill([], [], color="C2", alpha=0.25, label=f"V ≤ {bound(region.level, math.floor, 4)}")
    for wanted, style, label in ((True, "go", "start inside"), (False, "rX", "start outside")):
        if (chosen := np.array(region.contains_x0) == wanted).any():
            axis.plot(*marks[chosen].T, style, label=label)
    axis.set(xlabel=literal(spec.states[plane[0]]), ylabel=literal(spec.states[plane[1]]) if n > 1 else "V")
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return png(figure)


def _caveat(spec: Spec, traces: Sequence[Trace]) -> str:
    """A warning for the title if something drives the runs, which the safe set does not allow for."""

    def leaves_trim(trace: Trace) -> bool:
        x0 = spec.trim.state(trace.rho)
        at_trim = (x0 @ each.row + each.offset for each in spec.tracked)
        return any(
            not np.allclose(reference, value, rtol=_SAME_REFERENCE, atol=0, equal_nan=True)
            for reference, value in zip(trace.reference.T, at_trim, strict=True)
        )

    is_present = {
        "a reference away from the trim": any(map(leaves_trim, traces)),
        "a disturbance": any(trace.w.any() for trace in traces),
        "sensor noise": traces and spec.simulate.noise is not None and spec.simulate.noise.any(),
    }
    drives = [drive for drive, present in is_present.items() if present]
    return f"\nThe set does not apply to this run, which has\n{series(drives)}" if drives else ""


def sweep_plot(name: str, keys: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> bytes:
    """The objective along the key with the most values, and what it costs in gain."""
    along = max(keys, key=lambda key: len({row[key] for row in rows}))
    solved = [row for row in rows if row.get("verdict")]
    figure_of = "objective" if any(row.get("objective") is not None for row in solved) else "expected_cost"
    solved = [row for row in solved if row.get(figure_of) is not None and row.get("peak_gain") is not None]
    numeric = all(isinstance(row[along], int | float) for row in rows)
    series: dict[str, list[Mapping[str, Any]]] = {}
    for row in sorted(solved, key=lambda row: row[along]) if numeric else solved:
        series.setdefault(", ".join(f"{key.split('.')[-1]} = {row[key]}" for key in keys if key != along), []).append(
            row
        )

    def point(row: Mapping[str, Any], panel: int) -> tuple[Any, float]:
        return row["peak_gain"] if panel else row[along] if numeric else literal(str(row[along])), row[figure_of]

    title = f"{literal(name)}: {len(rows)} designs"
    if len(solved) < len(rows):
        title += f", {len(rows) - len(solved)} without a value to show"
    figure, axes = panels(2, title, columns=2, height=4, share_x=False)
    for panel, axis in enumerate(axes):
        for label, own in series.items():
            axis.plot(*zip(*(point(row, panel) for row in own), strict=True), "o-", markersize=4, label=literal(label))
        if violated := [point(row, panel) for row in solved if row["verdict"] == "violated"]:
            axis.plot(*zip(*violated, strict=True), "rX", markersize=9, label="violated")
        axis.set_yscale(_scale([row[figure_of] for row in solved]))
        if panel or numeric:
            axis.set_xscale(_scale([point(row, panel)[0] for row in solved]))
        axis.set(xlabel="largest gain entry" if panel else literal(along), ylabel=figure_of.replace("_", " "))
    if 0 < len(axes[0].get_legend_handles_labels()[0]) <= 14:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small")
    return png(figure)


def _scale(values: Sequence[float]) -> str:
    return "log" if 0 < 50 * min(values, default=math.inf) < max(values, default=0) else "linear"
