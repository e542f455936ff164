"""A controller whose matrices are linear in features, and the loop that it closes around a plant."""

import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.features import Feature, Features, vanishes
from pclpv.model.clock import Clock
from pclpv.model.plant import Matrices, Plant
from pclpv.model.scheduled import Scheduled, StateSpace, table

Terms = tuple[Features, Array]  # a matrix Σ_t features_t(ρ) · coefficients[t]


@dataclass(frozen=True, eq=False)
class Feedback:
    """A controller xk' = A xk + B y, u = C xk + D y, where each matrix is Σ_t features_t(ρ) · M[t].

    Without sensors, y is the state and D is the gain K. Columns that B and D lack, for states or measurements that
    were added to the plant, are zero.
    """

    features: Features
    A: Array
    B: Array
    C: Array
    D: Array
    is_absent: bool = False  # it stands for no controller, around a plant on which no input acts
    cancelled: float = 0.0  # what was taken from the diagonal of A, whose rounding is still in it
    Br: Array | None = None  # with `controller`, references r add Br r to xk' and Dr r to u
    Dr: Array | None = None
    integrators: int = 0  # how many of the first states only add up
    discretised_states: int = 0  # how many states came from a continuous controller, by way of a clock
    gains: Mapping[str, Array] = field(default_factory=dict)  # tuned terms by name, as coefficients of the features
    _loops: dict[int, tuple[Plant, Plant]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_gain(cls, features: Features, K: Array) -> "Feedback":
        return cls(features, K[:, :0, :0], K[:, :0], K[:, :, :0], K)

    @classmethod
    def absent(cls, plant: Plant) -> "Feedback":
        return replace(cls.of_gain(plant.features, np.zeros((len(plant.features), plant.m, 0))), is_absent=True)

    @classmethod
    def zero(cls, plant: Plant, order: int, measurements: int, references: int) -> "Feedback":
        """A controller of these sizes that does nothing."""
        features = Features(plant.features.items[:1], plant.features.low, plant.features.high)
        A, B, Br = (np.zeros((1, order, columns)) for columns in (order, measurements, references))
        C, D, Dr = (np.zeros((1, plant.m, columns)) for columns in (order, measurements, references))
        return cls(features, A, B, C, D, Br=Br if references else None, Dr=Dr if references else None)

    @property
    def references(self) -> int:
        return 0 if self.Dr is None else self.Dr.shape[2]

    @property
    def whole(self) -> Array:
        """The stack of G in (u, xk') = G (y, xk, r)."""
        G = np.block([[self.D, self.C], [self.B, self.A]])
        return G if self.Br is None or self.Dr is None else np.dstack([G, np.hstack([self.Dr, self.Br])])

    def with_whole(self, features: Features, G: Array) -> "Feedback":
        """A controller of the same sizes and with as many integrators, from another such stack."""
        m, p = self.D.shape[1:]
        (D, C, Dr), (B, A, Br) = (np.dsplit(rows, [p, p + self.A.shape[1]]) for rows in np.hsplit(G, [m]))
        plain = replace(self, features=features, A=A, B=B, C=C, D=D)
        return replace(plain, Br=Br, Dr=Dr) if self.references else plain

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        return self.A, self.B, self.C, self.D

    @property
    def varies(self) -> bool:
        return any(M[self.features.varying].any() for M in self.matrices)

    def equals(self, other: "Feedback") -> bool:
        same_numbers = np.array_equal(self.whole, other.whole)
        return same_numbers and repr(self.features.items) == repr(other.features.items)

    def reading(self, plant: Plant) -> "Feedback":
        """The same controller, with a column for everything that this plant measures."""
        missing = ((0, 0), (0, 0), (0, plant.measured - self.D.shape[2]))
        return replace(self, B=np.pad(self.B, missing), D=np.pad(self.D, missing))

    def in_rates(self, clock: Clock) -> "Feedback":
        """The controller in the form of rates, from the form in which it is written on this clock."""
        A, Br = clock.rate(self.A, self._identity), None if self.Br is None else self.Br / clock.unit
        return replace(self, A=A, B=self.B / clock.unit, Br=Br, cancelled=clock.kept / clock.unit)

    def as_written(self, clock: Clock) -> "Feedback":
        """The inverse of `in_rates`."""
        A, Br = clock.written(self.A, self._identity), None if self.Br is None else clock.unit * self.Br
        return replace(self, A=A, B=clock.unit * self.B, Br=Br, cancelled=0.0)

    @property
    def _identity(self) -> Array:
        return np.multiply.outer(np.arange(len(self.A)) == 0, np.eye(self.A.shape[1]))

    def state_space(self) -> StateSpace:
        return StateSpace(*(table(self.features, M) for M in self.matrices))

    def named_gains(self) -> list[Scheduled]:
        """The `gains` that vary, as 1×1 matrices with their names."""
        found = (table(self.features, each[:, None, None]).named(name) for name, each in self.gains.items())
        return [each for each in found if each.name]

    def around(self, plant: Plant) -> Plant:
        """The closed loop, as a plant on which no input acts. It is kept, since its features are costly to examine."""
        if id(plant) not in self._loops:
            own = self.reading(plant)
            sizes = own._sizes()._closed(plant.features, plant.uncancelled)
            loop = replace(own._closed(plant.features, plant.coefficients), term_sizes=sizes.coefficients)
            self._loops[id(plant)] = plant, loop
        return self._loops[id(plant)][1]

    def _sizes(self) -> "Feedback":
        A = np.abs(self.A)
        A[0] += self.cancelled * np.eye(A.shape[1])
        return replace(self, A=A, B=np.abs(self.B), C=np.abs(self.C), D=np.abs(self.D))

    def _closed(self, features: Features, c: Matrices) -> Plant:
        """The loop from (x, xk, w) to (x', xk', z): the open one, plus inputs · controller · sensors."""
        (n, m), order, (outputs, disturbances) = c.B.shape[1:], self.A.shape[1], c.Dw.shape[1:]
        rows, columns = np.eye(n + order + outputs), np.eye(n + order + disturbances)
        (x_row, xk_row, z_row), (x, xk, w) = (np.split(each, [n, n + order]) for each in (rows, columns))
        constant = (np.arange(len(c.A)) == 0)[:, None, None]
        open_loop = x_row.T @ (c.A @ x + c.Bw @ w) + z_row.T @ (c.C @ x + c.Dw @ w)
        inputs = np.concatenate([x_row.T @ c.B + z_row.T @ c.D, constant * xk_row.T], axis=2)
        controller = np.block([[self.D, self.C], [self.B, self.A]])
        measured = c.Cy @ x + c.Dyw @ w if c.Cy.shape[1] else constant * x
        sensors = np.concatenate([measured, constant * xk], axis=1)
        terms = dict(zip(features.items, open_loop, strict=True))
        for feature, M in products((features, inputs), (self.features, controller), (features, sensors)):
            terms[feature] = terms.get(feature, 0.0) + M
        loop, states = np.array(list(terms.values())), n + order
        (A, Bw), (C, Dw) = (np.split(part, [states], axis=2) for part in np.split(loop, [states], axis=1))
        B, D = np.zeros((len(loop), states, m)), np.zeros((len(loop), outputs, m))
        return Plant(Features(list(terms), features.low, features.high), Matrices(A, B, Bw, C, D, Dw))


def products(*factors: Terms) -> Iterator[tuple[Feature, Array]]:
    """The terms of a product of matrices. A feature may come more than once."""
    nonzero = [[(features.items[t], M[t]) for t in np.flatnonzero(M.any(axis=(1, 2)))] for features, M in factors]
    for chosen in product(*nonzero):
        if not vanishes(feature := reduce(operator.mul, (each for each, _ in chosen))):
            yield feature, reduce(np.matmul, (M for _, M in chosen))
