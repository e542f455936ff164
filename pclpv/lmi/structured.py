"""CVXOPT's cone solvers, given G as a function and a Newton-system solver that knows the structure.

CVXOPT has no callback, so the watch leans on the order of its calls, which a test guards: each iteration applies Gᵀ
to z, then G to x, and then factors. Both vectors carry the factor τ of its homogeneous model. One more variable, held
at 1 by an equation, reveals τ.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxopt
import cvxopt.solvers
import numpy as np

from pclpv.base.arrays import Array
from pclpv.lmi.dense import flat
from pclpv.lmi.program import Iterate, Program, Tolerances
from pclpv.lmi.steps import Stepper
from pclpv.lmi.warm import Interior
from pclpv.lmi.watch import Bound, Watch

_OWN_TESTS = 1e-2  # CVXOPT's tolerances as a share of ours, so that the watch speaks first
_REFUTING = 1e-8  # its tolerance on residuals, which is also the one on a proof of infeasibility
_STEP_ERROR = 1e-3  # as a share of the gap; the error of each step stays in the duals


def solve_structured(program: Program, tolerances: Tolerances, start: Interior | None = None) -> Iterate:
    return _Cone(program, tolerances, start).run()


def _view(vector: Any) -> Array:
    return np.asarray(vector)[:, 0]


def _vector(blocks: list[Array]) -> Any:
    return cvxopt.matrix(flat(blocks))


def _blend(y: Any, alpha: float, product: Array, beta: float) -> None:
    out = _view(y)
    out[:] = alpha * product + beta * out if beta else alpha * product


class _Cone:
    def __init__(self, program: Program, tolerances: Tolerances, start: Interior | None) -> None:
        self.program, self.tolerances, self.start = program, tolerances, start
        # CVXOPT starts a complementary pair of its own at 1. The cost is magnified so that this does not stand out.
        self.magnified = 1.0 if start is None else max(1.0, 1 / start.gap)
        self.shapes = [group.constant.shape for group in program.groups]
        ends = np.cumsum([0] + [group.constant.size for group in program.groups]).tolist()
        self.spans = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
        self.stale = [np.tri(size, k=-1, dtype=bool) for _, size, _ in self.shapes]
        curvature = None if program.curvature is None else self.magnified * program.curvature
        step_error = self.magnified * max(_STEP_ERROR * min(tolerances.gap, 10 * tolerances.residual), 1e-10)
        self.stepper = Stepper(replace(program, curvature=curvature), step_error, tolerances.dense_flops)
        self.watch, self.iterations = Watch(program, tolerances), 0
        self._duals: tuple[list[Array], Array] | None = None

    def run(self) -> Iterate:
        try:
            result = self._call()
        except (ArithmeticError, ValueError):  # how CVXOPT reports a numerical breakdown
            if best := self.watch.best:
                return best
            raise
        x = None if result["x"] is None else _view(result["x"])[:-1].copy()
        duals = None if result["z"] is None else [Z / self.magnified for Z in self.read(result["z"])]
        return self.watch.best or Iterate(x, duals)

    def _call(self) -> dict[str, Any]:
        program, start, gap = self.program, self.start, _OWN_TESTS * self.tolerances.gap
        cost = cvxopt.matrix(np.append(self.magnified * program.cost, 0.0))
        dims = {"l": 0, "q": [], "s": [size for count, size, _ in self.shapes for _ in range(count)]}
        data = (
            cost,
            self.multiply,
            -_vector([group.constant for group in program.groups]),
            dims,
            self.hold,
            cvxopt.matrix(1.0),
        )
        options = {
            "show_progress": False,
            "maxiters": self.tolerances.iterations,
            "reltol": gap,
            # With no cost there is nothing to watch, and any feasible point will do.
            "abstol": self.magnified * gap * self.tolerances.least_objective if program.cost.any() else 1e-7,
            "feastol": _REFUTING,
            "refinement": 0,  # the stepper does that, only when needed and at less cost
        }
        first = start and {
            "x": cvxopt.matrix(np.append(start.x, 1.0)),
            "s": _vector(start.slacks),
            "z": self.magnified * _vector(start.duals),
        }
        if program.curvature is not None:
            return cvxopt.solvers.coneqp(self.bend, *data, initvals=first, kktsolver=self.factor, options=options)
        return cvxopt.solvers.conelp(*data, primalstart=first, dualstart=first, kktsolver=self.factor, options=options)

    def read(self, vector: Any) -> list[Array]:
        """Symmetric blocks from CVXOPT's vector, in which only one triangle of each is kept up to date."""
        entries = _view(vector)
        blocks = (entries[span].reshape(shape) for span, shape in zip(self.spans, self.shapes, strict=True))
        return [np.where(stale, Z.mT, Z) for stale, Z in zip(self.stale, blocks, strict=True)]

    def hold(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        """The matrix of the equation that holds the last variable."""
        product = _view(x)[-1:] if trans == "N" else np.append(np.zeros(len(y) - 1), _view(x))
        _blend(y, alpha, product, beta)

    def bend(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0) -> None:
        _blend(y, alpha, np.append(self.magnified * self.program.bend(_view(x)[:-1]), 0.0), beta)

    def multiply(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        """y ← alpha G x + beta y, or with Gᵀ."""
        if trans == "N":
            parts = self.program.apply(_view(x)[:-1])
            self._show_watch(_view(x)[:-1], parts, _view(x)[-1])
            _blend(y, alpha, flat(parts), beta)
        else:
            duals = self.read(x)
            self._duals = duals, self.program.adjoint(duals)
            _blend(y, alpha, np.append(self._duals[1], 0.0), beta)

    def _show_watch(self, x: Array, parts: list[Array], tau: float) -> None:
        if self._duals and self.iterations and self.program.cost.any():
            (duals, gradient), unit = self._duals, tau * self.magnified
            bound = Bound.of(self.program, [Z / unit for Z in duals], gradient / unit)
            self.watch.see(x / tau, [F / tau for F in parts], bound)
        self._duals = None

    def factor(self, W: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """A solver of P ux + Gᵀ uz = bx, G ux − WᵀW uz = bz, which overwrites bx with ux and bz with W uz."""
        if self.watch.should_stop:
            raise ArithmeticError("enough")  # which ends CVXOPT's run
        self.iterations += 1
        inverses = iter(W["rti"])
        scalings = [np.array([next(inverses) for _ in range(count)]).mT.copy() for count, _, _ in self.shapes]
        solver = self.stepper.prepare(scalings)

        def solve(x: Any, y: Any, z: Any) -> None:
            step = solver(_view(x)[:-1].copy(), [R @ Z @ R.mT for R, Z in zip(scalings, self.read(z), strict=True)])
            if not np.isfinite(step.error):
                raise ArithmeticError("the Newton step is not finite")
            x[-1], y[0] = y[0], x[-1]
            _view(x)[:-1], _view(z)[:] = step.ux, flat(step.uz)

        return solve
