"""The objective over a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

from pclpv.output.canvas import literal, panels, png, spans_decades


def sweep_plot(name: str, keys: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> bytes:
    """The objective along the key with the most values, and what it costs in gain."""
    along = max(keys, key=lambda key: len({row[key] for row in rows}))
    solved = [row for row in rows if row.get("verdict")]
    figure_of = "objective" if any(row.get("objective") is not None for row in solved) else "expected_cost"
    solved = [row for row in solved if row.get(figure_of) is not None and row.get("peak_gain") is not None]
    numeric = all(isinstance(row[along], int | float) for row in rows)
    series: dict[str, list[Mapping[str, Any]]] = {}
    for row in sorted(solved, key=lambda row: row[along]) if numeric else solved:
        others = ", ".join(f"{key.split('.')[-1]} = {row[key]}" for key in keys if key != along)
        series.setdefault(others, []).append(row)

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
    return "log" if spans_decades(values) else "linear"
