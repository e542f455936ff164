"""What does not go with the velocity form."""

from collections.abc import Iterator

from pclpv.base.errors import InputError
from pclpv.model.problem import Problem

_OR_DEVIATION = "Remove it, or use form: deviation."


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
