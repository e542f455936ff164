"""Step responses of stable loops, and their overshoot, rise time and settling time.

Each response is stepped exactly, by powers of its transition matrix. The time between its values doubles whenever the
modes that are still visible allow it, so that stiff and resonant loops are both resolved.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pclpv.base.arrays import EPS, Array, inverse
from pclpv.model.clock import Clock, Discrete, Held
from pclpv.model.frozen import balancing_units, held_change

RISE_FROM, RISE_TO, BAND = 0.1, 0.9, 0.02  # shares of the final value
_TURN = 0.1  # radians, by which a visible mode may turn from one value to the next
_VISIBLE = 1e-6  # of the final value
_DOUBLINGS = 7  # a stretch has 2⁷ equal steps
_MOST_VALUES = 60_000  # of one response; what follows them is bounded by the modes' envelope
_FEWEST_PARTS, _MOST_PARTS = 4, 32  # of a sample, at which a held plant is looked at
_LEAST_FINAL = 1e-9  # of the reference; a value that ends below this does not follow it


@dataclass(frozen=True)
class StepResponses:
    """A row for each loop and reference, the references running fastest.

    `values` are shares of `final`, the value that a unit step ends at. After the last time, they stay within `tail`
    of 1, and that bound decays at the rate `decay`. Times count in instants of the plant's `clock`.
    """

    times: Array
    values: Array
    final: Array
    tail: Array
    decay: Array
    references: int
    clock: Clock

    def overshoot(self) -> Array:
        """The largest excess over the final value, in per cent. Below a millionth of that value there is none."""
        excess = np.maximum(self.values.max(axis=1) - 1, self._unseen)
        return self._worst(100 * np.where(excess < _VISIBLE, 0.0, excess))

    @np.errstate(invalid="ignore")
    def rise_time(self) -> Array:
        """The time from RISE_FROM to RISE_TO of the final value."""
        start, end = (self._reaches(level) for level in (RISE_FROM, RISE_TO))
        return self._worst(self.clock.instant_after(end) - self.clock.instant_after(start))

    def settling_time(self) -> Array:
        """The time after which a response stays within BAND of its final value."""
        errors = np.abs(self.values - 1)
        last = errors.shape[1] - 1 - (errors[:, ::-1] > BAND).argmax(axis=1)
        edge = 1 + BAND * np.sign(self.values[np.arange(len(last)), last] - 1)
        seen = self._crossing(np.minimum(last + 1, errors.shape[1] - 1), edge)
        bound = self.times[:, -1] + np.log(np.maximum(self.tail / BAND, 1)) / self.decay
        return self._worst(self.clock.instant_after(np.where(self.tail > BAND, bound, seen)))

    def error_after(self, time: float) -> Array:
        """The largest distance from the final value from this time on, as a share of it."""
        errors = np.abs(self.values - 1)
        then = np.array([np.interp(time, *row) for row in zip(self.times, errors, strict=True)])
        tail = self._unseen * np.exp(-self.decay * np.maximum(time - self.times[:, -1], 0))
        seen = np.maximum(then, np.where(self.times >= time, errors, 0).max(axis=1))
        return self._worst(np.where(time > self.times[:, -1], tail, np.maximum(seen, tail)))

    @property
    def _unseen(self) -> Array:
        """The tail of a response that was cut short."""
        return np.where(self.tail > _VISIBLE, self.tail, 0.0)

    def _worst(self, figures: Array) -> Array:
        """Each loop's largest figure over its references."""
        follows = (self.final > _LEAST_FINAL) & ~np.isnan(figures)
        return np.where(follows, figures, np.inf).reshape(-1, self.references).max(axis=1)

    def _reaches(self, level: float) -> Array:
        reached = self.values >= level
        return np.where(reached.any(axis=1), self._crossing(reached.argmax(axis=1), level), np.nan)

    @np.errstate(all="ignore")
    def _crossing(self, after: Array, level: Array | float) -> Array:
        """The time at which the straight line up to the value `after` meets the level."""
        rows = np.arange(len(after))
        (t0, t1), (y0, y1) = ((M[rows, after - 1], M[rows, after]) for M in (self.times, self.values))
        return t0 + (t1 - t0) * (level - y0) / (y1 - y0)


class InnerPlant(NamedTuple):
    """A and B of the plant whose state is the first part of a loop's. K gives its input from the loop's state."""

    A: Array
    B: Array
    K: Array


@dataclass(frozen=True)
class DrivenLoops:
    """A stack of stable loops ξ' = A ξ + B r in continuous time. Row i of C is the value that follows reference i.

    `plant` is the one inside the loops, as it is written. `driven_loops` chooses the class for a clock.
    """

    A: Array
    B: Array
    C: Array
    time: Clock
    plant: InnerPlant

    def final_values(self) -> Array:
        """Where each value ends after a unit step in its own reference, as (loops, references)."""
        return -np.einsum("kin,kni->ki", self.C, inverse(self.A) @ self.B)

    @np.errstate(all="ignore")
    def step_responses(self) -> StepResponses:
        unit, references = balancing_units(self.A), self.B.shape[2]
        balanced = self.A * unit / unit[:, None]
        A, final = np.repeat(balanced, references, axis=0), self.final_values().ravel()
        # The state is the distance from where the loop comes to rest.
        state = (inverse(balanced) @ (self.B / unit[:, None])).mT.reshape(len(A), -1, 1)
        offsets, readouts = self._readouts()
        readouts = readouts * unit / np.where(final > _LEAST_FINAL, final, np.inf)[:, None, None]
        poles, sizes = self._modes(balanced, state, readouts)
        stride, advance = self._first_stride(A, poles)
        now, times, values = np.zeros(len(A)), [], []
        for _ in range(_MOST_VALUES // len(offsets) >> _DOUBLINGS):
            stretch, state = _stretch(advance, state)
            starts = now[:, None] + stride[:, None] * np.arange(stretch.shape[2])
            times.append((starts[:, :, None] + offsets).reshape(len(A), -1))
            values.append(1 + (readouts @ stretch).mT.reshape(len(A), -1))
            now, left = starts[:, -1] + stride, sizes * np.exp(poles.real * starts[:, -1:])
            if not (left.sum(axis=1) > _VISIBLE).any():
                break
            fastest = np.where(left > _VISIBLE / A.shape[1], np.abs(poles), 0).max(axis=1)
            coarser = (fastest > 0) & (2 * stride * fastest <= _TURN)
            stride[coarser], advance[coarser] = 2 * stride[coarser], advance[coarser] @ advance[coarser]
        tail, decay = left.sum(axis=1), -poles.real.max(axis=1)
        response = self._with_peaks(np.hstack(times), np.hstack(values))
        return StepResponses(*response, final, tail, decay, references, self.time.of_plant)

    def _modes(self, A: Array, start: Array, readouts: Array) -> tuple[Array, Array]:
        """Each response's poles, and the size of each one's term in it. A repeated pole only makes the sizes larger."""
        eigenvalues, modes = (np.repeat(M, self.B.shape[2], axis=0) for M in np.linalg.eig(A))
        sizes = np.abs(readouts @ modes).max(axis=1) * np.abs(inverse(modes) @ start)[:, :, 0]
        return self.time.poles(eigenvalues + 0j), np.fmin(sizes, 1 / EPS)

    def _first_stride(self, A: Array, poles: Array) -> tuple[Array, Array]:
        """For each response, the time between its first values, and the matrix that takes its state so far ahead."""
        stride = _TURN / 2 / np.abs(poles).max(axis=1)
        return stride, scipy.linalg.expm(A * stride[:, None, None])

    def _readouts(self) -> tuple[Array, Array]:
        """Times within a stride, and for each response the rows that give its value then from the state."""
        return np.zeros(1), self.C.reshape(-1, 1, self.C.shape[2])

    def _with_peaks(self, times: Array, values: Array) -> tuple[Array, Array]:
        """The responses with each local extreme moved to the tip of the parabola through it and its neighbours."""
        changes = np.diff(values)
        row, k = np.nonzero(changes[:, :-1] * changes[:, 1:] < 0)
        before, after = (times[row, k + side + 1] - times[row, k + side] for side in (0, 1))
        entering, leaving = changes[row, k] / before, changes[row, k + 1] / after
        bend = (leaving - entering) / (before + after)
        slope = entering + bend * before
        times[row, k + 1] -= slope / (2 * bend)
        values[row, k + 1] -= slope**2 / (4 * bend)
        return times, values


class _SteppedLoops(DrivenLoops):
    def _first_stride(self, A: Array, poles: Array) -> tuple[Array, Array]:
        return np.full(len(A), self.time.step), np.eye(A.shape[1]) + self.time.step * A


class _DiscreteLoops(_SteppedLoops):
    def _with_peaks(self, times: Array, values: Array) -> tuple[Array, Array]:
        """The responses as they are, since nothing lies between the samples."""
        return times, values


class _HeldLoops(_SteppedLoops):
    def _readouts(self) -> tuple[Array, Array]:
        """The plant goes on moving between the samples, so it is looked at several times in each."""
        plant, period, (n, m) = self.plant, self.time.step, self.plant.B.shape[1:]
        turn = period * np.abs(np.linalg.eigvals(plant.A)).max()
        parts = int(np.clip(np.ceil(turn / _TURN), _FEWEST_PARTS, _MOST_PARTS))
        part = np.eye(n + m) + held_change(plant.A, plant.B, period / parts)
        rows = [np.pad(self.C[:, :, :n], ((0, 0), (0, 0), (0, m)))]
        for _ in range(parts - 1):
            rows.append(rows[-1] @ part)
        sampled = np.concatenate([np.eye(n, self.A.shape[1]) + 0 * plant.K[:, :1], plant.K], axis=1)
        readouts = np.stack(rows, axis=2) @ sampled[:, None]
        return period * np.arange(parts) / parts, readouts.reshape(-1, parts, self.A.shape[1])


def driven_loops(A: Array, B: Array, C: Array, time: Clock, plant: InnerPlant) -> DrivenLoops:
    """The DrivenLoops that suit the clock."""
    return {Clock: DrivenLoops, Discrete: _DiscreteLoops, Held: _HeldLoops}[type(time)](A, B, C, time, plant)


def _stretch(advance: Array, state: Array) -> tuple[Array, Array]:
    """The states of one stretch as columns, and the state that follows them."""
    states, power = state, advance
    for _ in range(_DOUBLINGS):
        states, power = np.concatenate([states, power @ states], axis=2), power @ power
    return states, power @ state
