"""The tuner's descent against SciPy's Nelder-Mead and differential evolution: the time to one value of one function."""

import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.optimize

import pclpv
from benchmarks.measure import ROOT, own_peak_megabytes, table
from pclpv.synthesis.outcomes import Log
from pclpv.tuning.descent import Descent, descend
from pclpv.tuning.merit import Merit, Nodes
from pclpv.tuning.points import first_points
from pclpv.tuning.schedule import Schedule
from pclpv.tuning.search import CLOSER, Search, best_start
from pclpv.tuning.starts import starts

_NEAR = 0.002  # of the function, which is a logarithm: the target is within 0.2 % of the least value known
_PATIENCE = 20  # a rival is stopped at so many times the tuner's time
_SEEDS = 3
_UNSTABLE = 1e3


def chain(masses: int, pushed: int, order: int, controller_order: int = 0) -> dict[str, Any]:
    """Masses on springs of a measured stiffness, some of them pushed, with the position and speed of those measured."""
    coupling = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    none, one = np.zeros((masses, masses)), np.eye(masses)
    chosen = one[:, np.linspace(0, masses - 1, pushed + 1)[:-1].astype(int)]
    return {
        "parameters": {"k": {"distribution": "uniform", "min": 0.5, "max": 2, "rate": 0}},
        "define": {"A0": np.block([[none, one], [none, -0.1 * one]]), "A1": np.block([[none, none], [coupling, none]])},
        "A": "A0 + k*A1",
        "B": np.vstack([0 * chosen, chosen]),
        "Cy": np.kron(np.eye(2), chosen.T),
        "design": {"controller_order": controller_order, "order": order, "method": "rate-bounded", "lyapunov_order": 2},
    }


CASES = {
    "2 masses, static": chain(2, 1, 2),
    "4 masses, static": chain(4, 2, 1),
    "2 masses, order 4, disk margin": chain(2, 1, 0, 4) | {"Cy": [[0, 1, 0, 0]], "require": {"disk_margin": 0.6}},
    "pid": ROOT / "specs" / "pid.yaml",
}
LARGE = chain(10, 3, 2) | {"Cy": np.eye(20)[[0, 3, 6, 9, 10, 13, 16]]}  # 20 states and 63 coefficients


class Stop(Exception):
    pass


@dataclass
class Watch:
    """The function, which ends the search once the target or the time limit is reached."""

    merit: Merit
    target: float
    limit: float
    start: float = field(default_factory=time.process_time)

    def __call__(self, x: Any) -> tuple[float, Callable[[], Any]]:
        value, gradient = self.merit(x)
        if value <= self.target or time.process_time() - self.start > self.limit:
            raise Stop
        return value, gradient

    def value(self, x: Any) -> float:
        """For a search without gradients, which needs a way out of unstable loops."""
        value = self(x)[0]
        return value if np.isfinite(value) else _UNSTABLE + self.merit.nodes.abscissas(self.merit.coefficients(x)).max()

    def timed(self, search: Callable[["Watch"], None]) -> float:
        with suppress(Stop), np.errstate(all="ignore"):
            while True:
                search(self)
        return time.process_time() - self.start


def _race(source: Any, seed: int) -> tuple[int, list[float]]:
    """The coefficients, and the seconds of the tuner and of each rival. Each starts afresh if it ends short."""
    spec, rng = pclpv.load_spec(source, [f"design.seed={seed}"]), np.random.default_rng(seed)
    assert spec.tunable
    schedule = Schedule.of(spec, spec.tunable.free)
    nodes = Nodes(spec, spec.tunable, schedule, *first_points(spec, schedule))
    with np.errstate(all="ignore"):
        best = best_start(nodes, dict(spec.require), Log()).descended(CLOSER)
    merit, target, box = best.merit, best.state.value + _NEAR, 2 * np.abs(best.state.x).max()
    ours, theirs = starts(nodes, merit.aimed, 1), starts(nodes, merit.aimed, 1)

    def tuner(watch: Watch) -> None:
        search = Search(merit, Descent(merit.variables(next(ours).coefficients))).stabilised()
        descend(watch, search.state, 1000, 1e-7)

    def simplex(watch: Watch) -> None:
        x = merit.variables(next(theirs).coefficients)
        for _ in range(3):  # a simplex that has collapsed often goes on when it is made anew
            options = {"adaptive": True, "fatol": 1e-4, "initial_simplex": x + 0.3 * np.eye(len(x) + 1, len(x))}
            x = scipy.optimize.minimize(watch.value, x, method="Nelder-Mead", options=options).x

    def evolution(watch: Watch) -> None:
        bounds = [(-box, box)] * len(best.state.x)
        scipy.optimize.differential_evolution(watch.value, bounds, tol=0, atol=1e-4, polish=False, seed=rng)

    own = Watch(merit, target, 60.0).timed(tuner)
    return len(best.state.x), [
        own,
        *(Watch(merit, target, _PATIENCE * own).timed(each) for each in (simplex, evolution)),
    ]


def _row(name: str, source: Any) -> list[str]:
    races = [_race(source, seed) for seed in range(_SEEDS)]
    ratios = [statistics.median(times[k] / times[0] for _, times in races) for k in (1, 2)]
    shown = [f"over {_PATIENCE}" if ratio >= _PATIENCE else f"{ratio:.2g}" for ratio in ratios]
    return [name, str(races[0][0]), f"{statistics.median(times[0] for _, times in races):.2g} s", *shown]


def run() -> None:
    header = ["problem", "coefficients", "pclpv", "Nelder-Mead / pclpv", "differential evolution / pclpv"]
    table("Tuning", header, (_row(*case) for case in CASES.items()))
    start, design = time.process_time(), pclpv.synthesize(LARGE)
    took = f"{time.process_time() - start:.2g} s and {own_peak_megabytes():.0f} MB"
    print(f"\n20 states and 63 coefficients: {design.verdict} in {took}.")
