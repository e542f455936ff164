"""The comparison: LTI, sampled LPV, a scheduled LQR and both theorems on one plant and one objective."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from pclpv.base.errors import InputError
from pclpv.base.files import jsonable
from pclpv.model.problem import Spec
from pclpv.results.design import Design, load_spec, synthesize
from pclpv.results.scheduled_lqr import scheduled_lqr
from pclpv.simulation.integration import require_few_samples
from pclpv.simulation.trajectory import Trace, simulate_starts
from pclpv.spec.refusals import check_together
from pclpv.synthesis.result import controller_of, has_gain

COLUMNS = ["controller", "method", "order", "samples", "status", "verdict", "objective", "expected_cost", "l2_gain"]
COLUMNS += ["worst_abscissa", "simulated_cost", "settling_time", "peak_input", "time_outside", "outcome"]
COLUMNS += ["synthesis_time", "repeats", "held", "reason", "h2_norm"]


@dataclass(frozen=True)
class Entry:
    row: dict[str, Any]
    trace: Trace | None


def contenders(spec: Spec) -> Iterator[tuple[str, Spec]]:
    """Each row's label, and the spec that it is designed or judged on."""
    if spec.gives_controller:
        yield "given", spec
    plain = spec.without_gain()
    yield "lti", plain.with_design(method="lti")
    for count in spec.compare.samples if spec.parameters else ():
        yield f"sampled-{count}", plain.with_design(method="sampled", samples=count, seed=spec.compare.seed)
    yield "scheduled-lqr", plain.for_analysis()
    for method in ("theorem1", "theorem2", *(["rate-bounded"] if spec.design.method == "rate-bounded" else [])):
        yield method, plain.with_design(method=method)


def _design(label: str, spec: Spec) -> Design:
    if label == "scheduled-lqr":
        return scheduled_lqr(spec)
    if label != "given":
        check_together(spec, None)
    return synthesize(spec)


def compare(spec: Spec | Mapping[str, Any]) -> list[dict[str, Any]]:
    """The rows that `pclpv compare --json` prints: the baselines and our designs, on one plant and one objective."""
    return [
        jsonable(entry.row) for entry in entries(spec if isinstance(spec, Spec) else load_spec(spec), lambda _: None)
    ]


def entries(spec: Spec, progress: Callable[[str], None]) -> Iterator[Entry]:
    """Each controller runs from the first start. One that cannot be designed is a row with its reason."""
    require_few_samples(spec)
    for label, own in contenders(spec):
        progress(label)
        sampled = label.startswith("sampled")
        row: dict[str, Any] = dict.fromkeys(COLUMNS)
        row |= {"controller": label, "samples": own.design.samples if sampled else None}
        try:
            design = _design(label, own)
        except InputError as error:
            yield Entry(
                row | {"name": spec.name, "method": own.design.method, "status": "failed", "reason": str(error)}, None
            )
            continue
        row |= design.summary() | {"expected_cost": design.expected_cost}
        row["synthesis_time"] = design.seconds["assemble"] + design.seconds["solve"]
        trace = simulate_starts(own, controller_of(design), most=1)[0] if has_gain(design) else None
        if trace:
            row |= asdict(trace.summary)
        if sampled and spec.compare.repeats:
            row |= {"repeats": spec.compare.repeats, "held": 0}
            for repeat in range(spec.compare.repeats):
                progress(f"{label}, seed {repeat + 1} of {spec.compare.repeats}")
                row["held"] += synthesize(own.with_design(seed=spec.compare.seed + repeat)).verdict in (
                    "proved",
                    "checked",
                )
        yield Entry(row, trace)
