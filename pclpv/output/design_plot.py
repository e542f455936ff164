"""A design's gains, poles and certificate over its range."""

import math

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.controller import Controller
from pclpv.controllers.grids import controller_matrices
from pclpv.model.motion import Motion
from pclpv.output.canvas import curves, literal, panels, png, side_legend
from pclpv.output.frozen_points import cut_along
from pclpv.output.pole_plot import pole_plot
from pclpv.results.design import Design
from pclpv.results.tabulate import loop_states
from pclpv.spec import Spec
from pclpv.synthesis.result import controller_of
from pclpv.verification.dissipation import local_alpha
from pclpv.verification.frozen.figures import highest, over_loops
from pclpv.verification.proof.claim import claims_of


def design_plot(design: Design) -> bytes:
    """A plot of the gains, the abscissa and the certificate's margins, on cuts through the worst point."""
    spec, controller = design.spec, controller_of(design)
    if not spec.parameters:
        return pole_plot(design)
    abscissa, d = over_loops(controller.time.abscissa, controller), len(spec.low)
    through = spec.point(design.witness) if design.witness else highest(abscissa, spec).point

    def line(k: int) -> Array:
        values = np.unique([*np.linspace(spec.low[k], spec.high[k], 301), *spec.edges[k], through[k]])
        return cut_along(k, values, through)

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
                side_legend(own[1], fontsize="small")
        own[-1].set_xlabel(literal(spec.parameter_names[k]))
    return png(figure)


def _entries(spec: Spec, controller: Controller, points: Array) -> dict[str, Array]:
    """The gains that make u, by name: K, or a dynamic controller's Ck and any Dk."""
    matrices = controller_matrices(controller, points)
    states = [f"xk{j + 1}" for j in range(controller.core.order)]
    columns = {"K": loop_states(spec, controller), "Ck": states, "Dk": list(spec.measurements)}
    if states and not matrices["Dk"].any():
        del columns["Dk"]
    return {
        f"{name}[{u}, {column}]": M[:, i, j]
        for name, M in matrices.items()
        for i, u in enumerate(spec.inputs)
        for j, column in enumerate(columns.get(name, ()))
    }


def _margins(design: Design, points: Array) -> dict[str, Array]:
    """The margin of each of the certificate's conditions, by name. It is positive where that holds."""
    spec, controller = design.spec, controller_of(design)
    with np.errstate(all="ignore"):
        margins = {"alpha to spare": local_alpha(spec, controller, points) - spec.design.alpha}
    with_each_step = Motion(spec, controller.varying_columns).with_shares(points)
    for claim in claims_of(spec, controller):
        if claim.name not in ("positive", "decay"):
            worst = np.max([claim.height(each) for each in with_each_step], axis=0)
            margins[claim.name] = np.minimum(margins.get(claim.name, np.inf), -worst)
    return margins
