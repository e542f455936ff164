"""The one place that calls a solver. Its status word is ignored: the answer is judged from the matrices."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pclpv.base.arrays import Array, largest_eigenvalue
from pclpv.lmi.program import Iterate, Program, Tolerances

_FEASIBLE = 2e-6
_FALLBACK_FLOATS = 5e6  # past this size of constraint matrix, PICOS would take longer than anyone waits


@dataclass(frozen=True)
class Solution:
    """`x` is the last iterate, if any. `doubt` estimates how far its objective may be from the optimum, relatively."""

    x: Array | None = None
    feasible: bool = False
    doubt: float = math.inf
    refuted: bool = False  # the duals prove that no moderate x is feasible
    note: str = ""
    doubt_allowed: float = 0.0

    @property
    def runs_away(self) -> bool:
        return self.x is not None and self.doubt > 0.05

    @property
    def settled(self) -> bool:
        return self.refuted or self.feasible and self.doubt <= self.doubt_allowed


def picos_solver(name: str) -> str | None:
    """The solver that `design.solver` asks PICOS for, or None for the structured path."""
    return None if name in ("auto", "structured") else re.sub(r"^picos[:/]?", "", name) or "cvxopt"


def solve(
    program: Program, solver: str = "auto", tolerances: Tolerances | None = None, insist: bool = False
) -> Solution:
    """An iterate that runs away mostly means that there is no solution; only `insist` then tries other routes."""
    best, tolerances = Solution(), tolerances or Tolerances.usual(program)
    for route, note in _routes(program, solver, tolerances):
        if best.settled or best.feasible and best.doubt < 1e-2 or best.runs_away and not insist:
            break
        try:
            with np.errstate(all="ignore"):
                found = replace(judge(program, route()), note=note, doubt_allowed=max(2e-5, 20 * tolerances.gap))
        except (ArithmeticError, ValueError):  # how CVXOPT reports a numerical breakdown
            continue
        best = max(best, found, key=lambda s: (s.settled, s.feasible, -s.doubt, s.x is not None))
    return best


def _routes(program: Program, solver: str, tight: Tolerances) -> Iterator[tuple[Callable[[], Iterate], str]]:
    # A run that stalls just short of its tolerance can then wander off, so a looser run may end closer.
    loose = replace(tight, gap=max(tight.gap, 1e-5), residual=max(tight.residual, 1e-6))
    named = picos_solver(solver)
    for tolerances in (tight, loose):
        if named:
            yield partial(_with_picos, program, tolerances, named), ""
        else:
            yield partial(_with_structure, program, tolerances), ""
    if solver == "auto" and len(program.variables) * sum(g.constant.size for g in program.groups) < _FALLBACK_FLOATS:
        note = "The structured solver broke down, so PICOS was used."
        yield partial(_with_picos, program, loose, "cvxopt"), note


def _with_structure(program: Program, tolerances: Tolerances) -> Iterate:
    from pclpv.lmi.structured import solve_structured  # opening and verifying a design need no solver

    return solve_structured(program, tolerances)


def _with_picos(program: Program, tolerances: Tolerances, solver: str) -> Iterate:
    from pclpv.lmi.reference import solve_with_picos  # the usual path never pays for importing PICOS

    return solve_with_picos(program, tolerances, solver)


def judge(program: Program, iterate: Iterate) -> Solution:
    found = [_judge(program, iterate.x, iterate.duals)]
    if iterate.later_x is not None:
        found.append(_judge(program, iterate.later_x, iterate.duals))
    return max(found, key=lambda solution: (solution.feasible, -solution.doubt))


def _judge(program: Program, x: Array | None, duals: list[Array] | None) -> Solution:
    bound, gradient = -math.inf, np.zeros(len(program.cost))
    if duals is not None and all((largest_eigenvalue(-Z) <= 1e-7 * (1 + np.abs(Z).max())).all() for Z in duals):
        bound = sum(float(np.vdot(group.constant, Z)) for group, Z in zip(program.groups, duals, strict=True))
        gradient = program.adjoint(duals)
    if x is None or not np.isfinite(x).all():
        return Solution(refuted=bool(bound > 0 and np.linalg.norm(gradient) <= 1e-5 * bound))
    blocks = [group.constant + F for group, F in zip(program.groups, program.apply(x), strict=True)]
    size = max(1.0, *(float(np.linalg.norm(group.constant)) for group in program.groups))
    feasible = all(largest_eigenvalue(F).max() <= _FEASIBLE * size for F in blocks)
    if not program.cost.any():
        return Solution(x, feasible, 0.0)
    # Weak duality: c·x* ≥ bound + (c + Gᵀz)·x*, with x standing in for the unknown x*.
    objective = float(program.cost @ x)
    slack = abs(objective - bound) + abs(float((program.cost + gradient) @ x))
    return Solution(x, feasible, slack / max(abs(objective), 1e-3))
