"""The methods, objectives and options of `design` that do not go with each other, or with the controller."""

from collections.abc import Iterator

from pclpv.base.errors import InputError
from pclpv.model.methods import Varies
from pclpv.spec import Spec


def design_refusals(spec: Spec) -> Iterator[InputError]:
    design = spec.design
    if design.cover and (spec.method.is_baseline or design.enforce == "galerkin" or _moves_certificate(spec)):
        yield spec.place("design.cover").error(
            "cover needs a certificate that holds on the whole range, however the state moves the parameters",
            "Use theorem1 or theorem2 with enforce: everywhere, "
            "or take the rate off the parameters that the state moves.",
        )
    has_own_matrices = spec.gives_controller and not (spec.tunable and spec.tunable.is_unstructured)
    if spec.integrated and has_own_matrices and not spec.plant.measures_state:
        yield spec.place("track").error(
            "track does not go with a controller given by Ak, Bk, Ck or Dk",
            "Write it as a formula under controller, or put the integrators among its states.",
        )
    if len(spec.integrated) > spec.physical.m and (spec.tunable or not spec.gain_is_fixed):
        yield spec.place("track").error(
            "there are more tracked values than inputs, and each needs an input to hold it at its reference",
            "Track fewer values, or add inputs.",
        )
    if design.objective == "expected-cost" and not spec.tunable:
        yield from _for_state_feedback(spec, "design.objective", "expected-cost", "Use the objective cost.")
    if spec.tunable and spec.method.is_baseline:
        yield spec.place("design.method").error(
            "the methods sampled and lti design a state feedback of their own, and tune nothing",
            "Use theorem2 or rate-bounded; order: 0 gives constant gains.",
        )
    if spec.tunable and design.enforce == "galerkin":
        yield spec.place("design.enforce").error("a tuned controller is always judged on the whole range", "Remove it.")
    if spec.tunable and design.cover:
        yield spec.place("design.cover").error("cover does not go with tuning", "Remove it.")
    if design.cover:
        yield from _for_state_feedback(spec, "design.cover", "cover", "Remove it, or set design.cover=false.")
    if design.objective == "expected-cost" and spec.method.is_baseline:
        yield spec.place("design.objective").error(
            "expected-cost is not supported with the methods sampled and lti",
            "Use the objective cost, or another method.",
        )
    if design.objective == "expected-cost" and design.enforce == "galerkin":
        yield spec.place("design.objective").error(
            "expected-cost needs a certificate on the whole range, which enforce: galerkin does not give",
            "Use enforce: everywhere, or the objective cost.",
        )
    if design.objective in ("l2", "h2") and not (spec.plant.coefficients.Bw.size and spec.plant.coefficients.C.size):
        yield spec.place("design.objective").error(
            f"the objective {design.objective} needs Bw and C",
            "Add them: w enters by Bw, or by disturbances in dynamics, and z = C x.",
        )
    if design.objective == "h2" and not spec.dt and spec.loop.coefficients.Dw.any():
        yield spec.place("design.objective").error(
            "the H2 norm is infinite, as w reaches z directly, through Dw or D Dk Dyw",
            "Make that zero, put a strictly proper weight on that channel, or use the objective l2.",
        )
    if design.order == "auto" and len(spec.parameters) > 2 and not spec.method.is_baseline:
        yield spec.place("design.order").error("auto works for one or two parameters", "Give the order as a number.")


def _for_state_feedback(spec: Spec, key: str, what: str, remedy: str) -> Iterator[InputError]:
    if spec.gives_controller:
        yield spec.place(key).error(f"{what} designs a gain, and a controller is given", remedy)
    if not spec.plant.measures_state:
        yield spec.place(key).error(f"{what} is not supported with output feedback", remedy)


def _moves_certificate(spec: Spec) -> bool:
    """Whether the state moves a parameter whose rate the certificate would restrict."""
    rated = (p.schedule for p in spec.parameters if p.rate and spec.method.varies is Varies.WITHIN_RATES)
    return any(schedule and min(schedule.variables, default=spec.physical.n) < spec.physical.n for schedule in rated)
