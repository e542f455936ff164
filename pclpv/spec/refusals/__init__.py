"""What does not go together, each refused in one sentence. The first that applies is the one shown."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain

from pclpv.base.errors import InputError
from pclpv.model.plant import CONTROLLER
from pclpv.requirements import pole_regions, required
from pclpv.spec import Spec
from pclpv.spec.refusals.clock import clock_refusals, require_bounded_growth, require_resolvable_decay
from pclpv.spec.refusals.controllers import given_refusals, output_refusals, pole_refusals, weight_refusals
from pclpv.spec.refusals.design import design_refusals
from pclpv.spec.refusals.unknown_trims import unknown_trim_refusals
from pclpv.spec.refusals.velocity import velocity_refusals
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.table import Table

# A key, a key that it excludes, and the remedy.
_EXCLUSIVE = (
    ("vertices", "parameters", "Write the blend yourself, like A: (1 - h)*A1 + h*A2."),
    ("vertices", "table", "Keep one of the two."),
    ("vertices", "dynamics", "Keep one of the two."),
    *(("controller", key, "Give the controller in one of the two ways.") for key in ("K", *CONTROLLER)),
    ("K", "Cy", "K feeds back the state; give a gain on the measurements as Dk."),
    ("K", "measurements", "K feeds back the state; give a gain on the measurements as Dk."),
)


def check_keys(given: Mapping[str, Node]) -> None:
    """Raises for keys that exclude each other, which can be told before anything is read."""
    for key, other, remedy in _EXCLUSIVE:
        if key in given and other in given and given[other].value != {}:
            raise given[key].error(f"{key} and {other} do not go together", remedy)
    if "disturbances" in given and "dynamics" not in given:
        raise given["disturbances"].error("these are names for dynamics, which is not given", "With A and B, give Bw.")


def check_together(spec: Spec, table: Table | None) -> None:
    if spec.tunable:  # what holds for a given controller holds for the part that is not tuned
        spec = replace(spec, given=spec.as_given(spec.tunable.fixed))
    _raise_first(velocity_refusals(spec), unknown_trim_refusals(spec), clock_refusals(spec), design_refusals(spec))
    if spec.design.sample_time:
        require_bounded_growth(spec, spec.design.sample_time, spec.place("design.sample_time"))
    require_resolvable_decay(spec)
    _raise_first(*(each.refusals(spec) for each in (*pole_regions(spec), *required(spec))))
    _raise_first(given_refusals(spec, table), weight_refusals(spec, table), pole_refusals(spec), output_refusals(spec))


def _raise_first(*groups: Iterable[InputError]) -> None:
    for error in chain(*groups):
        raise error
