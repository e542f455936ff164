"""Our solver against the general ones, one after another on the same programs."""

import json
import math
import signal
import statistics
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks.measure import ROOT, median_and_spread, table
from benchmarks.peers import PEERS

# The problem, and the peers' time limit in seconds.
CASES = {
    **dict.fromkeys(
        ("van-der-pol", "missile", "four-families", "aircraft-lateral", "short-period", "lane-keeping"), 30
    ),
    "dense 10 3 2 3": 60,
    "chain 10 3": 60,
    "dense 20 4 2 3": 100,
}
_SAME_OPTIMUM = 1e-4


@dataclass(frozen=True)
class Result:
    """Without an optimum, `seconds` is how long the solver was given."""

    outcome: str
    seconds: float
    optimum: float | None = None

    def ratio(self, ours: float) -> str:
        return "-" if math.isinf(self.seconds) else f"{'over ' * (self.optimum is None)}{self.seconds / ours:.2g}"


def contest(problem: str, mode: str, solver: str, limit: int) -> Result:
    command = [sys.executable, "-m", "benchmarks.contestant", problem, mode, solver, str(limit)]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if run.returncode == -signal.SIGALRM:
        return Result(f"over {limit} s", limit)
    if run.returncode:
        return Result(
            "out of memory" if "memory" in run.stderr.lower() or "alloc" in run.stderr else "failed", math.inf
        )
    found = json.loads(next(line for line in reversed(run.stdout.splitlines()) if line.startswith("{")))
    name = f"{solver}, " * (solver != "pclpv")
    outcome = f"{name}{median_and_spread(found['times'])} s, {found['megabytes']:.0f} MB"
    return Result(outcome, statistics.median(found["times"]), found["optimum"])


def race(problem: str, mode: str, peers: Sequence[str], limit: int) -> Result:
    """The fastest peer. Each is stopped once it can no longer win."""
    results: list[Result] = []
    for peer in peers:
        results.append(contest(problem, mode, peer, limit))
        limit = math.ceil(min(limit, results[-1].seconds))
    return min(results, key=lambda each: (each.optimum is None, each.seconds))


def _row(problem: str, limit: int) -> list[str]:
    ours, peer = contest(problem, "galerkin", "pclpv", 600), race(problem, "galerkin", PEERS, limit)
    assert ours.optimum is not None
    differs = peer.optimum is not None and abs(peer.optimum / ours.optimum - 1) > _SAME_OPTIMUM
    theirs = peer.outcome + (f", other optimum {peer.optimum:.6g}" if differs else "")  # it counts against us even so
    return [problem, f"{ours.optimum:.7g}", ours.outcome, theirs, peer.ratio(ours.seconds)]


def run() -> None:
    header = ["problem", "optimum", "pclpv", "fastest peer", "peer / pclpv"]
    table("The Galerkin program", header, (_row(*case) for case in CASES.items()))
