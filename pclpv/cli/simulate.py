"""`simulate`."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from pclpv.base.errors import Exit, Place
from pclpv.base.files import write_files
from pclpv.cli import terminal
from pclpv.cli.designs import design_files, design_for, output_folder, show
from pclpv.model.problem import Spec
from pclpv.output import run_plots, run_wording, sheets, wording
from pclpv.output.design_plots import phase_plot
from pclpv.results.design import (
    Design,
    assessment_of,
    controller_of,
    exit_status,
    has_gain,
    load,
    load_spec,
    under_spec,
)
from pclpv.simulation import ensemble, trajectory

_OTHER_PLANT = (
    "The spec's plant or range differs from the design's. The verdict is about the design's, not about this run."
)


def run(
    spec: str,
    stored: str | None,
    output: str | None,
    settings: Sequence[str],
    samples: int | None,
    surrogate: bool,
    require_proof: bool,
    as_json: bool,
) -> int:
    problem = load_spec(spec, settings)
    folder = output_folder(problem, spec, output)
    design = _stored_design(stored, problem, require_proof) if stored else design_for(problem)
    files = {} if stored else design_files(design, problem, spec, folder)
    problem = _with_rates_of(design, problem) if stored else problem
    if not has_gain(design):
        show(design, as_json)
        if as_json:
            terminal.emit(design.summary())
        return exit_status(design)
    controller = controller_of(design)
    counts: dict[str, float | None] = {"samples": 0, "samples_diverged": 0, "samples_end_time": None}
    with terminal.working(problem.name) as progress:
        progress("simulating")
        traces = [trajectory.simulate(problem, controller, x0) for x0 in problem.simulate.x0]
        for number, trace in enumerate(traces, 1):
            files[f"trace-{number}.csv" if number > 1 else "trace.csv"] = sheets.trace_csv(problem, trace)
        files["trace.png"] = run_plots.trace_plot(problem, traces)
        if picture := phase_plot(design, traces):
            files["phase.png"] = picture
        if count := samples or problem.simulate.samples or 1000 * surrogate:
            progress("Monte Carlo")
            runs = ensemble.monte_carlo(problem, controller, problem.simulate.x0[0], count)
            files |= _ensemble_files(problem, design, runs, surrogate)
            counts = {"samples": count, "samples_diverged": runs.diverged, "samples_end_time": float(runs.t[-1])}
    written = write_files(folder, files)
    show(design, as_json)
    for trace in traces:
        if as_json:
            terminal.emit(design.summary() | asdict(trace.summary) | counts | {"output": str(folder)})
        else:
            terminal.say(
                f"Run from x0 = [{', '.join(map(wording.number, trace.summary.x0))}]: {trace.summary.outcome}", "bold"
            )
            terminal.pairs(run_wording.run_figures(trace.summary))
        for sentence in run_wording.run_warnings(trace.summary, problem):
            terminal.warn(sentence)
    if not as_json:
        terminal.wrote(written)
    if require_proof:
        return Exit.VIOLATED if _OTHER_PLANT in design.notes else exit_status(design, require_proof)
    return Exit.VIOLATED if design.verdict == "violated" else Exit.DONE


def _stored_design(path: str, spec: Spec, prove_again: bool) -> Design:
    design = load(path, verify=prove_again)
    own = design.spec
    if (own.plant.n, own.plant.m, own.parameter_names) != (spec.plant.n, spec.plant.m, spec.parameter_names):
        raise Place("--design").error(
            f"the design has {own.plant.n} states, {own.plant.m} inputs and the parameters "
            f"{', '.join(own.parameter_names)}; "
            f"the spec has {spec.plant.n}, {spec.plant.m} and {', '.join(spec.parameter_names)}",
            "Use the spec that it was designed from.",
        )
    for kind, designed, given in (("states", own.states, spec.states), ("inputs", own.inputs, spec.inputs)):
        if any(name in designed and name != other for name, other in zip(given, designed, strict=True)):
            raise Place("--design").error(
                f"the design has the {kind} in the order {', '.join(designed)}, and the spec has {', '.join(given)}",
                "Put the spec's in the design's order.",
            )
    stored, asked = own.document["design"], spec.document["design"]
    if changed := [key for key in stored | asked if asked.get(key) not in (stored.get(key), "auto")]:
        terminal.warn(
            f"The stored design was made with another {', '.join(changed)} than the spec has. "
            "Its gain is used as it is; the simulated cost takes the spec's Q and R."
        )
    if own.plant.equals(spec.plant):
        return under_spec(design, spec)
    return replace(under_spec(design, None), notes=(*design.notes, _OTHER_PLANT))


def _with_rates_of(design: Design, spec: Spec) -> Spec:
    """A run is held to the rates that the verdict rests on, whatever the spec now declares."""
    parameters = list(spec.parameters)
    for k, own in enumerate(design.spec.parameters):
        if own.name in assessment_of(design).rates and own.rate and own.rate != parameters[k].rate:
            terminal.warn(f"The stored design has another rate of {own.name} than the spec; the run is held to that.")
            parameters[k] = replace(parameters[k], rate=own.rate)
    return replace(spec, parameters=tuple(parameters))


def _ensemble_files(spec: Spec, design: Design, runs: ensemble.MonteCarlo, surrogate: bool) -> dict[str, Any]:
    controller, x0 = controller_of(design), spec.simulate.x0[0]
    chaos = ensemble.surrogate(spec, controller, x0) if surrogate else None
    files = {
        "montecarlo.csv": sheets.monte_carlo_csv(spec, runs),
        "montecarlo.png": run_plots.monte_carlo_plot(spec, runs),
    }
    if runs.diverged:
        terminal.warn(
            f"{runs.diverged} of the {runs.samples} frozen runs diverged, so their mean and variance mean little."
        )
    if runs.stop_reason:
        terminal.warn(f"The frozen runs stopped at t = {runs.t[-1]:.4g}: {runs.stop_reason}.")
    if not chaos:
        return files
    if len(chaos.t) < spec.simulate.points:
        terminal.warn(f"The surrogate diverged at t = {chaos.t[-1]:.4g}.")
    if spec.simulate.limits is not None or spec.simulate.disturbance:
        terminal.warn(
            "The surrogate is linear and undisturbed; only the sampled runs have the limits and the disturbance."
        )
    return files | {
        "surrogate.csv": sheets.surrogate_csv(spec, chaos, runs),
        "surrogate.png": run_plots.surrogate_plot(spec, chaos, runs),
    }
