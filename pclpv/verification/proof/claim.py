"""A condition with its unknowns filled in: the claim that a symmetric F(ρ) is negative on the range."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pclpv.base.arrays import EPS, Array, combine, he, in_chunks, largest_eigenvalue, whitener
from pclpv.chaos.basis import Basis
from pclpv.chaos.rules import scattered
from pclpv.controllers.controller import Controller
from pclpv.functions.features import Features
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Goal, conditions
from pclpv.model.motion import Motion
from pclpv.model.problem import Problem
from pclpv.requirements import norm_bounds, pole_requirements
from pclpv.verification.search import Space

_MOST_CONFIRMED = 8  # points at a time: many digits are slow


class Claim:
    """The claim that F = He(left(ρ) right(ρ)) is negative. Left is linear in the features, right in the basis.

    `values` holds each unknown's coefficients on the whole basis. `scale` is the same claim for the plant's
    coefficients before any of them cancelled, so that the dust left by a cancellation is not taken for a margin.
    """

    def __init__(
        self,
        condition: Condition,
        features: Features,
        basis: Basis,
        values: Mapping[str, Array],
        scale: "Claim | None" = None,
    ) -> None:
        self._scale = scale
        self.name, self.size, self.features, self.basis = condition.name, condition.size, features, basis
        identity = np.zeros((len(basis), self.size, self.size))
        identity[0] = np.eye(self.size)
        lefts, rights, sizes = [condition.half.constant], [identity], [identity]
        for term in condition.half.terms:
            D = basis.derivative(np.array(term.rates)) if term.rates else np.eye(len(basis), len(values[term.unknown]))
            lefts.append(term.left)
            rights.append(combine(D, values[term.unknown]) @ term.right)
            sizes.append(combine(np.abs(D), np.abs(values[term.unknown])) @ np.abs(term.right))
        left, right = np.concatenate(lefts, axis=2), np.concatenate(rights, axis=1)
        used = left.any(axis=(0, 1)) | (np.arange(left.shape[2]) == 0)  # never empty
        self.left, self.right, self._right_size = (
            left[:, :, used],
            right[:, used],
            np.concatenate(sizes, axis=1)[:, used],
        )
        self.floats_per_point = features.floats_per_point + len(basis) + 2 * self.left[0].size + self.size**2

    def on_features(self, kept: Array) -> "Claim":
        """The same claim, wherever the features that are not kept are 0. It keeps its degrees and its rounding."""
        own, features = copy(self), self.features
        own.degrees, own.rounding, own.left = self.degrees, self.rounding, self.left[kept]
        own.features = Features([features.items[t] for t in kept], features.low, features.high)
        own._scale = self._scale and self._scale.on_features(kept)
        return own

    def matrices(self, f: Array, phi: Array) -> Array:
        return he(combine(f, self.left) @ combine(phi, self.right))

    def magnitude(self, f: Array, phi: Array) -> Array:
        """F with every number replaced by its absolute value: the scale of its rounding error."""
        own = he(combine(abs(f), np.abs(self.left)) @ combine(np.abs(phi), self._right_size))
        return np.maximum(own, self._scale.magnitude(f, phi)) if self._scale else own

    def at(self, points: Array) -> Array:
        return self.matrices(self.features.weights(points), self.basis(points))

    @cached_property
    def degrees(self) -> Array:
        """The degree of F in each parameter, with an atom counted as linear."""
        in_left, in_right = np.asarray(self.left.any(axis=1)), np.asarray(self.right.any(axis=2))
        by_feature = (self.features.powers + self.features.atom_degrees)[:, None] * in_left[..., None]
        by_basis = self.basis.indices[:, None] * in_right[..., None]
        return (by_feature.max(axis=0) + by_basis.max(axis=0)).max(axis=0, initial=0)

    @cached_property
    def space(self) -> Space:
        """Where to search. F is convex along a parameter in which it is linear, so there the ends suffice."""
        features = self.features
        curved = (self.degrees > 1) | features.atom_degrees[self.left.any(axis=(1, 2))].any(axis=0)
        return Space(features.low, features.high, features.breaks, curved, self.size)

    @cached_property
    def rounding(self) -> float:
        """A bound on the error of a computed entry of F, relative to its magnitude.

        It counts the terms of each sum, and the effect of a rounded ρ on a polynomial (Markov's inequality).
        """
        offsets = 1 + np.abs(self.features.centre) / self.features.radius
        terms = len(self.features) + len(self.basis) + self.left.shape[2] + 2 * self.size
        return EPS * (terms + float(2 * self.degrees**2 @ offsets))

    @cached_property
    def yardstick(self) -> Array:
        """A congruence under which F is typically of size one in every direction."""
        F = np.nan_to_num(self.at(self.space.from_unit(scattered(16, len(self.degrees)))), posinf=0, neginf=0)
        scale = 1 / np.sqrt(np.abs(F).mean(axis=0).diagonal() + 1e-150)
        values, vectors = np.linalg.eigh(F * np.outer(scale, scale))
        return whitener((vectors * np.abs(values)[:, None] @ vectors.mT).mean(axis=0), 1e-10) * scale

    def height(self, points: Array, yardstick: Array | None = None) -> Array:
        """The largest eigenvalue of F under a fixed congruence: positive exactly where the claim fails."""
        G = self.yardstick if yardstick is None else yardstick
        return in_chunks(lambda some: largest_eigenvalue(G @ self.at(some) @ G.T), points, self.floats_per_point)

    def witness(self, points: Array) -> Array | None:
        """The worst of the points at which the claim fails, also with the plant's formulas in many digits."""
        failing = points[self.fails(points)]
        if not len(failing):
            return None
        for point in failing[np.argsort(-self.height(failing), kind="stable")[:_MOST_CONFIRMED]]:
            if not self.features.formulas or self.fails(point[None], self.features.precisely(point)[None])[0]:
                return point
        return None

    def fails(self, points: Array, f: Array | None = None) -> Array:
        """Where F has an eigenvalue that is positive by more than rounding can explain, given the features `f`."""
        f, phi = self.features.weights(points) if f is None else f, self.basis(points)
        with np.errstate(all="ignore"):
            F, error = self.matrices(f, phi), self.rounding * self.magnitude(f, phi)
            scale = 1 / np.sqrt(np.diagonal(error, axis1=1, axis2=2) + 1e-16 * error.max(axis=2) + 1e-300)
            both = scale[:, :, None] * scale[:, None, :]
            return ~(largest_eigenvalue(F * both) <= (error * both).sum(axis=2).max(axis=1))


def goal_of(problem: Problem, varying_columns: list[int]) -> Goal:
    """What the user asks of the poles, without the margins that synthesis adds."""
    goal = Goal(rate_corners=Motion(problem, varying_columns).rate_corners, time=problem.system.time)
    for requirement in pole_requirements(problem):
        goal = requirement.posed(goal)
    return goal


def claims_of(problem: Problem, controller: Controller, goal: Goal | None = None) -> list[Claim]:
    """The claims that make up a goal; by default, all that the user is told."""
    plant, motion = controller.conditioned, Motion(problem, controller.varying_columns)
    if goal is None:
        goal = replace(goal_of(problem, motion.varying), noise=1.0 if problem.system.poses_lqg else None)
        for requirement in norm_bounds(controller):
            goal = requirement.posed(goal)
    pairs = zip(conditions(plant.coefficients, goal), conditions(plant.uncancelled, goal), strict=True)
    shared = motion.features(plant.features), motion.basis(controller.basis), controller.certificate
    return [Claim(condition, *shared, scale=Claim(sizes, *shared)) for condition, sizes in pairs]
