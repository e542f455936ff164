"""The plant x' = A x + B u + Bw w, z = C x + D u + Dw w, y = Cy x + Dyw w. Every matrix depends on the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array, combine
from pclpv.functions.features import Feature, Features

CONTROLLER = ("Ak", "Bk", "Ck", "Dk")
PLANT = ("A", "B", "Bw", "C", "D", "Dw", "Cy", "Dyw")
MATRICES = ("A", "B", "Bw", "C", "D", "Dw", "K", "Cy", "Dyw", *CONTROLLER)  # all that a spec may give


def _absent() -> Array:
    return np.empty(0)


@dataclass(frozen=True)
class Matrices:
    """Stacks of the plant's matrices. A matrix that the plant lacks is zero, or has no rows or no columns."""

    A: Array
    B: Array
    Bw: Array
    C: Array
    D: Array
    Dw: Array
    K: Array = field(default_factory=_absent)  # of frozen loops only: what gives u from their state
    Cy: Array = field(default_factory=_absent)
    Dyw: Array = field(default_factory=_absent)

    def __post_init__(self) -> None:
        """Make each matrix that was left out zero, in the shape that the others imply."""
        *stack, n, m = self.B.shape
        p = self.Cy.shape[-2] if self.Cy.ndim > 1 else 0
        shapes = {"K": (m, n), "Cy": (p, n), "Dyw": (p, self.Bw.shape[-1])}
        for name, shape in shapes.items():
            if getattr(self, name).ndim == 1:
                object.__setattr__(self, name, np.zeros((*stack, *shape)))

    def closed_by(self, Ak: Array, Bk: Array, Ck: Array, Dk: Array) -> "Matrices":
        """Frozen loops under xk' = Ak xk + Bk y and u = Ck xk + Dk y. Without sensors, y is the state.

        B and D lead from a signal added to u, and K gives the controller's share of u.
        """
        stack, (n, disturbances), order = len(self.A), self.Bw.shape[1:], Ak.shape[1]
        Cy, Dyw = (self.Cy, self.Dyw) if self.Cy.size else (np.eye(n), np.zeros((n, disturbances)))
        K, direct = np.concatenate([Dk @ Cy, Ck], axis=2), Dk @ Dyw
        B = np.concatenate([self.B, np.zeros((stack, order, self.B.shape[2]))], axis=1)
        A = np.block([[self.A, np.zeros((stack, n, order))], [Bk @ Cy, Ak]]) + B @ K
        C = np.concatenate([self.C, np.zeros((stack, self.C.shape[1], order))], axis=2) + self.D @ K
        Bw = np.concatenate([self.Bw, Bk @ Dyw], axis=1) + B @ direct
        return Matrices(A, B, Bw, C, self.D, self.Dw + self.D @ direct, K)

    def mapped(self, change: Callable[[Array], Array]) -> "Matrices":
        """The same change made to each of the plant's matrices."""
        return Matrices(**{name: change(getattr(self, name)) for name in PLANT})


@dataclass(frozen=True)
class Plant:
    """A plant whose matrices are linear in features: M(ρ) = Σ_t features_t(ρ) · coefficients.M[t]."""

    features: Features
    coefficients: Matrices
    cancelled: float = 0.0  # what was taken from the diagonal of A, whose rounding is still in it
    term_sizes: Matrices | None = None  # of a closed loop: its coefficients, had no term cancelled another

    @property
    def n(self) -> int:
        return self.coefficients.B.shape[1]

    @property
    def m(self) -> int:
        return self.coefficients.B.shape[2]

    @property
    def measures_state(self) -> bool:
        return not self.coefficients.Cy.shape[1]

    @property
    def measured(self) -> int:
        """How many signals a controller reads."""
        return self.coefficients.Cy.shape[1] or self.n

    @property
    def has_inputs(self) -> bool:
        """Whether any input acts."""
        return bool(self.coefficients.B.any())

    @property
    def varies(self) -> bool:
        """Whether a parameter enters the loop. A spec may declare one that no matrix uses."""
        c = self.coefficients
        return any(M[self.features.varying].any() for M in (c.A, c.B, c.Cy))

    def at(self, points: Array) -> Matrices:
        values = self.features.weights(points)
        return self.coefficients.mapped(lambda M: combine(values, M))

    def equals(self, other: "Plant") -> bool:
        """Whether two plants have one range and are built from the same formulas and numbers."""
        arrays = [(self.features.low, other.features.low), (self.features.high, other.features.high)]
        arrays += [(getattr(self.coefficients, name), getattr(other.coefficients, name)) for name in PLANT]
        return all(np.array_equal(*pair) for pair in arrays) and repr(self.features.items) == repr(other.features.items)

    def on(self, items: Sequence[Feature]) -> "Plant":
        """The same plant on more features, of which its own come first."""
        added = ((0, len(items) - len(self.features)), (0, 0), (0, 0))
        coefficients = self.coefficients.mapped(lambda M: np.pad(M, added))
        return replace(self, features=Features(items, self.features.low, self.features.high), coefficients=coefficients)

    @cached_property
    def uncancelled(self) -> Matrices:
        """The scale of the coefficients' rounding errors: their sizes, had no term cancelled another."""
        if self.term_sizes:
            return self.term_sizes
        sizes = self.coefficients.mapped(np.abs)
        sizes.A[0] += self.cancelled * np.eye(self.n)
        return sizes
