"""One solver on one problem, in a process of its own: python -m benchmarks.contestant PROBLEM MODE SOLVER LIMIT.

MODE is `galerkin`, or the number of grid points on each curved axis. Imports and parsing are outside the clock for
everyone. The last line printed is the result as JSON.
"""

import importlib
import json
import resource
import signal
import sys
import time
from dataclasses import replace

import numpy as np

from benchmarks.measure import own_peak_megabytes
from benchmarks.plants import named
from pclpv.base.arrays import grid
from pclpv.model.problem import Spec
from pclpv.spec.reader import read_data, read_file
from pclpv.synthesis.formulations import formulations_of
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.outcomes import Log
from pclpv.synthesis.pointwise import PointwiseSolver
from pclpv.synthesis.structure import structure_of

MEMORY_LIMIT = 12e9
_RUNS, _PATIENCE = 5, 15  # no further run starts after so many seconds


def load(problem: str, mode: str) -> Spec:
    source, settings = named(problem), ["design.enforce=galerkin"] * (mode == "galerkin")
    return read_data(source, settings) if isinstance(source, dict) else read_file(source, settings)


def one_program(spec: Spec, mode: str, solver: str) -> float:
    """Assemble and solve one program, and return its optimum."""
    structure, kind = structure_of(spec), OBJECTIVES[spec.design.objective]
    bench, (formulation,) = PointwiseSolver(structure, Log()), formulations_of(structure, kind.measure)
    if solver != "pclpv" and spec.name.startswith("chain"):  # our change of coordinates would fill in the zeros
        own = formulation.coordinates
        diagonal = np.diag(np.linalg.norm(own.T, axis=1))
        formulation = replace(
            formulation, coordinates=replace(own, T=diagonal, lingering=np.full(len(diagonal), own.lingering.mean()))
        )
    task = kind(bench).task(formulation)
    for condition in task.conditions if mode != "galerkin" else ():
        points = bench.points_of(formulation, condition)
        if not points.suffice:
            points.active = grid(points.space.axes(np.where(points.space.curved, int(mode), 2)))
    if solver == "pclpv":
        return bench.solve(task).value
    from benchmarks import peers

    return peers.optimum(bench.program(task)[0], solver) * formulation.worth


def main(problem: str, mode: str, solver: str, limit: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (int(MEMORY_LIMIT), int(MEMORY_LIMIT)))
    importlib.import_module({"pclpv": "pclpv.lmi.structured", "picos-cvxopt": "picos"}.get(solver, "cvxpy"))
    times: list[float] = []
    while len(times) < _RUNS and sum(times) < _PATIENCE:
        spec = load(problem, mode)
        signal.alarm(int(limit))
        start = time.perf_counter()
        optimum = one_program(spec, mode, solver)
        times.append(time.perf_counter() - start)
    result = {"times": times, "megabytes": own_peak_megabytes(), "optimum": optimum}
    print("\n" + json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
