"""What a loop can be asked to meet. Each kind is a class in a file of this package, and is listed here."""

from pclpv.model.problem import Problem
from pclpv.requirements.base import Requirement
from pclpv.requirements.margins import DelayMargin, DiskMargin, GainMargin, PhaseMargin
from pclpv.requirements.steps import Overshoot, RiseTime, SettlingTime

ALWAYS_REPORTED: tuple[type[Requirement], ...] = (DiskMargin, GainMargin, PhaseMargin, DelayMargin)
_UNDER_REQUIRE = (*ALWAYS_REPORTED, Overshoot, RiseTime, SettlingTime)
REQUIRE: dict[str, type[Requirement]] = {kind.name: kind for kind in _UNDER_REQUIRE}


def required(spec: Problem) -> list[Requirement]:
    """The limits under the key `require`."""
    return [REQUIRE[name](limit) for name, limit in spec.require.items()]
