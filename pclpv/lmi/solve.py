"""The one place that calls a solver. Its status word is ignored: the answer is judged from the matrices."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pclpv.base.arrays import Array
from pclpv.lmi.cone import all_below
from pclpv.lmi.program import Iterate, Program, Tolerances
from pclpv.lmi.warm import Interior
from pclpv.lmi.watch import LEEWAY, Bound

_SETTLED = 2e-5  # a doubt that no reported digit would show
_ADEQUATE = 5e-4  # one that is not worth a slower route
_RUNAWAY = 0.05  # a doubt so large mostly means that there is no solution
_REFUTED = 1e-5  # the duals show that every feasible x would be longer than the inverse of this
_DUAL_SIGN = 1e-7  # how far below zero rounding may leave a dual eigenvalue, relative to the largest entry
_LAST_RESORT_FLOPS = 2e10  # for each QR step of a second try: about a second
_FALLBACK_FLOATS = 5e6  # past this size of constraint matrix, PICOS would take longer than anyone waits


@dataclass(frozen=True)
class Solution:
    """What a solve ended with.

    `x` is the last iterate, if any; the duals put the optimum at `lower` or above, if x is near it.
    """

    x: Array | None = None
    duals: list[Array] | None = None
    feasible: bool = False
    doubt: float = math.inf  # how far the objective may be from the optimum, relatively
    lower: float = -math.inf
    refuted: bool = False  # the duals prove that no moderate x is feasible
    fell_back: bool = False  # from the structured path to PICOS
    doubt_allowed: float = 0.0

    @property
    def runs_away(self) -> bool:
        return self.x is not None and self.doubt > max(_RUNAWAY, self.doubt_allowed)

    @property
    def settled(self) -> bool:
        return self.refuted or self.feasible and self.doubt <= self.doubt_allowed

    @property
    def is_adequate(self) -> bool:
        """Whether it is a solution that a slower route need not better."""
        return self.feasible and (self.settled or self.doubt < _ADEQUATE)


def picos_solver(name: str) -> str | None:
    """The solver that `design.solver` asks PICOS for, or None for the structured path."""
    return None if name in ("auto", "structured") else re.sub(r"^picos[:/]?", "", name) or "cvxopt"


def solve(
    program: Program,
    solver: str = "auto",
    tolerances: Tolerances | None = None,
    start: Interior | None = None,
    insist: bool = False,
) -> Solution:
    """The program's solution. Without `insist` the slow routes are left out, as the caller has better units to try."""
    best, tolerances = Solution(), tolerances or Tolerances.usual(program)
    if (start or tolerances.direct_first and not tolerances.centred) and not picos_solver(solver):
        found = _by_route(
            partial(_with_structure, program, tolerances, start, not tolerances.centred), program, tolerances
        )
        if found and found.is_adequate:
            return found
        best = found if found and found.feasible else best
    for route, fell_back in _routes(program, solver, tolerances):
        if not (own := _by_route(route, program, tolerances)):
            continue
        own = replace(own, fell_back=fell_back)
        best = max(best, own, key=lambda s: (s.settled, s.feasible, -s.doubt, s.x is not None))
        if best.is_adequate or best.refuted or not (insist or best.x is None):
            break
    return best


def _by_route(route: Callable[[], Iterate], program: Program, tolerances: Tolerances) -> Solution | None:
    try:
        with np.errstate(all="ignore"):
            return checked_solution(program, route(), tolerances)
    except (ArithmeticError, ValueError):  # how the solvers report a numerical breakdown
        return None


def _routes(program: Program, solver: str, tight: Tolerances) -> Iterator[tuple[Callable[[], Iterate], bool]]:
    # A run that stalls just short of its tolerance can then wander off, so a looser run may end closer.
    loose = replace(tight, gap=max(tight.gap, 1e-5), residual=min(10 * tight.residual, 1e-6))
    if named := picos_solver(solver):
        yield from ((partial(_with_picos, program, each, named), False) for each in (tight, loose))
        return
    yield partial(_with_structure, program, tight), False
    yield (
        partial(_with_structure, program, replace(loose, dense_flops=_LAST_RESORT_FLOPS, patience=loose.iterations)),
        False,
    )
    if solver == "auto" and len(program.variables) * sum(g.constant.size for g in program.groups) < _FALLBACK_FLOATS:
        yield from ((partial(_with_picos, program, each, "cvxopt"), True) for each in (tight, loose))


def _with_structure(
    program: Program, tolerances: Tolerances, start: Interior | None = None, direct: bool = False
) -> Iterate:
    from pclpv.lmi.structured import solve_structured  # opening and verifying a design need no solver

    return solve_structured(program, tolerances, start, direct)


def _with_picos(program: Program, tolerances: Tolerances, solver: str) -> Iterate:
    from pclpv.lmi.reference import solve_with_picos  # the usual path never pays for importing PICOS

    return solve_with_picos(program, tolerances, solver)


def checked_solution(program: Program, iterate: Iterate, tolerances: Tolerances) -> Solution:
    x, duals, bound = iterate.x, iterate.duals, None
    if duals is not None and all(all_below(-Z, _DUAL_SIGN * (1 + np.abs(Z).max())) for Z in duals):
        bound = Bound.of(program, duals, program.adjoint(duals))
    if x is None or not np.isfinite(x).all():
        return Solution(refuted=bool(bound and np.linalg.norm(bound.gradient) < _REFUTED * bound.value))
    feasible = all(all_below(F, LEEWAY * tolerances.residual) for F in program.blocks(x))
    allowed = max(_SETTLED, 2 * tolerances.gap, tolerances.passable)
    if not program.cost.any():
        return Solution(x, None, feasible, 0.0)
    if bound is None:
        return Solution(x, None, feasible)
    lower = bound.value - bound.unexplained(program.cost, x, least=1.0)
    return Solution(x, duals, feasible, bound.doubt(program, x, tolerances), lower, doubt_allowed=allowed)
