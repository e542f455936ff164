"""Whole designs against release 0.1.1, which is taken from this repository's history, and against a grid in CVXPY."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import ROOT, median_and_spread, table
from benchmarks.plants import named
from benchmarks.solvers import race

RELEASE = "b14d564"
# Grid points on each curved axis: about the fewest that come within 0.2 % of the optimum. For the first three plants
# that takes more, so their peers have an easier problem than ours.
GRIDS = {
    "rational": 6,
    "aircraft-lateral": 2,
    "four-families": 7,
    "quadrotor": 11,
    "rotating-input": 11,
    "two-link-arm": 7,
    "crane": 9,
}
GALERKIN = (
    *("van-der-pol", "missile", "four-families", "aircraft-lateral", "short-period", "lane-keeping"),
    *("dense 10 3 2 3", "chain 10 3", "dense 20 4 2 3", "dense 20 4 3 3"),
)
_GRID_LIMIT = 120  # seconds
_TURNS, _PATIENCE = 7, 60  # a version takes no further turn after so many seconds on one plant

# Only public names, so that both versions run it. The first design pays for the imports.
_DESIGN = """
import json, pathlib, sys, time, pclpv
pclpv.synthesize({"parameters": {"p": {"distribution": "uniform", "min": 0, "max": 1}}, "A": [["p"]], "B": [[1]]})
spec, start = pclpv.load_spec(sys.argv[1], sys.argv[2:]), time.perf_counter()
design = pclpv.synthesize(spec)
seconds = design.seconds["assemble"] + design.seconds["solve"] if sys.argv[2:] else time.perf_counter() - start
peak = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
print(json.dumps({"seconds": seconds, "megabytes": peak, "optimum": design.objective, "verdict": design.verdict}))
"""

Runs = list[dict[str, Any]]


def _side_by_side(problems: list[str], *settings: str) -> Iterator[tuple[str, Runs, Runs]]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        archive = subprocess.run(["git", "archive", RELEASE, "pclpv"], cwd=ROOT, check=True, capture_output=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(scratch, filter="data")
        for problem in problems:
            if isinstance(path := named(problem), dict):
                (scratch / "plant.yaml").write_text(json.dumps(path))
                path = scratch / "plant.yaml"
            ours: Runs = []
            theirs: Runs = []
            for code, runs in [(ROOT, ours), (scratch, theirs)] * _TURNS:
                if sum(run["seconds"] for run in runs) < _PATIENCE:
                    runs.append(_design(code, path, settings))
            yield problem, ours, theirs


def _design(code: Path, spec: Path, settings: tuple[str, ...]) -> dict[str, Any]:
    command, environment = [sys.executable, "-c", _DESIGN, str(spec), *settings], os.environ | {"PYTHONPATH": str(code)}
    return json.loads(subprocess.run(command, cwd=code, env=environment, check=True, capture_output=True).stdout)


def _median(runs: Runs) -> float:
    return statistics.median(run["seconds"] for run in runs)


def _compared(problem: str, ours: Runs, theirs: Runs) -> list[str]:
    def cell(runs: Runs) -> str:
        return f"{median_and_spread([run['seconds'] for run in runs])} s, {runs[0]['megabytes']:.0f} MB"

    now, then = ours[0], theirs[0]
    verdict = now["verdict"] if now["verdict"] == then["verdict"] else f"{now['verdict']}, was {then['verdict']}"
    optimum = f"{now['optimum']:.6g} ({100 * (now['optimum'] / then['optimum'] - 1):+.3f} %)"
    return [problem, verdict, optimum, cell(ours), cell(theirs), f"{_median(theirs) / _median(ours):.2g}"]


_HEADER = ["plant", "verdict", "optimum (change)", "pclpv", "0.1.1", "ratio"]


def run() -> None:
    results = list(_side_by_side(list(GRIDS)))
    table("Proved designs", _HEADER, (_compared(*each) for each in results))
    mean = statistics.geometric_mean(_median(theirs) / _median(ours) for _, ours, theirs in results)
    print(f"\nThe geometric mean of the ratios is {mean:.2g}.")
    header = ["plant", "points per axis", "fastest peer", "its optimum is low by", "peer / pclpv"]
    table("CVXPY on a grid", header, (_on_a_grid(problem, ours) for problem, ours, _ in results))


def _on_a_grid(problem: str, ours: Runs) -> list[str]:
    peer = race(problem, str(GRIDS[problem]), ("clarabel", "sdpa"), _GRID_LIMIT)
    shortfall = f"{100 * (1 - peer.optimum / ours[0]['optimum']):.2f} %" if peer.optimum else "-"
    return [problem, str(GRIDS[problem]), peer.outcome, shortfall, peer.ratio(_median(ours))]


def run_galerkin() -> None:
    results = _side_by_side(list(GALERKIN), "design.enforce=galerkin")
    table("Galerkin designs, assembly and solve", _HEADER, (_compared(*each) for each in results))


def run_large() -> None:
    results = _side_by_side(["dense 20 4 2 3", "dense 40 8 2 2", "dense 100 10 2 1"])
    table("Large proved designs", _HEADER, (_compared(*each) for each in results))
