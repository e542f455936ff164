"""The tables and sentences of `compare`, from its rows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pclpv.requirements import required
from pclpv.spec import Spec
from pclpv.verification.verdict import Assessment
from pclpv.wording.guarantees import range_sentence
from pclpv.wording.limits import limit_in_words, worst_value
from pclpv.wording.numbers import number
from pclpv.wording.scope import provisos

Row = Mapping[str, Any]
Table = tuple[list[str], list[list[str]]]

OTHER_COST = (
    "Its cost also counts integrators or sensor noise that the tuned controller's does not, so compare the two by "
    "their limits and margins."
)
_NORMS = {"l2": {"l2_gain": "L2\ngain"}, "h2": {"h2_norm": "H2\nnorm"}}
_FIGURES = {
    "expected_cost": "expected\ncost",
    "simulated_cost": "simulated\ncost",
    "settling_time": "settling\ntime",
    "peak_input": "peak\ninput",
}


def table(spec: Spec, rows: Sequence[Row]) -> Table:
    figures = _NORMS.get(spec.design.objective, {}) | _FIGURES
    if spec.tunable:
        figures |= {"controller_order": "controller\norder", "disk_margin": "disk\nmargin"}

    def cells(row: Row) -> list[str]:
        verdict = row["verdict"] or ("no certificate" if row["outcome"] else row["status"])
        shown = [row["controller"], verdict, *(number(row.get(key), 4) for key in figures)]
        shown.append(number(row["synthesis_time"], 2))
        if spec.compare.repeats:
            shown.append(f"{row['held']}/{row['repeats']}" if row["repeats"] else "-")
        return shown

    header = ["controller", "verdict", *figures.values(), "synthesis\nseconds"]
    return [*header, "held"] if spec.compare.repeats else header, [cells(row) for row in rows]


def limits_table(spec: Spec, rows: Sequence[Row]) -> Table:
    """Each controller's worst frozen value of each figure that has a limit."""
    limits = required(spec)

    def cells(row: Row) -> list[str]:
        shown = [row["controller"]]
        for each, check in zip(limits, row["requirements"], strict=True):
            is_infinite = check["value"] is None and row["disk_margin"] is not None  # JSON has null for both
            value = worst_value(type(each), math.inf if is_infinite else check["value"], each.limit)
            shown.append(value if check["met"] else f"{value}, MISSED")
        return shown

    header = [f"{each.label}\n{limit_in_words(type(each), each.limit)}" for each in limits]
    return ["controller", *header], [cells(row) for row in rows if row.get("requirements")]


def remarks(spec: Spec, rows: Sequence[Row]) -> list[str]:
    said = []
    for row in rows:
        if row["reason"]:
            said.append(f"{row['controller']}: {row['reason']}")
        if row["outcome"] not in (None, "completed"):
            said.append(f"{row['controller']}: The run {row['outcome']} at t = {row['end_time']:.4g}.")
    if outside := [row["time_outside"] for row in rows if row["time_outside"]]:
        said.append(f"{len(outside)} of the runs left the range, for a total time of up to {max(outside):.3g}.")
    scope = [range_sentence(spec), *provisos(spec, Assessment())]
    if spec.parameters and not spec.tunable:
        scope.insert(0, "A sampled design's verdict covers constant parameters only.")
    return [*said, " ".join(scope)]
