"""From a spec with free coefficients to the judgement on the controller that was found."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pclpv.base.errors import InputError
from pclpv.classical.gradients import figures
from pclpv.requirements import REQUIRE, required
from pclpv.requirements.steps import SettlingTime
from pclpv.spec import Spec
from pclpv.synthesis import outcomes, thresholds
from pclpv.synthesis.at_samples import Judgement
from pclpv.synthesis.attempts import Attempt, supported_degrees
from pclpv.synthesis.outcomes import Log, NoSolution, breakdown_as_no_solution
from pclpv.synthesis.pipeline import settle
from pclpv.synthesis.stuck_modes import stuck_mode
from pclpv.tuning import aims
from pclpv.tuning.merit import Nodes
from pclpv.tuning.points import first_points
from pclpv.tuning.schedule import Schedule
from pclpv.tuning.search import FINE, Search, best_start, compromised, refined, settled_soonest, with_certificate

_CORRECTIONS = 2  # further tunings, for limits that the judge finds missed
_SPARE = 0.002  # of a limit, beyond the judge's correction
_MOST_CORRECTION = 1.25  # the factor by which one correction may change an aim
_LOOSE_NORM = 1.05  # a verified norm so far above the frozen one is worth tuning for
_AT_THE_MARGIN = 0.9, 1.1  # a disk margin between these shares of the modest one was held there
_HIGHEST_AUTO = 4  # the order up to which `order: auto` tries
_WORTH_AN_ORDER = 0.01  # the share of the objective that a higher order must gain


def tune(spec: Spec, log: Log) -> Judgement:
    """The judgement on the best controller that the search finds. Its spec has the tuned formulas."""
    try:
        with breakdown_as_no_solution(), supported_degrees(spec):
            return _tuned(spec, log)
    except NoSolution:
        return Judgement(Attempt(spec, obstacle=outcomes.Breakdown()))


def _frozen_search(spec: Spec, log: Log) -> Search:
    """The search on the frozen loops alone, at the spec's order."""
    assert spec.tunable
    schedule = Schedule.of(spec, spec.tunable.free)
    aimed = {each.name: each.aim(spec.clock) for each in required(spec)}
    search = best_start(Nodes(spec, spec.tunable, schedule, *first_points(spec, schedule)), aimed, log)
    search = refined(search, log) if search.is_stable else search
    return compromised(search, log) if search.is_stable else search


def _at_best_order(spec: Spec, log: Log) -> Search:
    """For `order: auto`, the lowest order that the next two do not better by much."""
    found: list[Search] = []
    highest = min(thresholds.AUTO_HIGHEST[len(spec.parameters)], _HIGHEST_AUTO)
    for order in range(highest + 1 if any(each.measured for each in spec.parameters) else 1):
        found.append(_frozen_search(spec.with_design(order=order), log.aside(f"order {order}: ")))
        values = [each.state.value if each.is_stable else math.inf for each in found]
        best = next(k for k, value in enumerate(values) if value <= min(values) + _WORTH_AN_ORDER)
        if order == best + 2 and found[best].is_stable:
            break
    return found[best]


def _tuned(asked: Spec, log: Log) -> Judgement:
    """The best judgement from tuning on frozen loops, then with a certificate, then on what the judge finds."""
    with log.timing("solve"):
        search = (_at_best_order if asked.design.order == "auto" else _frozen_search)(asked, log)
        # Only now, since orders must be compared at the same limits.
        search = settled_soonest(search, log) if search.is_stable else search
    spec = asked.with_design(order=search.merit.nodes.problem.design.order)
    if not search.is_stable:
        real_part, point = search.worst_pole
        stuck = stuck_mode(spec, spec.system.posed, point[None])
        is_shown = isinstance(stuck, outcomes.StuckMode)
        return Judgement(Attempt(spec, obstacle=stuck if is_shown else outcomes.NotStabilised(tuple(point), real_part)))
    judgement = _judged(spec, search, log)
    if _needs_certificate(judgement, search):
        with log.timing("solve"):
            further = with_certificate(search, log)
        if further and _rank(other := _judged(spec, further, log)) < _rank(judgement):
            search, judgement = further, other
    for _ in range(_CORRECTIONS):
        if not (corrected := _corrected(search, judgement)):
            break
        with log.timing("solve"):
            search = refined(corrected, log, (FINE,))
        judgement = min(_judged(spec, search, log), judgement, key=_rank)
    return judgement


def _judged(spec: Spec, search: Search, log: Log) -> Judgement:
    """The judgement on the search's coefficients, as the formulas that the user will get."""
    assert spec.tunable
    schedule, wants_frozen = search.merit.nodes.schedule, spec.design.objective == "expected-cost"
    try:
        tuned = spec.with_tuned(
            spec.tunable.source.spell(schedule.formulas(schedule.within_bounds(search.coefficients)))
        )
    except InputError:  # a gain that divides passes through zero between the points
        return Judgement(Attempt(spec, obstacle=outcomes.NotCertified()))
    judgement = settle(tuned.with_design(objective="cost") if wants_frozen else tuned, tuned.given, log)
    attempt, found = judgement.attempt, judgement.assessment
    if attempt.obstacle:  # which says nothing of other coefficients
        attempt = replace(attempt, obstacle=outcomes.NotCertified())
    elif wants_frozen:
        attempt = replace(
            attempt, problem=attempt.problem.with_design(objective="expected-cost"), objective=found.expected_cost
        )
    return Judgement(replace(attempt, remarks=(*attempt.remarks, *_remarks(tuned, found.disk_margin))), found)


def _remarks(spec: Spec, disk_margin: float | None) -> Iterator[outcomes.Remark]:
    low, high = (share * aims.MODEST_DISK_MARGIN for share in _AT_THE_MARGIN)
    if aims.keeps_modest_margin(spec) and disk_margin and low < disk_margin < high:
        yield outcomes.ModestMargin(aims.MODEST_DISK_MARGIN)
    if spec.given and spec.given.integrators and aims.leaves_integrators_idle(spec):
        yield outcomes.IdleIntegrator()


def _needs_certificate(judgement: Judgement, search: Search) -> bool:
    """Whether frozen loops say too little: there is no certificate, or it bounds a norm far above theirs."""
    found, nodes = judgement.assessment, search.merit.nodes
    if found.verdict is None:
        return True
    loops = nodes.loops(search.coefficients)
    if found.l2_gain:
        return bool(found.l2_gain > _LOOSE_NORM * figures.l2_gain(loops).values.max())
    squared = loops.time.noise_unit * figures.cost(loops, 0.0).values.max()
    return bool(found.h2_norm and found.h2_norm > _LOOSE_NORM * np.sqrt(squared))


def _rank(judgement: Judgement) -> tuple[bool, bool, int, float]:
    """A key that sorts better judgements first: by verdict, then limits missed, then objective."""
    found = judgement.assessment
    missed = sum(not row.met for row in found.requirements)
    return found.verdict not in ("proved", "checked"), found.verdict is None, missed, judgement.attempt.objective or 0.0


def _corrected(search: Search, judgement: Judgement) -> Search | None:
    """The search with the judge's worst points, and with tighter aims where its own figures are too kind.

    None if the judge has nothing to add: every limit that it finds missed is known to be.
    """
    merit, found = search.merit, judgement.assessment
    problem, aimed = merit.nodes.problem, dict(merit.aimed)
    points = [problem.point(found.witness)] if found.witness else []
    known = search.missed
    for row in found.requirements:
        is_given_up = row.name == SettlingTime.name and aimed[row.name] > row.limit  # for one that can be met
        if row.met or row.name in known or is_given_up:
            continue
        aim, point = REQUIRE[row.name](aimed[row.name]), problem.point(row.at)
        if not (excess := aim.excess(merit.nodes.at(point[None]).loops(search.coefficients))):
            continue
        points.append(point)
        if excess.values.max() < 0 and row.value:
            ratio = np.clip(row.limit / row.value, 1 / _MOST_CORRECTION, _MOST_CORRECTION)
            aimed[row.name] *= ratio * (1 - aim.sign() * _SPARE)
    if not points:
        return None
    return Search(replace(merit, aimed=aimed), search.state).with_points(np.array(points))
