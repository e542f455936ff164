"""The safe set of a loop on a clock, between the samples too.

If P(τ) ⪰ μ M, a run never leaves the level set of M that its first V puts it in. So the safe level for M, which the
usual bounds find, holds for starts in a set that is a little smaller. Inputs are computed at the samples, so the bound
is needed there. In between it is needed only for the states that move a parameter.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, inverse, largest_eigenvalue, whitener
from pclpv.controllers.controller import Controller
from pclpv.controllers.level_sets import WithLevelSets
from pclpv.lmi.affine import Condition, Symbols
from pclpv.lmi.held_conditions import certificate_at
from pclpv.model.problem import Problem
from pclpv.synthesis.cover import Cover, cover_of
from pclpv.synthesis.held.between_samples import Between
from pclpv.synthesis.held.certificate import HeldCertificate
from pclpv.verification.region import Region, safe_region, state_scheduled
from pclpv.verification.region.limits import has_safe_set
from pclpv.verification.search import range_space

_MARGIN = 0.01  # of the best that was found; the rest is spent on fitting the level sets to the design's own
_ROUNDING = 1e-6  # allowed for in the eigenvalues that compare two level sets
_LEAST_SHARE = 0.1  # of the design's own safe level, below which another shape is sought
_GAINS = 8  # points of the range at which an input's limit is imposed; the level that is reported is bounded anew
_PIECES = 16  # on which P is bounded from below


def held_region(problem: Problem, controller: Controller, between: Between) -> Region | None:
    """The safe set of a held loop.

    None if nothing bounds the state, or if the state moves a parameter that the certificate restricts.
    """
    moved, certificate = state_scheduled(problem), between.certificate
    if not has_safe_set(problem) or problem.in_velocity_form:
        return None
    if moved and certificate.form.still or any(k in between.rates for k in moved):
        return None
    seen, mean = controller.without_clock_states, problem.means[None]
    watched = problem.scheduling_states()

    def of_shape(proof: HeldCertificate, M: Array | None = None, least: float = 0.0) -> Region | None:
        M = _at_first_sample(proof, mean, seen.states)[0] if M is None else M
        is_constant = len(proof.basis) == 1
        share = _share_of_level(proof, inverse(M), watched, mean if is_constant else range_space(problem).mesh[0])
        return safe_region(problem, WithLevelSets.of(problem, seen, M), is_constant, share) if share > least else None

    regions = []
    if seen.certificate and (fitted := _like_own(between, M := seen.inverse_Y(mean)[0], watched)):
        regions.append(of_shape(fitted, M, _LEAST_SHARE))
    if not any(region and all(region.contains_x0) for region in regions):
        cover = cover_of(problem, seen.states)
        typical = np.sqrt(problem.design.X0.diagonal()[: problem.physical.n, None]) * np.eye(
            problem.physical.n, seen.states
        )
        covering = _holding_starts(between, cover if cover.starts.any() else replace(cover, starts=typical), seen)
        regions += [of_shape(covering)] if covering else []
    best = max(filter(None, regions), key=lambda region: sum(region.contains_x0), default=None)
    return best or of_shape(certificate)


def _at_first_sample(certificate: HeldCertificate, points: Array, states: int) -> Array:
    """A bound on V after the first sample, as a matrix on the first states, with the others at rest.

    The jump forgets the held input, so that may take the value which makes V least.
    """
    loop = certificate.loop
    P = certificate.at(points, certificate.form.at_period(loop))
    kept = [*range(states), *range(loop.size - loop.inputs, loop.size)]
    return inverse(inverse(P[:, kept][:, :, kept])[:, :states, :states])


def _share_of_level(certificate: HeldCertificate, Y: Array, watched: list[int], points: Array) -> float:
    """The share of a level of xᵀ Y⁻¹ x within which a run must start, to stay within that level."""
    form, everything = replace(certificate.form, pieces=_PIECES), list(range(len(Y)))

    def reach(span: Array, states: list[int]) -> float:
        """How far these states can be, in units of Y, where V is 1."""
        P, into = np.concatenate([certificate.at(points, row) for row in span]), whitener(Y[np.ix_(states, states)])
        unit = whitener(P)
        if not (largest_eigenvalue(-unit @ P @ unit.mT) < 0).all():
            return np.inf
        return float(largest_eigenvalue(into @ inverse(P)[:, states][:, :, states] @ into.T).max())

    farthest = reach(form.intervals(certificate.loop), everything)
    farthest = max(farthest, reach(form.powers(0.0, 1.0), watched)) if watched else farthest
    root = inverse(whitener(Y))
    start = largest_eigenvalue(root.T @ _at_first_sample(certificate, points, len(Y)) @ root).max()
    return float((1 - _ROUNDING) / (farthest * start))


def _like_own(between: Between, M: Array, watched: list[int]) -> HeldCertificate | None:
    """The certificate whose level sets are nearest to those of M, which the design fitted to its limits."""
    pick = np.eye(len(M))[watched]
    throughout = [pick.T @ inverse(pick @ inverse(M) @ pick.T) @ pick] if watched else []
    return _fitted(between, [M], throughout, whitener(M).T)


def _holding_starts(between: Between, cover: Cover, controller: Controller) -> HeldCertificate | None:
    """The certificate that leaves the starts the most room within the ranges and the limits."""
    if not cover.limits:
        return None
    gains = controller.around(controller.plant, between.search.pilots[-_GAINS:]).K
    inputs = [row for limit in cover.limits if limit.is_input for row in np.unique(limit.row @ gains, axis=0)]
    ranges = [limit.row for limit in cover.limits if not limit.is_input]
    at_samples, throughout = ([np.outer(row, row) for row in rows] for rows in (inputs, ranges))
    return _fitted(between, at_samples, throughout, cover.starts.T, jointly=False)


def _fitted(
    between: Between, at_samples: list[Array], throughout: list[Array], starts: Array, jointly: bool = True
) -> HeldCertificate | None:
    """A certificate of stability that lies above two lists of floors, and has the least V at the first sample.

    That is V at each column of `starts` or, `jointly`, on the whole ellipsoid that they span.
    """
    found, search, symbols = between.certificate, between.search, Symbols(1)
    loop, form, states, units = found.loop, found.form, len(starts), search.units(found.form)
    mean = search.pilots.mean(axis=0, keepdims=True)
    # The floors and the starts are scaled so that the certificate which is known has the right size.
    known = _at_first_sample(found, mean, states)[0]
    height = max(scipy.linalg.eigh(floor, known, eigvals_only=True)[-1] for floor in (*at_samples, *throughout))
    starts = starts / np.sqrt(np.diag(starts.T @ known @ starts).min(where=starts.any(axis=0), initial=np.inf))

    further = []
    whole = replace(form, pieces=1)
    for floor, powers in [*product(at_samples, whole.intervals(loop)), *product(throughout, whole.powers(0.0, 1.0))]:
        below = symbols.known(np.pad(floor / height, (0, loop.size - states))) - certificate_at(
            loop, form, symbols, powers
        )
        further.append(Condition.of("floor", below / 2, (("state", loop.size),)))
    with_input = np.eye(loop.size, states) @ starts
    with_input[-loop.inputs :] = loop.period * loop.at(mean)[1][0, -loop.inputs :] @ with_input
    at_sample = certificate_at(loop, form, symbols, form.at_period(loop))
    for start in [with_input] if jointly else with_input.T[:, :, None]:
        excess = at_sample.between(start.T, start) - symbols.identity(start.shape[1], "goal")
        further.append(Condition.of("start", excess / 2, (("start", start.shape[1]),)))
    return search.best(form, 0.0, _MARGIN * found.margin, list(map(units.scaled, further)), 1.0)
