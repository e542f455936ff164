"""Our solver against the general ones, one after another on the same problems."""

import json
import signal
import subprocess
import sys
from typing import Any

from benchmarks.measure import ROOT, table
from benchmarks.peers import PEERS

# The problem, how its condition is imposed, and the peers' time limit in seconds.
SMALL = [
    *((name, "galerkin", 30) for name in ("van-der-pol", "missile", "four-families", "aircraft-lateral")),
    *((name, "galerkin", 30) for name in ("short-period", "lane-keeping")),
    *((name, "points", 30) for name in ("mass-spring", "rotating-input")),
    ("dense 10 3 2 3", "galerkin", 60),
    ("chain 10 3", "galerkin", 60),
]
LARGE = [
    ("dense 20 4 2 3", "galerkin", 150),
    ("dense 20 4 2 3", "everywhere", 150),
    ("dense 20 4 3 3", "galerkin", 600),
    ("dense 40 8 2 2", "everywhere", 0),
]


def contest(problem: str, mode: str, solver: str, limit: int) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.contestant", problem, mode, solver, str(limit)]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if run.returncode == -signal.SIGALRM:
        return {"outcome": f"over {limit} s", "at_least": limit}
    if run.returncode:
        return {"outcome": "out of memory" if "memory" in run.stderr.lower() or "alloc" in run.stderr else "failed"}
    result = json.loads(next(line for line in reversed(run.stdout.splitlines()) if line.startswith("{")))
    return result | {"outcome": f"{result['seconds']:.3g} s, {result['megabytes']:.0f} MB"}


def row(problem: str, mode: str, limit: int) -> list[str]:
    ours = contest(problem, mode, "pclpv", 600)
    peers = [contest(problem, mode, peer, limit) if limit else {"outcome": "not run"} for peer in PEERS]
    tolerance = 2e-3 if mode == "everywhere" else 1e-4
    for peer in peers:
        if "optimum" in peer and abs(peer["optimum"] / ours["optimum"] - 1) > tolerance:
            peer["outcome"] += f", other optimum {peer['optimum']:.6g}"  # its time counts against us all the same
    finished = [peer["seconds"] for peer in peers if "seconds" in peer]
    ratio = f"{min(finished) / ours['seconds']:.3g}" if finished else "-"
    if not finished and any("at_least" in peer for peer in peers):
        ratio = f"over {limit / ours['seconds']:.0f}"
    own = ours["outcome"] + (f", {ours['verdict']}" if ours["verdict"] else "")
    return [f"{problem}, {mode}", f"{ours['optimum']:.7g}", own, *(peer["outcome"] for peer in peers), ratio]


def run(cases: list[tuple[str, str, int]]) -> None:
    table("Solvers", ["problem", "optimum", "pclpv", *PEERS, "fastest peer / pclpv"], (row(*case) for case in cases))
