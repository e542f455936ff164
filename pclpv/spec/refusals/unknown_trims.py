"""What is refused where the trim depends on a parameter that is not measured.

The controller then uses the trim at that parameter's mean, and the integrators must make up the difference. They can if
there is one for each input, and if nothing that the state moves multiplies their resting values.
"""

from collections.abc import Iterator

from pclpv.base.errors import InputError
from pclpv.base.lists import series
from pclpv.spec import Spec

_OR_ELSE = "measure that, or use design.form: velocity."


def unknown_trim_refusals(spec: Spec) -> Iterator[InputError]:
    assumed = spec.trim.assumed
    if not assumed or spec.in_velocity_form:
        return
    cause = f"the trim depends on {series(spec.parameter_names[k] for k in assumed)}, which is not measured"
    if not spec.adds_integrators:
        yield spec.place("controller").error(
            f"{cause}, and only the integrators of track are known to make up for that",
            "Give the gains as K, or measure it.",
        )
    if len(spec.tracked) != spec.physical.m:
        yield spec.place("trim").error(
            f"{cause}, so integrators must make up for it", f"Name a value for each input under track, {_OR_ELSE}"
        )
    for each in spec.tracked:
        if any(spec.trim.x[j].variables & assumed.keys() for j in each.formula.variables):
            yield spec.place(f"track.{each.name}").error(
                f"{cause}, and so does this value there", f"Track what the trim fixes, {_OR_ELSE}"
            )
    if spec.weights and spec.moved_by_loop:
        yield spec.place("weights").error(
            f"{cause}, so no claim covers filters that the state may move", "Remove them, or measure that."
        )
    for k in sorted(_scheduled_on(spec) & set(spec.moved_by_loop)):
        yield spec.place(f"parameters.{spec.parameter_names[k]}").error(
            f"{cause}, so no claim covers a controller that is scheduled on the state",
            "Give this parameter measured: false and keep it out of the controller, or use design.form: velocity.",
        )


def _scheduled_on(spec: Spec) -> set[int]:
    """The parameters on which a given controller depends, or a tuned one may."""
    if spec.tunable:
        return {k for k, each in enumerate(spec.parameters) if each.measured}
    if spec.given is None:
        return set()
    functions = spec.given.features.expressions()
    return {
        k for M in spec.given.matrices for f, own in zip(functions, M, strict=True) if own.any() for k in f.variables
    }
