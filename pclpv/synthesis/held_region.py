"""The safe set of a loop on a clock, between the samples too.

If P(τ) ⪰ μ M at all times, a run never leaves the level set of M that its first V puts it in. So the safe level for
M, which the usual bounds find, holds for starts in a set that is a little smaller.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from pclpv.base.arrays import Array, he, inverse, largest_eigenvalue, whitener
from pclpv.chaos.basis import Basis
from pclpv.lmi.affine import Condition, Symbols
from pclpv.lmi.held_conditions import certificate_at
from pclpv.model.carried import Carried
from pclpv.model.controller import Controller
from pclpv.model.problem import Problem
from pclpv.model.scheduled import StateSpace
from pclpv.synthesis.between_samples import Between
from pclpv.synthesis.held_certificate import HeldCertificate
from pclpv.verification.region import Region, safe_region, state_scheduled
from pclpv.verification.search import range_space

_MARGIN = 0.01  # of the best that was found; the rest is spent on fitting the level sets to the design's own
_ROUNDING = 1e-6  # allowed for in the eigenvalues that compare two level sets
_PIECES = 16  # on which P is bounded from below


@dataclass(frozen=True)
class _WithLevelSets(Controller):
    """Any controller, with a constant Y that only shapes the level sets."""

    space: StateSpace = field(kw_only=True)

    @cached_property
    def core(self) -> StateSpace:
        return self.space


def held_region(problem: Problem, controller: Controller, between: Between) -> Region | None:
    """None if nothing bounds the state, or if the state moves a parameter whose rate the certificate restricts."""
    moved = state_scheduled(problem)
    if not moved and problem.simulate.limits is None or any(k in between.rates for k in moved):
        return None
    # A gain is the same on a clock, so it keeps the level sets that its design fitted to the limits.
    shaped = controller.origin if isinstance(controller, Carried) and controller.is_gain else controller
    mean, certificates = problem.means[None], [between.certificate]
    if shaped.certificate:
        Y = shaped.covariance(mean)[0]
        certificates += filter(None, [_fitted(between, inverse(Y))])
    else:
        Y = inverse(_at_first_sample(between.certificate, mean, shaped.states))[0]
    is_constant = len(between.certificate.basis) == 1
    points = mean if is_constant else range_space(problem).mesh[0]
    share = max(_share_of_level(each, Y, points) for each in certificates)
    if not share > 0:
        return None
    basis = Basis.of(problem.laws, [(0,) * len(problem.laws)])
    view = _WithLevelSets(shaped.system, basis, {"Y": he(Y)[None] / 2}, space=shaped.core)
    return safe_region(problem, view, is_constant, share)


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


def _fitted(between: Between, M: Array) -> HeldCertificate | None:
    """A certificate of stability with P(τ) ⪰ M, and with the least multiple of M as its bound at the first sample."""
    found, search, symbols = between.certificate, between.search, Symbols(1)
    loop, states, units = found.loop, len(M), search.units(found.form)
    mean = search.pilots.mean(axis=0, keepdims=True)
    first = _at_first_sample(found, mean, states)[0]
    M = M * scipy.linalg.eigh(first, M, eigvals_only=True)[-1]  # of the size of the certificate that is known
    padded = symbols.known(np.pad(M, (0, loop.size - states)))
    above = [padded - certificate_at(loop, found.form, symbols, row) for row in found.form.powers(0.0, 1.0)]
    further = [units.scaled(Condition.of("above", each / 2, (("state", loop.size),))) for each in above]

    start = np.eye(loop.size, states) @ whitener(M).T
    start[-loop.inputs :] = loop.period * loop.at(mean)[1][0, -loop.inputs :, : -loop.inputs] @ start[: -loop.inputs]
    at_start = certificate_at(loop, found.form, symbols, found.form.powers(*[loop.period / loop.longest] * 2)[0])
    below = at_start.between(start.T, start) - symbols.identity(states, "goal")
    further.append(units.scaled(Condition.of("below", below / 2, (("start", states),))))
    return search.best(found.form, 0.0, _MARGIN * found.margin, further, 1.0)
