"""CVXOPT's cone solver, given G as a function and a Newton-system solver that knows the structure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxopt
import cvxopt.solvers
import numpy as np
import scipy.linalg

from pclpv.arrays import Array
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
    x, z = result["x"], result["z"]
    duals = cone.best_duals if cone.stalled else None if z is None else cone.read(z)
    return Iterate(None if x is None else _view(x).copy(), duals)


def _view(vector: Any) -> Array:
    return np.asarray(vector)[:, 0]


class _Cone:
    def __init__(self, program: Program, tolerances: Tolerances) -> None:
        self.program, self.newton = program, NewtonMatrix(program.variables)
        self.shapes = [group.constant.shape for group in program.groups]
        ends = np.cumsum([0] + [group.constant.size for group in program.groups]).tolist()
        self.spans = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
        self.stale = [np.tri(size, k=-1, dtype=bool) for _, size, _ in self.shapes]
        self.enough = 1e-1 * tolerances.residual
        self.best_duals: list[Array] | None = None
        self.best_residual, self.setbacks = np.inf, 0

    @property
    def stalled(self) -> bool:
        """Whether rounding has begun to undo the progress. Left to go on, CVXOPT wanders off and returns the end."""
        return self.best_residual < 1e-4 and self.setbacks >= 2

    def _watch(self, duals: list[Array], gradient: Array) -> None:
        """Follow the dual residual |Gᵀz + c|. CVXOPT's z has an unknown positive factor, which c reveals."""
        c = self.program.cost
        if (along := -float(c @ gradient)) > 0:
            factor = float(c @ c) / along
            residual = float(np.linalg.norm(factor * gradient + c)) / max(1.0, float(np.linalg.norm(c)))
            if residual < max(self.best_residual, self.enough):
                self.best_duals, self.best_residual, self.setbacks = [factor * Z for Z in duals], residual, 0
            else:
                self.setbacks += 1

    def read(self, vector: Any) -> list[Array]:
        """Symmetric blocks from CVXOPT's vector, in which only one triangle of each is kept up to date."""
        flat = _view(vector)
        blocks = (flat[span].reshape(shape) for span, shape in zip(self.spans, self.shapes, strict=True))
        return [np.where(stale, Z.mT, Z) for stale, Z in zip(self.stale, blocks, strict=True)]

    def multiply(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        """y ← alpha G x + beta y, or with Gᵀ."""
        if trans == "N":
            product = np.concatenate([F.ravel() for F in self.program.apply(_view(x))])
        else:
            product = self.program.adjoint(duals := self.read(x))
            self._watch(duals, product)
        out = _view(y)
        out[:] = alpha * product + beta * out if beta else alpha * product

    def factor(self, W: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """A solver of Gᵀ uz = bx, G ux − WᵀW uz = bz, which overwrites bx with ux and bz with W uz."""
        if self.stalled:
            raise ArithmeticError("stalled")  # on which CVXOPT returns its current iterate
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
