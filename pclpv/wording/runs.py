"""What a simulated run showed, in the same words on the terminal and in the report."""

from collections.abc import Iterator, Sequence

import numpy as np

from pclpv.base.lists import series
from pclpv.model.problem import Parameter
from pclpv.simulation.ensemble import Moments, MonteCarlo
from pclpv.simulation.timeline import timeline_of
from pclpv.simulation.trajectory import Summary, Trace
from pclpv.spec import Spec
from pclpv.wording.numbers import number

_SAME_REFERENCE = 1e-9  # relative; a reference that is nearer to the trim differs by rounding


def run_title(run: Summary) -> str:
    return f"Run from x0 = [{', '.join(map(number, run.x0))}]: {run.outcome}"


def run_figures(run: Summary, spec: Spec) -> list[tuple[str, str]]:
    rows = [
        ("simulated cost", number(run.simulated_cost)),
        ("settling time", "does not settle" if run.settling_time is None else number(run.settling_time, 4)),
        ("peak input", number(run.peak_input)),
        ("time outside range", number(run.time_outside, 4)),
    ]
    rows += [("time saturated", number(run.time_saturated, 4))] if run.time_saturated else []
    if run.simulated_l2_gain is not None:
        rows.append(("|z| / |w|, weighted" if spec.weights else "|z| / |w|", number(run.simulated_l2_gain)))
    for name, step in run.tracking.items():
        figures = (("rise time", step.rise_time, ""), ("overshoot", step.overshoot, " %"))
        rows += [(f"{label} of {name}", number(value, 4) + unit) for label, value, unit in figures if value is not None]
        if step.steady_error is not None:
            label = "last error" if run.settling_time is None else "steady error"
            rows.append((f"{label} of {name}", number(step.steady_error, 3)))
    return rows


def run_warnings(run: Summary, spec: Spec) -> list[str]:
    sentences = []
    if run.outcome != "completed":
        sentences.append(f"The run {run.outcome} at t = {run.end_time:.4g}: {run.stop_reason}.")
    if run.time_outside:
        gain = "held its edge value" if spec.simulate.holds_gain else "was extrapolated"
        sentences.append(
            f"The parameters were outside the range for a total time of {run.time_outside:.3g}; the gain {gain}."
        )
    if run.time_over_rate:
        names = " or ".join(p.name for p in spec.parameters if p.rate and p.schedule)
        sentences.append(f"{names} broke its declared rate for a total time of {run.time_over_rate:.3g}.")
    moving = [k for k in spec.taken_as_constant if _is_moved(spec.parameters[k])]
    names = " and ".join(spec.parameter_names[k] for k in moving)
    if moving and set(moving) <= set(spec.trim.columns):
        sentences.append(f"The trim moves with {names}, and the verdict is for a trim that stands still.")
    elif moving:
        sentences.append(f"This run moves {names}, and the verdict is for constant values.")
    return sentences


def ensemble_warnings(spec: Spec, runs: MonteCarlo, surrogate: Moments | None) -> Iterator[str]:
    if runs.diverged:
        yield f"{runs.diverged} of the {runs.samples} frozen runs diverged, so their mean and variance mean little."
    if runs.stop_reason:
        yield f"The frozen runs stopped at t = {runs.t[-1]:.4g}: {runs.stop_reason}."
    if surrogate and len(surrogate.t) < len(timeline_of(spec).rows()):
        yield f"The surrogate diverged at t = {surrogate.t[-1]:.4g}."
    options = spec.simulate
    if surrogate and (options.limits is not None or options.disturbance or options.noise is not None):
        yield "The surrogate is linear and undisturbed; only the sampled runs have limits, noise and disturbance."


def beyond_safe_set(spec: Spec, traces: Sequence[Trace]) -> str:
    """Further lines for a plot's title if something drives the runs, which the safe set does not allow for."""

    def leaves_trim(trace: Trace) -> bool:
        at_trim = spec.tracked_values(spec.trim.state(trace.rho))
        return not np.allclose(trace.reference, at_trim, rtol=_SAME_REFERENCE, atol=0, equal_nan=True)

    is_present = {
        "a reference away from the trim": any(map(leaves_trim, traces)),
        "a disturbance": any(trace.w.any() for trace in traces),
        "sensor noise": traces and spec.simulate.is_noisy,
    }
    drives = [drive for drive, present in is_present.items() if present]
    return f"\nThe set does not apply to this run, which has\n{series(drives)}" if drives else ""


def _is_moved(parameter: Parameter) -> bool:
    return bool(parameter.schedule and parameter.schedule.variables)
