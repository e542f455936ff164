"""A trim that moves, drawn against its parameters."""

import numpy as np

from pclpv.output.canvas import MOST_PANELS, literal, panels, png, side_legend
from pclpv.output.frozen_points import cut_along
from pclpv.spec import Spec

_POINTS = 201


def trim_plot(spec: Spec) -> bytes | None:
    """The trim along its first parameter, at the ends and the mean of the second; None if it stands still."""
    entries = zip(spec.states + spec.inputs, spec.trim.x + spec.trim.u, strict=True)
    moving = [(name, entry) for name, entry in entries if entry.variables and entry.op != "variable"][:MOST_PANELS]
    if not moving:
        return None
    (along, *others), names = spec.trim.columns, spec.parameter_names
    points = cut_along(along, np.linspace(spec.low[along], spec.high[along], _POINTS), spec.means)
    cuts = {"": points}
    for k in others[:1]:
        levels = (spec.low[k], spec.means[k], spec.high[k])
        cuts = {f"{names[k]} = {level:.4g}": cut_along(k, np.array([level]), points) for level in levels}
    rest = ", other parameters at their means" if others[1:] else ""
    figure, axes = panels(len(moving), f"{literal(spec.name)}: the trim{rest}")
    for axis, (name, entry) in zip(axes, moving, strict=True):
        for label, cut in cuts.items():
            axis.plot(points[:, along], entry(cut), label=literal(label))
        axis.set_ylabel(literal(name))
    if others:
        side_legend(axes[0], fontsize="small")
    axes[-1].set_xlabel(literal(names[along]))
    return png(figure)
