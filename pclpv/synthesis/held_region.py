"""The safe set of a loop on a clock, between the samples too.

If P(τ) ⪰ μ M at all times, a run never leaves the level set of M that its first V puts it in. So the safe level for
M, which the usual bounds find, holds for starts in a set that is a little smaller.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, inverse, largest_eigenvalue, whitener
from pclpv.lmi.affine import Condition, Symbols
from pclpv.lmi.held_conditions import certificate_at
from pclpv.model.carried import Carried
from pclpv.model.controller import Controller
from pclpv.model.level_sets import WithLevelSets
from pclpv.model.problem import Problem
from pclpv.synthesis.between_samples import Between
from pclpv.synthesis.cover import Cover, cover_of
from pclpv.synthesis.held_certificate import HeldCertificate
from pclpv.verification.region import Region, safe_region, state_scheduled
from pclpv.verification.search import range_space

_MARGIN = 0.01  # of the best that was found; the rest is spent on fitting the level sets to the design's own
_ROUNDING = 1e-6  # allowed for in the eigenvalues that compare two level sets
_GAINS = 8  # points of the range at which an input's limit is imposed; the level that is reported is bounded anew
_PIECES = 16  # on which P is bounded from below


def has_safe_set(problem: Problem) -> bool:
    """Whether a range or a limit bounds the state."""
    return bool(state_scheduled(problem)) or problem.simulate.limits is not None


def held_region(problem: Problem, controller: Controller, between: Between) -> Region | None:
    """None if nothing bounds the state, or if the state moves a parameter that the certificate restricts."""
    moved, certificate = state_scheduled(problem), between.certificate
    if not has_safe_set(problem):
        return None
    if moved and certificate.form.still or any(k in between.rates for k in moved):
        return None
    # A gain is the same on a clock, so the states that the clock adds can start at rest and stay out of the set.
    seen = controller.origin if isinstance(controller, Carried) and controller.is_gain else controller
    mean = problem.means[None]

    def of_shape(proof: HeldCertificate, M: Array | None = None) -> Region | None:
        M = _at_first_sample(proof, mean, seen.states)[0] if M is None else M
        is_constant = len(proof.basis) == 1
        share = _share_of_level(proof, inverse(M), mean if is_constant else range_space(problem).mesh[0])
        return safe_region(problem, WithLevelSets.of(problem, seen, M), is_constant, share) if share > 0 else None

    regions = []
    if seen.certificate and (fitted := _like_own(between, M := seen.inverse_Y(mean)[0])):
        regions.append(of_shape(fitted, M))
    if not any(region and all(region.contains_x0) for region in regions):
        covering = _holding_starts(between, cover_of(problem, seen.states), seen)
        regions += [of_shape(covering)] if covering else []
    best = max(filter(None, regions), key=lambda region: sum(region.contains_x0), default=None)
    return best or of_shape(certificate)


def _at_first_sample(certificate: HeldCertificate, points: Array, states: int) -> Array:
    """A bound on V after the first sample, as a matrix on the first states, with the others at rest.

    The jump forgets the held input, so that may take the value which makes V least.
    """
    loop = certificate.loop
    P = certificate.at(points, certificate.form.powers(*[loop.period / loop.longest] * 2)[0])
    kept = [*range(states), *range(loop.size - loop.inputs, loop.size)]
    return inverse(inverse(P[:, kept][:, :, kept])[:, :states, :states])


def _share_of_level(certificate: HeldCertificate, Y: Array, points: Array) -> float:
    """The share of a level of xᵀ Y⁻¹ x within which a run must start, to stay within that level."""
    states, into = len(Y), whitener(Y)
    P = np.concatenate([certificate.at(points, row) for row in replace(certificate.form, pieces=_PIECES).powers(0, 1)])
    unit = whitener(P)
    if not (largest_eigenvalue(-unit @ P @ unit.mT) < 0).all():
        return 0.0
    reach = largest_eigenvalue(into @ inverse(P)[:, :states, :states] @ into.T).max()
    start = largest_eigenvalue(inverse(into).T @ _at_first_sample(certificate, points, states) @ inverse(into)).max()
    return float((1 - _ROUNDING) / (reach * start))


def _like_own(between: Between, M: Array) -> HeldCertificate | None:
    """The certificate whose level sets are nearest to those of M, which the design fitted to its limits."""
    return _fitted(between, [M], whitener(M).T)


def _holding_starts(between: Between, cover: Cover, controller: Controller) -> HeldCertificate | None:
    """The certificate that leaves the starts the most room within the ranges and the limits."""
    if not cover.starts.any() or not cover.limits:
        return None
    gains = controller.around(controller.plant, between.search.pilots[-_GAINS:]).K
    rows = [row for limit in cover.limits for row in (limit.row @ gains if limit.is_input else [limit.row])]
    return _fitted(between, [np.outer(row, row) for row in np.unique(rows, axis=0)], cover.starts.T, jointly=False)


def _fitted(between: Between, floors: list[Array], starts: Array, jointly: bool = True) -> HeldCertificate | None:
    """A certificate of stability with P(τ) above each floor, and with the least V at the first sample.

    That is V at each column of `starts` or, `jointly`, on the whole ellipsoid that they span.
    """
    found, search, symbols = between.certificate, between.search, Symbols(1)
    loop, form, states, units = found.loop, found.form, len(starts), search.units(found.form)
    mean = search.pilots.mean(axis=0, keepdims=True)
    # The floors and the starts are scaled so that the certificate which is known has the right size.
    known = _at_first_sample(found, mean, states)[0]
    height = max(scipy.linalg.eigh(floor, known, eigvals_only=True)[-1] for floor in floors)
    starts = starts / np.sqrt(np.diag(starts.T @ known @ starts).min(where=starts.any(axis=0), initial=np.inf))

    further = []
    for floor, powers in product(floors, replace(form, pieces=1).powers(0.0, 1.0)):
        below = symbols.known(np.pad(floor / height, (0, loop.size - states))) - certificate_at(
            loop, form, symbols, powers
        )
        further.append(Condition.of("floor", below / 2, (("state", loop.size),)))
    with_input = np.eye(loop.size, states) @ starts
    with_input[-loop.inputs :] = loop.period * loop.at(mean)[1][0, -loop.inputs :] @ with_input
    at_sample = certificate_at(loop, form, symbols, form.powers(*[loop.period / loop.longest] * 2)[0])
    for start in [with_input] if jointly else with_input.T[:, :, None]:
        excess = at_sample.between(start.T, start) - symbols.identity(start.shape[1], "goal")
        further.append(Condition.of("start", excess / 2, (("start", start.shape[1]),)))
    return search.best(form, 0.0, _MARGIN * found.margin, list(map(units.scaled, further)), 1.0)
