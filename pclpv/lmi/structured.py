"""CVXOPT's cone solver, given G as a function and a Newton-system solver that knows the structure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxopt
import cvxopt.solvers
import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.lmi.newton import NewtonMatrix
from pclpv.lmi.program import Iterate, Program, Tolerances

_MOST_STEPS = 8


def solve_structured(program: Program, tolerances: Tolerances) -> Iterate:
    cone = _Cone(program, tolerances)
    result = cvxopt.solvers.conelp(
        cvxopt.matrix(program.cost),
        cone.multiply,
        cvxopt.matrix(np.concatenate([-group.constant.ravel() for group in program.groups])),
        {"l": 0, "q": [], "s": [size for count, size, _ in cone.shapes for _ in range(count)]},
        kktsolver=cone.factor,
        options={
            "show_progress": False,
            "maxiters": tolerances.iterations,
            "reltol": tolerances.gap,
            "abstol": tolerances.gap / 100,
            "feastol": tolerances.residual,
            "refinement": 0,  # done below, only when needed and at less cost
        },
    )
    x = None if result["x"] is None else _view(result["x"]).copy()
    if cone.watch.stalled:
        return replace(cone.watch.best, later_x=x)
    return Iterate(x, None if result["z"] is None else cone.read(result["z"]))


class _Watch:
    """Remembers the best iterate. Once rounding undoes the progress, CVXOPT would wander off and return the end.

    At the start of each iteration it applies Gᵀ to z and then G to x. Both carry one unknown positive factor, which
    the dual equation Gᵀz + c = 0 reveals.
    """

    def __init__(self, cost: Array, noise: float) -> None:
        self.cost, self.noise = cost, noise
        self.best, self._residual, self._factor, self._setbacks = Iterate(None, None), np.inf, 0.0, 0

    @property
    def stalled(self) -> bool:
        return self._residual < 1e-4 and self._setbacks >= 2

    def see_duals(self, duals: list[Array], gradient: Array) -> None:
        c, self._factor = self.cost, 0.0
        if (along := -float(c @ gradient)) <= 0:
            return
        factor = float(c @ c) / along
        residual = float(np.linalg.norm(factor * gradient + c)) / max(1.0, float(np.linalg.norm(c)))
        if residual < max(self._residual, self.noise):
            self.best = Iterate(None, [factor * Z for Z in duals])
            self._residual, self._factor, self._setbacks = residual, factor, 0
        else:
            self._setbacks += 1

    def see_primal(self, x: Array) -> None:
        if self._factor:
            self.best = replace(self.best, x=self._factor * x)


def _view(vector: Any) -> Array:
    return np.asarray(vector)[:, 0]


class _Cone:
    def __init__(self, program: Program, tolerances: Tolerances) -> None:
        self.program, self.newton = program, NewtonMatrix(program.variables)
        self.shapes = [group.constant.shape for group in program.groups]
        ends = np.cumsum([0] + [group.constant.size for group in program.groups]).tolist()
        self.spans = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
        self.stale = [np.tri(size, k=-1, dtype=bool) for _, size, _ in self.shapes]
        self.enough = min(tolerances.residual, tolerances.gap, 1e-7) / 10
        self.watch = _Watch(program.cost, self.enough)

    def read(self, vector: Any) -> list[Array]:
        """Symmetric blocks from CVXOPT's vector, in which only one triangle of each is kept up to date."""
        flat = _view(vector)
        blocks = (flat[span].reshape(shape) for span, shape in zip(self.spans, self.shapes, strict=True))
        return [np.where(stale, Z.mT, Z) for stale, Z in zip(self.stale, blocks, strict=True)]

    def multiply(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        """y ← alpha G x + beta y, or with Gᵀ."""
        if trans == "N":
            self.watch.see_primal(_view(x))
            product = np.concatenate([F.ravel() for F in self.program.apply(_view(x))])
        else:
            product = self.program.adjoint(duals := self.read(x))
            self.watch.see_duals(duals, product)
        out = _view(y)
        out[:] = alpha * product + beta * out if beta else alpha * product

    def factor(self, W: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """A solver of Gᵀ uz = bx, G ux − WᵀW uz = bz, which overwrites bx with ux and bz with W uz."""
        if self.watch.stalled:
            raise ArithmeticError("stalled")  # which ends CVXOPT's run
        inverses = iter(W["rti"])
        scalings = [np.array([next(inverses) for _ in range(count)]).mT.copy() for count, _, _ in self.shapes]
        groups = [group.congruent(R) for group, R in zip(self.program.groups, scalings, strict=True)]
        scaled, cholesky = replace(self.program, groups=groups), self.newton.factor(groups)

        def solve(x: Any, _: Any, z: Any) -> None:
            bx = _view(x).copy()
            ux, uz = np.zeros(len(bx)), [-(R @ Z @ R.mT) for R, Z in zip(scalings, self.read(z), strict=True)]
            # Conjugate gradients, preconditioned by the factor: one step is enough until H is nearly singular.
            residual, direction, energy, best = bx - scaled.adjoint(uz), ux, np.inf, (np.inf, ux, uz)
            for _ in range(_MOST_STEPS):
                step = _solve_cholesky(cholesky, residual / 2)
                previous, energy = energy, float(step @ residual)
                direction = step + energy / previous * direction
                change = scaled.apply(direction)
                length = energy / (sum(float(np.vdot(F, F)) for F in change) or 1.0)
                ux, uz = ux + length * direction, [Z + length * F for Z, F in zip(uz, change, strict=True)]
                residual = bx - scaled.adjoint(uz)
                error = float(np.linalg.norm(residual))
                if error < best[0]:
                    best = error, ux, uz
                if not self.enough < error < 100 * best[0] or not energy:
                    break
            error, ux, uz = best
            if not np.isfinite(error):
                raise ArithmeticError("the Newton step is not finite")
            _view(x)[:], _view(z)[:] = ux, np.concatenate([Z.ravel() for Z in uz])

        return solve


def _solve_cholesky(factor: Array, b: Array) -> Array:
    trsv = scipy.linalg.blas.dtrsv  # several times faster than dpotrs for one right-hand side
    return trsv(factor, trsv(factor, b, lower=1), lower=1, trans=1)
