"""G written out, with a row for each unknown. That is the quickest way for a tiny program, and the only one for QR."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array
from pclpv.lmi.program import Program


def images(program: Program) -> list[Array]:
    """What each unknown adds to each group, as (unknowns, blocks, size, size)."""
    by_unknown = [program.apply(unit) for unit in np.eye(len(program.cost))]
    return [np.array(own) for own in zip(*by_unknown, strict=True)]


def flat(blocks: list[Array]) -> Array:
    return np.concatenate([F.ravel() for F in blocks])


def cholesky_flops(program: Program) -> float:
    """The operations that it takes to scale G and form GᵀG."""
    unknowns = len(program.cost)
    return sum(unknowns * group.constant.size * (4 * group.constant.shape[1] + unknowns) for group in program.groups)


@dataclass(frozen=True)
class WrittenOut:
    """The linear maps of a program, with all its blocks as a single flat one."""

    rows: Array
    bend: Callable[[Array], Array]

    def apply(self, x: Array) -> list[Array]:
        return [x @ self.rows]

    def adjoint(self, duals: list[Array]) -> Array:
        return self.rows @ duals[0]

    def factor(self, curvature: Array | None) -> Callable[[Array], Array]:
        """The function b ↦ H⁻¹ b."""
        H = self.rows @ self.rows.T + (0.0 if curvature is None else curvature)
        factor, failed = scipy.linalg.lapack.dpotrf(H)
        if failed:
            raise ArithmeticError("the Newton matrix is singular")
        return lambda b: scipy.linalg.lapack.dpotrs(factor, b)[0]
