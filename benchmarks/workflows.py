"""Whole commands, Monte Carlo, sweeps and the paper's timing table."""

import compileall
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import pclpv
from benchmarks.measure import PCLPV, ROOT, median_and_spread, table, timed
from pclpv.chaos.rules import draw
from pclpv.simulation.ensemble import frozen_runs, monte_carlo
from pclpv.synthesis.result import controller_of

PAPER = ROOT / "specs" / "van-der-pol.yaml"


def _seconds(work: Callable[..., object], *args: object) -> float:
    start = time.perf_counter()
    work(*args)
    return time.perf_counter() - start


def _versus(label: str, ours: Sequence[float], against: str, theirs: Sequence[float]) -> list[str]:
    ratio = statistics.median(ours) / statistics.median(theirs)
    return [label, median_and_spread(ours), against, median_and_spread(theirs), f"{ratio:.2g}"]


def _start_up(scratch: Path) -> Iterator[list[str]]:
    for label, command, imports in (
        ("`pclpv --help`", [PCLPV, "--help"], "click"),
        ("`pclpv synth` on van-der-pol", [PCLPV, "synth", PAPER, "-o", scratch], "sympy, picos, scipy.linalg"),
    ):
        turns = [(timed(*command)[0], timed(sys.executable, "-c", f"import {imports}")[0]) for _ in range(5)]
        ours, theirs = zip(*turns, strict=True)
        yield _versus(label, ours, f"Python importing {imports}", theirs)


def _monte_carlo() -> list[str]:
    spec = pclpv.load_spec(PAPER)
    controller, x0, times = controller_of(pclpv.synthesize(spec)), spec.simulate.x0[0], spec.simulate.times
    points, start = draw(spec.laws, 1000, spec.simulate.seed), time.perf_counter()
    looped = [
        solve_ivp(lambda _, x, A=A: A @ x, times[[0, -1]], x0, "LSODA", times, rtol=1e-8, atol=1e-10).y
        for A in controller.closed_loop(points)
    ]
    theirs = [time.perf_counter() - start]
    error = np.abs(np.array(list(frozen_runs(spec, controller, x0, points))) - np.transpose(looped, (2, 0, 1))).max()
    ours = [_seconds(monte_carlo, spec, controller, x0, 1000) for _ in range(5)]
    return _versus("1000 frozen runs, with statistics", ours, f"`solve_ivp` in a loop (agrees to {error:.0e})", theirs)


def _sweeps(scratch: Path) -> Iterator[list[str]]:
    def sweep(count: int) -> tuple[float, float, str]:
        alphas = ",".join(f"{alpha:.5f}" for alpha in np.linspace(0.1, 2, count))
        return timed(PCLPV, "sweep", PAPER, "--vary", f"design.alpha={alphas}", "-j", "2", "-o", scratch / str(count))

    seconds, megabytes, _ = sweep(200)
    singly = ([PCLPV, "synth", PAPER, "--set", f"design.alpha={a:.5f}", "-o", scratch] for a in np.linspace(0.1, 2, 5))
    looped = 200 * statistics.mean(timed(*command)[0] for command in singly)
    yield _versus("sweep of 200 designs, `-j 2`", [seconds], "200 times `pclpv synth`, from five", [looped])
    yield _versus("peak MB, sweep of 600", [sweep(600)[1]], "sweep of 200", [megabytes])


def _paper() -> Iterator[list[str]]:
    printed = ["design.objective=feasibility", "design.enforce=galerkin"]
    designs = {"chaos, order 1": []} | {
        f"{count} samples": ["design.method=sampled", f"design.samples={count}"] for count in (2, 5, 10, 50)
    }

    def milliseconds(*settings: str) -> str:
        runs = [pclpv.synthesize(pclpv.load_spec(PAPER, settings)).seconds for _ in range(9)]
        return f"{1000 * statistics.median(run['assemble'] + run['solve'] for run in runs):.0f}"

    for label, own in designs.items():
        yield [label] + [
            milliseconds(*problem, *own, f"design.solver={solver}")
            for problem in (printed, [])
            for solver in ("picos", "structured")
        ]


def commands() -> None:
    compileall.compile_dir(ROOT / "pclpv", quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory() as name:
        rows = [*_start_up(Path(name)), _monte_carlo(), *_sweeps(Path(name))]
    table("Commands", ["work", "pclpv", "against", "theirs", "ratio"], rows)


def paper() -> None:
    columns = [f"{problem}, {solver}" for problem in ("as printed", "cost") for solver in ("PICOS", "structured")]
    table("The paper's table, milliseconds", ["design", *columns], _paper())
