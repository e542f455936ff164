"""What the commands that run a batch share."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from pclpv.base.errors import Exit
from pclpv.batch.cluster import run_on_cluster
from pclpv.batch.plans import Item, Runner, run_batch
from pclpv.batch.pool import run_locally
from pclpv.cli import terminal
from pclpv.results.design import falls_short, misses_a_limit
from pclpv.wording.numbers import number

_MOST_ROWS_SHOWN = 40


def run_rows(
    items: Iterable[Item],
    total: int,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    as_json: bool,
    require_proof: bool = False,
) -> list[dict[str, Any]]:
    """Run the batch, and keep of each row only the scalars that the tables and the plot need."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    runner: Runner = (
        partial(run_on_cluster, address=scheduler) if scheduler else partial(run_locally, workers=jobs or cores)
    )
    rows = []
    with terminal.counting(total) as advance:
        for result in run_batch(items, runner, fresh, advance):
            verdict, limits = result.row["verdict"], result.row.get("requirements", ())
            if falls_short(verdict, require_proof) or verdict and misses_a_limit(limits):
                result.row["exit"] = int(Exit.VIOLATED)
            if as_json:
                terminal.emit(result.row)
            for note in result.row.get("notes", ()):
                terminal.warn(f"{result.row['output'] or result.row['name']}: {note}")
            scalars = {key: value for key, value in result.row.items() if not isinstance(value, dict | list)}
            rows.append(scalars | {"limits_met": not misses_a_limit(limits) if limits and verdict else None})
    return rows


def show_rows(rows: list[dict[str, Any]], keys: Sequence[str], with_folders: bool) -> None:
    shown = rows if with_folders else rows[:_MOST_ROWS_SHOWN]

    def cost(row: dict[str, Any]) -> str:
        return "infinite" if row["verdict"] and row["expected_cost"] is None else number(row["expected_cost"])

    terminal.table(
        [*keys, "verdict", "objective", "expected\ncost", "output" if with_folders else "worst\nabscissa"],
        [
            [*(str(row[key]) for key in keys), row["verdict"] or row["status"], number(row["objective"]), cost(row)]
            + [row["output"] or "-" if with_folders else number(row["worst_abscissa"], 4)]
            for row in shown
        ],
    )
    for row in shown:
        if reason := row["reason"] or ("A limit under require is missed." if row["limits_met"] is False else ""):
            terminal.say(f"{', '.join(str(row[key]) for key in keys)}: {reason}")
    if coverages := {row["coverage"] for row in rows if row.get("coverage", 1) < 1}:
        terminal.say(f"Unbounded laws are cut to a central box of probability {min(coverages):g} or more.")
    outcomes = [row["verdict"] or row["status"] for row in rows]
    counts = ", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in dict.fromkeys(outcomes))
    more = f" The first {len(shown)} are shown." if len(shown) < len(rows) else ""
    if missed := [row["limits_met"] for row in rows].count(False):
        counts += f"; {missed} missed a limit"
    terminal.say(f"{len(rows)} designs: {counts}; {sum(row['reused'] for row in rows)} were already done.{more}")
