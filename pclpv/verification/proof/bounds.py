"""An upper bound on a claim's largest eigenvalue over whole boxes.

On a box, each atom is replaced by its linear part, which makes F a matrix polynomial. That polynomial is a convex
combination of its Bernstein coefficients, so it is negative definite if they all are. The atoms' remainders and a
bound on rounding are added on top.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from pclpv.base.arrays import (
    Array,
    eigenvalues_above,
    grid,
    he,
    is_below,
    largest_eigenvalue,
    pays_to_screen,
    whitener,
)
from pclpv.functions.linearise import Linearise, linearise, linearise_closely
from pclpv.functions.sides import Sides
from pclpv.verification.proof.claim import Claim

NEGLIGIBLE = 1e-11  # a remainder below this share of its feature is lumped in with rounding
_LARGEST_BOX = 2e7  # floats in the coefficients of one box
_POWER_ROUNDING = 1e-8  # far more than three products can lose, which is about size² roundings each
_PROVED = -1e-12  # stands for a bound that is only known to be negative


@dataclass(frozen=True)
class Bound:
    """Bounds on a claim for each box. The claim is proved where `upper` is negative."""

    upper: Array
    axis: Array  # the one to halve next, if the box is not proved
    suspect: Array  # the point most likely to violate the claim
    hopeless: Array  # F is singular to within rounding, so halving cannot help

    @classmethod
    def join(cls, parts: list["Bound"]) -> "Bound":
        return cls(*(np.concatenate(own) for own in zip(*(vars(part).values() for part in parts), strict=True)))


@cache
def _bernstein(degree: int) -> tuple[Array, Array]:
    """Nodes in [−1, 1], and the matrix from a polynomial's values there to its Bernstein coefficients."""
    nodes = np.sin(np.linspace(-np.pi / 2, np.pi / 2, degree + 1)) if degree else np.zeros(1)
    t, k = (1 + nodes[:, None]) / 2, np.arange(degree + 1)
    return nodes, np.linalg.inv([float(math.comb(degree, j)) for j in k] * t**k * (1 - t) ** (degree - k))


class BernsteinBounder:
    def __init__(self, claim: Claim) -> None:
        self.claim, features = claim, claim.features
        self.shape = tuple(claim.degrees + 1)
        self.nodes = grid([_bernstein(degree)[0] for degree in claim.degrees])
        self.control_points = grid([np.linspace(-1, 1, count) if count > 1 else np.zeros(1) for count in self.shape])
        growth = math.prod(np.abs(_bernstein(degree)[1]).sum(axis=1).max() for degree in claim.degrees)
        self.rounding, self.peaks = claim.rounding * growth, claim.basis.peaks(features.low, features.high)
        # Features with the same atoms share one remainder.
        families: dict[object, list[int]] = {}
        for t in np.flatnonzero(claim.left.any(axis=(1, 2))):
            if features.items[t].atoms:
                families.setdefault(features.items[t].atoms, []).append(int(t))
        self.families = list(families.values())
        # A hat counts as of size 1, also where it is near 0.
        self.is_hat = np.array([atom.op == "hat" for atom in features.atoms], bool)
        self.sides = Sides(features.formulas, len(features.low))

    @staticmethod
    def work(claim: Claim) -> float:
        """The work for one box, in matrix entries. It is infinite if the box would not fit in memory."""
        features, coefficients = claim.features, math.prod((claim.degrees + 1).tolist())
        if coefficients * claim.size**2 > _LARGEST_BOX or coefficients * claim.floats_per_point > 5 * _LARGEST_BOX:
            return math.inf
        families = {features.items[t].atoms for t in np.flatnonzero(claim.left.any(axis=(1, 2)))}
        curved = sum(any(atom.op != "hat" for atom in atoms) for atoms in families)
        on_one_box = curved * features.floats_per_point / len(features)
        return coefficients * ((claim.size**2 + 20) * (1 + on_one_box / 4) + features.floats_per_point / 10)

    def __call__(self, low: Array, high: Array) -> Bound:
        with np.errstate(all="ignore"):
            bound = self._bound(low, high, linearise if self.sides else linearise_closely)
            if self.sides and len(is_open := np.flatnonzero(~(bound.upper < 0))):
                self._tighten_by_sides(bound, is_open, low, high)
            return bound

    def _tighten_by_sides(self, bound: Bound, boxes: Array, low: Array, high: Array) -> None:
        """Give each of these boxes that holds a grid line of a lookup table the bound of its worst side."""
        owners, in_each_case = self.sides.cases(low[boxes], high[boxes])
        if not len(owners := boxes[owners]):
            return
        cases = self._bound(low[owners], high[owners], in_each_case)
        order = np.argsort(-cases.upper, kind="stable")
        worst = order[np.unique(owners[order], return_index=True)[1]]
        for whole, of_cases in zip(vars(bound).values(), vars(cases).values(), strict=True):
            whole[owners[worst]] = of_cases[worst]

    def _bound(self, low: Array, high: Array, of_formulas: Linearise) -> Bound:
        claim, features, count = self.claim, self.claim.features, len(low)
        centre, radius = (low + high) / 2, (high - low) / 2
        points = (centre[:, None] + radius[:, None] * self.nodes).reshape(count * len(self.nodes), low.shape[1])
        monomials = features.monomials(points).reshape(count, len(self.nodes), -1)
        phi = claim.basis(points).reshape(count, len(self.nodes), -1)
        value, rise, remainder = features.linearised_atoms(low, high, of_formulas)
        size = np.abs(value) + np.abs(rise).sum(axis=1)
        reach = features.products(size + remainder)
        unbounded = ~np.isfinite(reach)
        spread, reach = np.where(unbounded, 0.0, [reach - features.products(size), reach])
        F = self._coefficients(claim.matrices(monomials * features.products(value[:, None] + self.nodes @ rise), phi))

        # Under this congruence the box's mean F is −I if all is well, whatever the units and the conditioning.
        G = whitener(np.nan_to_num(F.mean(axis=1), posinf=0, neginf=0))[:, None]
        F = G @ F @ G.mT
        small = spread <= NEGLIGIBLE * features.products(np.maximum(size, self.is_hat))
        families = [family for family in self.families if not small[:, family[0]].all()]
        # A feature that a controller cancelled leaves only its rounding, which `reach` covers.
        lumped = np.where(claim.left.any(axis=(1, 2)), spread, 0.0)
        errors = np.empty((count, len(families), *F.shape[1:]))
        for g, family in enumerate(families):
            lumped[:, family] = 0.0
            errors[:, g] = self._remainder(family, monomials[:, :, family] * spread[:, None, family], phi, G)
        noise = np.abs(G[:, 0]) @ claim.magnitude(self.rounding * reach + lumped, self.peaks) @ np.abs(G[:, 0]).mT
        noise = noise.sum(axis=2).max(axis=1)

        norms = np.sqrt(np.einsum("bfnij,bfnij->bfn", errors, errors))
        heights = heights_of(F, -norms.sum(axis=1) - noise[:, None])
        upper = (heights + norms.sum(axis=1)).max(axis=1) + noise
        if families and (retry := (upper >= 0) & (heights.max(axis=1) + noise < 0)).any():
            upper[retry] = np.minimum(upper[retry], _with_signs(F[retry], errors[retry], norms[retry], noise[retry]))
        pressure = np.zeros((count, len(features)))
        pressure[:, [family[0] for family in families]] = norms.max(axis=2)
        pressure[unbounded & claim.left.any(axis=(1, 2))] = np.inf
        upper[np.isnan(upper) | np.isinf(pressure).any(axis=1)] = np.inf
        hopeless = np.abs(heights).max(axis=1) + pressure.sum(axis=1) <= noise
        suspect = np.clip(centre + radius * self.control_points[heights.argmax(axis=1)], low, high)
        axis, is_open = np.zeros(count, int), upper >= 0
        if self.shape and is_open.any():
            axis[is_open] = self._axis(F[is_open], pressure[is_open], radius[is_open] / features.radius)
        return Bound(upper, axis, suspect, hopeless)

    def _remainder(self, family: list[int], f: Array, phi: Array, G: Array) -> Array:
        """The coefficients of Σ f_t φ_k G He(left_t right_k) Gᵀ over a family, from f and φ at the nodes."""
        claim, (boxes, nodes), size = self.claim, f.shape[:2], self.claim.size
        used = np.flatnonzero(claim.left[family].any(axis=(0, 1)))  # a family is in few entries
        left, right = G @ claim.left[family][:, :, used], claim.right[:, used] @ G.mT
        if len(family) * len(claim.basis) > min(nodes, size**2):
            left, right = (
                (weights @ M.reshape(*M.shape[:2], -1)).reshape(boxes, nodes, *M.shape[2:])
                for weights, M in ((f, left), (phi, right))
            )
            return self._coefficients(he(left @ right))
        # With few terms, it is less work to take the coefficients of the scalars f_t φ_k.
        terms = he(left[:, :, None] @ right[:, None]).reshape(boxes, -1, size**2)
        scalars = self._coefficients(f[:, :, :, None] * phi[:, :, None]).reshape(boxes, nodes, -1)
        return (scalars @ terms).reshape(boxes, nodes, size, size)

    def _coefficients(self, values: Array) -> Array:
        """Bernstein coefficients from values at the nodes, both (boxes, nodes, ...)."""
        result, before = values, len(values)
        for count in self.shape:
            if count > 2:
                result = _bernstein(count - 1)[1] @ result.reshape(before, count, -1)
            before *= count
        return result.reshape(values.shape)

    def _axis(self, F: Array, pressure: Array, widths: Array) -> Array:
        """The axis along which to halve each box: the widest variable of the worst remainder, or the most bent."""
        lattice, bends = F.reshape(len(F), *self.shape, -1), 1e-12 * widths * (self.claim.degrees > 0)
        for k in np.flatnonzero(self.claim.degrees > 1):
            bends[:, k] += np.abs(np.diff(lattice, 2, axis=k + 1)).reshape(len(F), -1).max(axis=1) * self.shape[k] / 8
        of_remainder = (widths * (self.claim.features.atom_degrees[pressure.argmax(axis=1)] > 0)).argmax(axis=1)
        return np.where(pressure.max(axis=1) > np.nan_to_num(bends).max(axis=1), of_remainder, bends.argmax(axis=1))


def heights_of(F: Array, enough: Array | float = -np.inf) -> Array:
    """An upper bound on each coefficient's largest eigenvalue, for coefficients (boxes, count) near −I.

    It is exact for the highest of each box, unless all of that box's are below `enough`.
    """
    heights = _quick_heights(F)
    is_open = ~(heights < enough).all(axis=1)
    likeliest = np.flatnonzero(is_open), heights[is_open].argmax(axis=1)
    levels = np.full((len(F), 1), np.inf)
    heights[likeliest] = levels[is_open, 0] = largest_eigenvalue(F[likeliest])
    rivals = heights > levels
    # Just below the level, so that the highest stands out.
    heights[rivals] = eigenvalues_above(F[rivals], np.broadcast_to(levels, rivals.shape)[rivals] - 1e-9)
    return heights


def _quick_heights(F: Array) -> Array:
    """Upper bounds on the largest eigenvalues from the norm of (F + 2 I)⁸, which are close if those are above −1."""
    power = F + 2 * np.eye(F.shape[-1])
    for _ in range(3):
        power = power @ power
    sizes = np.einsum("bnij,bnij->bn", power, power) ** (1 / 16)
    return np.where(np.isnan(sizes), np.inf, sizes * (1 + _POWER_ROUNDING) + _POWER_ROUNDING - 2)


def _with_signs(F: Array, errors: Array, norms: Array, noise: Array) -> Array:
    """A sharper test: the two largest remainders are tried with each sign, and only the rest go by their norms."""
    boxes, order = np.arange(len(F))[:, None], np.argsort(-norms.max(axis=2), axis=1)
    largest, room = errors[boxes, order[:, :2]], -norms[boxes, order[:, 2:]].sum(axis=1) - noise[:, None]
    passing = np.arange(len(F))
    for signs in product((np.subtract, np.add), repeat=largest.shape[1]):
        shifted = F[passing]
        for add_or_subtract, error in zip(signs, largest[passing].swapaxes(0, 1), strict=True):
            add_or_subtract(shifted, error, out=shifted)
        below = (
            is_below(shifted, room[passing]) if pays_to_screen(shifted) else largest_eigenvalue(shifted) < room[passing]
        )
        passing = passing[below.all(axis=1)]
    return np.where(np.isin(np.arange(len(F)), passing), _PROVED, np.inf)
