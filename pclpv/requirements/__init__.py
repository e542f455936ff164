"""What a loop can be asked to meet. Each kind is a class in a file of this package, and is listed here."""

from pclpv.controllers.controller import Controller
from pclpv.model.problem import Problem
from pclpv.requirements.base import Requirement
from pclpv.requirements.margins import DelayMargin, DiskMargin, GainMargin, PhaseMargin
from pclpv.requirements.norms import H2Norm, L2Gain
from pclpv.requirements.poles import Damping, Decay, Frequency, PoleRegion, PoleRequirement
from pclpv.requirements.steady_error import SteadyError
from pclpv.requirements.steps import Overshoot, RiseTime, SettlingTime

# Checked by a search of the frozen loops. These are the keys under `require`.
ALWAYS_REPORTED: tuple[type[Requirement], ...] = (DiskMargin, GainMargin, PhaseMargin, DelayMargin)
_SEARCHED: tuple[type[Requirement], ...] = (*ALWAYS_REPORTED, Overshoot, RiseTime, SettlingTime, SteadyError)
REQUIRE = {kind.name: kind for kind in _SEARCHED}

# Shown by the certificate, and so part of the verdict.
POLE_REGIONS: tuple[type[PoleRegion], ...] = (Damping, Frequency)
NORMS: tuple[type[Requirement], ...] = (L2Gain, H2Norm)
CERTIFIED: tuple[type[Requirement], ...] = (Decay, *POLE_REGIONS, *NORMS)


def required(problem: Problem) -> list[Requirement]:
    """The limits under the key `require`."""
    return [REQUIRE[name](limit) for name, limit in problem.require.items()]


def pole_regions(problem: Problem) -> list[PoleRegion]:
    return [kind(limit) for kind in POLE_REGIONS if (limit := getattr(problem.design, kind.name))]


def pole_requirements(problem: Problem) -> list[PoleRequirement]:
    """The decay rate, which every problem has, and then any regions."""
    return [Decay.at_rate(problem.design.alpha), *pole_regions(problem)]


def norm_bounds(controller: Controller) -> list[Requirement]:
    """The bounds that its certificate is meant to show."""
    return [kind(limit) for kind in NORMS if (limit := getattr(controller, kind.name)) is not None]
