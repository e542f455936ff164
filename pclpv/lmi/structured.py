"""A primal-dual interior-point method for a structured program, which treats each group of blocks as one array.

It follows the central path with Mehrotra's predictor and corrector, in one of two ways. A *direct* run takes the
program as it is, and lets the slacks and the duals each step as far as they can. That is quick if there is a solution
of moderate size. An *embedded* run, as Vandenberghe describes in "The CVXOPT linear and quadratic cone program
solvers" (2010), solves the homogeneous model

    Gᵀ z + c τ = 0,    G x + C τ + s = 0,    cᵀx − C·z + κ = 0,

in which τ → 0 shows that there is no solution. It needs a linear cost. In a direct run, τ stays at 1 and κ at 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array, he, keep_freed_memory
from pclpv.lmi.cholesky import LARGE
from pclpv.lmi.cone import Pair, diagonal_of, largest_eigenvalue, likely_extremes, towards_centre
from pclpv.lmi.program import Iterate, Program, Tolerances
from pclpv.lmi.steps import Solver, Step, Stepper
from pclpv.lmi.warm import Interior
from pclpv.lmi.watch import Bound, Watch

_OWN_GAP = 1e-2  # the gap at which a run ends by itself, as a share of the one at which the watch ends it
_LEAST_AIM, _LEAST_PASSING_AIM = 0.1, 0.5  # of the wanted gap; the second if the caller only needs to go on
_GAP_WITHOUT_COST = 1e-7
_RESIDUAL = 1e-8  # at which a run ends by itself, with a solution or with a proof that there is none
_STEP_ERROR = 1e-3  # as a share of the gap; the error of each step stays in the duals
_TO_BOUNDARY = 0.99  # the share of the way that a step goes
_TO_BOUNDARY_IF_BLOCKED = 0.95  # the same in a direct run whose predictor gets nowhere
_ROUGH_STEP = 0.03  # the share of the present gap that the error of a direct step may add to the doubt

# Of a large run.
_BOLDNESS = 5  # the power in its aim; without correctors it could afford no more than 3
_MOST_CORRECTORS = 3
_FURTHER = 0.25  # by which a corrector tries to lengthen a step
_LONG_ENOUGH = 0.95
_WORTHWHILE = 1.01  # times the steps' lengths


def solve_structured(
    program: Program, tolerances: Tolerances, start: Interior | None = None, direct: bool = False
) -> Iterate:
    keep_freed_memory()
    merged, counts = program.merged(), [len(group.constant) for group in program.groups]
    if start:
        merged_counts = [len(group.constant) for group in merged.groups]
        start = Interior(start.x, _regrouped(start.slacks, merged_counts), _regrouped(start.duals, merged_counts))
    run: type[_Run] = _DirectRun if direct or program.curvature is not None else _EmbeddedRun
    if direct and program.curvature is None and program.variables.shared >= LARGE:
        run = _LargeRun
    found = run(merged, tolerances).solve(start)
    return Iterate(found.x, found.duals and _regrouped(found.duals, counts))


def _regrouped(stacks: list[Array], counts: list[int]) -> list[Array]:
    blocks = (block for stack in stacks for block in stack)
    return [np.array([next(blocks) for _ in range(count)]) for count in counts]


def _inner(first: list[Array], second: list[Array]) -> float:
    return sum(float(np.vdot(a, b)) for a, b in zip(first, second, strict=True))


def _norm(stacks: list[Array]) -> float:
    return _inner(stacks, stacks) ** 0.5


@dataclass(frozen=True)
class _Direction:
    """The changes of the slacks and the duals are in the point's scaling."""

    x: Array
    slacks: list[Array]
    duals: list[Array]
    tau: float = 0.0
    kappa: float = 0.0


class _Point:
    """An iterate with its residuals. All of it but the gap carries the factor τ."""

    def __init__(self, program: Program, x: Array, pairs: list[Pair], tau: float, kappa: float) -> None:
        self.program, self.x, self.pairs, self.tau, self.kappa = program, x, pairs, tau, kappa
        self.duals, self.linear_parts = [pair.dual for pair in pairs], program.apply(x)
        self.gradient, self.dual_value = program.adjoint(self.duals), program.dual_objective(self.duals)
        self.dual_residual = self.gradient + tau * program.cost + program.bend(x)
        self.primal_residual = [
            F + tau * group.constant + pair.slack
            for F, group, pair in zip(self.linear_parts, program.groups, pairs, strict=True)
        ]
        self.gap = sum(float(np.vdot(pair.values, pair.values)) for pair in pairs)

    def moved(self, way: _Direction, length: float, dual_length: float) -> "_Point":
        changes = zip(self.pairs, way.slacks, way.duals, strict=True)
        pairs = [pair.moved(length * S, dual_length * Z) for pair, S, Z in changes]
        tau, kappa = self.tau + length * way.tau, self.kappa + length * way.kappa
        return _Point(self.program, self.x + length * way.x, pairs, tau, kappa)

    @property
    def iterate(self) -> Iterate:
        return Iterate(self.x / self.tau, [Z / self.tau for Z in self.duals])


class _Run(ABC):
    first_kappa: float
    single_from: int  # unknowns, from which single precision pays

    def __init__(self, program: Program, tolerances: Tolerances) -> None:
        self.program, self.tolerances, self.watch = program, tolerances, Watch(program, tolerances)
        self.step_error = max(_STEP_ERROR * min(tolerances.gap, 10 * tolerances.residual), 1e-10)
        self.stepper = Stepper(program, self.step_error, tolerances.dense_flops, self.single_from)
        self.constants = [group.constant for group in program.groups]
        self.degree = sum(C.shape[0] * C.shape[1] for C in self.constants)
        self.cost_size = max(1.0, float(np.linalg.norm(program.cost)))
        self.constant_size = max(1.0, _norm(self.constants))
        self.iterations = 0

    def solve(self, start: Interior | None) -> Iterate:
        try:
            last = self._last_iterate(start)
        except (ArithmeticError, np.linalg.LinAlgError):
            if best := self.watch.best:
                return best
            raise
        return self.watch.best or last

    def _last_iterate(self, start: Interior | None) -> Iterate:
        if not start:
            start = self._least_squares()
            if self.program.curvature is None and not self.program.cost.any() and _deficit(start.slacks) <= 0:
                return Iterate(start.x, start.duals)
            start = replace(start, slacks=_inside(start.slacks), duals=_inside(start.duals))
        pairs = [Pair.of(S, Z) for S, Z in zip(start.slacks, start.duals, strict=True)]
        point = _Point(self.program, start.x, pairs, 1.0, self.first_kappa)
        while not (last := self._conclusion(point)):
            if self.watch.should_stop:
                raise ArithmeticError("there is no more progress")
            point = self._advance(point)
            self.iterations += 1
            self._show_watch(point)
        return last

    def _least_squares(self) -> Interior:
        """The smallest slacks and duals that meet the equations. They need not be in the cone."""
        solver = self._solver([np.eye(C.shape[1]) + 0 * C for C in self.constants])
        cost, bounds = self.program.cost, [-C for C in self.constants]
        if self.program.curvature is None:
            primal, dual = solver(0 * cost, bounds), solver(-cost, [0 * C for C in bounds])
        else:
            primal = dual = solver(-cost, bounds)
        return Interior(primal.ux, [-S for S in primal.uz], dual.uz)

    def _solver(self, scalings: list[Array]) -> Solver:
        solver = self.stepper.prepare(scalings)

        def checked(bx: Array, bz: list[Array]) -> Step:
            step = solver(bx, bz)
            if not np.isfinite(step.error):
                raise ArithmeticError("the Newton step is not finite")
            return step

        return checked

    def _show_watch(self, point: _Point) -> None:
        if self.program.cost.any():
            tau = point.tau
            bound = Bound([Z / tau for Z in point.duals], point.dual_value / tau, point.gradient / tau)
            self.watch.see(point.x / tau, [F / tau for F in point.linear_parts], bound)

    def _conclusion(self, point: _Point) -> Iterate | None:
        """What the run ends with at this point, if it does."""
        if self.iterations == self.tolerances.iterations or self._has_converged(point):
            return point.iterate
        if self.program.curvature is not None:
            return None
        if np.linalg.norm(point.gradient) < _RESIDUAL * self.cost_size * point.dual_value:  # nothing is feasible
            return Iterate(None, [Z / point.dual_value for Z in point.duals])
        if (descent := -float(self.program.cost @ point.x)) > 0:
            off_ray = _norm([F - point.tau * C for F, C in zip(point.primal_residual, self.constants, strict=True)])
            if off_ray < _RESIDUAL * self.constant_size * descent:  # the cost has no lower bound
                return Iterate(point.x / descent, None)
        return None

    def _has_converged(self, point: _Point) -> bool:
        tau = point.tau
        wanted_gap = _OWN_GAP * self._wanted_gap(point) if self.program.cost.any() else _GAP_WITHOUT_COST
        return bool(
            point.gap <= wanted_gap * tau**2
            and np.linalg.norm(point.dual_residual) <= _RESIDUAL * self.cost_size * tau
            and _norm(point.primal_residual) <= _RESIDUAL * self.constant_size * tau
        )

    def _wanted_gap(self, point: _Point) -> float:
        size = max(abs(self.program.objective(point.x / point.tau)), self.tolerances.least_objective)
        return self.tolerances.gap * size

    def _newton(self, point: _Point, solver: Solver) -> Callable[[float, list[Array]], _Direction]:
        """The direction at a fixed τ that removes a share of the residuals, with ds + dz at the given targets."""
        residuals = [pair.scaled(F) for pair, F in zip(point.pairs, point.primal_residual, strict=True)]

        def direction(share: float, targets: list[Array]) -> _Direction:
            bz = [-share * F - T for F, T in zip(residuals, targets, strict=True)]
            step = solver(-share * point.dual_residual, bz)
            return _Direction(step.ux, [T - Z for T, Z in zip(targets, step.uz, strict=True)], step.uz)

        return direction

    @abstractmethod
    def _advance(self, point: _Point) -> _Point:
        """One iteration. The predictor aims at a gap of zero, and how far it gets sets the corrector's aim."""


class _DirectRun(_Run):
    first_kappa, single_from = 0.0, 150

    def _advance(self, point: _Point) -> _Point:
        pairs, newton = point.pairs, self._rough_newton(point)
        predictor = newton(1.0, _predictor_targets(pairs))
        length, dual_length = self._predictor_lengths(pairs, predictor)
        gap_left = _inner(*_after(pairs, predictor, length, dual_length))
        centring = min(max(gap_left / point.gap, 0.0), 1.0) ** 2
        # A gap far below the wanted one only shortens the steps, which have yet to remove the residuals.
        enough = (_LEAST_PASSING_AIM if self.tolerances.passable else _LEAST_AIM) * self._wanted_gap(point)
        aim = max(centring * point.gap, min(enough, point.gap))
        way = newton(1.0, _corrector_targets(pairs, predictor, aim / self.degree))
        return point.moved(way, *self._lengths(pairs, way, _to_boundary(min(length, dual_length))))

    def _rough_newton(self, point: _Point) -> Callable[[float, list[Array]], _Direction]:
        """Later steps mend the error of an early one, so single precision needs few conjugate gradients."""
        harmless_error = _ROUGH_STEP * point.gap / max(1.0, float(np.linalg.norm(point.x)))
        self.stepper.wanted_error = max(self.step_error, harmless_error)
        return self._newton(point, self._solver([pair.R for pair in point.pairs]))

    def _lengths(self, pairs: list[Pair], way: _Direction, to_boundary: float) -> tuple[float, float]:
        """The lengths of the primal and the dual step."""
        return self._allowed(*(_length(pairs, changes, to_boundary) for changes in (way.slacks, way.duals)))

    def _predictor_lengths(self, pairs: list[Pair], predictor: _Direction) -> tuple[float, float]:
        """A guess, since that step is never taken. Its slacks and duals add up to −Λ, so one spectrum limits both."""
        least, most = likely_extremes([pair.fall(S) for pair, S in zip(pairs, predictor.slacks, strict=True)])
        return self._allowed(1 / max(1.0, most), 1 / max(1.0, 1 - least))

    def _allowed(self, primal: float, dual: float) -> tuple[float, float]:
        """A curved cost puts x into the duals' equation, so then the two steps must go together."""
        return (primal, dual) if self.program.curvature is None else (min(primal, dual),) * 2


class _LargeRun(_DirectRun):
    """A direct run for a Newton matrix that costs as much to factor as to solve with a hundred times.

    It aims far, and spends further solves on making that step long, by Gondzio's centrality correctors (1996).
    """

    def _advance(self, point: _Point) -> _Point:
        pairs, newton = point.pairs, self._rough_newton(point)
        predictor = newton(1.0, _predictor_targets(pairs))
        lengths = self._lengths(pairs, predictor, 1.0)
        share_left = min(max(_inner(*_after(pairs, predictor, *lengths)) / point.gap, 0.0), 1.0)
        aim, to_boundary = share_left**_BOLDNESS * point.gap / self.degree, _to_boundary(min(lengths))
        way = newton(1.0, _corrector_targets(pairs, predictor, aim))
        lengths = self._lengths(pairs, way, to_boundary)
        for _ in range(_MOST_CORRECTORS):
            if min(lengths) > _LONG_ENOUGH:
                break
            corrected = newton(1.0, self._centring_targets(pairs, way, lengths, aim))
            longer = self._lengths(pairs, corrected, to_boundary)
            if sum(longer) < _WORTHWHILE * sum(lengths):
                break
            way, lengths = corrected, longer
        return point.moved(way, *lengths)

    def _centring_targets(
        self, pairs: list[Pair], way: _Direction, lengths: tuple[float, float], aim: float
    ) -> list[Array]:
        """The ds + dz of this direction, changed so that a longer step would end near the central path."""
        slacks, duals = _after(pairs, way, *(min(1.0, length + _FURTHER) for length in lengths))
        centre = max(aim, _inner(slacks, duals) / self.degree)
        return [
            dS + dZ + pair.divided(he(towards_centre(he(S @ Z) / 2, centre)))
            for pair, dS, dZ, S, Z in zip(pairs, way.slacks, way.duals, slacks, duals, strict=True)
        ]


class _EmbeddedRun(_Run):
    first_kappa, single_from = 1.0, 2500  # its steps must be exact, which takes more conjugate gradients

    def _advance(self, point: _Point) -> _Point:
        pairs, newton, product = point.pairs, self._embedded_newton(point), point.tau * point.kappa
        predictor = newton(1.0, _predictor_targets(pairs), -product)
        centring = (1 - self._common_length(point, predictor, 1.0)) ** 3
        aim = centring * (point.gap + product) / (self.degree + 1)
        targets = _corrector_targets(pairs, predictor, aim)
        way = newton(1 - centring, targets, aim - product - predictor.tau * predictor.kappa)
        length = self._common_length(point, way, _TO_BOUNDARY)
        return point.moved(way, length, length)

    def _common_length(self, point: _Point, way: _Direction, to_boundary: float) -> float:
        of_scalars = to_boundary / max(to_boundary, -way.tau / point.tau, -way.kappa / point.kappa)
        return min(of_scalars, _length(point.pairs + point.pairs, way.slacks + way.duals, to_boundary))

    def _embedded_newton(self, point: _Point) -> Callable[[float, list[Array], float], _Direction]:
        """The same direction with τ free, and κ dτ + τ dκ at a target of its own."""
        cost, pairs, tau, kappa = self.program.cost, point.pairs, point.tau, point.kappa
        solver = self._solver([pair.R for pair in pairs])
        bounds = [-pair.scaled(C) for pair, C in zip(pairs, self.constants, strict=True)]
        at_fixed_tau, per_tau = self._newton(point, solver), solver(-cost, bounds)
        residual = kappa + float(cost @ point.x) - point.dual_value

        def direction(share: float, targets: list[Array], scalar_target: float) -> _Direction:
            way = at_fixed_tau(share, targets)
            pull = share * residual + scalar_target / tau + float(cost @ way.x) + _inner(bounds, way.duals)
            tau_change = pull / (kappa / tau + _inner(per_tau.uz, per_tau.uz))
            duals = [Z + tau_change * D for Z, D in zip(way.duals, per_tau.uz, strict=True)]
            slacks = [T - Z for T, Z in zip(targets, duals, strict=True)]
            kappa_change = (scalar_target - kappa * tau_change) / tau
            return _Direction(way.x + tau_change * per_tau.ux, slacks, duals, tau_change, kappa_change)

        return direction


def _predictor_targets(pairs: list[Pair]) -> list[Array]:
    return [-pair.plus(0 * pair.R) for pair in pairs]


def _corrector_targets(pairs: list[Pair], predictor: _Direction, aim: float) -> list[Array]:
    """The ds + dz that bring S Z to aim · I, given the product of the predictor's changes."""
    targets = [pair.divided(-he(S @ Z)) for pair, S, Z in zip(pairs, predictor.slacks, predictor.duals, strict=True)]
    for pair, target in zip(pairs, targets, strict=True):
        diagonal_of(target)[:] += aim / pair.values - pair.values
    return targets


def _after(pairs: list[Pair], way: _Direction, length: float, dual_length: float) -> tuple[list[Array], list[Array]]:
    """The slacks and the duals after a step, still in the scaling of its start."""
    slacks = [pair.plus(length * S) for pair, S in zip(pairs, way.slacks, strict=True)]
    return slacks, [pair.plus(dual_length * Z) for pair, Z in zip(pairs, way.duals, strict=True)]


def _to_boundary(reach: float) -> float:
    """The share of the way to the boundary that a direct run goes, if its predictor's step had this length."""
    return _TO_BOUNDARY_IF_BLOCKED + reach * (_TO_BOUNDARY - _TO_BOUNDARY_IF_BLOCKED)


def _length(pairs: list[Pair], changes: list[Array], to_boundary: float) -> float:
    """The longest step, up to 1, that goes no more than this share of the way to the cone's boundary."""
    falls = [pair.fall(change) for pair, change in zip(pairs, changes, strict=True)]
    return to_boundary / largest_eigenvalue(falls, to_boundary)


def _deficit(stacks: list[Array]) -> float:
    """How far the lowest eigenvalue is below zero."""
    return largest_eigenvalue([-M for M in stacks])


def _inside(stacks: list[Array]) -> list[Array]:
    """The stacks if they are clearly definite, or else shifted until their lowest eigenvalue is 1."""
    deficit = _deficit(stacks)
    is_inside = deficit < -1e-8 * max(1.0, _norm(stacks))
    return stacks if is_inside else [M + (1 + deficit) * np.eye(M.shape[1]) for M in stacks]
