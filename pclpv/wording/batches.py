"""The table and the sentences on a batch of designs."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pclpv.wording.numbers import number

Row = Mapping[str, Any]


def table(rows: Sequence[Row], keys: Sequence[str], with_folders: bool) -> tuple[list[str], list[list[str]]]:
    """The header and the cells. The `keys` name a row."""

    def cells(row: Row) -> list[str]:
        cost = "infinite" if row["verdict"] and row["expected_cost"] is None else number(row["expected_cost"])
        last = (row["output"] or "-") if with_folders else number(row["worst_abscissa"], 4)
        return [*(str(row[key]) for key in keys), _outcome(row), number(row["objective"]), cost, last]

    header = [*keys, "verdict", "objective", "expected\ncost", "output" if with_folders else "worst\nabscissa"]
    return header, [cells(row) for row in rows]


def remarks(rows: Sequence[Row], keys: Sequence[str], shown: int) -> Iterator[str]:
    """What went wrong in the first `shown` rows, and then a tally of them all."""
    for row in rows[:shown]:
        if reason := row["reason"] or ("A limit under require is missed." if row["limits_met"] is False else ""):
            yield f"{', '.join(str(row[key]) for key in keys)}: {reason}"
    if coverages := {row["coverage"] for row in rows if row.get("coverage", 1) < 1}:
        yield f"Unbounded laws are cut to a central box of probability {min(coverages):g} or more."
    counts = ", ".join(f"{count} {outcome}" for outcome, count in Counter(map(_outcome, rows)).items())
    if missed := [row["limits_met"] for row in rows].count(False):
        counts += f"; {missed} missed a limit"
    more = f" The first {shown} are shown." if shown < len(rows) else ""
    yield f"{len(rows)} designs: {counts}; {sum(row['reused'] for row in rows)} were already done.{more}"


def _outcome(row: Row) -> str:
    return row["verdict"] or row["status"]
