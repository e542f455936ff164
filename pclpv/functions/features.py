"""The scalar functions f_t(ρ) in which every plant matrix is linear: M(ρ) = Σ f_t(ρ) M_t."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pclpv.base.arrays import EPS, Array
from pclpv.functions.domains import realness
from pclpv.functions.expression import Expression, constant, variable
from pclpv.functions.intervals import Enclosure
from pclpv.functions.linearise import linearise
from pclpv.functions.precise import PrecisePoint, accurately, as_written, certain_size, lost_digits
from pclpv.functions.singularities import find_gap, kinks


class Joint(Protocol):
    """Atoms that have no formula, computed together. The data of a node `joint` is one of these and an index."""

    def values(self, points: Array) -> Array: ...

    def errors(self, points: Array) -> Array: ...

    def linearise(self, low: Array, high: Array) -> tuple[Array, Array, Array]: ...


@dataclass(frozen=True)
class Feature:
    """A monomial in the parameters, each mapped from its range to [−1, 1], times non-polynomial atoms."""

    powers: tuple[int, ...]
    atoms: tuple[Expression, ...] = ()

    def __mul__(self, other: "Feature") -> "Feature":
        return Feature(tuple(p + q for p, q in zip(self.powers, other.powers, strict=True)), self.atoms + other.atoms)


class Features:
    """A list of features on the range [low, high]. The first is the constant 1. `cuts` are further knots, by column."""

    def __init__(
        self, items: Sequence[Feature], low: Array, high: Array, cuts: Mapping[int, list[float]] | None = None
    ) -> None:
        self.items, self.low, self.high, self._cuts = tuple(items), low, high, cuts or {}
        self.centre, self.radius = (low + high) / 2, (high - low) / 2
        self.powers = np.array([item.powers for item in items], dtype=int)
        slot = {atom: k for k, atom in enumerate(dict.fromkeys(atom for item in items for atom in item.atoms))}
        slot = {atom: k for k, atom in enumerate(sorted(slot, key=lambda atom: atom.op == "joint"))}
        self.atoms = tuple(slot)
        self._single = tuple(atom for atom in slot if atom.op != "joint")
        self.joint: Joint | None = self.atoms[-1].data[0] if len(self._single) < len(slot) else None
        self._joint_indices = [atom.data[1] for atom in self.atoms[len(self._single) :]]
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
        values = [accurately(a, points, box, self._frail[a]) if a in self._frail else a(points) for a in self._single]
        return self.monomials(points) * self.products(
            self._with_joint(values, points, lambda joint: joint.values(points))
        )

    def _with_joint(self, singles: list[Array], points: Array, of_joint: Callable[[Joint], Array]) -> Array:
        """(k, atoms), from a row for each atom that stands alone."""
        joint = [of_joint(self.joint)[:, self._joint_indices]] if self.joint else []
        return np.column_stack([np.empty((len(points), 0)), *singles, *joint])

    def linearised_atoms(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Each atom's value, rise and remainder on each box, as `linearise` gives them."""
        found = linearise(self._single, low, high)
        if not self.joint:
            return found
        pairs = zip(found, self.joint.linearise(low, high), strict=True)
        value, rise, remainder = (np.concatenate([own, more[..., self._joint_indices]], axis=-1) for own, more in pairs)
        return value, rise, remainder

    def linear_parts(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """The same for each whole feature. A product of linear parts is bounded by that of their sizes."""
        d, (value, rise, remainder) = len(self.low), self.linearised_atoms(low, high)
        unit_value, unit_rise = ((low + high) / 2 - self.centre) / self.radius, (high - low) / 2 / self.radius
        values = np.hstack([value, np.ones((len(low), 1)), unit_value])
        rises = np.concatenate([rise, np.zeros((len(low), d, 1)), unit_rise[:, None] * np.eye(d)], axis=2)
        remainders = np.hstack(
            [remainder, np.zeros((len(low), 1)), 4 * EPS * (np.abs(unit_value) + np.abs(self.centre) / self.radius)]
        )
        found = np.ones((len(low), len(self))), np.zeros((len(low), d, len(self))), np.zeros((len(low), len(self)))
        one = len(self.atoms)
        monomials = [
            np.where(self.powers[:, k] > j, one + 1 + k, one) for k in range(d) for j in range(self.powers[:, k].max())
        ]
        for slots in [*self._slots.T, *monomials]:
            found = _product(found, (values[:, slots], rises[:, :, slots], remainders[:, slots]))
        return found

    def errors(self, points: Array) -> Array:
        """(k, T): a bound on what the rounding of the atoms does to each value."""
        if not self.formulas and not self.joint:
            return np.zeros((len(points), len(self)))
        enclosure = Enclosure(points, points, unrounded=True)
        sizes = np.abs(
            self._with_joint([atom(points) for atom in self._single], points, lambda joint: joint.values(points))
        )
        with np.errstate(all="ignore"):
            widths = [np.zeros(len(points)) if a.op == "hat" else np.ptp(enclosure(a), axis=0) for a in self._single]
            spread = self.products(
                sizes + self._with_joint(widths, points, lambda joint: joint.errors(points))
            ) - self.products(sizes)
            return np.nan_to_num(np.abs(self.monomials(points)) * spread, nan=np.inf, posinf=np.inf)

    def precisely(self, point: Array) -> Array:
        """Values (T,) at one point, with the formulas computed in many digits and then rounded."""
        at = PrecisePoint([as_written(x) for x in point])
        values = np.array([atom(point[None])[0] if atom.op == "hat" else float(at(atom)) for atom in self._single])
        for k in np.flatnonzero(np.isnan(values)):
            values[k] = accurately(self.atoms[k], point[None], (self.low, self.high))[0]
        atoms = self._with_joint(list(values[:, None]), point[None], lambda joint: joint.values(point[None]))
        return self.monomials(point[None])[0] * self.products(atoms[0])

    @cached_property
    def formulas(self) -> list[Expression]:
        """The atoms that are not a table's."""
        return [atom for atom in self._single if atom.op != "hat"]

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
    def varying(self) -> Array:
        """(T,): whether each feature depends on a parameter."""
        return (self.powers + self.atom_degrees).any(axis=1)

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
        return [
            sorted({x for atom in atoms for x in kinks(atom, k, self.low, self.high)} | {*self._cuts.get(k, ())})
            for k in columns
        ]

    def expressions(self) -> list[Expression]:
        unit = [(variable(k) - self.centre[k]) * (1 / self.radius[k]) for k in range(len(self.low))]
        return [
            Expression("mul", (constant(1), *item.atoms, *(unit[k] ** p for k, p in enumerate(item.powers) if p)))
            for item in self.items
        ]


def _product(first: tuple[Array, Array, Array], second: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    (a, a_rise, a_rest), (b, b_rise, b_rest) = first, second
    a_change, b_change = np.abs(a_rise).sum(axis=1) + a_rest, np.abs(b_rise).sum(axis=1) + b_rest
    rounding = 4 * EPS * (np.abs(a) + a_change) * (np.abs(b) + b_change)
    rest = np.abs(a) * b_rest + np.abs(b) * a_rest + a_change * b_change + rounding
    return a * b, a[:, None] * b_rise + b[:, None] * a_rise, np.where(np.isnan(rest), np.inf, rest)


def vanishes(feature: Feature) -> bool:
    """Whether the feature multiplies two hats that do not overlap."""
    hats = [atom for atom in feature.atoms if atom.op == "hat"]
    return any(a.variables == b.variables and _support(a)[1] <= _support(b)[0] for a in hats for b in hats)


def _support(hat: Expression) -> tuple[float, float]:
    knots, values = hat.data
    return -np.inf if values[0] else knots[0], np.inf if values[-1] else knots[-1]
