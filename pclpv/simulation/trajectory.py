"""The nonlinear closed loop, with each parameter following its schedule."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array, in_chunks
from pclpv.classical.steps import BAND
from pclpv.controllers.controller import Controller
from pclpv.simulation.integration import Instant, integrate
from pclpv.simulation.loop import Signals, SimulatedLoop
from pclpv.simulation.stepping import Stopped, divergence_bound
from pclpv.simulation.timeline import timeline_of
from pclpv.simulation.tracking import StepFigures, step_figures
from pclpv.spec import Spec

_NEARLY_DIVERGED = 1e-5  # of the divergence bound: a run that is stopped beyond this has diverged
_RATE_TOLERANCE = 1e-6  # of the span of a declared rate
_ACCURACY = 1e-8  # of a run, relative to the trim; a smaller deviation is none


@dataclass(frozen=True)
class Summary:
    """What one run showed. The fields are the JSON keys."""

    x0: list[float]
    outcome: str  # completed, diverged or stopped
    stop_reason: str
    end_time: float
    simulated_cost: float
    settling_time: float | None
    peak_input: float
    time_outside: float
    time_over_rate: float
    time_saturated: float
    simulated_l2_gain: float | None
    tracking: dict[str, StepFigures]


@dataclass(frozen=True)
class Trace:
    """A row for each time, in absolute values; z is a deviation, and is not weighted."""

    t: Array
    x: Array
    u: Array
    rho: Array
    z: Array
    w: Array
    tracked: Array
    reference: Array
    summary: Summary


def simulate_starts(
    spec: Spec, controller: Controller, origin: Spec | None = None, most: int | None = None
) -> list[Trace]:
    starts = zip(spec.simulate.x0[:most], spec.simulate.xi0, strict=False)
    return [simulate(spec, controller, x0, xi0, origin) for x0, xi0 in starts]


def simulate(
    spec: Spec, controller: Controller, x0: Array, xi0: Array | None = None, origin: Spec | None = None
) -> Trace:
    loop, n = timeline_of(spec).loop(controller, origin), spec.physical.n
    with np.errstate(all="ignore"):
        start = loop.start(x0, xi0)
        instants, outcome, reason = _follow(loop, start, divergence_bound(x0))
        t, states = np.array([each.t for each in instants]), np.concatenate([each.state for each in instants])
        signals, x = _signals(loop, t, states), states[:, :n]
        summary = _summary(loop, start, t, states, signals, outcome, reason)
    rows = [each.is_row for each in instants[:-1]] + [True]
    w = signals.w if spec.simulate.disturbance else signals.w[:, :0]
    u, rho, z, reference = (each[rows] for each in (signals.u, signals.rho, signals.z, signals.reference))
    return Trace(t[rows], x[rows], u, rho, z, w[rows], spec.tracked_values(x[rows]), reference, summary)


def _follow(loop: SimulatedLoop, start: Array, bound: float) -> tuple[list[Instant], str, str]:
    """The instants, the outcome and its reason."""
    instants: list[Instant] = []
    size = 0.0
    try:
        for instant in integrate(loop, start):
            instants.append(instant)
            if (size := loop.size_of_x(instant.state).item()) > bound:
                return instants, "diverged", f"the state passed {bound:.0e}"
    except Stopped as stop:
        outcome = "diverged" if size > _NEARLY_DIVERGED * bound else "stopped"
        return instants or [Instant(0.0, start, True)], outcome, str(stop)
    return instants, "completed", ""


def _signals(loop: SimulatedLoop, t: Array, states: Array) -> Signals:
    widths = np.cumsum([signal.shape[1] for signal in loop.signals(t[:1], states[:1])])[:-1]
    table = in_chunks(
        lambda rows: np.hstack(loop.signals(rows[:, 0], rows[:, 1:])),
        np.column_stack([t, states]),
        8 * loop.width**2 + len(loop.regulator.step.controller.plant.features),
    )
    return Signals(*np.split(table, widths, axis=1))


def _summary(
    loop: SimulatedLoop, start: Array, t: Array, states: Array, signals: Signals, outcome: str, reason: str
) -> Summary:
    spec, options, completed = loop.spec, loop.spec.simulate, outcome == "completed"
    x, trim, step = states[:, loop.parts["x"]], spec.trim.state(signals.rho), loop.regulator.step
    (cost, z_energy, w_energy), tracked = states[-1, loop.parts["tally"]], spec.tracked_values(x)
    timeline = timeline_of(spec)
    beyond, rates = timeline.time_beyond, timeline.parameter_rates(t, x, signals.rho, signals.flow)
    # Only a run in which w is the one cause of motion says anything about the gain from w.
    is_excited = options.u0 is not None or options.is_noisy or start[:, loop.parts["law"]][:, : step.order].any()
    at_rest = _is_near(x[:1], trim) and _is_near(signals.reference, spec.tracked_values(trim)) and not is_excited
    return Summary(
        x0=x[0].tolist(),
        outcome=outcome,
        stop_reason=reason,
        end_time=float(t[-1]),
        simulated_cost=float(cost) if completed else np.inf,
        settling_time=_settling_time(spec, t, x, trim, signals.reference) if completed else None,
        peak_input=float(np.abs(np.nan_to_num(signals.u)).max()),
        time_outside=beyond(t, signals.rho, step.problem.low, step.problem.high),
        time_over_rate=_time_over_rate(spec, t, rates),
        time_saturated=0.0 if options.limits is None else beyond(t, signals.command, *options.limits.T),
        simulated_l2_gain=float(np.sqrt(z_energy / w_energy)) if w_energy > 0 and signals.z.size and at_rest else None,
        tracking={
            each.name: step_figures(t, value, reference, signals.source) if completed else StepFigures()
            for each, value, reference in zip(spec.tracked, tracked.T, signals.reference.T, strict=True)
        },
    )


def _is_near(values: Array, trim: Array) -> bool:
    return bool((np.abs(values - trim) <= _ACCURACY * np.abs(trim)).all())


def _time_over_rate(spec: Spec, t: Array, rates: Array) -> float:
    declared = {k: parameter.rate for k, parameter in enumerate(spec.parameters) if parameter.rate}
    if not declared:
        return 0.0
    low, high = np.array(list(declared.values())).T
    return timeline_of(spec).time_beyond(t, rates[:, list(declared)], low, high, _RATE_TOLERANCE)


def _settling_time(spec: Spec, t: Array, x: Array, trim: Array, reference: Array) -> float | None:
    """When |x − trim| last exceeds 2 % of its start, or of its peak if it starts at rest.

    With references it is the tracking error, against its peak.
    """
    follows = any(spec.simulate.reference)
    size = np.linalg.norm(spec.tracked_values(x) - reference if follows else x - trim, axis=1)
    accuracy = _ACCURACY * np.abs(reference if follows else trim).max()
    band = max(BAND * (size.max() if follows or size[0] <= accuracy else size[0]), accuracy)
    above = np.flatnonzero(size > band)
    if not len(above):
        return 0.0
    if (last := above[-1]) == len(t) - 1:
        return None
    return timeline_of(spec).time_of_fall(t[last : last + 2], size[last : last + 2], band)
