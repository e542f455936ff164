"""One solver on one program, in a process of its own that has a time limit. Imports and parsing are off the clock."""

import json
import math
import os
import resource
import signal
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import peers
from benchmarks.plants import load
from pclpv.base.arrays import grid
from pclpv.results.design import one_thread
from pclpv.spec import Spec
from pclpv.synthesis.formulations import formulations_of
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.synthesis.outcomes import Log
from pclpv.synthesis.pointwise import PointwiseSolver
from pclpv.synthesis.structure import structure_of

GALERKIN = "design.enforce=galerkin"
_MEMORY_LIMIT = 12_000_000_000
_RUNS, _PATIENCE = 5, 2  # no further run starts after so many seconds


@dataclass(frozen=True)
class Entrant:
    """A solver, and the form of the program that it gets: `plain` is in the user's units, and `scaled` in ours."""

    solver: str
    form: str = "scaled"

    def __str__(self) -> str:
        return f"{self.solver}, {self.form}"


@dataclass(frozen=True)
class Result:
    """A solver that was stopped or that failed has no times."""

    entrant: Entrant
    times: tuple[float, ...] = ()
    optimum: float = math.nan

    @property
    def seconds(self) -> float:
        return statistics.median(self.times) if self.times else math.inf


def one_program(spec: Spec, entrant: Entrant, points_per_axis: int | None) -> float:
    """Assemble and solve the Galerkin program or that of a grid, and return its optimum."""
    structure, kind = structure_of(spec), OBJECTIVES[spec.design.objective]
    solver, (formulation,) = PointwiseSolver(structure, Log()), formulations_of(structure, kind.measure)
    if entrant.form == "plain":
        n, m = formulation.plant.n, formulation.plant.m
        coordinates = replace(formulation.coordinates, T=np.eye(n), S=np.eye(m), lingering=np.ones(n))
        formulation = replace(formulation, coordinates=coordinates, worth=1.0)
    task = kind(solver).task(formulation)
    for condition in task.conditions if points_per_axis else ():
        points = solver.points_of(formulation, condition)
        if not points.suffice:
            points.active = grid(points.space.axes(np.where(points.space.curved, points_per_axis, 2)))
    if entrant.solver != "pclpv":
        return peers.optimum(solver.program(task)[0], entrant.solver) * formulation.worth
    with one_thread():  # of the BLAS, as in a design, which has threads of its own
        return solver.solve(task).value


def contest(spec: Spec, entrant: Entrant, points_per_axis: int | None, limit: float) -> Result:
    warm_up = load("van-der-pol", GALERKIN)

    def runs() -> tuple[list[float], float]:
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_LIMIT, _MEMORY_LIMIT))
        one_program(warm_up, Entrant(entrant.solver), None)
        times: list[float] = []
        while len(times) < _RUNS and sum(times) < _PATIENCE:
            signal.setitimer(signal.ITIMER_REAL, limit)
            start = time.perf_counter()
            optimum = one_program(spec, entrant, points_per_axis)
            times.append(time.perf_counter() - start)
        signal.setitimer(signal.ITIMER_REAL, 0)
        return times, optimum

    found = _in_a_child(runs)
    return Result(entrant, tuple(found[0]), found[1]) if found else Result(entrant)


def _in_a_child(work: Callable[[], object]) -> list | None:
    """The result by way of JSON, or None if the process died. It is forked, so that it need not import anything."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            for stream in (1, 2):  # some solvers print whatever they are told
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            os.write(writing, json.dumps(work()).encode())
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        text = pipe.read()
    os.waitpid(child, 0)
    return json.loads(text) if text else None
