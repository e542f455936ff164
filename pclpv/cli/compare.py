"""`compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pclpv.base.errors import Exit
from pclpv.base.files import csv_text, write_files
from pclpv.batch.folders import ownership
from pclpv.cli import terminal
from pclpv.cli.designs import output_folder
from pclpv.output import run_plots, sheets
from pclpv.results import comparison
from pclpv.results.design import load_spec
from pclpv.wording import comparison as wording


def run(spec: str, output: str | None, settings: Sequence[str], repeats: int | None) -> int:
    problem = load_spec(spec, [*settings, *([f"compare.repeats={repeats}"] if repeats else [])])
    folder = output_folder(problem.name, spec, output)
    with terminal.working(problem.name) as progress:
        entries = list(comparison.entries(problem, progress))
    rows = [entry.row | {"output": str(folder)} for entry in entries]
    traces = {entry.row["controller"]: (entry.trace, entry.row["verdict"]) for entry in entries if entry.trace}
    files: dict[str, Any] = {} if output else ownership(folder, Path(spec))
    files["compare.csv"] = csv_text(comparison.COLUMNS, ([row[key] for key in comparison.COLUMNS] for row in rows))
    files["compare.png"] = run_plots.comparison_plot(problem, traces)
    files |= {f"trace-{label}.csv": sheets.trace_csv(problem, trace) for label, (trace, _) in traces.items()}
    written = write_files(folder, files)
    terminal.say(f"{problem.name}: objective {problem.design.objective}, alpha {problem.design.alpha:g}", "bold")
    terminal.table(*wording.table(problem, rows))
    if problem.require:
        terminal.table(*wording.limits_table(problem, rows))
    for sentence in wording.remarks(problem, rows):
        terminal.say(sentence)
    terminal.wrote(written)
    for row in rows:
        terminal.emit(row)
        for note in row.get("notes", ()):
            terminal.warn(f"{row['controller']}: {note}")
    return Exit.DONE
