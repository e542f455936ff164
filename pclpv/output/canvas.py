"""What all the plots share. Figures are drawn without pyplot, so no window or global state is involved."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pclpv.base.arrays import Array

MOST_PANELS = 8


def literal(text: str) -> str:
    """A user's text as a label: a $ must not start Matplotlib's formula parser."""
    shown = "".join(c if c.isprintable() else " " for c in text[:70]).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown  # a leading _ would hide it from a legend


def panels(
    count: int, title: str, columns: int = 1, height: float = 2.1, share_x: bool = True
) -> tuple[Figure, list[Any]]:
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(8.5 if columns == 1 else 10.5, 0.7 + rows * height), layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).ravel())
    for axis in axes:
        axis.grid(alpha=0.25)
    for axis in axes[count:]:
        axis.remove()
    return figure, axes[:count]


def curves(axis: Any, x: Array, values: Array, names: Sequence[str], label: bool = True, **style: Any) -> None:
    """One line for each column, in the same colours on every call."""
    for k, (column, name) in enumerate(zip(values.T, names, strict=True)):
        axis.plot(
            x,
            np.where(np.abs(column) < 1e100, column, np.nan),
            color=f"C{k}",
            label=literal(name) if label else None,
            **style,
        )
    if label and len(names) <= 12:
        axis.legend(
            loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small", ncols=1 + (len(names) > 7)
        )


def shared_legend(figure: Figure, axes: Sequence[Any], columns: int) -> None:
    """One legend below all the panels, with each label once."""
    lines = {line.get_label(): line for axis in axes for line in axis.lines if not line.get_label().startswith("_")}
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)


def png(figure: Figure) -> bytes:
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks is not worth a warning
        figure.savefig(out, format="png", dpi=110, metadata={"Software": None})
    return out.getvalue()
