"""What a controller, or a weight inside it, would need and cannot have: mostly something that is not measured."""

from collections.abc import Iterator

import numpy as np

from pclpv.base.errors import InputError
from pclpv.model.augment import combination_of_measurements
from pclpv.model.clock import Clock
from pclpv.model.plant import CONTROLLER, PLANT
from pclpv.requirements import pole_requirements
from pclpv.spec import Spec
from pclpv.spec.tables.table import Table


def _unmeasured_in(name: str, spec: Spec, table: Table | None, rows: int | slice = slice(None)) -> Iterator[str]:
    """The parameters that are not measured and on which these rows of a matrix depend."""
    stack = spec.coefficients_of(name)
    features = spec.given.features if spec.given and name not in PLANT else spec.physical.features
    used = (features.powers + features.atom_degrees)[stack[:, rows].reshape(len(stack), -1).any(axis=1)].any(axis=0)
    for k, parameter in ((k, each) for k, each in enumerate(spec.parameters) if not each.measured):
        if table and name in table.matrices and table.points is None and parameter.name in table.axes:
            used[k] = np.diff(table.matrices[name][..., rows, :], axis=list(table.axes).index(parameter.name)).any()
        if used[k]:
            yield parameter.name


def given_refusals(spec: Spec, table: Table | None) -> Iterator[InputError]:
    for matrix in (("K",) if spec.plant.measures_state else CONTROLLER) if spec.given else ():
        owner = "the table's " if table and matrix in table.matrices else ""
        for name in _unmeasured_in(matrix, spec, table):
            yield spec.place(f"parameters.{name}").error(
                f"{owner}{matrix} depends on this parameter, which is not measured",
                f"Remove it from {matrix}, or measure it.",
            )
    if table and "K" in table.matrices and not spec.plant.measures_state:
        yield spec.place("table").error("the table's K feeds back the state, which is not measured", "Remove K or Cy.")


def weight_refusals(spec: Spec, table: Table | None) -> Iterator[InputError]:
    """Errors for weights that state feedback could not run, as it has them inside it and feeds them what it knows."""
    for channel, weight in spec.weights.items() if spec.plant.measures_state else ():
        place, k = spec.place(f"weights.{channel}"), int(channel[1:]) - 1
        remedy = "Remove it, or list what is measured under measurements."
        if channel[0] == "w":
            yield place.error("with state feedback a weight on w has states that nothing measures", remedy)
        elif spec.physical.coefficients.Dw[:, k].any():
            yield place.error(f"with state feedback this weight would need w, which feeds {channel} through Dw", remedy)
        elif len(weight.denominator) > 1 and not spec.gain_is_fixed:
            for name in (name for matrix in ("C", "D") for name in _unmeasured_in(matrix, spec, table, k)):
                yield place.error(
                    f"this weight would need {name}, which is not measured", "Remove it, or measure that."
                )


def pole_refusals(spec: Spec) -> Iterator[InputError]:
    """Errors for weights whose poles miss the goal. They are poles of the loop, unless a designed gain moves them."""
    can_move = spec.plant.measures_state and not spec.gain_is_fixed
    bounds = {each.name: each.on_poles(Clock()) for each in pole_requirements(spec)}
    for channel, weight in () if can_move else spec.weights.items():
        for pole in Clock.every(weight.step).poles(np.roots(weight.denominator)):
            for key in (key for key, bound in bounds.items() if bound.of_poles(np.array([pole])) >= bound.bound):
                shown = np.real_if_close(np.exp(pole * weight.step)).item() if weight.step else pole
                yield spec.place(f"weights.{channel}").error(
                    f"this weight's pole at {shown:.4g} misses design.{key}, and the controller cannot move it",
                    f"Move the pole, or loosen design.{key}.",
                )


def output_refusals(spec: Spec) -> Iterator[InputError]:
    """Errors for what output feedback would track or be scheduled on, and the measurements do not give."""
    if spec.plant.measures_state:
        return
    for each in spec.tracked:
        if each.of_measurements is None:
            yield spec.place(f"track.{each.name}").error(
                "this value is no constant combination of the measurements", "Measure it, or track something that is."
            )
    linearise = "use linearise: true, " if spec.equations and not spec.linearised else ""
    ways_out = f"Measure it, {linearise}or give it measured: false."
    orders = (
        [spec.design.order if each.order is None else each.order for each in spec.tunable.free] if spec.tunable else []
    )
    is_scheduled = not spec.gain_is_fixed or any(orders)
    for parameter in (each for each in spec.parameters if each.measured and is_scheduled):
        place = spec.place(f"parameters.{parameter.name}")
        for j in sorted(parameter.schedule.variables - {spec.physical.n}) if parameter.schedule else ():
            if combination_of_measurements(spec.physical, np.eye(spec.physical.n)[j]) is None:
                yield place.error(
                    f"output feedback would be scheduled on the state {spec.states[j]}, "
                    "which the measurements do not give",
                    ways_out,
                )
