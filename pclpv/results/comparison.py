"""Controllers for one problem: the baselines and both theorems, or a tuned one and its rivals."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from pclpv.base.errors import InputError
from pclpv.base.files import jsonable
from pclpv.results import rivals
from pclpv.results.design import Design, load_spec, misses_a_limit, synthesize
from pclpv.results.scheduled_lqr import scheduled_lqr
from pclpv.simulation.timeline import timeline_of
from pclpv.simulation.trajectory import Trace, simulate_starts
from pclpv.spec import Spec
from pclpv.spec.refusals import check_together
from pclpv.synthesis.result import controller_of, has_gain
from pclpv.wording.comparison import OTHER_COST

COLUMNS = ["controller", "method", "order", "samples", "status", "verdict", "objective", "expected_cost", "l2_gain"]
COLUMNS += ["worst_abscissa", "simulated_cost", "settling_time", "peak_input", "time_outside", "outcome"]
COLUMNS += ["synthesis_time", "repeats", "held", "reason", "h2_norm", "disk_margin", "limits_met"]


@dataclass(frozen=True)
class Entry:
    row: dict[str, Any]
    trace: Trace | None


@dataclass(frozen=True)
class Contender:
    """A row's label, the spec that it is designed or judged on, and how. Either step may raise InputError."""

    label: str
    spec: Callable[[], Spec]
    design: Callable[[Spec], Design] = synthesize


def contenders(spec: Spec) -> Iterator[Contender]:
    return _beside_tuned(spec) if spec.tunable else _beside_baselines(spec)


def _beside_tuned(spec: Spec) -> Iterator[Contender]:
    yield Contender("tuned", lambda: spec)
    if rivals.is_scheduled(spec):
        yield Contender("constant", lambda: rivals.with_constant_gains(spec))
    if rivals.has_structure(spec):
        yield Contender("full-order", lambda: rivals.at_full_order(spec))


def _beside_baselines(spec: Spec) -> Iterator[Contender]:
    plain = spec.without_gain()

    def by(label: str, **settings: Any) -> Contender:
        return Contender(label, lambda: plain.with_design(**settings), _checked_design)

    if spec.gives_controller:
        yield Contender("given", lambda: spec)
    yield by("lti", method="lti")
    for count in spec.compare.samples if spec.parameters else ():
        yield by(f"sampled-{count}", method="sampled", samples=count, seed=spec.compare.seed)
    yield Contender("scheduled-lqr", plain.for_analysis, scheduled_lqr)
    for method in ("theorem1", "theorem2", *(["rate-bounded"] if spec.design.method == "rate-bounded" else [])):
        yield by(method, method=method)


def _checked_design(spec: Spec) -> Design:
    check_together(spec, None)
    return synthesize(spec)


def compare(spec: Spec | Mapping[str, Any]) -> list[dict[str, Any]]:
    """The rows that `pclpv compare --json` prints: the baselines and our designs, on one plant and one objective."""
    return [
        jsonable(entry.row) for entry in entries(spec if isinstance(spec, Spec) else load_spec(spec), lambda _: None)
    ]


def entries(spec: Spec, progress: Callable[[str], None]) -> Iterator[Entry]:
    """Each controller's row and its run from the first start. One that cannot be designed has its reason."""
    timeline_of(spec).require_few_events()
    for contender in contenders(spec):
        progress(contender.label)
        yield _entry(spec, contender, progress)


def _entry(spec: Spec, contender: Contender, progress: Callable[[str], None]) -> Entry:
    row: dict[str, Any] = dict.fromkeys(COLUMNS) | {"controller": contender.label}
    own, is_sampled = spec, contender.label.startswith("sampled")
    try:
        own = contender.spec()
        row["samples"] = own.design.samples if is_sampled else None
        design = contender.design(own)
    except InputError as error:
        failure = {"name": spec.name, "method": own.design.method, "status": "failed", "reason": str(error)}
        return Entry(row | failure, None)
    row |= design.summary() | {"expected_cost": design.expected_cost}
    row["synthesis_time"] = design.seconds["assemble"] + design.seconds["solve"]
    row["limits_met"] = not misses_a_limit(design.requirements) if design.requirements else None
    if has_gain(design) and not rivals.has_same_cost(spec, own):
        row["notes"].append(OTHER_COST)
    trace = simulate_starts(design.spec, controller_of(design), most=1)[0] if has_gain(design) else None
    if trace:
        row |= asdict(trace.summary)
    if is_sampled and spec.compare.repeats:
        row |= {"repeats": spec.compare.repeats, "held": _seeds_that_hold(own, contender.label, progress)}
    return Entry(row, trace)


def _seeds_that_hold(spec: Spec, label: str, progress: Callable[[str], None]) -> int:
    held, repeats = 0, spec.compare.repeats
    for repeat in range(repeats):
        progress(f"{label}, seed {repeat + 1} of {repeats}")
        held += synthesize(spec.with_design(seed=spec.compare.seed + repeat)).verdict in ("proved", "checked")
    return held
