"""One solver on one problem, in a process of its own: python -m benchmarks.contestant PROBLEM MODE SOLVER LIMIT.

Imports and parsing are outside the clock for everyone. The last line printed is the result as JSON.
"""

import importlib
import json
import resource
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import plants
from benchmarks.measure import own_peak_megabytes
from pclpv.base.arrays import grid
from pclpv.model.problem import Spec
from pclpv.spec.reader import read_data, read_file
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.pipeline import synthesise
from pclpv.synthesis.structure import structure_of
from pclpv.synthesis.workbench import Log, Workbench

MEMORY_LIMIT = 12e9


def load(problem: str, mode: str) -> Spec:
    family, *sizes = problem.split()
    settings = ["design.enforce=galerkin"] if mode == "galerkin" else []
    if sizes:
        return read_data(getattr(plants, family)(*map(int, sizes)), settings)
    return read_file(Path(__file__).parents[1] / "specs" / f"{problem}.yaml", settings)


def one_program(spec: Spec, mode: str, solver: str) -> float:
    """Assemble and solve one program: the Galerkin one, that of the first `points`, or that of an 11 × 11 grid."""
    bench = Workbench(structure_of(spec), Log())
    if solver != "pclpv" and spec.name.startswith("chain"):  # our change of coordinates would fill in the zeros
        bench.scaling = replace(bench.scaling, T=np.diag(np.linalg.norm(bench.scaling.T, axis=1)))
    task = OBJECTIVES[spec.design.objective](bench).task()
    if mode == "everywhere":
        bench.points["decay", 0] = grid(np.linspace(spec.low, spec.high, 11).T)
    if solver == "pclpv":
        return bench.solve(task).objective * bench.scaling.worth
    from benchmarks import peers

    return peers.optimum(bench.program(task), solver) * bench.scaling.worth


def main(problem: str, mode: str, solver: str, limit: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (int(MEMORY_LIMIT), int(MEMORY_LIMIT)))
    if solver != "pclpv":
        importlib.import_module("picos" if solver == "picos-cvxopt" else "cvxpy")
    times: list[float] = []
    verdict = None
    while len(times) < 5 and sum(times) < 5:
        spec = load(problem, mode)
        signal.alarm(int(limit))
        start = time.perf_counter()
        if solver == "pclpv" and mode == "everywhere":
            attempt, assessment = synthesise(spec, Log())
            optimum, verdict = attempt.objective, assessment.verdict
        else:
            optimum = one_program(spec, mode, solver)
        times.append(time.perf_counter() - start)
    megabytes = own_peak_megabytes()
    print("\n" + json.dumps({"seconds": min(times), "megabytes": megabytes, "optimum": optimum, "verdict": verdict}))


if __name__ == "__main__":
    main(*sys.argv[1:])
