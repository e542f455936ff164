"""Figures of stable frozen loops, with exact gradients: quadratic costs, peak gains and poles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.classical.gradients.loops import Port, TunedLoops

_GRID = np.linspace(0, 1, 24)  # of the logarithms of the frequencies that are tried first
_BEYOND = 30.0  # how far that grid reaches past the poles
_PEAKS = 3  # local maxima that are refined; at an optimum several are level
_ZOOM = np.linspace(0, 1, 9)  # shares of the span around a maximum that are tried next


@dataclass(frozen=True)
class Figure:
    """Values (k, j), a row for each loop. `pull(weights, slope)` adds the slopes of Σ weights · values in M."""

    values: Array
    pull: Callable[[Array, Array], None]

    @classmethod
    def joined(cls, parts: list["Figure"]) -> "Figure":
        def pull(weights: Array, slope: Array) -> None:
            ends = np.cumsum([part.values.shape[1] for part in parts])
            for part, own in zip(parts, np.split(weights, ends[:-1], axis=1), strict=True):
                part.pull(own, slope)

        return cls(np.hstack([part.values for part in parts]), pull)

    def mapped(self, values: Array, rates: Array | float) -> "Figure":
        """A function of this figure, given by its values and its derivatives."""
        return Figure(values, lambda weights, slope: self.pull(weights * rates, slope))

    def log(self, power: float = 1.0, unit: float = 1.0) -> "Figure":
        """The logarithm of (values / unit) ^ power."""
        values = np.maximum(self.values, np.finfo(float).tiny)
        return self.mapped(power * np.log(values / unit), power / values)


def _variance(loops: TunedLoops, alpha: float, B: Array, C: Array) -> tuple[Array, Callable[[Array], list[Array]]]:
    """tr(Bᵀ P B) of the hastened loops, and what gives its weighted slopes in A, B and C."""
    P, time = loops.gramian(alpha, C.mT @ C), loops.time

    def slopes(weights: Array) -> list[Array]:
        X = loops.gramian(alpha, B @ B.mT, transposed=True)
        advanced = X + time.step * time.hastened(loops.A, alpha) @ X
        return [2 * weights[:, :, None] * M for M in (time.hastening(alpha)[0] * P @ advanced, P @ B, C @ X)]

    return (P @ B * B).sum(axis=(1, 2))[:, None], slopes


def cost(loops: TunedLoops, alpha: float) -> Figure:
    """The square of the H2 norm from w to z, with the weight exp(αt) and but for a constant factor."""
    port, states = loops.ports.performance, loops.states
    (B, C, D), per_sample = loops.system(port), loops.time.sample_variance
    values, slopes = _variance(loops, alpha, B, C)

    def pull(weights: Array, slope: Array) -> None:
        in_A, in_B, in_C = slopes(weights)
        slope[:, states, states] += in_A
        slope[:, states, port.columns] += in_B
        slope[:, port.rows, states] += in_C
        slope[:, port.rows, port.columns] += 2 * per_sample * weights[:, :, None] * D

    return Figure(values + per_sample * (D * D).sum(axis=(1, 2))[:, None], pull)


def strain(loops: TunedLoops, alpha: float, units: Array, pace: float) -> Figure:
    """A cost on every state and its rate. It grows as any pole, seen or not, nears −α/2 or leaves the pace behind."""
    sizes = np.diag(1 / units) + 0 * loops.A
    values, slopes = _variance(loops, alpha, np.diag(units), np.concatenate([sizes, sizes @ loops.A / pace], axis=1))

    def pull(weights: Array, slope: Array) -> None:
        in_A, _, in_C = slopes(weights)
        slope[:, loops.states, loops.states] += in_A + sizes @ in_C[:, len(units) :] / pace

    return Figure(values, pull)


def of_poles(loops: TunedLoops, values: Array, rates: Array) -> Figure:
    """A figure with a value for each pole p, which changes by Re(rate · dp)."""
    modes = loops.modes

    def pull(weights: Array, slope: Array) -> None:
        in_values = np.where(weights > 0, weights * rates / (1 + loops.time.step * modes.values), 0)
        slope[:, loops.states, loops.states] += ((modes.right * in_values[:, None]) @ modes.left).real.mT

    return Figure(values, pull)


def _resolvent(loops: TunedLoops, frequencies: Array, eigenvalues: Array) -> Array:
    """1 / (s − λ) as (rows, frequencies, eigenvalues)."""
    return 1 / (loops.time.on_boundary(frequencies)[..., None] - eigenvalues[:, None])


def resolved(loops: TunedLoops, port: Port, frequencies: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Vectors a and b such that the response rows · G · columns at each frequency changes by a · dM · b.

    Frequencies are (k, j), and the other two have a further axis for the port's channels.
    """
    modes, (B, C, _) = loops.modes, loops.system(port)
    resolvent = _resolvent(loops, frequencies, modes.values)
    a, b = (np.zeros((*frequencies.shape, size), complex) for size in loops.M.shape[1:])
    a[..., port.rows], a[..., loops.states] = rows, (rows @ C @ modes.right * resolvent) @ modes.left
    b[..., port.columns], b[..., loops.states] = columns, (columns @ B.mT @ modes.left.mT * resolvent) @ modes.right.mT
    return a, b


def of_responses(values: Array, a: Array, b: Array) -> Figure:
    """A figure whose values change by Re(a · dM · b)."""

    def pull(weights: Array, slope: Array) -> None:
        slope += ((a * weights[..., None]).mT @ b).real

    return Figure(values, pull)


def l2_gain(loops: TunedLoops) -> Figure:
    """The highest singular value from w to z."""
    port, modes = loops.ports.performance, loops.modes
    B, C, D = loops.system(port)
    residues = (C @ modes.right).mT[..., None] * (modes.left @ B)[:, :, None]

    def response(frequencies: Array) -> Array:
        flat = _resolvent(loops, frequencies, modes.values) @ residues.reshape(*modes.values.shape, -1)
        return flat.reshape(*frequencies.shape, *D.shape[1:]) + D[:, None]

    def sizes(frequencies: Array) -> Array:
        G = response(frequencies)
        G = G if G.shape[-2] <= G.shape[-1] else G.mT
        return np.linalg.eigvalsh(G @ G.conj().mT)[..., -1]

    frequencies = _highest(sizes, _probes(loops))
    U, values, V = np.linalg.svd(response(frequencies), full_matrices=False)
    return of_responses(values[..., 0], *resolved(loops, port, frequencies, U[..., 0].conj(), V[..., 0, :].conj()))


def disk_peaks(loops: TunedLoops) -> Figure:
    """The peak of |S − ½| at each input, which is 1 over its disk margin."""
    port, modes = loops.ports.inputs, loops.modes
    B, C, _ = loops.system(port)
    (count, m), values = C.shape[:2], np.repeat(modes.values, C.shape[1], axis=0)
    residues = ((C @ modes.right) * (modes.left @ B).mT).reshape(count * m, -1, 1)

    def response(frequencies: Array) -> Array:
        return 0.5 + (_resolvent(loops, frequencies, values) @ residues)[..., 0]

    frequencies = _highest(lambda some: np.abs(response(some)), np.repeat(_probes(loops), m, axis=0))
    peaks = response(frequencies).reshape(count, m)
    turned = np.eye(m) * (peaks.conj() / np.abs(peaks))[..., None]
    return of_responses(np.abs(peaks), *resolved(loops, port, frequencies.reshape(count, m), turned, np.eye(m)))


def _probes(loops: TunedLoops) -> Array:
    """Rising frequencies for each loop: rest, a grid, and the middle and the flanks of every resonance."""
    poles = loops.poles
    highest = loops.time.top_frequency(_BEYOND**3 * np.abs(poles).max(axis=1, keepdims=True))
    low = np.minimum(np.abs(poles).min(axis=1, keepdims=True), highest) / _BEYOND
    high = np.minimum(np.abs(poles).max(axis=1, keepdims=True) * _BEYOND, highest)
    # Of a conjugate pair, each takes one flank; one takes the middle, and the other its natural frequency further out.
    flanks = np.abs(np.abs(poles.imag) + np.where(poles.imag > 0, 1, -1) * poles.real)
    middles = np.where(poles.imag > 0, poles.imag, np.abs(poles) - 2 * poles.real)
    probes = np.hstack([0 * low, low * (high / low) ** _GRID, flanks, middles, highest])
    return np.sort(np.minimum(probes, highest), axis=1)


def _highest(sizes: Callable[[Array], Array], probes: Array) -> Array:
    """Where each row of a function peaks, as (k, 1), found by zooming in on the best of the probes."""
    heights, rows = sizes(probes), np.arange(len(probes))[:, None]
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    is_top = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])
    tops = np.argsort(np.where(is_top, -heights, np.inf), axis=1)[:, :_PEAKS]
    low, high = probes[rows, np.maximum(tops - 1, 0)], probes[rows, np.minimum(tops + 1, probes.shape[1] - 1)]
    near = low[..., None] + (high - low)[..., None] * _ZOOM
    around = sizes(near.reshape(len(probes), -1)).reshape(near.shape)
    best = np.clip(around.argmax(axis=2), 1, len(_ZOOM) - 2)
    before, at, after = (around[rows, np.arange(tops.shape[1]), best + shift] for shift in (-1, 0, 1))
    spacing = (high - low) * _ZOOM[1]
    vertices = low + spacing * (best + _vertex(before, at, after))
    middles = np.clip(vertices, low + spacing / 4, high - spacing / 4)
    closer = sizes(np.hstack([middles + shift * spacing / 4 for shift in (-1, 0, 1)]))
    found = np.hstack([middles + spacing / 4 * _vertex(*np.hsplit(closer, 3)), probes[rows, tops[:, :1]]])
    return found[rows, sizes(found).argmax(axis=1)[:, None]]


def _vertex(before: Array, at: Array, after: Array) -> Array:
    """Where the parabola through the heights at −1, 0 and 1 is highest between those."""
    return np.clip((after - before) / (2 * np.maximum(2 * at - before - after, np.finfo(float).tiny)), -1, 1)
