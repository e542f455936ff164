"""What a loop can be asked to meet. Each kind is a class in a module of this package, where it is found."""

import importlib
import pkgutil
from typing import Any

from pclpv.controllers.controller import Controller
from pclpv.model.problem import Problem
from pclpv.requirements.base import Requirement, SearchedLimit
from pclpv.requirements.margins import DelayMargin, DiskMargin, GainMargin, PhaseMargin
from pclpv.requirements.norms import H2Norm, L2Gain
from pclpv.requirements.poles import Decay, PoleRegion, PoleRequirement


def _discovered(base: type) -> dict[str, Any]:
    """The subclasses of `base` by their names: the modules in alphabetical order, and each from its top."""
    modules = [importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    own = [kind for module in modules for kind in vars(module).values() if _is_defined_in(module.__name__, kind)]
    return {kind.name: kind for kind in own if issubclass(kind, base) and "name" in vars(kind)}


def _is_defined_in(module: str, kind: object) -> bool:
    return isinstance(kind, type) and kind.__module__ == module


# Checked by a search of the frozen loops. These are the keys under `require`.
REQUIRE: dict[str, type[SearchedLimit]] = _discovered(SearchedLimit)
ALWAYS_REPORTED: tuple[type[Requirement], ...] = (DiskMargin, GainMargin, PhaseMargin, DelayMargin)

# Shown by the certificate, and so part of the verdict.
POLE_REGIONS: dict[str, type[PoleRegion]] = _discovered(PoleRegion)
NORMS: tuple[type[Requirement], ...] = (L2Gain, H2Norm)
CERTIFIED: tuple[type[Requirement], ...] = (Decay, *POLE_REGIONS.values(), *NORMS)


def required(problem: Problem) -> list[SearchedLimit]:
    """The limits under the key `require`."""
    return [REQUIRE[name](limit) for name, limit in problem.require.items()]


def pole_regions(problem: Problem) -> list[PoleRegion]:
    """The regions under the key `design`."""
    return [POLE_REGIONS[name](limit) for name, limit in problem.design.regions.items()]


def pole_requirements(problem: Problem) -> list[PoleRequirement]:
    """The decay rate, which every problem has, and then any regions."""
    return [Decay.at_rate(problem.design.alpha), *pole_regions(problem)]


def norm_bounds(controller: Controller) -> list[Requirement]:
    """The bounds that its certificate is meant to show."""
    return [kind(limit) for kind in NORMS if (limit := getattr(controller, kind.name)) is not None]
