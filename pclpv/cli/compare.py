"""`compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pclpv.base.errors import Exit
from pclpv.base.files import csv_text, write_files
from pclpv.batch.folders import ownership
from pclpv.cli import terminal
from pclpv.cli.designs import output_folder
from pclpv.model.problem import Spec
from pclpv.output import run_plots, sheets
from pclpv.results import comparison
from pclpv.results.design import (
    load_spec,
)
from pclpv.verification.verdict import Assessment
from pclpv.wording import guarantees
from pclpv.wording.scope import provisos


def run(spec: str, output: str | None, settings: Sequence[str], repeats: int | None, as_json: bool) -> int:
    problem = load_spec(spec, [*settings, *([f"compare.repeats={repeats}"] if repeats else [])])
    folder = output_folder(problem, spec, output)
    with terminal.working(problem.name) as progress:
        entries = list(comparison.entries(problem, progress))
    rows = [entry.row | {"output": str(folder)} for entry in entries]
    traces = {entry.row["controller"]: (entry.trace, entry.row["verdict"]) for entry in entries if entry.trace}
    files: dict[str, Any] = {} if output else ownership(folder, Path(spec))
    files["compare.csv"] = csv_text(comparison.COLUMNS, ([row[key] for key in comparison.COLUMNS] for row in rows))
    files["compare.png"] = run_plots.comparison_plot(problem, traces)
    files |= {f"trace-{label}.csv": sheets.trace_csv(problem, trace) for label, (trace, _) in traces.items()}
    written = write_files(folder, files)
    if as_json:
        for row in rows:
            terminal.emit(row)
    else:
        _show_comparison(problem, rows)
        terminal.wrote(written)
    for row in rows:
        for note in row.get("notes", ()):
            terminal.warn(f"{row['controller']}: {note}")
    return Exit.DONE


def _show_comparison(spec: Spec, rows: list[dict[str, Any]]) -> None:
    figures = {"l2": {"l2_gain": "L2\ngain"}, "h2": {"h2_norm": "H2\nnorm"}}.get(spec.design.objective, {})
    figures |= {
        "expected_cost": "expected\ncost",
        "simulated_cost": "simulated\ncost",
        "settling_time": "settling\ntime",
    }
    figures |= {"peak_input": "peak\ninput", "synthesis_time": "synthesis\nseconds"}
    terminal.say(f"{spec.name}: objective {spec.design.objective}, alpha {spec.design.alpha:g}", "bold")
    terminal.table(
        ["controller", "verdict", *figures.values(), *(["held"] if spec.compare.repeats else [])],
        [
            [row["controller"], row["verdict"] or ("no certificate" if row["outcome"] else row["status"])]
            + [guarantees.number(row[key], 2 if key == "synthesis_time" else 4) for key in figures]
            + ([f"{row['held']}/{row['repeats']}" if row["repeats"] else "-"] if spec.compare.repeats else [])
            for row in rows
        ],
    )
    for row in rows:
        if row["reason"]:
            terminal.say(f"{row['controller']}: {row['reason']}")
        if row["outcome"] not in (None, "completed"):
            terminal.say(f"{row['controller']}: The run {row['outcome']} at t = {row['end_time']:.4g}.")
    if outside := [row["time_outside"] for row in rows if row["time_outside"]]:
        terminal.say(f"{len(outside)} of the runs left the range, for a total time of up to {max(outside):.3g}.")
    frozen = "A sampled design's verdict covers constant parameters only. " * bool(spec.parameters)
    terminal.say(" ".join([frozen + guarantees.range_sentence(spec), *provisos(spec, Assessment())]))
