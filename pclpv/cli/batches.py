"""What the commands that run a batch share."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from pclpv.base.cores import machine_cores
from pclpv.base.errors import Exit
from pclpv.batch.cluster import run_on_cluster
from pclpv.batch.plans import Item, Runner, run_batch
from pclpv.batch.pool import run_locally
from pclpv.cli import terminal
from pclpv.results.design import falls_short, misses_a_limit
from pclpv.wording import batches as wording

_MOST_ROWS_SHOWN = 40


def run_rows(
    items: Iterable[Item],
    total: int,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    require_proof: bool = False,
) -> list[dict[str, Any]]:
    """Run the batch, and keep of each row only the scalars that the tables and the plot need."""
    workers = jobs or machine_cores()
    runner: Runner = partial(run_on_cluster, address=scheduler) if scheduler else partial(run_locally, workers=workers)
    rows = []
    with terminal.counting(total) as advance:
        for result in run_batch(items, runner, fresh, advance):
            verdict, limits = result.row["verdict"], result.row.get("requirements", ())
            if falls_short(verdict, require_proof) or verdict and misses_a_limit(limits):
                result.row["exit"] = int(Exit.VIOLATED)
            terminal.emit(result.row)
            for note in result.row.get("notes", ()):
                terminal.warn(f"{result.row['output'] or result.row['name']}: {note}")
            scalars = {key: value for key, value in result.row.items() if not isinstance(value, dict | list)}
            rows.append(scalars | {"limits_met": not misses_a_limit(limits) if limits and verdict else None})
    return rows


def show_rows(rows: list[dict[str, Any]], keys: Sequence[str], with_folders: bool) -> None:
    """Prints a table of the rows, named by these keys, and what went wrong in them."""
    shown = rows if with_folders else rows[:_MOST_ROWS_SHOWN]
    terminal.table(*wording.table(shown, keys, with_folders))
    for sentence in wording.remarks(rows, keys, len(shown)):
        terminal.say(sentence)
