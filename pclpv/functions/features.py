"""The scalar functions f_t(ρ) in which every plant matrix is linear: M(ρ) = Σ f_t(ρ) M_t."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.expression import Expression, constant, variable
from pclpv.functions.singularities import across_gaps, find_gap, kinks


@dataclass(frozen=True)
class Feature:
    """A monomial in the parameters, each mapped from its range to [−1, 1], times non-polynomial atoms."""

    powers: tuple[int, ...]
    atoms: tuple[Expression, ...] = ()

    def __mul__(self, other: "Feature") -> "Feature":
        return Feature(tuple(p + q for p, q in zip(self.powers, other.powers, strict=True)), self.atoms + other.atoms)


class Features:
    """A list of features on the range [low, high]. The first is the constant 1."""

    def __init__(self, items: Sequence[Feature], low: Array, high: Array) -> None:
        self.items, self.low, self.high = tuple(items), low, high
        self.centre, self.radius = (low + high) / 2, (high - low) / 2
        self.powers = np.array([item.powers for item in items])
        slot = {atom: k for k, atom in enumerate(dict.fromkeys(atom for item in items for atom in item.atoms))}
        self.atoms = tuple(slot)
        # Rows are padded with the slot after the last atom, which holds 1.
        self._slots = np.full((len(items), max(len(item.atoms) for item in items)), len(slot))
        for row, item in zip(self._slots, items, strict=True):
            row[: len(item.atoms)] = [slot[atom] for atom in item.atoms]
        self._polynomial_columns = np.flatnonzero(self.powers.any(axis=0))

    def __len__(self) -> int:
        return len(self.items)

    def __call__(self, points: Array) -> Array:
        """Values (k, T) at points (k, d)."""
        if not self.atoms:
            return self.monomials(points)
        values = [across_gaps(a, points, self.low, self.high) if a in self.gaps else a(points) for a in self.atoms]
        return self.monomials(points) * self.products(np.stack(values, axis=-1))

    @cached_property
    def gaps(self) -> dict[Expression, Array]:
        """The atoms that have a 0/0 of no known form, each with such a point."""
        found = {atom: find_gap(atom, self.low, self.high) for atom in self.atoms if atom.op != "hat"}
        return {atom: point for atom, point in found.items() if point is not None}

    def monomials(self, points: Array) -> Array:
        unit = (points - self.centre) / self.radius
        values = np.ones((len(points), len(self)))
        for k in self._polynomial_columns:
            values *= np.vander(unit[:, k], self.powers[:, k].max() + 1, increasing=True)[:, self.powers[:, k]]
        return values

    def products(self, atom_values: Array) -> Array:
        """Each feature's product of atoms: (..., atoms) to (..., T)."""
        padded = np.concatenate([atom_values, np.ones((*atom_values.shape[:-1], 1))], axis=-1)
        values = np.ones((*atom_values.shape[:-1], len(self)))
        for slots in self._slots.T:
            values *= padded[..., slots]
        return values

    @cached_property
    def atom_degrees(self) -> Array:
        """(T, d): how many of a feature's atoms depend on each parameter."""
        columns = range(len(self.low))
        return np.array([[sum(k in atom.variables for atom in item.atoms) for k in columns] for item in self.items])

    @cached_property
    def breaks(self) -> list[list[float]]:
        """For each parameter, the kinks and table knots inside its range."""
        return self._kinks_of(self.atoms)

    @cached_property
    def knots(self) -> list[list[float]]:
        """For each parameter, the table knots inside its range."""
        return self._kinks_of([atom for atom in self.atoms if atom.op == "hat"])

    def _kinks_of(self, atoms: Sequence[Expression]) -> list[list[float]]:
        columns = range(len(self.low))
        return [sorted({x for atom in atoms for x in kinks(atom, k, self.low, self.high)}) for k in columns]

    def expressions(self) -> list[Expression]:
        unit = [(variable(k) - self.centre[k]) * (1 / self.radius[k]) for k in range(len(self.low))]
        return [
            Expression("mul", (constant(1), *item.atoms, *(unit[k] ** p for k, p in enumerate(item.powers) if p)))
            for item in self.items
        ]


def vanishes(feature: Feature) -> bool:
    """Whether the feature multiplies two hats of a table that do not overlap."""
    hats = [atom for atom in feature.atoms if atom.op == "hat"]
    return any(
        a.variables == b.variables and a.data[0][a.data[1].argmax()] not in b.data[0] for a in hats for b in hats
    )
