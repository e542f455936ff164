"""The command line: its options and help. The work is imported only once a command runs, so help is instant."""

import gc
import os
from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

from pclpv.export import TARGETS
from pclpv.version import __version__

_EXITS = """\b
Exit status: 0 done, 1 file or system error, 2 bad input, 3 infeasible,
4 violated or a limit missed (or only checked, with --require-proof),
5 the solver or the tuner found nothing."""

spec_argument = click.argument("spec")
design_argument = click.argument("folder", metavar="DIR")
settings = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a key of the spec; repeatable."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, and nothing else.")
require_proof = click.option("--require-proof", is_flag=True, help="Exit 4 if the verdict is only checked.")


def output(default: str = "out/NAME") -> Callable[..., Any]:
    return click.option("-o", "--output", metavar="DIR", help=f"Where to write. [default: {default}]")


def batch_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option("--fresh", is_flag=True, help="Redo designs that are already finished."),
        click.option("--scheduler", metavar="ADDRESS", help="Run the designs on this Dask cluster."),
        click.option(
            "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="Worker processes. [default: one a core]"
        ),
    ):
        command = option(command)
    return command


def examples(*lines: str) -> str:
    return f"\b\nExample{'s' if len(lines) > 1 else ''}:\n" + "\n".join(f"  pclpv {line}" for line in lines)


def _run(module: str, options: dict[str, Any]) -> None:
    """Runs the function `run` of a module of this package, and exits with its status."""
    # Set before NumPy loads, and inherited by worker processes: idle BLAS threads only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from pclpv.cli.terminal import guarded

    def command() -> int:
        # Imports make many objects and no garbage; collecting among them costs a tenth of a small design's time.
        gc.disable()
        try:
            work = import_module(f"pclpv.cli.{module}").run
        finally:
            gc.freeze()
            gc.enable()
        return work(**{key: value for key, value in options.items() if key != "as_json"})  # which `terminal` reads

    raise SystemExit(guarded(command))


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=examples("init van-der-pol", "synth van-der-pol.yaml") + f"\n\n{_EXITS}",
)
@click.version_option(__version__, prog_name="pclpv")
def main() -> None:
    """Design, prove and export gain-scheduled controllers.

    The plant is a YAML spec of nonlinear equations, matrices or tables. The controller is state feedback
    u = +K(rho) x, or output feedback from the sensors that you list.
    """


@main.command(
    "synth", epilog=examples("synth plant.yaml --set design.order=3", "synth specs/*.yaml -j 2") + f"\n\n{_EXITS}"
)
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True)
@output("out/NAME; with several specs, a folder each under DIR")
@settings
@click.option("--plot", is_flag=True, help="Also draw design.png and phase.png (one spec only).")
@batch_options
@require_proof
@as_json
def synth_command(**options: Any) -> None:
    """Design a controller and prove it.

    Writes design.json, gains.csv and lyapunov.csv. With several specs, a rerun does only what is missing or changed,
    and the exit status is the highest of all.
    """
    if len(options["specs"]) > 1 or options["scheduler"]:
        if options.pop("plot"):
            raise click.UsageError("--plot takes one spec; pclpv verify DIR draws a stored design.")
        _run("synth_many", options)
    _run("synth", {key: value for key, value in options.items() if key not in ("jobs", "scheduler", "fresh")})


@main.command(
    "verify",
    epilog=examples(
        "verify out/plant", "verify out/plant --sample-time 0.01 --delay 1", 'verify plant.yaml --set "K=[[-2, -3]]"'
    ),
)
@click.argument("target", metavar="DIR|SPEC")
@output("DIR, or out/NAME for a spec")
@settings
@click.option("--plot/--no-plot", default=True, help="Draw design.png and phase.png. [default: plot]")
@click.option("--sample-time", type=float, metavar="T", help="Judge the controller as it runs at this period.")
@click.option("--delay", type=click.IntRange(0, 50), metavar="N", help="With it, whole samples of computing delay.")
@click.option("--jitter", type=float, metavar="J", help="With it, each interval is anywhere within T ± J.")
@click.option("--no-longest", is_flag=True, help="Leave out the search for the longest period.")
@require_proof
@as_json
def verify_command(**options: Any) -> None:
    """Prove a stored design, or a controller of your own.

    For a folder, the proof is redone from design.json. For a spec with a controller, the exit status is 0 if a
    certificate holds, 4 if a frozen loop misses the goal, and 3 if they are fine but no certificate was found.

    With --sample-time it also finds the longest period that it can prove. It then writes no design and no picture;
    -o takes the result as sampled.json.
    """
    if options["jitter"] is not None and options["sample_time"] is None:
        raise click.UsageError("--jitter is about the intervals between samples, so it needs --sample-time.")
    if options["delay"] is not None and options["sample_time"] is None:
        raise click.UsageError("--delay counts samples, so it needs --sample-time.")
    _run("verify", options)


@main.command(
    "simulate", epilog=examples("simulate plant.yaml", "simulate plant.yaml --design out/plant --samples 1000")
)
@spec_argument
@click.option("--design", "stored", metavar="DIR", help="Use this stored design instead of designing first.")
@output()
@settings
@click.option(
    "--samples", type=click.IntRange(1, 100_000), metavar="N", help="Add N Monte Carlo runs with frozen parameters."
)
@click.option("--surrogate", is_flag=True, help="Add the Galerkin surrogate's mean and variance, beside sampled ones.")
@require_proof
@as_json
def simulate_command(**options: Any) -> None:
    """Run the nonlinear closed loop.

    Writes trace.csv and trace.png, and phase.png if there is a safe level set to draw.
    """
    _run("simulate", options)


@main.command("compare", epilog=examples("compare plant.yaml --repeats 20"))
@spec_argument
@output()
@settings
@click.option(
    "--repeats",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Count how many of N seeds give a sampled design that holds.",
)
@as_json
def compare_command(**options: Any) -> None:
    """Compare both theorems with the usual designs.

    Those are lti, sampled and scheduled-lqr, which interpolates Riccati gains on a grid. Writes compare.csv,
    compare.png and a trace for each controller.
    """
    _run("compare", options)


@main.command("sweep", epilog=examples("sweep plant.yaml --vary design.alpha=0.5,1,2 --vary design.order=1,3"))
@spec_argument
@click.option(
    "--vary", "varied", multiple=True, required=True, metavar="KEY=V1,V2", help="A key and its values; repeatable."
)
@output()
@settings
@batch_options
@as_json
def sweep_command(**options: Any) -> None:
    """Design for every combination of some values.

    Writes sweep.csv, sweep.png and a design for each row. A rerun does only what is missing or changed.
    """
    _run("sweep", options)


@main.command("export", epilog=examples("export out/plant --to c --sample-time 0.01"))
@design_argument
@click.option(
    "--to", "target", type=click.Choice(list(TARGETS), case_sensitive=False), required=True, help="The format."
)
@output("the design's folder")
@click.option(
    "--sample-time",
    type=float,
    metavar="T",
    help="The period of the code; the loop is proved again at it.",
)
@click.option("--grid", type=click.IntRange(min=2), metavar="N", help="Breakpoints per parameter in the .mat table.")
@click.option(
    "--precision",
    type=click.Choice(["double", "single"], case_sensitive=False),
    default="double",
    help="Of the C code. Single is compared with double in closed loop.",
)
@click.option("--force", is_flag=True, help="Export despite a violation, a missed limit, or code that differs.")
@require_proof
@as_json
def export_command(**options: Any) -> None:
    """Write the controller as C, Python or MATLAB data.

    The design is proved again first, and the code is compared with it. Code for a continuous controller with states
    (track, weights or output feedback) needs --sample-time.
    """
    if options["force"] and options["require_proof"]:
        raise click.UsageError("--force and --require-proof contradict each other; give one.")
    _run("export", options)


@main.command("report", epilog=examples("report out/plant"))
@design_argument
@output("the design's folder")
@require_proof
@as_json
def report_command(**options: Any) -> None:
    """Write report.html, one page for a reviewer."""
    _run("report", options)


@main.command("model", epilog=examples("model plant.yaml"))
@spec_argument
@settings
@as_json
def model_command(**options: Any) -> None:
    """Show the matrices that a spec comes to.

    For equations, it also says how they were factored, and which states need a range.
    """
    _run("model", options)


@main.command("init", epilog=examples("init", "init --list", "init missile"))
@click.argument("example", required=False)
@output("this folder")
@click.option("--list", "listing", is_flag=True, help="List the examples.")
def init_command(**options: Any) -> None:
    """Write a commented spec to start from.

    It is plant.yaml, or the example that you name. No file is ever overwritten.
    """
    _run("init", options)


@main.command("schema", epilog=examples("schema > pclpv.schema.json"))
def schema_command() -> None:
    """Print the JSON Schema of a spec, for editors."""
    _run("schema", {})
