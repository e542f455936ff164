"""What all the plots share. Figures are drawn without pyplot, so no window or global state is involved."""

import io
import math
import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pclpv.base.arrays import Array

MOST_PANELS = 8
_LABEL_GAP = 3  # pixels
_LOGARITHMIC_RATIO = 50


def literal(text: str) -> str:
    """A user's text as a label: a $ must not start Matplotlib's formula parser."""
    shown = "".join(c if c.isprintable() else " " for c in text[:70]).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown  # a leading _ would hide it from a legend


def panels(
    count: int, title: str, columns: int = 1, height: float = 2.1, share_x: bool = True
) -> tuple[Figure, list[Any]]:
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(8.5 if columns == 1 else 10.5, 0.7 + rows * height), dpi=110, layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).ravel())
    for axis in axes:
        axis.grid(alpha=0.25)
    for axis in axes[count:]:
        axis.remove()
    return figure, axes[:count]


def curves(axis: Any, x: Array, values: Array, names: Sequence[str], label: bool = True, **style: Any) -> None:
    """Draws a line for each column, in the same colours on every call."""
    for k, (column, name) in enumerate(zip(values.T, names, strict=True)):
        axis.plot(
            x,
            np.where(np.abs(column) < 1e100, column, np.nan),
            color=f"C{k}",
            label=literal(name) if label else None,
            **style,
        )
    if label and len(names) <= 12:
        side_legend(axis, fontsize="small", ncols=1 + (len(names) > 7))


def side_legend(axis: Any, fontsize: str | None = None, ncols: int = 1) -> None:
    """Adds a panel's legend to the right of it."""
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=fontsize, ncols=ncols)


def shared_legend(figure: Figure, axes: Sequence[Any], columns: int) -> None:
    """Adds one legend below all the panels, with each label once."""
    lines = {line.get_label(): line for axis in axes for line in axis.lines if not line.get_label().startswith("_")}
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)


def spans_decades(values: Sequence[float]) -> bool:
    """Whether the values are positive, and so far apart that they need a logarithmic axis."""
    return 0 < _LOGARITHMIC_RATIO * min(values, default=math.inf) < max(values, default=0)


def lay_out(figure: Figure) -> None:
    """Fix the panels' places, and drop tick labels until no two overlap."""
    engine: Any = figure.get_layout_engine()
    engine.execute(figure)
    figure.set_layout_engine("none")
    for panel in figure.axes:
        _thin_labels(panel.xaxis)
        _thin_labels(panel.yaxis)


def _thin_labels(axis: Any) -> None:
    """Drops labels that overlap: first the minor ones of a logarithmic axis, and never the one at 0."""
    minor = _labelled(axis, minor=True)
    if minor and _collide([box for _, box in minor + _labelled(axis, minor=False)]):
        kept = {place for place, _ in _spaced(_labelled(axis, minor=False) + minor)}
        format_minor = axis.get_minor_formatter()
        texts = dict(zip(axis.get_minorticklocs(), format_minor.format_ticks(axis.get_minorticklocs()), strict=True))
        axis.set_minor_formatter(lambda place, _: texts.get(place, "") if place in kept else "")
    major = _labelled(axis, minor=False)
    if _collide([box for _, box in major]):
        axis.set_ticks(sorted(place for place, _ in _spaced(sorted(major, key=lambda label: abs(label[0])))))


def _labelled(axis: Any, minor: bool) -> list[tuple[float, Any]]:
    """The place and the padded box of each label that is in view."""
    labels = axis.get_ticklabels(minor=minor)
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    return [
        (place, label.get_window_extent().padded(_LABEL_GAP / 2))
        for place, label in zip(axis.get_ticklocs(minor=minor), labels, strict=False)
        if label.get_text() and low - slack <= place <= high + slack
    ]


def _collide(boxes: Sequence[Any]) -> bool:
    return any(first.overlaps(second) for first, second in combinations(boxes, 2))


def _spaced(labels: Sequence[tuple[float, Any]]) -> list[tuple[float, Any]]:
    """Each label that is clear of those kept before it."""
    kept: list[tuple[float, Any]] = []
    for place, box in labels:
        if not any(box.overlaps(other) for _, other in kept):
            kept.append((place, box))
    return kept


def png(figure: Figure) -> bytes:
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks is not worth a warning
        lay_out(figure)
        figure.savefig(out, format="png", metadata={"Software": None})
    return out.getvalue()
