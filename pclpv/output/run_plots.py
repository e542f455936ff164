"""Plots of simulations."""

from collections.abc import Mapping, Sequence

import numpy as np

from pclpv.model.problem import Spec
from pclpv.output.canvas import MOST_PANELS, curves, literal, panels, png
from pclpv.simulation.ensemble import Moments, MonteCarlo
from pclpv.simulation.trajectory import Trace


def trace_plot(spec: Spec, traces: Sequence[Trace]) -> bytes:
    moving = [k for k, parameter in enumerate(spec.parameters) if parameter.schedule][:3]
    signals = [("states", "x", spec.states), ("inputs", "u", spec.inputs)]
    for title, letter in (("outputs", "z"), ("disturbances", "w")):
        if width := getattr(traces[0], letter).shape[1]:
            signals.append((title, letter, tuple(f"{letter}{k + 1}" for k in range(width))))
    title = f"{literal(spec.name)}: closed loop" + " (further starts are paler)" * (len(traces) > 1)
    title += "".join(f", a run {outcome}" for outcome in sorted({t.summary.outcome for t in traces} - {"completed"}))
    figure, axes = panels(len(signals) + len(moving), title)
    for limit in () if spec.simulate.limits is None else np.unique(spec.simulate.limits):
        if abs(limit) < 2 * max(trace.summary.peak_input for trace in traces):
            axes[1].axhline(limit, color="grey", linestyle="--", linewidth=1)
    for number, trace in enumerate(traces):
        for axis, (title, letter, names) in zip(axes, signals, strict=False):
            curves(axis, trace.t, getattr(trace, letter), names, label=not number, alpha=0.55 if number else 1.0)
            axis.set_ylabel(title)
        for axis, k in zip(axes[len(signals) :], moving, strict=True):
            if not number:
                axis.axhspan(spec.low[k], spec.high[k], color="C2", alpha=0.12, label="range")
            curves(
                axis,
                trace.t,
                trace.rho[:, [k]],
                [spec.parameter_names[k]],
                label=not number,
                alpha=0.55 if number else 1.0,
            )
            axis.set_ylabel(literal(spec.parameter_names[k]))
    axes[-1].set_xlabel("time")
    return png(figure)


def comparison_plot(spec: Spec, traces: Mapping[str, tuple[Trace, str | None]]) -> bytes:
    """The paper's figure. `traces` has each controller's run and verdict."""
    shown = [("x", k, name) for k, name in enumerate(spec.states[:6])]
    shown += [("u", k, name) for k, name in enumerate(spec.inputs[:3])]
    figure, axes = panels(
        len(shown), f"{literal(spec.name)}: states and control", height=2.1 if len(shown) < 5 else 1.5
    )
    sizes = {label: np.linalg.norm(trace.x, axis=1) for label, (trace, _) in traces.items()}
    # From rest, the gentlest run stands in for the start.
    usual = max((size[0] for size in sizes.values()), default=0) or 10 * min(map(max, sizes.values()), default=0)
    calm = [trace for label, (trace, _) in traces.items() if sizes[label][-1] <= usual]
    for axis, (letter, k, name) in zip(axes, shown, strict=True):
        for number, (label, (trace, verdict)) in enumerate(traces.items()):
            style = {"lti": ":", "sampled": "--", "theorem1": "-."}.get(label.split("-")[0], "-")
            colour = "black" if label == "theorem2" else f"C{number}"
            axis.plot(
                trace.t,
                getattr(trace, letter)[:, k],
                style,
                color=colour,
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
    title += f"\n{runs.diverged} DIVERGED, and are held at the value where they were stopped" * bool(runs.diverged)
    title += f"\nSTOPPED at t = {runs.t[-1]:.4g}" * bool(runs.stop_reason)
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
