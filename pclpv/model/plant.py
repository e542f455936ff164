"""The plant x' = A x + B u + Bw w, z = C x + D u + Dw w, y = Cy x + Dyw w. Every matrix depends on the parameters."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product

import numpy as np

from pclpv.base.arrays import Array, combine
from pclpv.functions.features import Feature, Features, vanishes

CONTROLLER = ("Ak", "Bk", "Ck", "Dk")
MATRICES = ("A", "B", "Bw", "C", "D", "Dw", "K", "Cy", "Dyw", *CONTROLLER)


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
    K: Array  # the user's own gain
    Cy: Array = field(default_factory=_absent)
    Dyw: Array = field(default_factory=_absent)
    # The user's own controller: xk' = Ak xk + Bk y, u = Ck xk + Dk y.
    Ak: Array = field(default_factory=_absent)
    Bk: Array = field(default_factory=_absent)
    Ck: Array = field(default_factory=_absent)
    Dk: Array = field(default_factory=_absent)

    def __post_init__(self) -> None:
        """A matrix that was left out becomes zero, in the shape that the others imply."""
        *stack, n, m = self.B.shape
        p, order = (M.shape[-2] if M.ndim > 1 else 0 for M in (self.Cy, self.Ak))
        shapes = {"Cy": (p, n), "Dyw": (p, self.Bw.shape[-1])}
        shapes |= {"Ak": (order, order), "Bk": (order, p), "Ck": (m, order), "Dk": (m, p)}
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

    def without_controller(self) -> "Matrices":
        return replace(self, K=0 * self.K, **{name: _absent() for name in CONTROLLER})


@dataclass(frozen=True)
class Plant:
    """M(ρ) = Σ_t features_t(ρ) · coefficients.M[t]."""

    features: Features
    coefficients: Matrices
    has_gain: bool = False  # K, or any of Ak, Bk, Ck and Dk, is given
    cancelled: float = 0.0  # what was taken from the diagonal of A, whose rounding is still in it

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
    def gain_is_fixed(self) -> bool:
        """Whether there is nothing to design: the gain is given, or no input acts."""
        return self.has_gain or not self.coefficients.B.any()

    @property
    def varies(self) -> bool:
        """Whether a parameter enters the loop. A spec may declare one that no matrix uses."""
        c, moving = self.coefficients, (self.features.powers + self.features.atom_degrees).any(axis=1)
        return any(M[moving].any() for M in (c.A, c.B, c.K, c.Cy, c.Ak, c.Bk, c.Ck, c.Dk))

    def at(self, points: Array) -> Matrices:
        values = self.features(points)
        return Matrices(*(combine(values, getattr(self.coefficients, name)) for name in MATRICES))

    def equals(self, other: "Plant") -> bool:
        """Whether two plants have one range and are built from the same formulas and numbers."""
        arrays = [(self.features.low, other.features.low), (self.features.high, other.features.high)]
        arrays += [(getattr(self.coefficients, name), getattr(other.coefficients, name)) for name in MATRICES]
        same_numbers = self.has_gain == other.has_gain and all(np.array_equal(*pair) for pair in arrays)
        return same_numbers and repr(self.features.items) == repr(other.features.items)

    def on(self, items: Sequence[Feature]) -> "Plant":
        """The same plant on more features, of which its own come first."""
        added = ((0, len(items) - len(self.features)), (0, 0), (0, 0))
        coefficients = Matrices(*(np.pad(getattr(self.coefficients, name), added) for name in MATRICES))
        return replace(self, features=Features(items, self.features.low, self.features.high), coefficients=coefficients)

    @cached_property
    def closed(self) -> "Plant":
        """The plant that conditions are written for. With nothing to design, the loop is closed and B is zero."""
        c, n = self.coefficients, self.n
        if not self.gain_is_fixed or not self.has_gain and self.measures_state:
            return self
        order, (outputs, disturbances) = c.Ak.shape[1], c.Dw.shape[1:]
        # The loop, from (x, xk, w) to (x', xk', z), is the open one plus inputs · controller · sensors.
        rows, columns = np.eye(n + order + outputs), np.eye(n + order + disturbances)
        (x_row, xk_row, z_row), (x, xk, w) = (np.split(each, [n, n + order]) for each in (rows, columns))
        constant = (np.arange(len(c.A)) == 0)[:, None, None]
        open_loop = x_row.T @ (c.A @ x + c.Bw @ w) + z_row.T @ (c.C @ x + c.Dw @ w)
        inputs = np.concatenate([x_row.T @ c.B + z_row.T @ c.D, constant * xk_row.T], axis=2)
        if self.measures_state:
            controller, sensors = c.K, constant * x
        else:
            controller = np.block([[c.Dk, c.Ck], [c.Bk, c.Ak]])
            sensors = np.concatenate([c.Cy @ x + c.Dyw @ w, constant * xk], axis=1)
        terms = dict(zip(self.features.items, open_loop, strict=True))
        for feature, M in _products(self.features.items, inputs, controller, sensors):
            terms[feature] = terms.get(feature, 0.0) + M
        loop, states = np.array(list(terms.values())), n + order
        (A, Bw), (C, Dw) = (np.split(part, [states], axis=2) for part in np.split(loop, [states], axis=1))
        B, D = np.zeros((len(loop), states, self.m)), np.zeros((len(loop), outputs, self.m))
        return Plant(Features(list(terms), self.features.low, self.features.high), Matrices(A, B, Bw, C, D, Dw, B.mT))

    @cached_property
    def uncancelled(self) -> Matrices:
        """The coefficients of `closed` had no term cancelled another: the scale of their rounding errors."""
        sizes = Matrices(*(np.abs(getattr(self.coefficients, name)) for name in MATRICES))
        sizes.A[0] += self.cancelled * np.eye(self.n)
        return Plant(self.features, sizes, self.has_gain).closed.coefficients


def _products(items: Sequence[Feature], *stacks: Array) -> Iterator[tuple[Feature, Array]]:
    """The terms of a product of matrices, each of which is a stack over the same features."""
    for slots in product(*(np.flatnonzero(stack.any(axis=(1, 2))).tolist() for stack in stacks)):
        if not vanishes(feature := reduce(operator.mul, (items[slot] for slot in slots))):
            yield feature, reduce(np.matmul, (stack[slot] for stack, slot in zip(stacks, slots, strict=True)))
