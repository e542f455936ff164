"""Plots of a design over its range, of its safe region, and of a sweep."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pclpv.base.arrays import Array, combine, grid, in_chunks
from pclpv.model import frozen
from pclpv.output.canvas import curves, literal, panels, png
from pclpv.output.wording import bound
from pclpv.results.design import Design, assessment_of, controller_of
from pclpv.simulation.trajectory import Trace
from pclpv.verification.claim import claims_of
from pclpv.verification.dissipation import local_alpha
from pclpv.verification.figures import highest, over_loops
from pclpv.verification.region import lyapunov_value


def design_plot(design: Design) -> bytes:
    """Cuts along up to three parameters, through the witness or else the point of worst abscissa."""
    spec, controller = design.spec, controller_of(design)
    abscissa, d = over_loops(frozen.abscissa, controller), len(spec.low)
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
        names = [f"K[{u}, {x}]" for u in spec.inputs for x in spec.states]
        curves(own[0], points[:, k], controller.gain(points).reshape(len(points), -1), names, label=last)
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


def _margins(design: Design, points: Array) -> dict[str, Array]:
    """Each is positive where its condition holds."""
    spec, controller = design.spec, controller_of(design)
    with np.errstate(all="ignore"):
        margins = {"alpha to spare": local_alpha(spec, controller, points) - spec.design.alpha}
    for claim in claims_of(spec, controller):
        if claim.name not in ("positive", "decay"):
            margins[claim.name] = np.minimum(margins.get(claim.name, np.inf), -claim.height(points))
    return margins


def phase_plot(design: Design, traces: Sequence[Trace] = ()) -> bytes | None:
    """The safe level set in the plane of two states, the scheduling ones first; None if there is no set to draw."""
    spec, controller, region, n = design.spec, controller_of(design), assessment_of(design).region, design.spec.plant.n
    if not region or not 1e-20 < region.level < 1e17 or controller.Y is None:
        return None
    used = sorted({j for p in spec.parameters if p.schedule for j in p.schedule.variables} - {n})
    plane = sorted([*used, *(j for j in range(n) if j not in used)][:2])
    Y = combine(controller.basis(np.linspace(spec.low, spec.high, 9)), controller.Y)
    reach = 1.25 * np.sqrt(region.level * Y[:, plane, plane].max(axis=0))
    how = "bounded rigorously" if region.rigorous else "found by search"
    cut = "; other states at 0" if n > 2 else ""
    figure, (axis,) = panels(1, f"{literal(spec.name)}: safe level set, {how}{cut}", height=5.2)
    axes = [np.linspace(-r, r, 241) for r in reach]
    x = np.zeros((241 ** len(plane), n))
    x[:, plane] = grid(axes)
    V = in_chunks(lambda some: lyapunov_value(spec, controller, some), x, 2 * n**2)
    if n == 1:
        axis.fill_between(axes[0], 0, region.level, where=region.level >= V, color="C2", alpha=0.25)
        axis.plot(axes[0], V, "C0", label="V")
        starts = np.column_stack([spec.simulate.x0, lyapunov_value(spec, controller, spec.simulate.x0)])
    else:
        axis.contourf(*axes, V.reshape(241, 241).T, [0, region.level], colors="C2", alpha=0.25)
        axis.contour(*axes, V.reshape(241, 241).T, [region.level], colors="C2")
        axis.use_sticky_edges, starts = False, spec.simulate.x0[:, plane]
        for number, trace in enumerate(trace for trace in traces if trace.summary.outcome == "completed"):
            axis.plot(*trace.x[:, plane].T, "C0", label=None if number else "closed loop")
    axis.fill([], [], color="C2", alpha=0.25, label=f"V ≤ {bound(region.level, math.floor, 4)}")
    for wanted, style, label in ((True, "go", "start inside"), (False, "rX", "start outside")):
        if (chosen := np.array(region.contains_x0) == wanted).any():
            axis.plot(*starts[chosen].T, style, label=label)
    axis.set(xlabel=literal(spec.states[plane[0]]), ylabel=literal(spec.states[plane[1]]) if n > 1 else "V")
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return png(figure)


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
    title += f", {len(rows) - len(solved)} without a value to show" * (len(solved) < len(rows))
    figure, axes = panels(2, title, columns=2, height=4, share_x=False)
    for panel, axis in enumerate(axes):
        for label, own in series.items():
            axis.plot(*zip(*(point(row, panel) for row in own), strict=True), "o-", markersize=4, label=literal(label))
        if violated := [point(row, panel) for row in solved if row["verdict"] == "violated"]:
            axis.plot(*zip(*violated, strict=True), "rX", markersize=9, label="violated")
        axis.set_yscale(_scale([row[figure_of] for row in solved]))
        if panel or numeric:
            axis.set_xscale(_scale([point(row, panel)[0] for row in solved]))
        axis.set(xlabel="largest entry of K" if panel else literal(along), ylabel=figure_of.replace("_", " "))
    if 0 < len(axes[0].get_legend_handles_labels()[0]) <= 14:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small")
    return png(figure)


def _scale(values: Sequence[float]) -> str:
    return "log" if 0 < 50 * min(values, default=math.inf) < max(values, default=0) else "linear"
