"""The velocity form in a spec: the names of its states, where its runs start, and what it refuses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pclpv.base.errors import InputError
from pclpv.functions.expression import constant
from pclpv.model.problem import Problem, Tracked
from pclpv.model.scenario import SimulationOptions
from pclpv.model.trim import Trim
from pclpv.spec.equations.dynamics import Signals
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.plant.parameters import Parameters

_OR_DEVIATION = "Remove it, or use form: deviation."


def velocity_states(states: Sequence[str], tracked: Sequence[str]) -> tuple[str, ...]:
    return (*(f"{name}_rate" for name in states), *(f"{name}_error" for name in tracked))


def starting_point(simulate: Mapping[str, Any], scope: Scope, signals: Signals, parameters: Parameters) -> Trim:
    """What stands in for a trim in the defaults of `simulate`: u0 if it is given, the mean of each range, or 0."""
    means = {each.name: each.law.mean for each in parameters.items}
    x, u = (np.array([means.get(name, 0.0) for name in names]) for names in (signals.states, signals.inputs))
    if simulate["u0"] and (given := scope.numbers(simulate["u0"])).size in (1, len(u)):
        u = given.ravel() + np.zeros(len(u))
    return Trim(tuple(map(constant, x)), tuple(map(constant, u)))


def holding_start(options: SimulationOptions, tracked: Sequence[Tracked]) -> SimulationOptions:
    """With no trim, a reference that is not given is the tracked value at the first start."""
    start = options.x0[:1] - (options.from_trim or 0.0)
    pairs = zip(options.reference, tracked, strict=True)
    references = tuple(given or constant(each.formula(start)[0]) for given, each in pairs)
    return replace(options, reference=references, from_trim=None)


def with_first_input(options: SimulationOptions, trim: Trim, parameters: Parameters) -> SimulationOptions:
    """The controller adds to its last input, so there must be a first one. By default it is the trim's at the means."""
    if options.u0 is not None:
        return options
    return replace(options, u0=trim.input(np.array([[each.law.mean for each in parameters.items]]))[0])


def velocity_refusals(spec: Problem) -> Iterator[InputError]:
    if not spec.in_velocity_form:
        return
    if not spec.tracked:
        yield spec.place("design.form").error(
            "the velocity form holds tracked values at their references, and none is named",
            f"Add track: [{spec.states[0]}], or whatever is to be held.",
        )
    for key in ("controller", "design.controller_order"):
        if key in spec.places:
            yield spec.place(key).error("the velocity form is a gain K on the rates and the errors", _OR_DEVIATION)
    if not spec.physical.measures_state:
        yield spec.place("measurements" if "measurements" in spec.places else "Cy").error(
            "the velocity form is a gain on the whole state, so it takes no list of measurements", _OR_DEVIATION
        )
    if spec.weights:
        yield spec.place("weights").error("the velocity form has no filters in its controller", _OR_DEVIATION)
    if spec.design.cover:
        yield spec.place("design.cover").error(
            "cover fits a level set about a trim, and the velocity form has none", _OR_DEVIATION
        )
    if spec.simulate.xi0.any():
        yield spec.place("simulate.x0").error(
            "the velocity form has no integrators to start", "Give the states alone, and the input as simulate.u0."
        )
    for k in spec.moved_by_loop:
        name = spec.parameter_names[k]
        if spec.equations is None:
            yield spec.place(f"parameters.{name}").error(
                "the state moves this parameter, so A and B are not the Jacobians that the velocity form needs",
                "Give the equations under dynamics.",
            )
        elif name not in spec.states + spec.inputs:
            yield spec.place(f"parameters.{name}.schedule").error(
                "the velocity form must differentiate what the state moves, and cannot see into a schedule",
                f"Move the formula to define, as {name}, and give ranges to the states that it uses.",
            )
