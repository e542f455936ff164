"""What does not go together, each refused in one sentence. The first row that applies is the one shown."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclpv.base.errors import InputError
from pclpv.model.augment import combination_of_measurements
from pclpv.model.clock import Clock
from pclpv.model.methods import Varies
from pclpv.model.plant import CONTROLLER, PLANT
from pclpv.requirements import pole_regions, pole_requirements, required
from pclpv.spec import Spec
from pclpv.spec.clock import require_bounded_growth, require_resolvable_decay
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.tables.table import Table
from pclpv.spec.unknown_trims import unknown_trim_refusals
from pclpv.spec.velocity import velocity_refusals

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
    """What can be told before anything is read."""
    for key, other, remedy in _EXCLUSIVE:
        if key in given and other in given and given[other].value != {}:
            raise given[key].error(f"{key} and {other} do not go together", remedy)
    if "disturbances" in given and "dynamics" not in given:
        raise given["disturbances"].error("these are names for dynamics, which is not given", "With A and B, give Bw.")


class Rule(NamedTuple):
    key: str
    applies: Callable[[Spec], object]
    cause: str
    remedy: str


def _by_output(spec: Spec) -> bool:
    return not spec.plant.measures_state


def _designs_by_output(spec: Spec) -> bool:
    return _by_output(spec) and not spec.gain_is_fixed


def _judges_by_output(spec: Spec) -> bool:
    return _by_output(spec) and spec.gives_controller


def _minimises(objective: str) -> Callable[[Spec], bool]:
    return lambda spec: spec.design.objective == objective


def _lacks_channels(spec: Spec) -> bool:
    return not (spec.plant.coefficients.Bw.size and spec.plant.coefficients.C.size)


def _moves_certificate(spec: Spec) -> bool:
    """Whether the state moves a parameter whose rate the certificate would restrict."""
    rated = (p.schedule for p in spec.parameters if p.rate and spec.method.varies is Varies.WITHIN_RATES)
    return any(schedule and min(schedule.variables, default=spec.physical.n) < spec.physical.n for schedule in rated)


def _for_state_feedback(key: str, what: str, is_asked: Callable[[Spec], object], remedy: str) -> list[Rule]:
    return [
        Rule(
            key,
            lambda s: is_asked(s) and s.gives_controller,
            f"{what} designs a gain, and a controller is given",
            remedy,
        ),
        Rule(key, lambda s: is_asked(s) and _by_output(s), f"{what} is not supported with output feedback", remedy),
    ]


_expected = _minimises("expected-cost")
RULES = (
    Rule(
        "design.sample_time",
        lambda s: s.dt and s.design.sample_time,
        "sample_time holds the input of a continuous plant, and dt says that this one is discrete",
        "Keep one of the two.",
    ),
    Rule(
        "design.delay",
        lambda s: s.design.delay and not s.design.sample_time,
        "delay counts samples, so it needs design.sample_time",
        "Add that; for a plant with dt, make the past inputs states.",
    ),
    Rule(
        "design.jitter",
        lambda s: s.design.jitter and not s.design.sample_time,
        "jitter is about the intervals between samples, so it needs design.sample_time",
        "Add that; a plant with dt is known at its own step only.",
    ),
    Rule(
        "design.jitter",
        lambda s: s.design.jitter and s.design.jitter >= (s.design.sample_time or 0),
        "the jitter is as large as the period, so an interval could have no length",
        "Give the most by which an interval can differ from design.sample_time, in the same unit.",
    ),
    Rule(
        "design.jitter",
        lambda s: s.design.jitter and s.in_velocity_form,
        "jitter is not proved for the velocity form",
        "Remove one of the two.",
    ),
    Rule(
        "design.cover",
        lambda s: s.design.cover and (s.method.is_baseline or s.design.enforce == "galerkin" or _moves_certificate(s)),
        "cover needs a certificate that holds on the whole range, however the state moves the parameters",
        "Use theorem1 or theorem2 with enforce: everywhere, or take the rate off the parameters that the state moves.",
    ),
    Rule(
        "track",
        lambda s: s.integrated and _judges_by_output(s) and not (s.tunable and s.tunable.is_unstructured),
        "track does not go with a controller given by Ak, Bk, Ck or Dk",
        "Write it as a formula under controller, or put the integrators among its states.",
    ),
    Rule(
        "track",
        lambda s: len(s.integrated) > s.physical.m and (s.tunable or not s.gain_is_fixed),
        "there are more tracked values than inputs, and each needs an input to hold it at its reference",
        "Track fewer values, or add inputs.",
    ),
    *_for_state_feedback(
        "design.objective", "expected-cost", lambda s: _expected(s) and not s.tunable, "Use the objective cost."
    ),
    Rule(
        "design.method",
        lambda s: s.tunable and s.method.is_baseline,
        "the methods sampled and lti design a state feedback of their own, and tune nothing",
        "Use theorem2 or rate-bounded; order: 0 gives constant gains.",
    ),
    Rule(
        "design.enforce",
        lambda s: s.tunable and s.design.enforce == "galerkin",
        "a tuned controller is always judged on the whole range",
        "Remove it.",
    ),
    Rule("design.cover", lambda s: s.tunable and s.design.cover, "cover does not go with tuning", "Remove it."),
    *_for_state_feedback("design.cover", "cover", lambda s: s.design.cover, "Remove it, or set design.cover=false."),
    Rule(
        "design.objective",
        lambda s: _expected(s) and s.method.is_baseline,
        "expected-cost is not supported with the methods sampled and lti",
        "Use the objective cost, or another method.",
    ),
    Rule(
        "design.objective",
        lambda s: _expected(s) and s.design.enforce == "galerkin",
        "expected-cost needs a certificate on the whole range, which enforce: galerkin does not give",
        "Use enforce: everywhere, or the objective cost.",
    ),
    *(
        Rule(
            "design.objective",
            lambda s, norm=norm: s.design.objective == norm and _lacks_channels(s),  # type: ignore[misc]
            f"the objective {norm} needs Bw and C",
            "Add them: w enters by Bw, or by disturbances in dynamics, and z = C x.",
        )
        for norm in ("l2", "h2")
    ),
    Rule(
        "design.objective",
        lambda s: s.design.objective == "h2" and not s.dt and s.loop.coefficients.Dw.any(),
        "the H2 norm is infinite, as w reaches z directly, through Dw or D Dk Dyw",
        "Make that zero, put a strictly proper weight on that channel, or use the objective l2.",
    ),
    Rule(
        "design.order",
        lambda s: s.design.order == "auto" and len(s.parameters) > 2 and not s.method.is_baseline,
        "auto works for one or two parameters",
        "Give the order as a number.",
    ),
)


def check_together(spec: Spec, table: Table | None) -> None:
    if spec.tunable:  # what holds for a given controller holds for the part that is not tuned
        spec = replace(spec, given=spec.as_given(spec.tunable.fixed))
    for error in (*velocity_refusals(spec), *unknown_trim_refusals(spec)):
        raise error
    for rule in RULES:
        if rule.applies(spec):
            raise spec.place(rule.key).error(rule.cause, rule.remedy)
    if spec.design.sample_time:
        require_bounded_growth(spec, spec.design.sample_time, spec.place("design.sample_time"))
    require_resolvable_decay(spec)
    for named in (_requirements, _given_controller, _weights, _poles_of_weights, _output_feedback):
        for error in named(spec, table):
            raise error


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


def _given_controller(spec: Spec, table: Table | None) -> Iterator[InputError]:
    for matrix in (CONTROLLER if _by_output(spec) else ("K",)) if spec.given else ():
        owner = "the table's " if table and matrix in table.matrices else ""
        for name in _unmeasured_in(matrix, spec, table):
            yield spec.place(f"parameters.{name}").error(
                f"{owner}{matrix} depends on this parameter, which is not measured",
                f"Remove it from {matrix}, or measure it.",
            )
    if table and "K" in table.matrices and _by_output(spec):
        yield spec.place("table").error("the table's K feeds back the state, which is not measured", "Remove K or Cy.")


def _weights(spec: Spec, table: Table | None) -> Iterator[InputError]:
    """With state feedback the weights run inside the controller, on what it knows."""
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


def _poles_of_weights(spec: Spec, _: Table | None) -> Iterator[InputError]:
    """Only a designed state feedback can move them. Otherwise they are poles of the loop, which the goal is about."""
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


def _output_feedback(spec: Spec, _: Table | None) -> Iterator[InputError]:
    for each in spec.tracked if _by_output(spec) else ():
        if each.of_measurements is None:
            yield spec.place(f"track.{each.name}").error(
                "this value is no constant combination of the measurements", "Measure it, or track something that is."
            )
    linearise = "use linearise: true, " if spec.equations and not spec.linearised else ""
    ways_out = f"Measure it, {linearise}or give it measured: false."
    orders = (
        [spec.design.order if each.order is None else each.order for each in spec.tunable.free] if spec.tunable else []
    )
    is_scheduled = _designs_by_output(spec) or _by_output(spec) and any(orders)
    for parameter in (each for each in spec.parameters if each.measured and is_scheduled):
        place = spec.place(f"parameters.{parameter.name}")
        for j in sorted(parameter.schedule.variables - {spec.physical.n}) if parameter.schedule else ():
            if combination_of_measurements(spec.physical, np.eye(spec.physical.n)[j]) is None:
                yield place.error(
                    f"output feedback would be scheduled on the state {spec.states[j]}, "
                    "which the measurements do not give",
                    ways_out,
                )


def _requirements(spec: Spec, _: Table | None) -> Iterator[InputError]:
    for each in (*pole_regions(spec), *required(spec)):
        yield from each.refusals(spec)
