"""`simulate`."""

from collections.abc import Sequence
from typing import Any

from pclpv.base.errors import Exit, Place
from pclpv.base.files import write_files
from pclpv.cli import terminal
from pclpv.cli.designs import design_files, design_for, emit, output_folder, show, show_briefly
from pclpv.output import run_plots, sheets
from pclpv.output.phase_plot import phase_plot
from pclpv.results import runs
from pclpv.results.design import Design, exit_status, load, load_spec
from pclpv.simulation import ensemble
from pclpv.simulation.timeline import timeline_of
from pclpv.spec import Spec
from pclpv.synthesis.result import controller_of, has_gain
from pclpv.wording import runs as run_wording

_SAMPLES_BESIDE_SURROGATE = 1000


def run(
    spec: str,
    stored: str | None,
    output: str | None,
    settings: Sequence[str],
    samples: int | None,
    surrogate: bool,
    require_proof: bool,
) -> int:
    problem = load_spec(spec, settings)
    folder = output_folder(problem.name, spec, output)
    count = samples or problem.simulate.samples or (_SAMPLES_BESIDE_SURROGATE if surrogate else 0)
    timeline_of(problem).require_few_events()
    if surrogate:
        ensemble.require_surrogate(problem)
    if count:
        ensemble.require_spread(problem)
    if stored:
        design, files = load(stored, verify=require_proof), {}
        problem = runs.adapted_spec(design, problem, Place("--design"))
        design = runs.adapted_design(design, problem)
    else:
        design = design_for(problem)
        files = design_files(design, problem, spec, folder)
    if not has_gain(design):
        show(design)
        emit(design, {})
        return exit_status(design)
    with terminal.working(problem.name) as progress:
        progress("simulating")
        result = runs.run(design, problem, count)
        files |= _trace_files(problem, design, result)
        if result.monte_carlo:
            files |= _ensemble_files(problem, design, result.monte_carlo, surrogate)
    written = write_files(folder, files)
    (show_briefly if stored else show)(design)
    for trace, keys in zip(result.runs, result.summary(), strict=True):
        emit(design, keys | {"output": str(folder)})
        terminal.say(run_wording.run_title(trace.summary), "bold")
        terminal.pairs(run_wording.run_figures(trace.summary, problem))
        for sentence in run_wording.run_warnings(trace.summary, problem):
            terminal.warn(sentence)
    terminal.wrote(written)
    if require_proof:
        return Exit.VIOLATED if runs.OTHER_PLANT in design.notes else exit_status(design, require_proof)
    return Exit.VIOLATED if exit_status(design) == Exit.VIOLATED else Exit.DONE


def _trace_files(spec: Spec, design: Design, result: runs.Simulation) -> dict[str, Any]:
    files: dict[str, Any] = {
        f"trace-{number}.csv" if number > 1 else "trace.csv": sheets.trace_csv(spec, trace)
        for number, trace in enumerate(result.runs, 1)
    }
    files["trace.png"] = run_plots.trace_plot(spec, result.runs)
    picture = phase_plot(design, result.runs)
    return files | ({"phase.png": picture} if picture else {})


def _ensemble_files(spec: Spec, design: Design, runs: ensemble.MonteCarlo, surrogate: bool) -> dict[str, Any]:
    controller, x0 = controller_of(design), spec.simulate.x0[0]
    chaos = ensemble.surrogate(spec, controller, x0, design.spec) if surrogate else None
    files = {
        "montecarlo.csv": sheets.monte_carlo_csv(spec, runs),
        "montecarlo.png": run_plots.monte_carlo_plot(spec, runs),
    }
    if chaos:
        files["surrogate.csv"] = sheets.surrogate_csv(spec, chaos, runs)
        files["surrogate.png"] = run_plots.surrogate_plot(spec, chaos, runs)
    for sentence in run_wording.ensemble_warnings(spec, runs, chaos):
        terminal.warn(sentence)
    return files
