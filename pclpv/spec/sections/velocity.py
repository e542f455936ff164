"""The defaults of `simulate` in the velocity form, which has no trim to take them from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pclpv.functions.expression import constant
from pclpv.model.problem import Tracked
from pclpv.model.scenario import SimulationOptions
from pclpv.model.trim import Trim
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.plant.names import Signals
from pclpv.spec.plant.parameters import Parameters


def starting_point(simulate: Mapping[str, Any], scope: Scope, signals: Signals, parameters: Parameters) -> Trim:
    """What stands in for a trim in the defaults of `simulate`: u0 if it is given, the mean of each range, or 0."""
    means = {each.name: each.law.mean for each in parameters.items}
    x, u = (np.array([means.get(name, 0.0) for name in names]) for names in (signals.states, signals.inputs))
    if simulate["u0"] and (given := scope.numbers(simulate["u0"])).size in (1, len(u)):
        u = given.ravel() + np.zeros(len(u))
    return Trim(tuple(map(constant, x)), tuple(map(constant, u)))


def holding_start(options: SimulationOptions, tracked: Sequence[Tracked]) -> SimulationOptions:
    """The options in which a reference that is not given holds the tracked value at the first start."""
    start = options.x0[:1] - (options.from_trim or 0.0)
    pairs = zip(options.reference, tracked, strict=True)
    references = tuple(given or constant(each.formula(start)[0]) for given, each in pairs)
    return replace(options, reference=references, from_trim=None)


def with_first_input(options: SimulationOptions, trim: Trim, parameters: Parameters) -> SimulationOptions:
    """The options with a first input, since the controller adds to its last one. The default is the trim's."""
    if options.u0 is not None:
        return options
    return replace(options, u0=trim.input(parameters.means)[0])
