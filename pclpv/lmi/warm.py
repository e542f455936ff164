"""A start for the interior-point method, from the solution of a program that was nearly the same."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, he
from pclpv.lmi.program import Program

_LEAST_DEPTH = 1e-5  # in scaled units; nearer the boundary, the first steps are too short to gain anything
_DEPTH_PER_VIOLATION = 0.3


@dataclass(frozen=True)
class Interior:
    x: Array
    slacks: list[Array]
    duals: list[Array]

    @property
    def gap(self) -> float:
        return sum(float(np.vdot(S, Z)) for S, Z in zip(self.slacks, self.duals, strict=True))


def step_back(program: Program, x: Array, duals: list[Array]) -> Interior | None:
    """A start for the solver from an earlier solution.

    A solution lies on the cone's boundary, where steps are short. This goes inside, further if x now fails by more.

    New blocks have zero duals.
    """
    spectra = [np.linalg.eigh(-F) for F in program.blocks(x)]
    depth = max(_LEAST_DEPTH, -_DEPTH_PER_VIOLATION * min(float(values.min()) for values, _ in spectra))
    mean_dual = sum(float(np.trace(Z, axis1=1, axis2=2).sum()) for Z in duals) / sum(v.size for v, _ in spectra)
    if not 0 < mean_dual < np.inf:
        return None
    slacks, centred = [], []
    for (values, vectors), Z in zip(spectra, duals, strict=True):
        inside = (np.maximum(values, 0.0) + depth)[:, None]
        slacks.append(he(vectors * inside @ vectors.mT) / 2)
        centred.append(he(Z + depth * mean_dual * vectors / inside @ vectors.mT) / 2)
    return Interior(x, slacks, centred)


def with_more_blocks(program: Program, x: Array, duals: list[Array]) -> Interior | None:
    """The same, from the solution of a program whose groups have since grown at their ends."""
    pairs = zip(program.groups, duals, strict=True)
    return step_back(program, x, [np.concatenate([Z, 0 * group.constant[len(Z) :]]) for group, Z in pairs])
