"""The plant x' = A x + B u + Bw w, z = C x + D u + Dw w, y = Cy x + Dyw w. Every matrix depends on the parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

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

    def without_controller(self) -> "Matrices":
        return replace(self, K=0 * self.K, **{name: _absent() for name in CONTROLLER})


@dataclass(frozen=True)
class Plant:
    """M(ρ) = Σ_t features_t(ρ) · coefficients.M[t]."""

    features: Features
    coefficients: Matrices
    has_gain: bool = False  # K, or any of Ak, Bk, Ck and Dk, is given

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

    def at(self, points: Array) -> Matrices:
        values = self.features(points)
        return Matrices(*(combine(values, getattr(self.coefficients, name)) for name in MATRICES))

    def equals(self, other: "Plant") -> bool:
        """Whether two plants have one range and are built from the same formulas and numbers."""
        arrays = [(self.features.low, other.features.low), (self.features.high, other.features.high)]
        arrays += [(getattr(self.coefficients, name), getattr(other.coefficients, name)) for name in MATRICES]
        same_numbers = self.has_gain == other.has_gain and all(np.array_equal(*pair) for pair in arrays)
        return same_numbers and repr(self.features.items) == repr(other.features.items)

    @cached_property
    def closed(self) -> "Plant":
        """The plant that conditions are written for. A given gain is folded in: A + B K and C + D K."""
        if not self.has_gain:
            return self
        c, items = self.coefficients, self.features.items
        inputs = np.concatenate([c.B, c.D], axis=1)
        products: dict[Feature, Array] = {item: np.zeros((inputs.shape[1], self.n)) for item in items}
        for s in np.flatnonzero(inputs.any(axis=(1, 2))):
            for t in np.flatnonzero(c.K.any(axis=(1, 2))):
                if not vanishes(feature := items[s] * items[t]):
                    products[feature] = products.get(feature, 0.0) + inputs[s] @ c.K[t]
        added = ((0, len(products) - len(items)), (0, 0), (0, 0))
        c = Matrices(*(np.pad(getattr(c, name), added) for name in MATRICES))
        loop = np.array(list(products.values()))
        c = replace(c, A=c.A + loop[:, : self.n], C=c.C + loop[:, self.n :], B=0 * c.B, D=0 * c.D)
        return Plant(Features(list(products), self.features.low, self.features.high), c)

    @cached_property
    def uncancelled(self) -> Matrices:
        """The coefficients of `closed` had no term cancelled another: the scale of their rounding errors."""
        sizes = Matrices(*(np.abs(getattr(self.coefficients, name)) for name in MATRICES))
        return Plant(self.features, sizes, self.has_gain).closed.coefficients
