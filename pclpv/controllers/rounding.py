"""Rounding in a controller's frozen loop: how far each entry may be off, and the same loop in many digits."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pclpv.base.arrays import EPS, Array, combine
from pclpv.controllers.controller import Controller
from pclpv.functions.expression import Expression
from pclpv.functions.features import Features
from pclpv.functions.precise import PrecisePoint, as_written
from pclpv.model.problem import Problem

_ROUNDINGS = 4  # that an entry is taken to have suffered
_REBUILDING = 10  # times as many, in a dynamic controller's matrices
_SAME_ENTRY = 1e-9  # of its terms: an entry that is so near its formula differs from it by rounding alone
_JUMP = 1e-6  # a feature that changes by more than this when ρ is rounded is not continuous there


def _gain_error(controller: Controller, points: Array) -> Array:
    """An estimate (k, m, n) of the rounding error in each entry of K."""
    assert controller.gain_ratio
    functions, numerator, denominator = controller.gain_ratio
    if denominator is None:
        return combine(_feature_errors(functions, points), np.abs(numerator))
    phi, inverse = np.abs(functions(points)), np.abs(controller.inverse_Y(points))
    W, Y = combine(phi, np.abs(numerator)), combine(phi, np.abs(denominator))
    return _ROUNDINGS * EPS * (W + np.abs(controller.gain(points)) @ Y) @ inverse


def loop_error(controller: Controller, points: Array) -> Array:
    """An estimate of the rounding error in each entry of the closed loop's state matrix."""
    c, errors = controller.plant.coefficients, _feature_errors(controller.plant.features, points)
    of_plant, of_step = combine(errors, np.abs(c.A)), EPS * controller.plant.cancelled * np.eye(controller.states)
    if not controller.gain_ratio:
        frozen, parts = controller.plant.at(points), map(np.abs, controller.core(controller.held(points)))
        sizes = replace(frozen, A=np.abs(frozen.A), B=np.abs(frozen.B), Cy=np.abs(frozen.Cy)).closed_by(*parts).A
        of_plant = np.pad(of_plant, ((0, 0), *[(0, controller.core.order)] * 2))
        return of_plant + _REBUILDING * _ROUNDINGS * EPS * sizes + of_step
    held = controller.held(points)
    B, K = combine(controller.plant.features(points), c.B), controller.gain(held)
    through_gain = combine(errors, np.abs(c.B)) @ np.abs(K) + np.abs(B) @ _gain_error(controller, held)
    return of_plant + through_gain + of_step


def _feature_errors(features: Features, points: Array) -> Array:
    values = features(points)
    moved = features(points + _rounding_of(points, features))
    return _ROUNDINGS * EPS * np.abs(values) + features.errors(points) + np.abs(moved - values)


def _rounding_of(points: Array, features: Features) -> Array:
    """A step towards the centre, as large as the rounding of an end such as pi. It never crosses a jump."""
    step = np.sign(features.centre - points) * np.abs(points) * 2 * EPS
    values = features(points)
    jumps = (np.abs(features(points + step) - values) > _JUMP * (1 + np.abs(values))).any(axis=1)
    return np.where(jumps[:, None], 0.0, step)


class PreciseLoop:
    """A + B K in many digits, as an array of mpmath numbers.

    Formulas count as they were written, since their expansion was rounded: 1 + p⁴ on a wide range has lost its 1.
    """

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self.problem, self.controller, self.plant = problem, controller, controller.plant

    def __call__(self, point: Array, shaken: bool = False) -> Array:
        """The loop at a point. `shaken` moves the numbers that are only doubles by a rounding, to show its effect."""
        if not self.controller.gain_ratio or self.plant.features.joint:  # then only the eigenvalues gain digits
            A, error = self.controller.closed_loop(point[None])[0], loop_error(self.controller, point[None])[0]
            moved = A + shaken * error * np.random.default_rng(0).choice([-1, 1], A.shape)
            return moved.astype(object) * PrecisePoint([]).mp.one
        inwards = _rounding_of(point[None], self.plant.features)[0] * shaken
        at = PrecisePoint([as_written(x) + Fraction(step) for x, step in zip(point, inwards, strict=True)])
        features, c = self.plant.features, self.plant.coefficients
        A, B = (self._matrix(name, features, stack, at, point, shaken) for name, stack in (("A", c.A), ("B", c.B)))
        functions, numerator, denominator = self.controller.gain_ratio
        if denominator is None:
            return A + B @ self._matrix("K", functions, numerator, at, point, shaken)
        W, Y = (_combination(at, functions.expressions(), stack) for stack in (numerator, denominator))
        try:
            return A + B @ W @ np.array(at.mp.inverse(at.mp.matrix(Y.tolist())).tolist())
        except ZeroDivisionError:
            return A * at.mp.nan

    @cached_property
    def _written(self) -> dict[str, list[list[Expression]] | None]:
        return {name: self.problem.as_written(name) if self.problem.as_written else None for name in "ABK"}

    def _matrix(
        self, name: str, features: Features, stack: Array, at: PrecisePoint, point: Array, shaken: bool
    ) -> Array:
        """A matrix in many digits: from its formulas if the design used those, or else from its coefficients."""
        if (rows := self._written[name]) and np.shape(np.array(rows)) == stack.shape[1:]:
            written, values = np.array([[at(entry) for entry in row] for row in rows]), features.precisely(point)
            # A plant may be derived from what is written, and then differs by more than rounding.
            clock = self.problem.clock.of_plant
            if name in ("A", "B"):
                written = clock.rate(written, np.eye(*written.shape) * (name == "A"))
            sizes = combine(np.maximum(np.abs(values), 1.0), np.abs(stack))
            if (np.abs(written.astype(float) - combine(values, stack)) <= _SAME_ENTRY * sizes).all():
                return written
        shake = 1 + EPS * shaken * np.random.default_rng(0).choice([-1, 1], stack.shape)
        return _combination(at, features.expressions(), stack * shake)


def _combination(at: PrecisePoint, functions: Sequence[Expression], stack: Array) -> Array:
    """Σ function · matrix, in many digits."""
    total = np.full(stack.shape[1:], at.mp.zero)
    for function, matrix in zip(functions, stack, strict=True):
        if matrix.any() and (value := at(function)):
            total = total + matrix.astype(object) * value
    return total
