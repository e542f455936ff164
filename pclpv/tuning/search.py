"""The search for coefficients: from several starts to one, which is then refined against ever worse points."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pclpv.base.arrays import Array
from pclpv.requirements.steps import SettlingTime
from pclpv.synthesis.outcomes import Log
from pclpv.tuning.aims import Over, excesses_of
from pclpv.tuning.certificate import Certificate
from pclpv.tuning.descent import Descent, descend
from pclpv.tuning.merit import Merit, Nodes, Stage
from pclpv.tuning.points import mesh
from pclpv.tuning.starts import Start, stabilised, starts

# A softened limit is met with a few times its softness to spare.
ROUGH, CLOSER, FINE = Stage(0.03, 3.0), Stage(0.005, 10.0), Stage(0.0006, 30.0)
_TOLERANCE = 0.05  # of the softness: less progress than this ends a descent
_FAR = 0.05  # limits missed by this share dominate the function, and its progress counts for less
_NEAR = 0.01  # limits missed by less than this share may well be met close by
_FIRST_ITERATIONS, _ITERATIONS = 30, 200
_START_WORK = 4e5  # states³ times points times starts
_FEWEST_STARTS, _MOST_STARTS, _MOST_WITH_PARAMETERS = 2, 12, 5
_MORE_TRIES = 12  # starts, while none has given a stable loop
_FINALISTS = 3  # one start in so many is followed further
_EXCHANGES = 6  # rounds in which worse points join those that are tuned at
_RELAXATION, _RELAXATIONS = 1.3, 12  # a settling time out of reach is lengthened by this factor, so many times at most
_CHUNK = 64  # points of the mesh at a time


@dataclass(frozen=True)
class Search:
    """A merit function and where the descent on it stands."""

    merit: Merit
    state: Descent

    @property
    def coefficients(self) -> Array:
        return self.merit.coefficients(self.state.x)

    @property
    def worst_pole(self) -> tuple[float, Array]:
        """The largest real part at the points so far, and where it is."""
        abscissas = self.merit.nodes.abscissas(self.coefficients)
        return float(abscissas.max()), self.merit.nodes.points[abscissas.argmax()]

    @property
    def is_stable(self) -> bool:
        return self.worst_pole[0] < -self.merit.nodes.problem.design.alpha / 2

    @property
    def missed(self) -> dict[str, float]:
        """The limits that stable loops pass at the points so far, each with the share by which."""
        excesses = excesses_of(self.merit.aimed, self.merit.nodes.loops(self.coefficients))
        return {name: float(each.values.max()) for name, each in excesses.items() if each.values.max() > 0}

    def descended(self, stage: Stage, iterations: int = _ITERATIONS) -> "Search":
        merit = replace(self.merit, stage=stage)
        is_far = stage is not ROUGH and not merit.given_up and self.is_stable and sum(self.missed.values()) > _FAR
        tolerance = _TOLERANCE * stage.softness * (stage.penalty if is_far else 1.0)
        return Search(merit, descend(merit, self.state, iterations, tolerance))

    def stabilised(self) -> "Search":
        x = self.merit.variables(stabilised(replace(self.merit, certificate=None), self.coefficients))
        return Search(self.merit, Descent(np.append(x, self.state.x[len(x) :])))

    def with_points(self, points: Array) -> "Search":
        return Search(replace(self.merit, nodes=self.merit.nodes.with_points(points)), self.state)

    def with_bound(self, is_wanted: bool) -> "Search":
        return Search(replace(self.merit, with_bound=is_wanted), self.state)


def best_start(nodes: Nodes, aimed: dict[str, float], log: Log) -> Search:
    """The most promising of several descents; if none could be made stable, the one that came nearest."""
    most = _MOST_WITH_PARAMETERS if nodes.problem.parameters else _MOST_STARTS
    count = int(np.clip(_START_WORK / nodes.open.states**3 / len(nodes.points), _FEWEST_STARTS, most))
    found: list[Search] = []
    for k, start in enumerate(islice(starts(nodes, aimed, count), count + _MORE_TRIES)):
        if k >= count and any(np.isfinite(each.state.value) for each in found):
            break
        log.progress(f"tuning from start {k + 1}")
        found.append(_begun(nodes, aimed, start))
    found.sort(key=lambda each: (each.state.value, each.worst_pole[0]))
    log.progress("tuning from the best starts")
    finalists = [each.descended(ROUGH) for each in found[: -(-count // _FINALISTS)]]
    return min(finalists, key=lambda each: each.state.value)


def _begun(nodes: Nodes, aimed: dict[str, float], start: Start) -> Search:
    merit = Merit(nodes, start.scales, aimed, ROUGH)
    return Search(merit, Descent(merit.variables(start.coefficients))).stabilised().descended(ROUGH, _FIRST_ITERATIONS)


def refined(search: Search, log: Log, stages: tuple[Stage, ...] = (CLOSER, FINE)) -> Search:
    """The search at its end: no point of the mesh is worse than those at which it was tuned, or it is not stable."""
    for exchange in range(_EXCHANGES):
        log.progress(f"tuning at {len(search.merit.nodes.points)} points")
        if not search.is_stable and not (search := search.stabilised()).is_stable:
            break
        if not np.isfinite(search.merit(search.state.x)[0]) or not np.isfinite(search.state.value):
            search = search.with_bound(False).descended(ROUGH)
        for stage in stages:
            search = search.with_bound(_has_certificate(search)).descended(stage)
        if exchange == _EXCHANGES - 1 or not len(worse := _worse_points(search)):
            break
        search, stages = search.with_points(worse), stages[-1:]
    return search


def compromised(search: Search, log: Log) -> Search:
    """A search that misses several limits, or in its place one that gives up one of them to miss fewer."""
    if len(missed := search.missed) < 2:
        return search
    log.progress("tuning for the limits that can be met")
    tries = [_giving_up(search, name) for name in missed]
    best = min((each for each in tries if each.is_stable), key=_shortfall, default=search)
    return min(search, refined(best, log), key=_shortfall) if len(best.missed) < len(missed) else search


def _giving_up(search: Search, name: str) -> Search:
    """A rough search for the other limits, which then comes as near to this one as they allow."""
    merit, missed = search.merit, search.missed
    if sum(missed.values()) - missed[name] > _NEAR:  # this place was chosen for the sake of that limit
        others = {key: limit for key, limit in merit.aimed.items() if key != name}
        search = _begun(merit.nodes, others, next(starts(merit.nodes, others, 1)))
    merit = replace(search.merit, aimed=merit.aimed, given_up=name)
    return Search(merit, Descent(search.state.x)).descended(ROUGH, _FIRST_ITERATIONS)


def _shortfall(search: Search) -> tuple[float, float]:
    """How many limits a search misses, and by how much in all."""
    missed = search.missed if search.is_stable else None
    return (np.inf, np.inf) if missed is None else (len(missed), sum(missed.values()))


def settled_soonest(search: Search, log: Log) -> Search:
    """A search that misses its settling time, or in its place one that meets a longer time and so settles sooner.

    The error at a time that is out of reach is least without an integrator, which leaves a long tail.
    """
    missed, name = search.missed, SettlingTime.name
    if missed.get(name, 0) <= _NEAR:
        return search
    log.progress("tuning for a settling time that can be met")
    nodes, aimed = search.merit.nodes, search.merit.aimed
    for _ in range(_RELAXATIONS):
        aimed = aimed | {name: _RELAXATION * aimed[name]}
        if name not in Search(replace(search.merit, aimed=aimed), search.state).missed:
            break
        other = _begun(nodes, aimed, next(starts(nodes, aimed, 1))).descended(ROUGH)
        if other.is_stable and other.missed.keys() < missed.keys() and name not in other.missed:
            return min(search, refined(other, log), key=_shortfall)
    return search


def with_certificate(search: Search, log: Log) -> Search | None:
    """The search continued with a Lyapunov matrix among its variables. None if there is no room for one."""
    merit = search.merit
    certificate = Certificate.near(merit.nodes.problem, merit.nodes.loops(search.coefficients), merit.scales.states)
    if not certificate:
        return None
    start = Descent(np.append(merit.variables(search.coefficients), certificate.start()))
    return refined(
        Search(replace(merit, certificate=certificate), start), log.aside("for a certificate, "), (ROUGH, CLOSER, FINE)
    )


def _has_certificate(search: Search) -> bool:
    """Whether its Lyapunov matrix holds at the points so far, so that it gives a bound."""
    return bool(search.merit.certificate) and bool(np.isfinite(search.with_bound(True).merit(search.state.x)[0]))


def _worse_points(search: Search) -> Array:
    """For each term that takes a worst value, the point of the mesh where it is worst, if that is worse than so far."""
    merit, nodes = search.merit, search.merit.nodes
    if not nodes.problem.parameters:
        return nodes.points[:0]
    points = mesh(nodes.problem)
    chunks = [nodes.at(some) for some in np.array_split(points, -(-len(points) // _CHUNK))]
    abscissas = np.concatenate([each.abscissas(search.coefficients) for each in chunks])
    if not abscissas.max() < -nodes.problem.design.alpha / 2:
        return points[[abscissas.argmax()]]

    def heights(function: Merit, some: Nodes) -> Array:
        """The height of each term at each point, in units of the softness."""
        terms = replace(function, nodes=some).terms(search.state.x, some.loops(search.coefficients))[0]
        worst = [np.maximum(each.figure.values.max(axis=1), each.floor) for each in terms if each.over is Over.WORST]
        return np.reshape(worst, (-1, len(some.points))) / merit.stage.softness

    for function in (merit, replace(merit, with_bound=False)):
        try:
            found = np.hstack([heights(function, each) for each in chunks])
            is_worse = found.max(axis=1) > heights(function, nodes).max(axis=1) + 0.5
            return points[np.unique(found.argmax(axis=1)[is_worse])]
        except np.linalg.LinAlgError:  # the certificate fails somewhere, so that it has no bound there
            continue
    return nodes.points[:0]
