"""A finished design in simulation, also under a spec other than its own."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from pclpv.base.errors import Place
from pclpv.base.files import jsonable
from pclpv.controllers.running.control_law import law_of
from pclpv.results.design import Design, load_spec, one_thread, under_spec
from pclpv.simulation.ensemble import MonteCarlo, monte_carlo
from pclpv.simulation.trajectory import Trace, simulate_starts
from pclpv.spec import Spec
from pclpv.synthesis.result import assessment_of, controller_of

OTHER_PLANT = (
    "The spec's plant or range differs from the design's. The verdict is about the design's, not about this run."
)
_NO_TAKEOVER = "simulate.u0 has no effect: a plain gain has no state with which to take over. Add track or slew."
_REMEDY = "Use the spec that it was designed from."


@dataclass(frozen=True, repr=False)
class Simulation:
    """A run from each start, and the Monte Carlo runs if `simulate.samples` asks for them."""

    runs: list[Trace]
    monte_carlo: MonteCarlo | None

    def __repr__(self) -> str:
        return f"<Simulation: {', '.join(run.summary.outcome for run in self.runs)}>"

    def summary(self) -> list[dict[str, Any]]:
        """For each start, the keys that `pclpv simulate --json` adds to the design's."""
        spread = self.monte_carlo
        counts = {
            "samples": spread.samples if spread else 0,
            "samples_diverged": spread.diverged if spread else 0,
            "samples_end_time": float(spread.t[-1]) if spread else None,
        }
        return [jsonable(asdict(run.summary) | counts) for run in self.runs]


def simulate(design: Design, settings: Iterable[str] = ()) -> Simulation:
    """Run the closed loop. `settings` change the design's spec for this run, each like "simulate.duration=30"."""
    spec = design.spec
    if settings:
        spec = adapted_spec(design, load_spec(spec.document, settings), Place("settings"))
        if not is_same_loop(design.spec, spec):
            warnings.warn(OTHER_PLANT, stacklevel=2)
    return run(design, spec, spec.simulate.samples)


def run(design: Design, spec: Spec, samples: int) -> Simulation:
    controller, origin = controller_of(design), design.spec
    if spec.simulate.u0 is not None and not (
        spec.simulate.slew is not None or spec.design.delay or _has_states(design)
    ):
        warnings.warn(_NO_TAKEOVER, stacklevel=2)
    with one_thread():
        spread = monte_carlo(spec, controller, spec.simulate.x0[0], samples, origin) if samples else None
        return Simulation(simulate_starts(spec, controller, origin), spread)


def adapted_spec(design: Design, spec: Spec, place: Place) -> Spec:
    """The spec, if the design can run under it. It is held to the rates that the verdict rests on."""
    _require_same_signals(design.spec, spec, place)
    _require_same_clock(design, spec, place)
    stored, asked = design.spec.document["design"], spec.document["design"]
    if changed := [key for key in stored | asked if asked.get(key) not in (stored.get(key), "auto")]:
        warnings.warn(
            f"The stored design was made with another {', '.join(changed)} than the spec has. "
            "Its gain is used as it is; the simulated cost takes the spec's Q and R.",
            stacklevel=3,
        )
    parameters = list(spec.parameters)
    for k, own in enumerate(design.spec.parameters):
        if own.name in assessment_of(design).rates and own.rate and own.rate != parameters[k].rate:
            warnings.warn(
                f"The stored design has another rate of {own.name} than the spec; the run is held to that.",
                stacklevel=3,
            )
            parameters[k] = replace(parameters[k], rate=own.rate)
    return replace(spec, parameters=tuple(parameters))


def adapted_design(design: Design, spec: Spec) -> Design:
    """The design with the safe region that goes with this spec, or with a note that its verdict does not."""
    if is_same_loop(design.spec, spec):
        return under_spec(design, spec)
    return replace(under_spec(design, None), notes=(*design.notes, OTHER_PLANT))


def is_same_loop(own: Spec, spec: Spec) -> bool:
    """Whether a verdict on `own` is also one on the loop that `spec` runs."""
    is_on_time = own.clock.covers(spec.clock)
    points = np.vstack([own.low, own.means, own.high])
    designed, given = (np.hstack([each.trim.state(points), each.trim.input(points)]) for each in (own, spec))
    if own.tuned and spec.tunable and spec.tunable.has_names_of(own.tunable):
        spec = spec.with_tuned(own.tuned)
    same_controller = own.given.equals(spec.given) if own.given and spec.given else own.given is spec.given
    return own.plant.equals(spec.plant) and same_controller and is_on_time and np.array_equal(designed, given)


def _require_same_signals(own: Spec, spec: Spec, place: Place) -> None:
    if (own.physical.n, own.physical.m, own.parameter_names) != (
        spec.physical.n,
        spec.physical.m,
        spec.parameter_names,
    ):
        raise place.error(
            f"the design has {own.physical.n} states, {own.physical.m} inputs and the parameters "
            f"{', '.join(own.parameter_names) or 'none'}; "
            f"the spec has {spec.physical.n}, {spec.physical.m} and {', '.join(spec.parameter_names) or 'none'}",
            _REMEDY,
        )
    if (own.physical.measures_state, len(own.measurements)) != (spec.physical.measures_state, len(spec.measurements)):
        raise place.error("the design has other measurements than the spec", _REMEDY)
    if own.design.form != spec.design.form:
        raise place.error(f"the design has the form {own.design.form}, and the spec {spec.design.form}", _REMEDY)
    own_rows, rows = ([[*each.row, each.offset, repr(each.nonlinear)] for each in one.tracked] for one in (own, spec))
    if own_rows != rows:
        raise place.error("the design tracks other values than the spec", _REMEDY)
    for kind in ("states", "inputs", "measurements"):
        designed, given = getattr(own, kind), getattr(spec, kind)
        if any(name in designed and name != other for name, other in zip(given, designed, strict=True)):
            raise place.error(
                f"the design has the {kind} in the order {', '.join(designed)}, and the spec has {', '.join(given)}",
                "Put the spec's in the design's order.",
            )


def _require_same_clock(design: Design, spec: Spec, place: Place) -> None:
    """Raise unless the design can run on the spec's clock. A gain runs at any sample time."""
    own = design.spec
    designed, given = own.clock.of_plant.step, spec.clock.of_plant.step
    if designed != given:
        raise place.error(f"the design has dt {designed or 'unset'}, and the spec {given or 'unset'}", _REMEDY)
    if own.clock.step != spec.clock.step and _has_states(design):
        raise place.error("the controller has states, and was made for another sample_time than the spec has", _REMEDY)


def _has_states(design: Design) -> bool:
    return bool(law_of(design.spec, controller_of(design)).order)
