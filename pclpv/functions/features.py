"""The scalar functions f_t(ρ) in which every plant matrix is linear: M(ρ) = Σ f_t(ρ) M_t."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.domains import realness
from pclpv.functions.expression import Expression, constant, variable
from pclpv.functions.intervals import Enclosure
from pclpv.functions.precise import PrecisePoint, accurately, as_written, certain_size, lost_digits
from pclpv.functions.singularities import find_gap, kinks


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
        self.powers = np.array([item.powers for item in items], dtype=int)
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
        box = self.low, self.high
        values = [accurately(a, points, box, self._frail[a]) if a in self._frail else a(points) for a in self.atoms]
        return self.monomials(points) * self.products(np.stack(values, axis=-1))

    def errors(self, points: Array) -> Array:
        """(k, T): a bound on what the rounding of the atoms does to each value."""
        if not self.formulas:
            return np.zeros((len(points), len(self)))
        enclosure, sizes = Enclosure(points, points, unrounded=True), np.abs([atom(points) for atom in self.atoms]).T
        with np.errstate(all="ignore"):
            widths = [np.zeros(len(points)) if a.op == "hat" else np.ptp(enclosure(a), axis=0) for a in self.atoms]
            spread = self.products(sizes + np.transpose(widths)) - self.products(sizes)
            return np.nan_to_num(np.abs(self.monomials(points)) * spread, nan=np.inf, posinf=np.inf)

    def precisely(self, point: Array) -> Array:
        """Values (T,) at one point, with the formulas computed in many digits and then rounded."""
        at = PrecisePoint([as_written(x) for x in point])
        values = np.array([atom(point[None])[0] if atom.op == "hat" else float(at(atom)) for atom in self.atoms])
        for k in np.flatnonzero(np.isnan(values)):
            values[k] = accurately(self.atoms[k], point[None], (self.low, self.high))[0]
        return self.monomials(point[None])[0] * self.products(values)

    @cached_property
    def formulas(self) -> list[Expression]:
        """The atoms that are not a table's."""
        return [atom for atom in self.atoms if atom.op != "hat"]

    @cached_property
    def maybe_unreal(self) -> list[Array]:
        """For each atom that is not proved to be real on the whole range, a point near which that is open."""
        found = (realness(atom, self.low, self.high) for atom in self.formulas)
        return [point for each in found for point in (each.unreal_point, each.open_point) if point is not None]

    def is_slow_at(self, points: Array) -> Array:
        """Where a value takes many digits, and so a thousand times longer."""
        flags = [lost_digits(atom, points, size) for atom, size in self._frail.items()]
        return np.any([np.zeros(len(points), bool), *flags], axis=0)

    def affordable(self, points: Array, most_slow: int) -> Array:
        """The points, with those at which a value is slow thinned out evenly."""
        if not self._frail:
            return points
        slow = np.flatnonzero(self.is_slow_at(points))
        return np.delete(points, np.setdiff1d(slow, slow[:: len(slow) // most_slow + 1]), axis=0)

    @cached_property
    def _typical_points(self) -> Array:
        shares = np.arange(1, 12)[:, None] / np.sqrt(np.arange(len(self.low)) * 1.618 + 2.71) % 1
        return self.low + shares * 2 * self.radius

    @cached_property
    def _frail(self) -> dict[Expression, float]:
        """The atoms that are seen to lose their digits somewhere, each with its typical size."""
        beside_zero = np.clip(np.outer([0, 1e-9, -1e-9], self.radius), self.low, self.high)
        probes, frail = np.vstack([self._typical_points, self.low, self.high, self.centre, beside_zero]), {}
        for atom in self.formulas:
            size = certain_size(atom, self._typical_points)
            if lost_digits(atom, probes, size).any() or find_gap(atom, self.low, self.high) is not None:
                frail[atom] = size
        return frail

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
        return np.array(
            [[sum(k in atom.variables for atom in item.atoms) for k in columns] for item in self.items], int
        )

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
