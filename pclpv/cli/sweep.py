"""`sweep`."""

from collections.abc import Sequence
from pathlib import Path

from pclpv.base.errors import Exit
from pclpv.base.files import csv_text, write_files
from pclpv.batch import folders
from pclpv.batch.sweep import Sweep
from pclpv.cli import terminal
from pclpv.cli.batches import run_rows, show_rows
from pclpv.cli.designs import output_folder
from pclpv.output.sweep_plot import sweep_plot

_COLUMNS = ["name", "method", "order", "status", "verdict", "objective", "expected_cost", "riccati_floor"]
_COLUMNS += ["worst_abscissa", "l2_gain", "peak_gain", "output", "reason", "h2_norm", "limits_met"]


def run(
    spec: str,
    varied: Sequence[str],
    output: str | None,
    settings: Sequence[str],
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
) -> int:
    plan = Sweep(Path(spec), settings, varied)
    folder, keys = output_folder(plan.name, spec, output), list(plan.values)
    if not output:
        write_files(folder, folders.ownership(folder, Path(spec)))
    rows = run_rows(plan.items(folder), plan.count, jobs, scheduler, fresh)
    columns = list(dict.fromkeys([*keys, *_COLUMNS]))
    table = csv_text(columns, ([row.get(column) for column in columns] for row in rows))
    written = write_files(folder, {"sweep.csv": table, "sweep.png": sweep_plot(plan.name, keys, rows)})
    show_rows(rows, keys, with_folders=False)
    terminal.wrote(written)
    return Exit.DONE
