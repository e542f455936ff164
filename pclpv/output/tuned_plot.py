"""Each tuned gain against the parameters that it is scheduled on."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.output.canvas import literal, panels, png, shared_legend
from pclpv.output.frozen_points import cut_along
from pclpv.spec import Spec

_MOST_GAINS, _MOST_PARAMETERS = 12, 3
_POINTS = 101
_CONSTANT = 1e-12  # of a gain's size


def tuned_plot(spec: Spec) -> bytes | None:
    """A plot with a panel for each gain and parameter; None if no tuned gain varies."""
    if not (spec.tunable and spec.tuned and spec.parameters):
        return None
    source, tuned, centre = spec.tunable.source, spec.tuned, (spec.low + spec.high) / 2
    axes_of = np.linspace(spec.low, spec.high, _POINTS).T

    def along(k: int, through: Array) -> dict[str, Array]:
        return source.values(tuned, cut_along(k, axes_of[k], through))

    cuts = {k: [along(k, through) for through in (centre, spec.low, spec.high)] for k in range(len(centre))}
    varies = {(name, k) for k in cuts for cut in cuts[k] for name, values in cut.items() if _varies(values)}
    if not varies:
        return None
    names = [name for name in cuts[0][0] if any((name, k) in varies for k in cuts)]
    columns = sorted({k for _, k in varies})
    shown = [(name, k) for name in names[:_MOST_GAINS] for k in columns[:_MOST_PARAMETERS]]
    title = f"{literal(spec.name)}: tuned gains"
    if len(shown) < len(names) * len(columns):
        title += ", the first only"
    width = min(len(columns) if len(columns) > 1 else len(shown), _MOST_PARAMETERS)
    figure, axes = panels(len(shown), title, width, height=2.4, share_x=False)
    for axis, (name, k) in zip(axes, shown, strict=True):
        middle, low, high = (cut[name] for cut in cuts[k])
        if len(columns) > 1:
            axis.plot(axes_of[k], low, "C0:", label="the other parameters at their least")
            axis.plot(axes_of[k], high, "C0--", label="at their greatest")
        axis.plot(axes_of[k], middle, "C0", label="at their middle" if len(columns) > 1 else None)
        axis.set(xlabel=literal(spec.parameter_names[k]), ylabel=literal(name))
    shared_legend(figure, axes, columns=3)
    return png(figure)


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > _CONSTANT * np.abs(values).max())
