"""Disk and delay margins of the frozen loops at the plant's input, one input at a time. They are found by search.

With the other loops closed, S is the sensitivity at one input. The disk margin is 1 / max |S − ½|, after Seiler,
Packard and Gahinet (2020). The loop gain crosses 1 where Re S = ½.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pclpv.base.arrays import Array, in_chunks, inverse
from pclpv.chaos.rules import scattered
from pclpv.model.controller import Controller
from pclpv.model.frozen import balancing_units
from pclpv.model.plant import Matrices
from pclpv.model.problem import Spec
from pclpv.model.response import response
from pclpv.verification.search import climb, range_space

_SWEEP = np.linspace(0, 1, 60)  # on a logarithmic scale, from far below the slowest pole to far above the fastest
_BEYOND = 100.0
_NEAR_POLE = np.array([-3, -1, -0.4, 0, 0.4, 1, 3])  # in units of its real part, which is its resonance's width
_ZOOMS, _ZOOM = 3, np.linspace(0, 1, 7)
_SECANTS = 5
_INDEPENDENT = 1e8  # the condition number up to which a sum over the modes keeps enough digits
_PROBE_WORK = 3e5  # states³ times points
_RESOLUTION = 1e-2  # of the range; a margin is flat at its least

Sensitivity = Callable[[Array, Array, Array], Array]  # of loops, inputs and frequencies, which broadcast


def worst_margins(spec: Spec, controller: Controller, suspect: Array) -> tuple[float, float]:
    """The disk margin and the delay margin, for a controller whose frozen loops are stable."""
    space, states = replace(range_space(spec), size=0), controller.states
    count = int(np.clip(_PROBE_WORK / states**3, 4, 32)) // 2 * 2
    points = suspect[None]
    if len(suspect):
        points = np.vstack([points, space.corners(count), space.from_unit(scattered(count, len(suspect)))])

    def both(some: Array) -> Array:
        with np.errstate(all="ignore"):
            return in_chunks(
                lambda few: _margins(spec, controller, few), some, 300 * states * (states + controller.plant.m)
            )

    found = both(points)
    least = found.min(axis=0)
    for k in (0, 1) if 0 < len(suspect) <= 3 and count == 32 else ():
        start = points[found[:, k].argmin()][None]
        least[k] = -climb(lambda some, k=k: -both(some)[:, k], space, start, 0.1, _RESOLUTION)[1][0]  # type: ignore[misc]
    return float(least[0]), float(least[1])


def _margins(spec: Spec, controller: Controller, points: Array) -> Array:
    time = controller.time
    sensitivity, poles = _sensitivity(spec, controller, points)
    slowest, fastest = np.log(np.abs(poles).min(axis=1) / _BEYOND), np.log(np.abs(poles).max(axis=1) * _BEYOND)
    highest = np.pi / time.step if time.step else np.inf
    sweep = np.exp(slowest[:, None] + _SWEEP * (np.minimum(fastest, np.log(highest)) - slowest)[:, None])
    near = np.abs(poles.imag[..., None] + poles.real[..., None] * _NEAR_POLE).reshape(len(points), -1)
    frequencies = np.sort(np.minimum(np.hstack([0 * sweep[:, :1], sweep, near]), highest), axis=1)[:, None]
    loops, inputs = np.ogrid[: len(points), : controller.plant.m]
    S = sensitivity(loops[..., None], inputs[..., None], frequencies)
    frequencies = np.broadcast_to(frequencies, S.shape)
    peaks = _peaks(
        lambda some: np.abs(sensitivity(loops[..., None], inputs[..., None], some) - 0.5), frequencies, np.abs(S - 0.5)
    )
    peaks = peaks if time.step else np.maximum(peaks, 0.5)  # which is its limit at high frequency
    return np.column_stack([1 / peaks.max(axis=1), _least_delays(sensitivity, frequencies, S.real - 0.5)])


def _broken_at_input(spec: Spec, loop: Matrices) -> tuple[Array, Array]:
    """B and K around the point at which the plant takes u. Filters and past commands keep what was commanded."""
    states, inputs = loop.B.shape[1:]
    is_physical = np.arange(states)[:, None] < spec.bare.n
    if not spec.design.delay:
        return is_physical * loop.B, loop.K
    oldest_command = np.eye(inputs, states, states - inputs)
    return is_physical * loop.A[:, :, -inputs:], np.broadcast_to(oldest_command, loop.K.shape)


def _sensitivity(spec: Spec, controller: Controller, points: Array) -> tuple[Sensitivity, Array]:
    """Also the poles."""
    loop, time = controller.around(controller.plant, points), controller.time
    unit = balancing_units(loop.A)
    B, K = _broken_at_input(spec, loop)
    A, B, K = loop.A * unit / unit[:, None], B / unit[:, None], K * unit
    eigenvalues, V = np.linalg.eig(A)
    residues = (K @ V) * (inverse(V) @ B).mT

    def by_modes(loops: Array, inputs: Array, frequencies: Array) -> Array:
        return 1 + (residues[loops, inputs] / (time.on_boundary(frequencies)[..., None] - eigenvalues[loops])).sum(
            axis=-1
        )

    def by_solving(loops: Array, inputs: Array, frequencies: Array) -> Array:
        shape = np.broadcast_shapes(loops.shape, inputs.shape, frequencies.shape)
        k, i, w = (np.broadcast_to(each, shape).ravel() for each in (loops, inputs, frequencies))
        return response(
            A[k], B.mT[k, i][..., None], K[k, i][:, None], np.ones((len(k), 1, 1)), w[:, None], time
        ).reshape(shape)

    return by_modes if np.linalg.cond(V).max() < _INDEPENDENT else by_solving, time.poles(eigenvalues + 0j)


def _peaks(function: Callable[[Array], Array], frequencies: Array, values: Array) -> Array:
    """The largest value along the last axis, sought ever more finely between the neighbours of the best frequency."""
    best = values.max(axis=-1)
    for _ in range(_ZOOMS):
        top = np.take_along_axis(frequencies, values.argmax(axis=-1)[..., None], axis=-1)
        below = np.where(frequencies < top, frequencies, frequencies[..., :1]).max(axis=-1, keepdims=True)
        above = np.where(frequencies > top, frequencies, frequencies[..., -1:]).min(axis=-1, keepdims=True)
        frequencies = below + _ZOOM * (above - below)
        values = function(frequencies)
        best = np.maximum(best, values.max(axis=-1))
    return best


def _least_delays(sensitivity: Sensitivity, frequencies: Array, excess: Array) -> Array:
    """For each loop, the least delay that turns the loop gain onto −1 at one of its crossovers."""
    loops, inputs, before = np.nonzero(excess[..., :-1] * excess[..., 1:] < 0)
    (low, at_low), (high, at_high) = (
        (frequencies[loops, inputs, k], excess[loops, inputs, k]) for k in (before, before + 1)
    )
    delays = np.full(len(excess), np.inf)
    if not len(loops):
        return delays
    for _ in range(_SECANTS):
        crossover = (low * at_high - high * at_low) / (at_high - at_low)
        S = sensitivity(loops, inputs, crossover)
        moves_low = (S.real - 0.5) * at_low > 0
        low, at_low = np.where(moves_low, [crossover, S.real - 0.5], [low, at_low])
        high, at_high = np.where(moves_low, [high, at_high], [crossover, S.real - 0.5])
    np.minimum.at(delays, loops, np.angle(1 - 1 / S) % (2 * np.pi) / crossover)
    return delays
