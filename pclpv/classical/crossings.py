"""Where frequency responses cross a circle or a line, and how high they peak. Eigenvalues give the frequencies.

The frequencies at which G meets a curve are the imaginary eigenvalues of a Hamiltonian pencil. No tolerance picks
them out: each one cuts the axis, and G itself is evaluated at and between the cuts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pclpv.base.arrays import EPS, Array, in_chunks, inverse
from pclpv.model.clock import Clock
from pclpv.model.frozen import balanced
from pclpv.model.response import response

_INDEPENDENT = 1e5  # the condition number up to which a sum over the modes keeps enough digits
_SAFE_PIVOT = 1e-4  # of its terms; with a larger one, the pencil is reduced to a matrix, which is quicker
_SQUARABLE = 1e3  # the size of A over its slowest pole, up to which A² keeps ten digits of that pole
_AT_REST = 1e-6  # of the slowest pole; below that frequency G is level to twelve digits
_ON_CURVE = 1e-10  # a value whose `Curve.side` is smaller lies on the curve
_PEAK_GAP = 1e-8  # the share by which a level is tried above the highest value found so far
_MOST_STEPS = 50
_USABLE, _BLUR = 1e9, 1e-5  # up to this condition number, a sum over the modes is off by less than that share
_STRIDE, _FAR = 0.3, 100.0  # of the distance to the poles, and of the fastest one


@dataclass(frozen=True)
class Curve:
    """The circle or line on which square · |G|² + plain · G + conjugate · Ḡ + constant is zero."""

    square: float
    plain: float
    conjugate: float
    constant: float

    def side(self, G: Array) -> Array:
        """On which side of the curve G lies: from −1 to 1, and 0 on it."""
        linear = (self.plain + self.conjugate) * G.real + (self.plain - self.conjugate) * G.imag
        size = self.square * np.abs(G) ** 2 + (abs(self.plain) + abs(self.conjugate)) * np.abs(G) + abs(self.constant)
        return (self.square * np.abs(G) ** 2 + linear + self.constant) / size


UNIT_CIRCLE = Curve(1, 0, 0, -1)
REAL_AXIS = Curve(0, 1, -1, 0)


def vertical_line(real_part: float) -> Curve:
    return Curve(0, 1, 1, -2 * real_part)


@dataclass(frozen=True)
class Crossings:
    """An entry for each crossing: in which loop and channel it is, its frequency, and G there."""

    loops: Array
    channels: Array
    frequencies: Array
    values: Array

    def joined(self, other: "Crossings") -> "Crossings":
        return Crossings(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class Responses:
    """G = C (s I − A)⁻¹ B of a stack of stable loops. Channel i leads from column i of B to row i of C."""

    def __init__(self, A: Array, B: Array, C: Array, time: Clock) -> None:
        self.A, B, self.rows = balanced(A, B, C)
        self.columns, self.time = B.mT, time
        self._eigenvalues, self._modes = np.linalg.eig(self.A)
        self._natural = np.abs(time.poles(self._eigenvalues + 0j))
        self._nyquist = time.nyquist
        self._every_channel = tuple(np.indices(C.shape[:2]).reshape(2, -1))

    def at(self, loops: Array, channels: Array, frequencies: Array) -> Array:
        """G for each pair of a loop and a channel, at its own row of frequencies."""
        n = self.A.shape[-1]

        def by_modes(some: Array) -> Array:
            k, s = loops[some], self.time.on_boundary(frequencies[some])
            terms = self._residues[k, channels[some], None] / (s[..., None] - self._eigenvalues[k, None])
            return terms.sum(axis=-1)

        def by_solving(some: Array) -> Array:
            k, i = loops[some], channels[some]
            B, C, D = self.columns[k, i, :, None], self.rows[k, i, None], np.zeros((len(k), 1, 1))
            return response(self.A[k], B, C, D, frequencies[some], self.time)[..., 0, 0]

        values, is_modal = np.empty(frequencies.shape, complex), self._has_clear_modes[loops]
        for method, chosen, floats in ((by_modes, is_modal, n), (by_solving, ~is_modal, n * n)):
            if chosen.any():
                values[chosen] = in_chunks(method, np.flatnonzero(chosen), floats * frequencies.shape[1])
        return values

    def at_ends(self) -> Crossings:
        """G at rest and at the highest frequency, where it is always real."""
        at_rest = -(self.rows * (self.columns @ inverse(self.A).mT)).sum(axis=-1)
        loops, channels = self._every_channel
        first = Crossings(loops, channels, np.zeros(len(loops)), at_rest.ravel())
        return first.joined(Crossings(loops, channels, np.full(len(loops), self._nyquist), self.at_nyquist().ravel()))

    def at_nyquist(self) -> Array:
        """G as (loops, channels) at the highest frequency, where it is real."""
        return self._continuous[3]

    @np.errstate(all="ignore")
    def crossings(self, curve: Curve, from_rest: bool = False, chosen: Array | None = None) -> Crossings:
        """The crossings between rest and the highest frequency. A touch counts, and may be listed twice.

        To start on the curve is no crossing, unless `from_rest` asks for every point that is found on it.
        `chosen` marks the (loops, channels) to look at; the default is all.
        """
        loops, channels = self._every_channel if chosen is None else np.nonzero(chosen)
        probes = _with_means(self._cuts(loops, channels, curve, np.ones(len(loops))))
        sides = curve.side(self.at(loops, channels, probes))
        is_on = np.abs(sides) <= _ON_CURVE
        has_left = from_rest | np.logical_or.accumulate(~is_on, axis=1)
        met, at = np.nonzero(is_on & has_left & (probes < probes[:, -1:]))
        missed, before = np.nonzero((sides[:, :-1] * sides[:, 1:] < 0) & ~is_on[:, :-1] & ~is_on[:, 1:])
        refined = _roots(
            lambda some: curve.side(self.at(loops[missed], channels[missed], some[:, None])[:, 0]),
            (probes[missed, before], sides[missed, before]),
            (probes[missed, before + 1], sides[missed, before + 1]),
        )
        pairs, frequencies = np.concatenate([met, missed]), np.concatenate([probes[met, at], refined])
        values = self.at(loops[pairs], channels[pairs], frequencies[:, None])[:, 0]
        return Crossings(loops[pairs], channels[pairs], frequencies, values)

    @np.errstate(all="ignore")
    def peaks(self, offset: float) -> Array:
        """Each loop's largest |G + offset| over its channels, from above.

        It uses the level sets of Bruinsma and Steinbuch (1990).
        """
        loops, channels = self._every_channel
        levels = np.abs(self.at_nyquist() + offset).max(axis=1)
        probes = np.pad(np.minimum(self._natural, self._nyquist), ((0, 0), (1, 0)))[loops]
        np.fmax.at(levels, loops, np.abs(self.at(loops, channels, probes) + offset).max(axis=1))
        for _ in range(_MOST_STEPS):
            tried = levels[loops] * (1 + _PEAK_GAP)
            probes = _with_means(self._cuts(loops, channels, UNIT_CIRCLE, tried, offset))
            heights = np.abs(self.at(loops, channels, probes) + offset).max(axis=1)
            np.fmax.at(levels, loops, heights)
            loops, channels = loops[heights > tried], channels[heights > tried]
            if not len(loops):
                break
        return levels * (1 + _PEAK_GAP)

    @cached_property
    @np.errstate(all="ignore")
    def outline(self) -> tuple[Array, Array]:
        """Discs that cover each curve with room to spare, as centres and radii (loops, discs, channels).

        They join values so close, compared with their distance from the poles, that G has no room to turn between.
        """
        A, columns, rows, D = self._continuous
        halfway = 1 / (1 + self.time.step / 2 * self._eigenvalues[:, None])
        poles = self._eigenvalues[:, None] * halfway
        s, identity = 1j * _close_frequencies(poles[:, 0])[..., None], np.eye(A.shape[1])
        values = (halfway**2 / (s - poles)) @ self._residues.mT
        for k in np.flatnonzero(~(self._condition < _USABLE)):
            values[k] = [(rows[k].T * np.linalg.solve(at * identity - A[k], columns[k].T)).sum(axis=0) for at in s[k]]
        values = np.concatenate([values, 0 * values[:, :1]], axis=1) + D[:, None]
        blur = _BLUR * np.abs(values).max(axis=1, keepdims=True)
        return (values[:, 1:] + values[:, :-1]) / 2, np.abs(np.diff(values, axis=1)) + blur

    @cached_property
    def _has_clear_modes(self) -> Array:
        return self._condition < _INDEPENDENT

    @cached_property
    def _condition(self) -> Array:
        """An upper bound on the condition number of each loop's modes; NaN if they are dependent."""
        return np.linalg.norm(self._modes, axis=(1, 2)) * np.linalg.norm(self._into_modes, axis=(1, 2))

    @cached_property
    def _into_modes(self) -> Array:
        return inverse(self._modes)

    @cached_property
    def _residues(self) -> Array:
        return (self.rows @ self._modes) * (self.columns @ self._into_modes.mT)

    @cached_property
    def _continuous(self) -> tuple[Array, Array, Array, Array]:
        """A, the columns, the rows and each channel's D after the bilinear transform."""
        A, B, C, D = self.time.bilinear(self.A, self.columns.mT, self.rows, 0.0)
        return A, B.mT, C, np.diagonal(D, axis1=1, axis2=2)

    def _cuts(self, loops: Array, channels: Array, curve: Curve, units: Array, offset: float = 0.0) -> Array:
        """Rising frequencies for each channel, between which (G + offset) / unit keeps to one side of the curve."""
        A, columns, rows, D = self._continuous
        can_square = not curve.square and (np.abs(A).max(axis=(1, 2)) <= _SQUARABLE * self._natural.min(axis=1)).all()

        def sizes(some: Array) -> Array:
            k, i, unit = loops[some], channels[some], units[some]
            c, d = rows[k, i] / unit[:, None], (D[k, i] + offset) / unit
            return _zero_sizes(A[k], columns[k, i], c, d, curve, can_square)

        cuts = in_chunks(sizes, np.arange(len(loops)), 4 * A[0].size)
        cuts = self.time.unwarped(np.nan_to_num(cuts, posinf=0))
        lowest = _AT_REST * np.minimum(self._natural[loops].min(axis=1), self._nyquist)
        cuts = np.sort(np.maximum(cuts, lowest[:, None]), axis=1)
        return np.column_stack([lowest, cuts, self.time.top_frequency(4 * cuts[:, -1])])


def _zero_sizes(A: Array, b: Array, c: Array, d: Array, curve: Curve, squared: bool) -> Array:
    """|s| for each pair ±s at which the curve's equation holds, with G(−s) for the conjugate of G(s).

    For a line, the equation can be `squared`: written in s², with half the states and twice the loss of digits.
    """
    b, c, d = b[:, :, None], c[:, None], d[:, None, None]
    pivot = curve.square * d**2 + (curve.plain + curve.conjugate) * d + curve.constant
    is_safe = np.abs(pivot[:, 0, 0]) > _SAFE_PIVOT * abs(curve.constant)
    if squared:
        # G(±s) = d + (c A ± s c) (s² − A²)⁻¹ b, and a line asks for either their sum or their difference.
        row = c if curve == REAL_AXIS else (curve.plain + curve.conjugate) * c @ A
        return np.sqrt(_sizes_of_zeros(A @ A, b, row, pivot, is_safe))
    both = np.block([[A, np.zeros_like(A)], [-curve.square * c.mT @ c, -A.mT]])
    column = np.concatenate([b, -(curve.square * d + curve.conjugate) * c.mT], axis=1)
    row = np.concatenate([(curve.square * d + curve.plain) * c, b.mT], axis=2)
    return _sizes_of_zeros(both, column, row, pivot, is_safe)[:, ::2]


def _sizes_of_zeros(A: Array, b: Array, c: Array, d: Array, is_safe: Array) -> Array:
    """The rising sizes of the zeros of each c (s − A)⁻¹ b + d. `is_safe` says where to divide by d."""
    sizes = np.full(A.shape[:2], np.inf)
    if is_safe.any():
        sizes[is_safe] = np.sort(np.abs(np.linalg.eigvals((A - b @ c / d)[is_safe])), axis=1)
    if is_safe.all():
        return sizes
    pencils, mass = np.block([[A, b], [c, d]]), np.diag([1.0] * A.shape[1] + [0.0])
    if len(chosen := np.flatnonzero(~is_safe & np.isfinite(pencils).all(axis=(1, 2)))):
        scaled = (lapack.dgebal(pencil, scale=1, permute=0)[0] for pencil in pencils[chosen])
        found = np.array([lapack.dggev(pencil, mass, compute_vl=0, compute_vr=0)[:3] for pencil in scaled])
        sizes[chosen] = np.sort(np.hypot(found[:, 0], found[:, 1]) / np.abs(found[:, 2]), axis=1)[:, :-1]
    return sizes


def _close_frequencies(poles: Array) -> Array:
    """For each row of poles, frequencies from rest to far beyond them, in steps short beside the distance to them."""
    frequencies, top = [np.zeros(len(poles))], _FAR * np.abs(poles).max(axis=1)
    across, along = poles.real.T**2, poles.imag.T.copy()
    while ((last := frequencies[-1]) < top).any():
        stride = _STRIDE / np.sqrt((1 / (across + (last - along) ** 2)).sum(axis=0))
        frequencies.append(np.minimum(last + np.maximum(stride, 4 * EPS * last + EPS**2 * top), top))
    return np.array(frequencies).T


def _with_means(cuts: Array) -> Array:
    """Each row with the geometric means of its neighbours put between them."""
    probes = np.repeat(cuts, 2, axis=1)[:, :-1]
    probes[:, 1::2] = np.where(cuts[:, :-1] < cuts[:, 1:], np.sqrt(cuts[:, :-1] * cuts[:, 1:]), cuts[:, 1:])
    return probes


def _roots(function: Callable[[Array], Array], first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """A root between each two ends, which come with their values, by the Illinois method.

    Rounding may have left an eigenvalue beside its crossing.
    """
    (old, at_old), (new, at_new) = first, second
    for _ in range(_MOST_STEPS):
        if not (np.abs(at_new) > _ON_CURVE).any():
            break
        between = new - at_new * (new - old) / (at_new - at_old)
        found = function(between)
        passed = found * at_new < 0
        old, at_old = np.where(passed, new, old), np.where(passed, at_new, at_old / 2)
        new, at_new = between, found
    return new
