"""The search for a certificate of a held loop that holds between the samples too, and for every interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, combine, grid, he, inverse, whitener
from pclpv.chaos.basis import Basis
from pclpv.chaos.rules import scattered
from pclpv.controllers.held_loop import HeldLoop
from pclpv.functions.features import Features
from pclpv.lmi import impose
from pclpv.lmi.affine import Condition, Symbols, trace
from pclpv.lmi.held_conditions import HeldForm, conditions, term_sizes
from pclpv.lmi.program import Program, Tolerances, Unknown, Variables
from pclpv.lmi.solve import Solution, solve
from pclpv.lmi.units import Units
from pclpv.lmi.warm import with_more_blocks
from pclpv.model.clock import Clock
from pclpv.model.frozen import balancing_units
from pclpv.synthesis.outcomes import Log
from pclpv.synthesis.points import Points, bending_space, first_points, peaks_of
from pclpv.verification.proof.branch_and_bound import prove
from pclpv.verification.proof.claim import Claim
from pclpv.verification.search import Space

Values = Mapping[str, Array]

_PILOTS = 16  # corners of the range, and as many points inside it
_LARGEST_GRID = 64  # of first points
_MOST_WORK = 5e9  # unknowns squared times rows, over all the programs of one search: about ten seconds
_WARM_SHARE = 1 / 3  # of a program's work, if it starts from the last solution
_ROUNDS = 20  # of solving, proving, and adding the points at which the proof failed
_FLOOR = 0.01  # under the eigenvalues of P0, whose mean is at most the inverse of this
_LEAST_MARGIN = 1e-5  # in units in which the certificate of a frozen loop has the margin 1
# Any good share of the best margin serves the proof, and nothing rests on the solver's accuracy. Near a margin of
# zero a run is slow to gain, and a second try would only repeat it, so it has patience to the end.
_ROUGH = Tolerances(gap=0.2, residual=1e-6, iterations=40, patience=40, dense_flops=0)


@dataclass(frozen=True)
class HeldCertificate:
    """P0 and each D_j on the basis, in the user's units. Its conditions are proved on the whole range."""

    loop: HeldLoop
    form: HeldForm
    basis: Basis
    alpha: float
    values: Values
    margin: float

    def at(self, points: Array, powers: Array) -> Array:
        """P at each point, from the values of 1, s, s², … for s = τ / longest."""
        slopes = sum(powers[j] * self.values[name] for j, name in self.form.slopes.items())
        return combine(self.basis(points), self.values["P0"] + self.loop.longest * slopes)


class HeldSearch:
    """Seeks certificates for one loop, on one basis. It keeps the points that earlier tries have needed."""

    def __init__(self, loop: HeldLoop, basis: Basis, solver: str, budget: int, log: Log) -> None:
        self.loop, self.basis, self.solver, self.budget, self.log = loop, basis, solver, budget, log
        self.shortfall = np.inf  # by which the last program missed a solution; 0 if it was the proof that failed
        self._work = 0.0
        self._points: dict[str, Points] = {}

    @cached_property
    def pilots(self) -> Array:
        features, d = self.loop.flow[0], len(self.loop.flow[0].low)
        space = Space(features.low, features.high, features.breaks, np.ones(d, bool), self.loop.size)
        return np.vstack([space.corners(_PILOTS), space.from_unit(scattered(_PILOTS, d))]) if d else np.zeros((1, 0))

    @cached_property
    def _rate_and_state_rows(self) -> tuple[Array, Array] | None:
        """Congruences that make a frozen loop's rate of decay, and its certificate, I. None if one is unstable."""
        loop, (F, jump) = self.loop, self.loop.at(self.pilots)
        unit = balancing_units(np.abs(F) + np.abs(jump))
        pilots = []
        for interval in {loop.period - loop.jitter, loop.longest}:
            change = (loop.transition(self.pilots, interval) - np.eye(loop.size)) / interval
            pilots.append(Clock.every(interval).lyapunov(change, np.diag(unit**-2.0)))
        P = np.mean(pilots, axis=(0, 1))
        return (np.diag(unit), whitener(P)) if np.isfinite(P).all() else None

    @property
    def is_hopeless(self) -> bool:
        """Whether a frozen loop is already seen to be unstable."""
        return self._rate_and_state_rows is None

    def units(self, form: HeldForm) -> Units:
        assert self._rate_and_state_rows
        rate, state = self._rate_and_state_rows
        unknowns = {"P0": (inverse(state),) * 2} | dict.fromkeys(form.slopes.values(), (inverse(rate),) * 2)
        return Units(unknowns, {"rate": rate, "state": state}, 1.0)

    def unknowns(self, form: HeldForm) -> list[Unknown]:
        n, members = self.loop.size, np.arange(len(self.basis))
        start = Unknown("P0", n, n, members[:1] if form.still else members, "P0", symmetric=True)
        return [start, *(Unknown(name, n, n, members, "D", symmetric=True) for name in form.slopes.values())]

    def with_most_margin(self, form: HeldForm, alpha: float) -> HeldCertificate | None:
        """The proved certificate with the widest margin, if there is one.

        The conditions have no scale of their own. A floor under P0 keeps it from vanishing where they fail.
        """
        symbols, n = Symbols(1), self.loop.size
        P = symbols.unknown("P0", n, n)
        excesses = symbols.identity(n, _FLOOR) - P, _FLOOR * trace(P) / n - symbols.identity(1, 1.0)
        scale = [Condition.of("size", each / 2, (("size", each.shape[0]),)) for each in excesses]
        return self.best(form, alpha, "goal", scale, -1.0)

    def best(
        self, form: HeldForm, alpha: float, margin: float | str, further: list[Condition], sense: float
    ) -> HeldCertificate | None:
        """A proved certificate that minimises sense · goal, where `goal` is a scalar in the margin or in `further`.

        Those conditions are in scaled units, are imposed at a few points, and are not proved.
        """
        units, plain = self.units(form), conditions(self.loop, form, alpha)
        scaled = [units.scaled(condition).with_margin(margin) for condition in plain]
        variables = Variables([*self.unknowns(form), Unknown("goal", 1, 1, np.zeros(1, int), "goal")])
        solution, seeks_margin = Solution(), isinstance(margin, str)
        for _ in range(_ROUNDS):
            # A rough solution depends on its start. That is harmless for a margin, but would reshape a safe set.
            last = solution if seeks_margin else Solution()
            solution = self._solution(variables, scaled, further, sense, last)
            if solution.x is None:
                self.shortfall = np.inf
                return None
            found = {name: self._on_basis(X) for name, X in variables.unpack(solution.x).items()}
            reached = float(found["goal"][0, 0, 0]) if seeks_margin else float(margin)
            self.shortfall = max(-reached, 0.0) / _FLOOR
            if reached < _LEAST_MARGIN:
                return None
            values = {name: he(X) / 2 for name, X in units.restore(found).items()}
            with self.log.timing("verify"):
                claims = map(self._claim, plain, [values] * len(plain), term_sizes(self.loop, form, alpha))
                proof = prove(list(claims), self.budget)
                if proof.verdict == "proved":
                    return HeldCertificate(self.loop, form, self.basis, alpha, values, reached)
                if proof.witness is None or not self._add_points(scaled, found, proof.witness):
                    return None
        return None

    def _solution(
        self, variables: Variables, scaled: list[Condition], further: list[Condition], sense: float, last: Solution
    ) -> Solution:
        """The solution at the present points. `last` is that before the newest were added, to start from."""
        if self._work > _MOST_WORK:
            return Solution()
        with self.log.timing("assemble"):
            groups = []
            for condition in scaled:
                points = self._points_of(condition, variables).active
                phi = dict.fromkeys(variables.unknowns, self.basis(points))
                groups.append(
                    impose.at_points(condition, variables, self.basis, self._features(condition)(points), phi)
                )
            typical = np.unique(self.basis(self.pilots[-_PILOTS // 2 :]), axis=0)
            phi, ones = dict.fromkeys(variables.unknowns, typical), np.ones((len(typical), 1))
            groups += [impose.at_points(each, variables, self.basis, ones, phi) for each in further]
            cost = np.zeros(variables.entries)
            cost[variables.spans["goal"]] = sense
        with self.log.timing("solve"):
            program = Program(variables, variables.collect(cost), groups)
            start = with_more_blocks(program, last.x, last.duals) if last.x is not None and last.duals else None
            rows = sum(group.constant[:, 0].size for group in groups)
            self._work += len(variables) ** 2 * rows * (_WARM_SHARE if start else 1.0)
            return solve(program, self.solver, _ROUGH, start)

    def _on_basis(self, X: Array) -> Array:
        return np.pad(X, ((0, len(self.basis) - len(X)), (0, 0), (0, 0)))

    def _features(self, condition: Condition) -> Features:
        return (self.loop.flow if condition.name == "flow" else self.loop.jump)[0]

    def _claim(self, condition: Condition, values: Values, sizes: Condition | None = None) -> Claim:
        scale = self._claim(sizes, values) if sizes else None
        return Claim(condition, self._features(condition), self.basis, values, scale)

    def _points_of(self, condition: Condition, variables: Variables) -> Points:
        """The points at which a condition is imposed. Conditions of one name share them."""
        if condition.name not in self._points:
            rng = np.random.default_rng(0)
            generic = {name: self._on_basis(rng.normal(size=X.shape)) for name, X in variables.unknowns.items()}
            self._points[condition.name] = self._fewest_points(self._claim(condition, generic))
        return self._points[condition.name]

    def _fewest_points(self, claim: Claim) -> Points:
        """The first points of a condition.

        A solution with the most margin mostly holds between few points, and the proof finds any that is missing.
        """
        space = replace(bending_space(claim), breaks=[[] for _ in claim.degrees])
        axes = space.axes(np.where(space.curved, claim.degrees + 2, 2))
        axes = [axis if degree else axis[:1] for axis, degree in zip(axes, claim.degrees, strict=True)]
        if math.prod(map(len, axes)) > _LARGEST_GRID:
            return first_points(claim, len(self.basis))
        return Points(claim.space, grid(axes), suffice=False)

    def _add_points(self, scaled: list[Condition], found: Values, witness: Array) -> bool:
        """Add the points at which the solution has used up half its margin. Returns whether any was new."""
        added, halved = 0, {**found, "goal": found["goal"] / 2}
        for name, points in self._points.items():
            claims = [self._claim(condition, halved) for condition in scaled if condition.name == name]
            claims = claims[:: max(len(claims) // 3, 1)]
            wanted = [peaks[heights > 0] for peaks, heights in peaks_of([points] * len(claims), claims, quick=False)]
            added += points.add(np.vstack(wanted), apart=1e-3) + points.add(witness[None])
        return bool(added)
