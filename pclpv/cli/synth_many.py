"""`synth` on several specs."""

from collections.abc import Sequence
from pathlib import Path

from pclpv.batch.plans import file_items
from pclpv.cli.batches import run_rows, show_rows


def run(
    specs: Sequence[str],
    output: str | None,
    settings: Sequence[str],
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    require_proof: bool,
) -> int:
    paths = list({Path(spec).resolve(): Path(spec) for spec in specs}.values())
    alone = Path(output) if output and len(specs) == 1 else None
    items = file_items(paths, settings, Path(output or "out"), alone)
    rows = run_rows(items, len(paths), jobs, scheduler, fresh, require_proof)
    show_rows(rows, ["name"], with_folders=True)
    return max(row["exit"] for row in rows)
