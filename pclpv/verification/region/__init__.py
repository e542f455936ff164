"""The largest level set of V = xᵀ Y⁻¹ x in which a state-dependent ρ stays in range and no input saturates.

V never grows there, so a run that starts inside stays inside and keeps the guarantee.
"""

import numpy as np

from pclpv.controllers.controller import Controller
from pclpv.model.motion import covered_rates
from pclpv.model.problem import Problem
from pclpv.verification.region.bounds import Slices
from pclpv.verification.region.limits import (
    FAR,
    Binding,
    Region,
    Trouble,
    has_safe_set,
    is_timed,
    lyapunov_value,
    starts,
    state_scheduled,
)
from pclpv.verification.region.search import Search
from pclpv.verification.region.travel import travel_region

__all__ = ["Binding", "Region", "lyapunov_value", "safe_region", "starts", "state_scheduled"]

_CLOSED = 0.95  # bounds that reach this share of the level where trouble was found are good enough
_BACK_OFF = 0.98  # from the level that a search found


def safe_region(
    problem: Problem, controller: Controller, proved: bool = True, share: float | None = None
) -> Region | None:
    """The safe set.

    None if nothing bounds the state, or if the state moves a parameter that the certificate needs constant.

    For a held loop, a run is known to stay within a level between the samples if it starts within this `share` of it.
    """
    if problem.in_velocity_form:
        return travel_region(problem.clock, problem, controller, proved)
    own, rates = state_scheduled(problem), covered_rates(problem, controller.varying_columns)
    if not has_safe_set(problem) or not controller.certificate:
        return None
    if share is None and problem.clock.taken_as_still(own):
        return None
    if any(k in problem.trim.columns or k in rates and not any(rates[k]) for k in own):
        return None
    matrix = None if controller.varying_columns else controller.inverse_Y(problem.means[None])[0].tolist()
    with np.errstate(all="ignore"):
        levels = lyapunov_value(problem, controller, starts(problem, controller.states))
        safe, found = (
            Slices(problem, controller).bracket() if Slices.apply_to(problem, controller) else (0.0, Trouble())
        )
        if safe > 0 and safe >= _CLOSED * min(found.level, FAR**2):
            safe *= share or 1.0
            return Region(safe, proved, (levels <= safe).tolist(), matrix, found.binding)
        search = Search(problem, controller)
        if is_timed(problem) and (escape := search.escape()):
            return Region(0.0, False, [False] * len(levels), matrix, escape[1], escape_time=escape[0])
        found = min(found, search.least_trouble(), key=lambda each: each.level)
    level, until = _BACK_OFF * (share or 1.0) * found.level, problem.simulate.duration if is_timed(problem) else None
    inside = (levels <= level) & (level > 0)
    return Region(level, False, inside.tolist(), matrix, found.binding, until)
