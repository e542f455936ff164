"""Step responses of stable loops, and their overshoot, rise time and settling time.

Each response is stepped exactly, by powers of its transition matrix. The time between its values doubles whenever the
modes that are still visible allow it, so that stiff and resonant loops are both resolved.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pclpv.base.arrays import EPS, Array, inverse
from pclpv.model.clock import Clock
from pclpv.model.frozen import balancing_units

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
    of 1, and that bound decays at the rate `decay`. `grain` is the step of a plant that exists only at its samples.
    """

    times: Array
    values: Array
    final: Array
    tail: Array
    decay: Array
    references: int
    grain: float

    def overshoot(self) -> Array:
        """The largest excess over the final value, in per cent. Below a millionth of that value there is none."""
        excess = np.maximum(self.values.max(axis=1) - 1, self._unseen)
        return self._worst(100 * np.where(excess < _VISIBLE, 0.0, excess))

    @np.errstate(invalid="ignore")
    def rise_time(self, between_samples: bool = False) -> Array:
        start, end = (self._reaches(level) for level in (RISE_FROM, RISE_TO))
        return self._worst(end - start if between_samples else self._next_sample(end) - self._next_sample(start))

    def settling_time(self) -> Array:
        errors = np.abs(self.values - 1)
        last = errors.shape[1] - 1 - (errors[:, ::-1] > BAND).argmax(axis=1)
        edge = 1 + BAND * np.sign(self.values[np.arange(len(last)), last] - 1)
        seen = self._crossing(np.minimum(last + 1, errors.shape[1] - 1), edge)
        bound = self.times[:, -1] + np.log(np.maximum(self.tail / BAND, 1)) / self.decay
        return self._worst(self._next_sample(np.where(self.tail > BAND, bound, seen)))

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

    def _next_sample(self, times: Array) -> Array:
        return self.grain * np.ceil(times / self.grain - 1e-9) if self.grain else times


@dataclass(frozen=True)
class HeldPlant:
    """The continuous plant x' = A x + B u within a sample. x is the loop's first states, and K gives u."""

    A: Array
    B: Array
    K: Array

    def advance(self, time: float) -> Array:
        """The matrices that take (x, u) so far ahead."""
        flow = np.concatenate([self.A, self.B], axis=2)
        return scipy.linalg.expm(time * np.pad(flow, ((0, 0), (0, self.B.shape[2]), (0, 0))))


@dataclass(frozen=True)
class DrivenLoops:
    """A stack of stable loops ξ' = A ξ + B r. Row i of C is the value that is meant to follow reference i."""

    A: Array
    B: Array
    C: Array
    time: Clock
    held: HeldPlant | None = None

    def final_values(self) -> Array:
        """(loops, references): where each value ends after a unit step in its own reference."""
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
        if self.time.step:
            stride, advance = np.full(len(A), self.time.step), np.eye(A.shape[1]) + self.time.step * A
        else:
            stride = _TURN / 2 / np.abs(poles).max(axis=1)
            advance = scipy.linalg.expm(A * stride[:, None, None])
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
        grain = 0.0 if self.held else self.time.step
        tail, decay = left.sum(axis=1), -poles.real.max(axis=1)
        response = np.hstack(times), np.hstack(values)
        return StepResponses(*(response if grain else _with_peaks(*response)), final, tail, decay, references, grain)

    def _modes(self, A: Array, start: Array, readouts: Array) -> tuple[Array, Array]:
        """Each response's poles, and the size of each one's term in it. A repeated pole only makes the sizes larger."""
        eigenvalues, modes = (np.repeat(M, self.B.shape[2], axis=0) for M in np.linalg.eig(A))
        sizes = np.abs(readouts @ modes).max(axis=1) * np.abs(inverse(modes) @ start)[:, :, 0]
        return self.time.poles(eigenvalues + 0j), np.fmin(sizes, 1 / EPS)

    def _readouts(self) -> tuple[Array, Array]:
        """Times within a sample, and for each response the rows that give its value then from the sampled state."""
        if not self.held:
            return np.zeros(1), self.C.reshape(-1, 1, self.C.shape[2])
        plant, period, (n, m) = self.held, self.time.step, self.held.B.shape[1:]
        turn = period * np.abs(np.linalg.eigvals(plant.A)).max()
        parts = int(np.clip(np.ceil(turn / _TURN), _FEWEST_PARTS, _MOST_PARTS))
        part, rows = plant.advance(period / parts), [np.pad(self.C[:, :, :n], ((0, 0), (0, 0), (0, m)))]
        for _ in range(parts - 1):
            rows.append(rows[-1] @ part)
        sampled = np.concatenate([np.eye(n, self.A.shape[1]) + 0 * plant.K[:, :1], plant.K], axis=1)
        readouts = np.stack(rows, axis=2) @ sampled[:, None]
        return period * np.arange(parts) / parts, readouts.reshape(-1, parts, self.A.shape[1])


def _with_peaks(times: Array, values: Array) -> tuple[Array, Array]:
    """Each local extreme is moved to the tip of the parabola through it and its neighbours."""
    changes = np.diff(values)
    row, k = np.nonzero(changes[:, :-1] * changes[:, 1:] < 0)
    before, after = (times[row, k + side + 1] - times[row, k + side] for side in (0, 1))
    entering, leaving = changes[row, k] / before, changes[row, k + 1] / after
    bend = (leaving - entering) / (before + after)
    slope = entering + bend * before
    times[row, k + 1] -= slope / (2 * bend)
    values[row, k + 1] -= slope**2 / (4 * bend)
    return times, values


def _stretch(advance: Array, state: Array) -> tuple[Array, Array]:
    """The states of one stretch as columns, and the state that follows them."""
    states, power = state, advance
    for _ in range(_DOUBLINGS):
        states, power = np.concatenate([states, power @ states], axis=2), power @ power
    return states, power @ state
