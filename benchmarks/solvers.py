"""pclpv against general solvers, which get both forms of the program and all the cores. The best of them counts."""

import math
import statistics
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from benchmarks.contestant import GALERKIN, Entrant, Result, contest
from benchmarks.designs import design
from benchmarks.measure import median_and_spread, table
from benchmarks.plants import load
from pclpv.spec import Spec

# Points on each curved axis: about the fewest that come within 0.2 % of the optimum. For the last three plants that
# takes more, so their peers have an easier problem than ours.
GRIDS = {
    "rotating-input": 11,
    "two-link-arm": 7,
    "crane": 9,
    "quadrotor": 11,
    "four-families": 7,
    "rational": 6,
    "aircraft-lateral": 2,
}
SMALL_GRIDS = ("rotating-input", "two-link-arm", "crane")
SMALL = ("van-der-pol", "missile", "lane-keeping", "short-period", "four-families", "aircraft-lateral")
MEDIUM, LARGE = ("chain 6 3", "dense 10 3 2 3"), "dense 20 4 2 3"

_FORMS = ("plain", "scaled")
_ON_A_GRID = [Entrant(*pair) for pair in product(("clarabel", "sdpa"), _FORMS)]
_EVERYONE = [Entrant(*pair) for pair in product(("sdpa", "clarabel", "picos-cvxopt", "scs"), _FORMS)]
# On a large program each loser costs many seconds, so only those enter that come near the best on smaller ones.
_ON_A_LARGE_GRID = [Entrant("clarabel", form) for form in _FORMS]
_ON_THE_LARGE_PLANT = [Entrant(solver, "plain") for solver in ("sdpa", "picos-cvxopt")]
_GRID_LIMIT, _GALERKIN_LIMIT = 30, 120  # seconds
_LEEWAY = 1.2  # a peer is stopped at this many times the best time so far, or at the limit
_LEAST_LIMIT = 1  # second, so that one slow run of a small program puts nobody out
_GRID_ERROR, _GALERKIN_ERROR = 0.05, 0.002  # an optimum that is further from ours is no answer


def _race(
    spec: Spec, entrants: Sequence[Entrant], points: int | None, limit: float, optimum: float, error: float
) -> list[Result]:
    """Those that gave an answer before they were stopped, the fastest first."""
    answers: list[Result] = []
    for entrant in entrants:
        best = min((each.seconds for each in answers), default=limit)
        result = contest(spec, entrant, points, min(limit, max(_LEEWAY * best, _LEAST_LIMIT)))
        print(f"  {spec.name}, {entrant}: {result.seconds:.3g} s, {result.optimum:.6g}", file=sys.stderr)
        if abs(result.optimum / optimum - 1) < error:
            answers.append(result)
    return sorted(answers, key=lambda each: each.seconds)


def _fastest(answers: list[Result], limit: float, ours: float) -> list[str]:
    if not answers:
        return [f"no answer in {limit} s", "-"]
    return [f"{median_and_spread(answers[0].times)} s ({answers[0].entrant})", f"{answers[0].seconds / ours:.2g}"]


def against_a_grid() -> None:
    ratios: list[float] = []

    def row(plant: str) -> list[str]:
        ours, entrants = design(plant), _ON_A_GRID if plant in SMALL_GRIDS else _ON_A_LARGE_GRID
        answers = _race(load(plant), entrants, GRIDS[plant], _GRID_LIMIT, ours.optimum, _GRID_ERROR)
        # The machine's speed drifts, so our runs stand on both sides of the peers'.
        ours = replace(ours, times=ours.times + design(plant).times) if answers else ours
        ratios.extend(best.seconds / ours.seconds for best in answers[:1])
        shortfall = f"{100 * (1 - answers[0].optimum / ours.optimum):z.2f} %" if answers else "-"
        own = [ours.verdict, f"{ours.optimum:.6g}", f"{median_and_spread(ours.times)} s", str(GRIDS[plant])]
        return [plant, *own, *_fastest(answers, _GRID_LIMIT, ours.seconds), shortfall]

    header = ["plant", "verdict", "optimum", "pclpv", "points per axis", "fastest peer", "peer / pclpv", "low by"]
    table("Against a grid in CVXPY", header, map(row, GRIDS))
    mean = statistics.geometric_mean(ratios) if ratios else math.nan
    print(f"\nWhere a peer answers, the geometric mean of the ratios is {mean:.2g}.")


def _galerkin_rows() -> Iterator[list[str]]:
    for problem in (*SMALL, *MEDIUM, LARGE):
        spec = load(problem, GALERKIN)
        ours = contest(spec, Entrant("pclpv"), None, _GALERKIN_LIMIT)
        entrants = _ON_THE_LARGE_PLANT if problem == LARGE else _EVERYONE
        answers = _race(spec, entrants, None, _GALERKIN_LIMIT, ours.optimum, _GALERKIN_ERROR)
        own = [f"{ours.optimum:.6g}", f"{median_and_spread(ours.times)} s"]
        yield [problem, *own, *_fastest(answers, _GALERKIN_LIMIT, ours.seconds)]


def on_the_galerkin_program() -> None:
    table("The Galerkin program", ["plant", "optimum", "pclpv", "fastest peer", "peer / pclpv"], _galerkin_rows())
