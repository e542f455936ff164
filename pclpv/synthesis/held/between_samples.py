"""The claim about a held loop that the conditions at the samples leave open: motion within a sample, and jitter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import grid
from pclpv.chaos.basis import Basis, total_degree
from pclpv.controllers.controller import Controller
from pclpv.controllers.held_loop import HeldLoop
from pclpv.lmi.held_conditions import HeldForm
from pclpv.lmi.program import Variables
from pclpv.model.motion import Rates
from pclpv.model.problem import Problem
from pclpv.synthesis.held.certificate import HeldCertificate, HeldSearch
from pclpv.synthesis.outcomes import Log

_DEGREES = {1: 1, 2: 2, 4: 3, 6: 4}  # in the time since the last sample, each with its number of pieces
_PATIENT_DEGREE = 4  # which is reached even if the lower ones gained little
_FEW_UNKNOWNS = 25  # up to which a richer form costs next to nothing
_SMALL_LOOP = 30  # unknowns, up to which the next degree is tried however far the last one missed
_MOST_UNKNOWNS = 1200  # for a degree above 1, past which a solve takes seconds
_MOST_UNKNOWNS_AT_ALL = 6000
_MOST_RATE_CORNERS = 16
# Times the loop's turn in a sample to the power of the degree, this is the most that a higher degree gains.
_WORTH_A_DEGREE = 30.0
_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.995)  # of the decay rate that was asked, which may be kept
_LEAST_ORDER = 2  # of a certificate that varies with the parameters


@dataclass(frozen=True)
class Between:
    """A certificate, and the search that found it. It varies only with the parameters that `rates` restricts."""

    certificate: HeldCertificate
    search: HeldSearch
    rates: Rates


def while_moving(
    problem: Problem, controller: Controller, rates: Rates, log: Log, is_long: bool = False
) -> Between | None:
    """A proof for parameters that move within a sample, as fast as `rates` allows, and freely where it is silent.

    If the period `is_long` for the loop, the lowest degree is not worth a try.
    """
    if problem.in_velocity_form:
        # Its plant moves by means of Jacobians, which only conditions that are convex in them cover.
        if problem.design.jitter or any(each.nonlinear for each in problem.tracked):
            return None
        rates = {k: rate for k, rate in rates.items() if k not in problem.moved_by_loop}
    loop = HeldLoop.of(problem, controller)
    for own in ({}, rates) if rates else ({},):
        corners = grid([np.unique(own.get(k, (0.0,))) for k in range(len(problem.low))])
        if len(corners) > _MOST_RATE_CORNERS:
            continue
        search = _search(problem, controller, loop, sorted(own), log)
        form = HeldForm(1, 1, corners)
        if is_long:
            form = next(_richer_forms(search, form), form)
        if found := _keeping_most_decay(search, form, problem.design.alpha):
            return Between(found, search, own)
    return None


def while_still(problem: Problem, controller: Controller, log: Log) -> Between | None:
    """A proof for every interval, and for parameters that jump anywhere at the samples but hold still in between."""
    if problem.in_velocity_form:
        return None
    loop, d = HeldLoop.of(problem, controller), len(problem.low)
    search = _search(problem, controller, loop, list(range(d)), log)
    found = _keeping_most_decay(search, HeldForm(1, 1, np.zeros((1, d)), still=True), problem.design.alpha)
    return Between(found, search, {}) if found else None


def _search(problem: Problem, controller: Controller, loop: HeldLoop, varying: list[int], log: Log) -> HeldSearch:
    order = max(_LEAST_ORDER, int(controller.basis.indices.sum(axis=1).max()), problem.design.lyapunov_order or 0)
    basis = Basis.of(problem.laws, total_degree(len(problem.laws), order, varying))
    return HeldSearch(loop, basis, problem.design.solver, problem.design.proof_budget, log)


def _keeping_most_decay(search: HeldSearch, form: HeldForm, alpha: float) -> HeldCertificate | None:
    """A certificate for the decay rate that was asked, or for the largest share of it that is proved."""
    if search.is_hopeless or _unknowns(search, form) > _MOST_UNKNOWNS_AT_ALL:
        return None
    if not (stable := _at_lowest_degree(search, form, 0.0)) or not alpha:
        return stable
    form = _form_for_decay(search, stable.form)
    if best := _attempt(search, form, alpha):
        return best
    best, passes, fails = stable, 0, len(_SHARES)
    while fails - passes > 1:
        middle = (passes + fails + 1) // 2 if fails - passes > 2 else passes + 1
        if found := _attempt(search, form, _SHARES[middle] * alpha):
            best, passes = found, middle
        else:
            fails = middle
    return best


def _form_for_decay(search: HeldSearch, stable: HeldForm) -> HeldForm:
    """A richer form than the one which barely showed stability: by one degree, or more while that is cheap."""
    richer = [each for each in _richer_forms(search, stable) if each.degree <= _PATIENT_DEGREE]
    cheap = [each for each in richer if _unknowns(search, each) <= _FEW_UNKNOWNS]
    if cheap:
        return cheap[-1]
    return richer[0] if richer and stable.degree == 1 else stable


def _at_lowest_degree(search: HeldSearch, form: HeldForm, alpha: float) -> HeldCertificate | None:
    """A certificate of the lowest degree that has one.

    A higher degree is tried while the last one missed by less than it can gain, and by less than the one before.
    """
    turn, missed_before = search.loop.turn(search.pilots), np.inf
    for each in (form, *_richer_forms(search, form)):
        if found := _attempt(search, each, alpha):
            return found
        is_closing = each.degree < _PATIENT_DEGREE or search.shortfall < missed_before / 2
        # Near the frozen loops' own limit, their margin vanishes and makes any shortfall look large.
        reach = np.inf if _unknowns(search, each) <= _SMALL_LOOP else _WORTH_A_DEGREE * turn**each.degree
        if not (is_closing and 0 < search.shortfall < reach):
            return None
        missed_before = search.shortfall
    return None


def _richer_forms(search: HeldSearch, form: HeldForm) -> Iterator[HeldForm]:
    richer = (replace(form, degree=degree, pieces=pieces) for degree, pieces in _DEGREES.items())
    return (each for each in richer if each.degree > form.degree and _unknowns(search, each) <= _MOST_UNKNOWNS)


def _unknowns(search: HeldSearch, form: HeldForm) -> int:
    return len(Variables(search.unknowns(form)))


def _attempt(search: HeldSearch, form: HeldForm, alpha: float) -> HeldCertificate | None:
    search.log.progress(f"between the samples: degree {form.degree}, alpha {alpha:.3g}")
    return search.with_most_margin(form, alpha)
