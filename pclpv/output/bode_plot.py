"""The open loop across the range as a Bode plot, with its least gain and phase margins."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pclpv.base.arrays import Array
from pclpv.classical.crossings import Crossings
from pclpv.classical.loops import RunningLoop
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.output.canvas import literal, panels, png, shared_legend
from pclpv.output.frozen_points import at_points, frequency_axis, spread_points
from pclpv.requirements.margins import GainMargin, PhaseMargin
from pclpv.results.design import Design
from pclpv.spec import Spec
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.wording.limits import place, worst_value

_MOST_INPUTS = 2  # that are drawn, besides the channels with the least margins
_WIDEST_GAIN = 130.0  # dB; an undamped pole or zero must not set the scale
_SAME_MARGIN = 1e-6
_AROUND_RESONANCE = 1 + np.array([-1e-2, -1e-3, 1e-3, 1e-2])


@dataclass(frozen=True)
class _Margin:
    loop: int
    channel: int
    frequency: float
    value: float


def bode_plot(design: Design) -> bytes | None:
    """A plot with a column for each place at which the loop is broken; None if it has no margins."""
    spec, controller, found = design.spec, controller_of(design), assessment_of(design)
    if not found.disk_margin:
        return None
    worst = [found.extremes[kind.name].point for kind in (GainMargin, PhaseMargin) if kind.name in found.extremes]
    points = np.vstack([spread_points(spec), *worst])
    points = np.unique(points, axis=0) if spec.parameters else points[:1]
    loops = RunningLoop(spec, controller)(points).at_both
    with np.errstate(all="ignore"):
        gain, phase = _least(loops.gain_crossings()), _least(loops.phase_crossings())
    margins = [margin for margin in (gain, phase) if margin]
    channels = sorted({*range(min(len(spec.inputs), _MOST_INPUTS)), *(margin.channel for margin in margins)})
    title = f"{literal(spec.name)}: open loop{at_points(spec, len(points))}"
    figure, axes = panels(2 * len(channels), title, len(channels), height=2.6)
    frequencies = _frequencies(loops, channels, [margin.frequency for margin in margins])
    for channel, above, below in zip(channels, axes[: len(channels)], axes[len(channels) :], strict=True):
        sizes, phases = _loop_gain(loops, channel, frequencies)
        _draw(above, below, frequencies, sizes, phases)
        above.set_title(_channel_name(spec, channel), fontsize="medium")
        marks = ((GainMargin, gain, above, sizes, "C3"), (PhaseMargin, phase, below, phases, "C1"))
        for kind, margin, axis, curves, colour in marks:
            if not margin or margin.channel != channel:
                continue
            label = f"{kind.label} {worst_value(kind, margin.value)} at {margin.frequency:.3g} rad/time"
            label += f", {place(spec.named(points[margin.loop]))}" if 0 < len(spec.parameters) <= 2 else ""
            frequency = max(margin.frequency, frequencies[0])
            reached = np.interp(frequency, frequencies, curves[margin.loop])
            critical = 0.0 if axis is above else _nearest_half_turn(reached)
            axis.plot(frequencies, curves[margin.loop], colour, linewidth=1)
            axis.plot([frequency] * 2, [reached, critical], f"{colour}o-", markersize=4, linewidth=2.5, label=label)
    axes[0].set_ylabel("gain, dB")
    axes[len(channels)].set_ylabel("phase, degrees")
    shared_legend(figure, axes, columns=1)
    return png(figure)


def _least(crossings: Crossings) -> _Margin | None:
    """The least finite margin. Of channels that share it, the first is taken, which is an input if any is."""
    least = crossings.values.min(initial=math.inf)
    if math.isinf(least):
        return None
    k = min(np.flatnonzero(crossings.values <= least * (1 + _SAME_MARGIN)), key=lambda k: crossings.channels[k])
    return _Margin(int(crossings.loops[k]), int(crossings.channels[k]), float(crossings.frequencies[k]), float(least))


def _frequencies(loops: BrokenLoops, channels: list[int], marked: list[float]) -> Array:
    """The axis of the closed loop's poles, with the marks, and with more points at the open loop's resonances."""
    closed = np.abs(loops.time.poles(np.linalg.eigvals(loops.A))).ravel()
    axis = frequency_axis(np.append(closed, [each for each in marked if each]), loops.time)
    opened = np.concatenate([loops.A - loops.B[:, :, [k]] @ loops.K[:, [k]] for k in channels])
    resonances = np.outer(np.abs(loops.time.poles(np.linalg.eigvals(opened) + 0j).imag), _AROUND_RESONANCE)
    return np.union1d(axis, resonances[(resonances > axis[0]) & (resonances < axis[-1])])


@np.errstate(all="ignore")
def _loop_gain(loops: BrokenLoops, channel: int, frequencies: Array) -> tuple[Array, Array]:
    """The loop gain in dB and degrees, a row for each loop. The phase is between −360 and 0 at the last crossover."""
    each = np.arange(len(loops.A))
    excess = loops.excess.at(each, np.full(len(each), channel), np.tile(frequencies, (len(each), 1)))
    L = -excess / (1 + excess)
    sizes, phases = 20 * np.log10(np.abs(L)), np.degrees(np.unwrap(np.nan_to_num(np.angle(L))))
    capped = np.minimum(np.nan_to_num(sizes, nan=-np.inf), 0)  # its last maximum is the crossover, or else the peak
    crossover = len(frequencies) - 1 - capped[:, ::-1].argmax(axis=1)
    phases -= 360 * np.ceil(phases[each, crossover] / 360 - 0.1)[:, None]
    is_shown = np.abs(sizes) < _WIDEST_GAIN
    return np.where(is_shown, sizes, np.nan), np.where(is_shown, phases, np.nan)


def _draw(above: Any, below: Any, frequencies: Array, sizes: Array, phases: Array) -> None:
    for axis, curves, critical in ((above, sizes, 0), (below, phases, -180)):
        axis.semilogx(frequencies, curves.T, "C0", linewidth=1, alpha=0.6)
        axis.axhline(critical, color="grey", linestyle="--", linewidth=1)
    below.yaxis.set_major_locator(MaxNLocator(6, steps=[1.5, 3, 4.5, 9]))
    below.set_xlabel("frequency, rad/time")


def _nearest_half_turn(phase: float) -> float:
    return 360 * math.floor(phase / 360) + 180 if math.isfinite(phase) else -180.0


def _channel_name(spec: Spec, channel: int) -> str:
    names = [*(f"input {name}" for name in spec.inputs), *(f"measurement {name}" for name in spec.measurements)]
    return literal(f"broken at {names[channel]}")
