"""The scalar functions f_t(ρ) in which every plant matrix is linear: M(ρ) = Σ f_t(ρ) M_t."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pclpv.base.arrays import EPS, Array, padded
from pclpv.functions.abrupt import grid_lines, kinks
from pclpv.functions.domains import realness
from pclpv.functions.expression import Expression, constant, values_of, variable
from pclpv.functions.hats import Hats, support
from pclpv.functions.intervals import Enclosure
from pclpv.functions.joints import as_one_joint
from pclpv.functions.linearise import Linearise, LinearParts, linearise
from pclpv.functions.precise import PrecisePoint, accurately, as_written, certain_size, lost_digits
from pclpv.functions.singularities import find_gap

_MOST_CELLS = 20_000  # past this, the grid lines of lookups are left for the proof to find by halving
_LONG_TABLE = 48  # hats; past this it pays to find out first which of them are 0
_FEW_POINTS = 8


@dataclass(frozen=True)
class Feature:
    """A monomial in the parameters, each mapped from its range to [−1, 1], times non-polynomial atoms."""

    powers: tuple[int, ...]
    atoms: tuple[Expression, ...] = ()

    def __mul__(self, other: "Feature") -> "Feature":
        return Feature(tuple(p + q for p, q in zip(self.powers, other.powers, strict=True)), self.atoms + other.atoms)


class Features:
    """A list of features on the range [low, high]. The first is the constant 1. `cuts` are further knots, by column.

    Its `atoms` are of three kinds, in this order: `formulas`, the hats of a table, and the `joint` ones.
    """

    def __init__(
        self, items: Sequence[Feature], low: Array, high: Array, cuts: Mapping[int, list[float]] | None = None
    ) -> None:
        self.items, self.low, self.high, self._cuts = tuple(items), low, high, cuts or {}
        self.centre, self.radius = (low + high) / 2, (high - low) / 2
        self.powers = np.array([item.powers for item in items], dtype=int)
        atoms = dict.fromkeys(atom for item in items for atom in item.atoms)
        self.formulas = [atom for atom in atoms if atom.op not in ("hat", "joint")]
        hats, joint = ([atom for atom in atoms if atom.op == op] for op in ("hat", "joint"))
        self.atoms, self._hats = (*self.formulas, *hats, *joint), Hats(hats)
        self.joint, self._joint_indices = as_one_joint([atom.data for atom in joint])
        slot = {atom: k for k, atom in enumerate(self.atoms)}
        # Rows are padded with the slot after the last atom, which holds 1.
        self._slots = padded([[slot[atom] for atom in item.atoms] for item in items], len(slot))
        # The same for a table of powers, which has 1 and then each parameter's powers from the first up.
        self._highest = self.powers.max(axis=0)
        starts = (np.cumsum(self._highest) - self._highest).tolist()
        self._power_slots = padded([[starts[k] + p for k, p in enumerate(item.powers) if p] for item in items], 0)

    def __len__(self) -> int:
        return len(self.items)

    def __call__(self, points: Array) -> Array:
        """Values (k, T) at points (k, d)."""
        if not self.atoms:
            return self.monomials(points)
        values = values_of(self.formulas, points)
        for atom, size in self._frail.items():
            values[self.formulas.index(atom)] = accurately(atom, points, (self.low, self.high), size)
        return self.monomials(points) * self.products(self._with_others(values, points))

    def weights(self, points: Array) -> Array:
        """The values (k, T) as `combine` takes them: for a long table, where nearly all are 0, a sparse matrix."""
        if not self.is_long_table or len(points) < _FEW_POINTS or not np.isfinite(points).all():
            return self(points)
        return self._table.sparse(points)

    @property
    def is_long_table(self) -> bool:
        return len(self._hats) > _LONG_TABLE

    @property
    def floats_per_point(self) -> int:
        """About how many numbers `weights` takes."""
        return len(self) * _LONG_TABLE // max(len(self._hats), _LONG_TABLE)

    @cached_property
    def _table(self) -> "_Table":
        return _Table(self, self._hats, self._slots - len(self.formulas))

    def present_on(self, low: Array, high: Array) -> Array:
        """The indices of the features, less those that a hat makes 0 on all these boxes."""
        is_present = np.ones(len(self.atoms) + 1, bool)
        is_present[len(self.formulas) :][: len(self._hats)] = self._hats.touching(low, high)
        return np.flatnonzero(is_present[self._slots].all(axis=1))

    def _with_others(self, of_formulas: Array, points: Array) -> Array:
        """All the atoms' values (k, atoms), from the formulas' (formulas, k)."""
        joint = [self.joint.values(points).T[self._joint_indices]] if self.joint else []
        hats = [self._hats(points).T] if self._hats else []
        return np.vstack([of_formulas, *hats, *joint]).T

    def linearised_atoms(self, low: Array, high: Array, of_formulas: Linearise = linearise) -> LinearParts:
        """Each atom's value, rise and remainder on each box, as `linearise` gives them."""
        kinds = [of_formulas(tuple(self.formulas), low, high)]
        if self._hats:
            kinds.append(self._hats.linearise(low, high))
        if self.joint:
            value, rise, remainder = (
                part[..., self._joint_indices] for part in self.joint.linearise(low, high, of_formulas)
            )
            kinds.append((value, rise, remainder))
        value, rise, remainder = (np.concatenate(parts, axis=-1) for parts in zip(*kinds, strict=True))
        return value, rise, remainder

    def linear_parts(self, low: Array, high: Array, of_formulas: Linearise = linearise) -> LinearParts:
        """Each feature's value, rise and remainder on each box, as `linearise` gives them."""
        d, (value, rise, remainder) = len(self.low), self.linearised_atoms(low, high, of_formulas)
        unit_value, unit_rise = ((low + high) / 2 - self.centre) / self.radius, (high - low) / 2 / self.radius
        values = np.hstack([value, np.ones((len(low), 1)), unit_value])
        rises = np.concatenate([rise, np.zeros((len(low), d, 1)), unit_rise[:, None] * np.eye(d)], axis=2)
        remainders = np.hstack(
            [remainder, np.zeros((len(low), 1)), 4 * EPS * (np.abs(unit_value) + np.abs(self.centre) / self.radius)]
        )
        found = np.ones((len(low), len(self))), np.zeros((len(low), d, len(self))), np.zeros((len(low), len(self)))
        one = len(self.atoms)
        factors = [(one + 1 + np.repeat(np.arange(d), powers)).tolist() for powers in self.powers]
        monomials = padded(factors, one).T
        for slots in [*self._slots.T, *monomials]:
            found = _product(found, (values[:, slots], rises[:, :, slots], remainders[:, slots]))
        return found

    def errors(self, points: Array) -> Array:
        """Bounds (k, T) on what the rounding of the atoms does to each value."""
        if not self.formulas and not self.joint:
            return np.zeros((len(points), len(self)))
        enclosure = Enclosure(points, points, unrounded=True)
        sizes = np.abs(self._with_others(values_of(self.formulas, points), points))
        with np.errstate(all="ignore"):
            widths = np.zeros(sizes.shape)
            for k, atom in enumerate(self.formulas):
                widths[:, k] = np.ptp(enclosure(atom), axis=0)
            if self.joint:
                widths[:, -len(self._joint_indices) :] = self.joint.errors(points)[:, self._joint_indices]
            spread = self.products(sizes + widths) - self.products(sizes)
            return np.nan_to_num(np.abs(self.monomials(points)) * spread, nan=np.inf, posinf=np.inf)

    def precisely(self, point: Array) -> Array:
        """Values (T,) at one point, with the formulas computed in many digits and then rounded."""
        at = PrecisePoint([as_written(x) for x in point])
        values = np.array([float(at(atom)) for atom in self.formulas])
        for k in np.flatnonzero(np.isnan(values)):
            values[k] = accurately(self.atoms[k], point[None], (self.low, self.high))[0]
        atoms = self._with_others(values[:, None], point[None])
        return self.monomials(point[None])[0] * self.products(atoms[0])

    @cached_property
    def maybe_unreal(self) -> list[Array]:
        """For each atom that is not proved to be real on the whole range, a point near which that is open."""
        found = (realness(atom, self.low, self.high) for atom in self.formulas)
        own = [point for each in found for point in (each.unreal_point, each.open_point) if point is not None]
        return own + self.joint.maybe_unreal if self.joint else own

    def is_slow_at(self, points: Array) -> Array:
        """Whether each point needs many digits for some value, which takes a thousand times longer."""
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
        probes = np.vstack([self._typical_points, self.low, self.high, self.centre, beside_zero])

        @cache
        def is_frail(formula: Expression) -> bool:
            if formula.op == "entry":  # a small entry of an inverse has few digits of its own, and needs no more
                return any(map(is_frail, formula.args[0].args))
            size = certain_size(formula, self._typical_points)
            return bool(lost_digits(formula, probes, size).any()) or find_gap(formula, self.low, self.high) is not None

        return {atom: certain_size(atom, self._typical_points) for atom in self.formulas if is_frail(atom)}

    def monomials(self, points: Array) -> Array:
        """Each feature's monomial, as (k, T)."""
        rows = [np.ones(len(points))]
        for unit, highest in zip(((points - self.centre) / self.radius).T, self._highest, strict=True):
            for power in range(highest):
                rows.append(rows[-1] * unit if power else unit)
        return _products(np.array(rows), self._power_slots).T

    def products(self, atom_values: Array) -> Array:
        """Each feature's product of atoms: (..., atoms) to (..., T)."""
        rows = np.concatenate([atom_values.T, np.ones((1, *atom_values.T.shape[1:]))])
        return _products(rows, self._slots).T

    @cached_property
    def atom_degrees(self) -> Array:
        """How many of each feature's atoms depend on each parameter, as (T, d)."""
        columns = range(len(self.low))
        return np.array(
            [[sum(k in atom.variables for atom in item.atoms) for k in columns] for item in self.items], int
        )

    @cached_property
    def varying(self) -> Array:
        """Whether each feature depends on a parameter."""
        return (self.powers + self.atom_degrees).any(axis=1)

    @cached_property
    def breaks(self) -> list[list[float]]:
        """For each parameter, the kinks and table knots inside its range."""
        return self._kinks_of(self.atoms)

    @cached_property
    def knots(self) -> list[list[float]]:
        """For each parameter, the table knots inside its range."""
        knots = self._kinks_of([atom for atom in self.atoms if atom.op == "hat"])
        for k in range(len(self.low)):
            lines = sorted(
                {*knots[k], *(x for atom in self.formulas for x in grid_lines(atom, k, self.low, self.high))}
            )
            with_lines = [*knots[:k], lines, *knots[k + 1 :]]
            if math.prod(len(own) + 1 for own in with_lines) <= _MOST_CELLS:
                knots = with_lines
        return knots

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


class _Table:
    """The features of a long table, each as a product of hats and a smooth rest. `slots` counts from the first hat."""

    def __init__(self, features: Features, hats: Hats, slots: Array) -> None:
        rests = [Feature(item.powers, tuple(a for a in item.atoms if a.op != "hat")) for item in features.items]
        distinct = {rest: k for k, rest in enumerate(dict.fromkeys(rests))}
        self.rests = Features(list(distinct), features.low, features.high)
        self.rest_of = np.array([distinct[rest] for rest in rests])
        self.hats, self.hats_of = hats, padded([[k for k in row if 0 <= k < len(hats)] for row in slots.tolist()], -1)

    def sparse(self, points: Array) -> Array:
        from scipy.sparse import csr_array  # a slow import that few plants need

        tabulated, others = np.flatnonzero(self.hats_of[:, 0] >= 0), np.flatnonzero(self.hats_of[:, 0] < 0)
        places, rows = self.hats.pairs(self.hats_of[tabulated, 0], points)
        rows = np.concatenate([rows, np.repeat(np.arange(len(points)), len(others))])
        columns = np.concatenate([tabulated[places], np.tile(others, len(points))])
        values = self.rests(points)[rows, self.rest_of[columns]]
        for which in self.hats_of[columns].T:
            values *= np.where(which < 0, 1.0, self.hats.at(which, points[rows, self.hats.columns[which]]))
        return csr_array((values, (rows, columns)), (len(points), len(self.rest_of)))


def _products(rows: Array, slots: Array) -> Array:
    """For each row of `slots`, the product of the rows that it names."""
    values = rows[slots[:, 0]]
    for more in slots.T[1:]:
        values *= rows[more]
    return values


def _product(first: LinearParts, second: LinearParts) -> LinearParts:
    """The linear parts of a product. What is of second order goes into the remainder."""
    (a, a_rise, a_rest), (b, b_rise, b_rest) = first, second
    a_change, b_change = np.abs(a_rise).sum(axis=1) + a_rest, np.abs(b_rise).sum(axis=1) + b_rest
    rounding = 4 * EPS * (np.abs(a) + a_change) * (np.abs(b) + b_change)
    rest = np.abs(a) * b_rest + np.abs(b) * a_rest + a_change * b_change + rounding
    return a * b, a[:, None] * b_rise + b[:, None] * a_rise, np.where(np.isnan(rest), np.inf, rest)


def vanishes(feature: Feature) -> bool:
    """Whether the feature multiplies two hats that do not overlap."""
    hats = [atom for atom in feature.atoms if atom.op == "hat"]
    return any(a.variables == b.variables and support(a)[1] <= support(b)[0] for a in hats for b in hats)
