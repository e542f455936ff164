"""A semidefinite program that keeps its structure: minimise c·x subject to C + He(Σ_b U_b X V_b) ⪯ 0 in each block."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from pclpv.base.arrays import Array, he


@dataclass(frozen=True)
class Unknown:
    """An unknown matrix for each of some basis functions. Neighbours in one `stack` count as one tall matrix X.

    `members` are the basis functions that the matrices multiply. A `local` unknown has one matrix for each block.
    """

    name: str
    rows: int
    columns: int
    members: Array
    stack: str
    symmetric: bool = False
    local: bool = False
    role: str = ""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.members), self.rows, self.columns

    @property
    def size(self) -> int:
        return len(self.members) * self.rows * self.columns


class Variables:
    """Lays all the unknowns' entries end to end. The free variables x omit the lower triangles of symmetric ones."""

    def __init__(self, unknowns: list[Unknown]) -> None:
        self.unknowns = {unknown.name: unknown for unknown in unknowns}
        self.spans: dict[str, slice] = {}
        transposed, firsts, self.entries = [], [], 0
        for unknown in unknowns:
            own = self.entries + np.arange(unknown.size).reshape(unknown.shape)
            transposed.append((own.mT if unknown.symmetric else own).ravel())
            firsts.append(np.broadcast_to(own[:, :1, :1] if unknown.symmetric else own[:, :, :1], own.shape).ravel())
            self.spans[unknown.name] = slice(self.entries, self.entries + unknown.size)
            self.entries += unknown.size
        self.transposed = np.concatenate(transposed)
        self.first_of_matrix = np.concatenate(firsts)  # of a symmetric matrix; otherwise the first of the row
        self.mirror = np.minimum(self.transposed, np.arange(self.entries))
        self.free, self.source = np.unique(self.mirror, return_inverse=True)
        shared_entries = sum(unknown.size for unknown in unknowns if not unknown.local)
        self.shared = int(np.searchsorted(self.free, shared_entries))  # a local unknown comes last

    def __len__(self) -> int:
        return len(self.free)

    def collect(self, by_entry: Array) -> Array:
        """The adjoint of x ↦ x[source]."""
        return np.bincount(self.source, by_entry, len(self))

    def pack(self, values: Mapping[str, Array]) -> Array:
        return np.concatenate([values[name].ravel() for name in self.unknowns])[self.free]

    def unpack(self, x: Array) -> dict[str, Array]:
        entries = x[self.source]
        return {name: entries[self.spans[name]].reshape(unknown.shape) for name, unknown in self.unknowns.items()}


@dataclass(frozen=True)
class Part:
    """Σ_b U[p, :, b] X V[b] for the X that starts at one entry.

    U is (blocks, size, terms, rows). V is (terms, columns, size), with or without a first axis for the blocks.
    """

    U: Array
    V: Array
    start: int
    local: bool = False

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (len(self.U),) * self.local + (self.U.shape[3], self.V.shape[-2])

    @cached_property
    def span(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))

    @cached_property
    def _flat(self) -> tuple[Array, Array]:
        U = self.U.reshape(*self.shape[:-2], -1, self.shape[-2])
        return U, self.V.reshape(*self.V.shape[:-3], -1, self.V.shape[-1])

    @cached_property
    def of_scalar(self) -> Array | None:
        """Σ_b U[p, :, b] V[b] if X is one number. It has a term for each row that it is in, so this saves work."""
        return self.U[..., 0] @ self._flat[1] if self.shape == (1, 1) else None

    def apply(self, entries: Array) -> Array:
        if self.of_scalar is not None:
            return entries[self.start] * self.of_scalar
        U, V = self._flat
        return (U @ entries[self.span].reshape(self.shape)).reshape(*self.U.shape[:2], -1) @ V

    def adjoint(self, Z: Array) -> Array:
        if self.of_scalar is not None:
            return np.array([np.vdot(self.of_scalar, Z)])
        U, V = self._flat
        return (U.mT @ (Z @ V.mT).reshape(*U.shape[:-1], -1)).ravel()

    def congruent(self, R: Array) -> "Part":
        """The part of R F Rᵀ. R need not be square."""
        U, V = R @ self.U.reshape(*self.U.shape[:2], -1), self._flat[1] @ R.mT
        terms, rows, columns = *self.U.shape[2:], self.V.shape[-2]
        U, V = U.reshape(len(R), -1, terms, rows), V.reshape(len(R), terms, columns, -1)
        return Part(U, V, self.start, self.local)

    def widened(self, rows: int) -> "Part":
        """The same part of an X with so many rows, of which it ignores the new ones."""
        zeros = np.zeros((*self.U.shape[:3], rows - self.U.shape[3]))
        return replace(self, U=np.concatenate([self.U, zeros], axis=3)) if zeros.size else self

    @classmethod
    def joined(cls, parts: Sequence["Part"]) -> "Part":
        """Parts of one shape, as one part of all their blocks."""
        V = [np.broadcast_to(part.V, (len(part.U), *part.V.shape[-3:])) for part in parts]
        return replace(parts[0], U=np.concatenate([part.U for part in parts]), V=np.concatenate(V))


@dataclass(frozen=True)
class Blocks:
    """Blocks of one size and one structure."""

    constant: Array
    parts: tuple[Part, ...]

    def apply(self, entries: Array) -> Array:
        """The part of each block that is linear in the unknowns."""
        total = self.parts[0].apply(entries)
        for part in self.parts[1:]:
            total += part.apply(entries)
        return he(total)

    @property
    def form(self) -> object:
        """Groups of equal form differ only in their numbers."""
        return [(part.start, part.U.shape[1:], part.V.shape[-3:], part.local and id(self)) for part in self.parts]

    @classmethod
    def joined(cls, groups: list["Blocks"]) -> "Blocks":
        """Groups of one form, as one."""
        if len(groups) == 1:
            return groups[0]
        parts = map(Part.joined, zip(*(group.parts for group in groups), strict=True))
        return cls(np.concatenate([group.constant for group in groups]), tuple(parts))

    def congruent(self, R: Array) -> "Blocks":
        """The linear part of R F Rᵀ, block by block. The constant is not transformed."""
        return Blocks(self.constant, tuple(part.congruent(R) for part in self.parts))


@dataclass(frozen=True)
class Program:
    """A semidefinite program. With a `curvature` P over all the variables, its cost gains xᵀP x / 2."""

    variables: Variables
    cost: Array
    groups: list[Blocks]
    curvature: Array | None = None

    def merged(self) -> "Program":
        """The same blocks in the same order, in fewer groups. A group costs Python the same whatever its length."""
        rows: dict[int, int] = {}  # of the tallest X that starts at an entry
        for part in (part for group in self.groups for part in group.parts):
            rows[part.start] = max(rows.get(part.start, 0), part.U.shape[3])
        groups = [replace(g, parts=tuple(part.widened(rows[part.start]) for part in g.parts)) for g in self.groups]
        return replace(self, groups=[Blocks.joined(list(run)) for _, run in groupby(groups, lambda g: g.form)])

    def bend(self, x: Array) -> Array:
        return np.zeros(len(x)) if self.curvature is None else self.curvature @ x

    def objective(self, x: Array) -> float:
        return float((self.cost + self.bend(x) / 2) @ x)

    def dual_objective(self, duals: list[Array]) -> float:
        return sum(float(np.vdot(group.constant, Z)) for group, Z in zip(self.groups, duals, strict=True))

    def blocks(self, x: Array) -> list[Array]:
        return [group.constant + F for group, F in zip(self.groups, self.apply(x), strict=True)]

    def apply(self, x: Array) -> list[Array]:
        entries = x[self.variables.source]
        return [group.apply(entries) for group in self.groups]

    def adjoint(self, duals: list[Array]) -> Array:
        """The transpose of `apply`, for symmetric matrices."""
        by_entry = np.zeros(self.variables.entries)
        for group, Z in zip(self.groups, duals, strict=True):
            for part in group.parts:
                by_entry[part.span] += part.adjoint(Z)
        return 2 * self.variables.collect(by_entry)


@dataclass(frozen=True)
class Iterate:
    """Where a solver stopped. No x means that it offers the duals as a proof of infeasibility."""

    x: Array | None
    duals: list[Array] | None


@dataclass(frozen=True)
class Tolerances:
    gap: float = 1e-7
    residual: float = 1e-7
    iterations: int = 80
    passable: float = 0.0  # a doubt with which the caller can go on, should the run stall above the gap
    patience: int = 10  # iterations without progress, after which a run is taken to have no solution to find
    dense_flops: float = 3e8  # what a step may spend on QR: about the time of one iteration over a few hundred blocks
    least_objective: float = 1e-3  # below this, the gap is no longer relative to the objective
    direct_first: bool = False  # whether a cold start tries the quick run before the robust one, as a warm one does
    centred: bool = False  # whether only the robust run will do, since it ends nearer the centre of the solutions

    @classmethod
    def usual(cls, program: Program) -> "Tolerances":
        """The tolerances for a program of this size.

        Near a flat optimum the gain is only as exact as the root of the gap. A small program can afford more.
        """
        return cls(gap=1e-9) if len(program.cost) <= 50 else cls()
