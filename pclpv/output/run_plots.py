"""Plots of simulations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pclpv.output.canvas import MOST_PANELS, curves, literal, panels, png
from pclpv.simulation.ensemble import Moments, MonteCarlo
from pclpv.simulation.timeline import timeline_of
from pclpv.simulation.trajectory import Trace
from pclpv.spec import Spec

_MOST_PARAMETERS = 3
_UNLIKE = 30  # a ratio of sizes at which one curve flattens another

Group = tuple[str, str, list[int], Sequence[str]]  # a panel's label, the trace's field, the columns and their names


def drawstyle(spec: Spec, signal: str) -> str:
    """Matplotlib's style for this field of a trace: stairs if it is held from one sample to the next."""
    return "steps-post" if timeline_of(spec).is_held(signal) else "default"


def _groups(spec: Spec, traces: Sequence[Trace]) -> list[Group]:
    spans = np.ptp(np.nan_to_num(traces[0].x), axis=0)
    # About a trim, states have offsets and units of their own.
    are_unlike = not spec.trim.is_zero or spans.max() > _UNLIKE * spans.min() > 0
    groups: list[Group] = [("states", "x", list(range(len(spans))), spec.states)]
    if are_unlike and len(spans) <= MOST_PANELS:
        tracked = [each.row.tolist() for each in spec.tracked[:MOST_PANELS] if not each.offset]
        untracked = [k for k, row in enumerate(np.eye(len(spans)).tolist()) if row not in tracked]
        groups = [(literal(spec.states[k]), "x", [k], [spec.states[k]]) for k in untracked]
    outputs = [f"z{k + 1}" for k in range(traces[0].z.shape[1])]
    others = ("inputs", "u", spec.inputs), ("outputs", "z", outputs), ("disturbances", "w", spec.disturbances)
    return groups + [
        (label, field, list(range(len(names))), names)
        for label, field, names in others
        if getattr(traces[0], field).size
    ]


def trace_plot(spec: Spec, traces: Sequence[Trace]) -> bytes:
    moving = [k for k, parameter in enumerate(spec.parameters) if parameter.schedule][:_MOST_PARAMETERS]
    groups: list[Group] = [
        (literal(each.name), "tracked", [k], [each.name]) for k, each in enumerate(spec.tracked[:MOST_PANELS])
    ]
    groups += _groups(spec, traces)
    groups += [(literal(spec.parameter_names[k]), "rho", [k], [spec.parameter_names[k]]) for k in moving]
    title = f"{literal(spec.name)}: closed loop"
    if len(traces) > 1:
        title += " (further starts are paler)"
    title += "".join(f", a run {outcome}" for outcome in sorted({t.summary.outcome for t in traces} - {"completed"}))
    figure, axes = panels(len(groups), title, height=2.1 if len(groups) < 6 else 1.5)
    for axis, (label, field, columns, names) in zip(axes, groups, strict=True):
        _backdrop(axis, spec, traces, field, columns[0])
        for number, trace in enumerate(traces):
            style = {"alpha": 0.55 if number else 1.0, "drawstyle": drawstyle(spec, field)}
            curves(axis, trace.t, getattr(trace, field)[:, columns], names, label=not number, **style)
        axis.set_ylabel(label)
    axes[-1].set_xlabel("time")
    return png(figure)


def _backdrop(axis: Any, spec: Spec, traces: Sequence[Trace], field: str, column: int) -> None:
    """Draws what a signal is measured against: its range, its reference or its limits."""
    if field == "rho":
        axis.axhspan(spec.low[column], spec.high[column], color="C2", alpha=0.12, label="range")
    if field == "tracked":
        longest = max(traces, key=lambda trace: len(trace.t))
        axis.plot(longest.t, longest.reference[:, column], "k--", linewidth=1, label="reference")
    if field == "u" and spec.simulate.limits is not None:
        for limit in np.unique(spec.simulate.limits):
            if abs(limit) < 2 * max(trace.summary.peak_input for trace in traces):
                axis.axhline(limit, color="grey", linestyle="--", linewidth=1)


def comparison_plot(spec: Spec, traces: Mapping[str, tuple[Trace, str | None]]) -> bytes:
    """A plot of each controller's states and inputs, as in the paper. `traces` has each one's run and verdict."""
    shown = [("x", k, name) for k, name in enumerate(spec.states[:6])]
    shown += [("u", k, name) for k, name in enumerate(spec.inputs[:3])]
    figure, axes = panels(
        len(shown), f"{literal(spec.name)}: states and control", height=2.1 if len(shown) < 5 else 1.5
    )
    sizes = {
        label: np.linalg.norm(trace.x - spec.trim.state(trace.rho), axis=1) for label, (trace, _) in traces.items()
    }
    # From rest, the gentlest run stands in for the start.
    usual = max((size[0] for size in sizes.values()), default=0) or 10 * min(map(max, sizes.values()), default=0)
    calm = [trace for label, (trace, _) in traces.items() if sizes[label][-1] <= usual]
    for axis, (letter, k, name) in zip(axes, shown, strict=True):
        for number, (label, (trace, verdict)) in enumerate(traces.items()):
            style = {"lti": ":", "sampled": "--", "theorem1": "-."}.get(label.split("-")[0], "-")
            colour = "black" if label in ("theorem2", "tuned") else f"C{number}"
            axis.plot(
                trace.t,
                getattr(trace, letter)[:, k],
                style,
                color=colour,
                drawstyle=drawstyle(spec, letter),
                label=f"{label} ({verdict or 'no certificate'})",
            )
        if 0 < len(calm) < len(traces):  # a run that grows must not flatten the others
            values = np.concatenate([getattr(trace, letter)[:, k] for trace in calm])
            room = 0.08 * np.ptp(values) or 1.0
            axis.set_ylim(values.min() - room, values.max() + room)
        axis.set_ylabel(literal(name))
    axes[-1].set_xlabel("time")
    if traces:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small")
    return png(figure)


def monte_carlo_plot(spec: Spec, runs: MonteCarlo) -> bytes:
    states = spec.states[:MOST_PANELS]
    title = f"{literal(spec.name)}: {runs.samples} runs with frozen parameters"
    if runs.diverged:
        title += f"\n{runs.diverged} DIVERGED, and are held at the value where they were stopped"
    if runs.stop_reason:
        title += f"\nSTOPPED at t = {runs.t[-1]:.4g}"
    figure, axes = panels(len(states), title)
    for k, (axis, name) in enumerate(zip(axes, states, strict=True)):
        p5, p25, median, p75, p95 = runs.percentiles[:, :, k].T
        axis.fill_between(runs.t, p5, p95, color="C0", alpha=0.2, linewidth=0, label="5 to 95 %")
        axis.fill_between(runs.t, p25, p75, color="C0", alpha=0.35, linewidth=0, label="25 to 75 %")
        axis.plot(runs.t, median, "C0", label="median")
        axis.plot(runs.t, runs.mean[:, k], "k--", label="mean")
        axis.set_ylabel(literal(name))
    axes[0].legend(frameon=False)
    axes[-1].set_xlabel("time")
    return png(figure)


def surrogate_plot(spec: Spec, chaos: Moments, runs: MonteCarlo) -> bytes:
    states = spec.states[:MOST_PANELS]
    figure, axes = panels(2 * len(states), f"{literal(spec.name)}: Galerkin surrogate and sampled truth", columns=2)
    for k, name in enumerate(states):
        for axis, kind in zip(axes[2 * k :], ("mean", "variance"), strict=False):
            axis.plot(runs.t, getattr(runs, kind)[:, k], "C0", linewidth=3, alpha=0.5, label=f"{runs.samples} samples")
            axis.plot(chaos.t, getattr(chaos, kind)[:, k], "k--", label="surrogate")
            axis.set_ylabel(f"{kind} of {literal(name)}")
    axes[0].legend(frameon=False)
    for axis in axes[-2:]:
        axis.set_xlabel("time")
    return png(figure)
