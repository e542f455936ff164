"""Small random specs for every cell of the manual's table, with zero and repeated columns.

`python -m tests.random_specs COUNT [FIRST_SEED]` designs them all, and counts the outcomes.
"""

import re
import sys
from collections import Counter
from typing import Any

import numpy as np

import pclpv
from pclpv.model.methods import METHODS
from pclpv.synthesis.result import controller_of
from tests.support import ROOT, affine, uniform

ALLOWED = {"all": set(METHODS), "chaos": set(METHODS) - {"sampled", "lti"}, "none": set()}
TABLE = re.findall(r"\| controller \| time base.*?\n\n", (ROOT / "docs/spec.md").read_text("utf-8"), re.DOTALL)[0]
HEADER, _, *ROWS = (line.replace("`", "").strip("| ").split(" | ") for line in TABLE.strip().splitlines())
CELLS = [
    (controller, clock, objective, methods)
    for controller, clocks, *cells in ROWS
    for clock in clocks.split(", ")
    for objective, methods in zip(HEADER[2:], cells, strict=True)
]
WORKING_CELLS = [cell for cell in CELLS if ALLOWED[cell[3]]]
STEP = 0.1


def _matrix(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Half of them have a column that is zero, or that repeats the first."""
    M, flaw = rng.normal(size=(rows, columns)).round(2), rng.random()
    if flaw < 0.5:
        M[:, -1] = 0.0 if flaw < 0.25 else M[:, 0]
    return M


def _plant(rng: np.random.Generator, controller: str, clock: str, objective: str) -> dict[str, Any]:
    n, m, sensors, disturbances, outputs = rng.integers(1, [4, 3, 3, 4, 4])
    is_given = controller.startswith("your")
    A = rng.normal(size=(n, n)).round(2) - (1.5 if is_given else 0.3) * np.eye(n)
    slope, B = 0.3 * rng.normal(size=(n, n)).round(2), _matrix(rng, n, m)
    plant: dict[str, Any] = {"Bw": rng.normal(size=(n, disturbances)), "C": rng.normal(size=(outputs, n))}
    if clock == "dt":
        A, slope, B, plant["dt"] = np.eye(n) + STEP * A, STEP * slope, STEP * B, STEP
    plant |= {"A": A, "B": B, "D": _matrix(rng, outputs, m)}
    if rng.random() < 0.4:
        plant |= {"A": affine(A, slope, "p"), "parameters": {"p": uniform(-1, 1, rate=1)}}
    if rng.random() < 0.25:
        channel = "w1" if controller in ("output feedback", "your Ak…Dk") and rng.random() < 0.5 else "z1"
        plant["weights"] = {channel: "(z - 0.7)/(z - 0.9)" if clock == "dt" else "(s + 3)/(s + 1)"}
    if controller == "your K":
        return plant | {"K": 0.3 * rng.normal(size=(m, n))}
    if controller != "state feedback":
        Dyw = _matrix(rng, disturbances, sensors).T if rng.random() < 0.5 else _matrix(rng, sensors, disturbances)
        plant |= {"Cy": np.eye(sensors, n) if rng.random() < 0.5 else rng.normal(size=(sensors, n)), "Dyw": Dyw}
    if is_given:
        pole = 1 - STEP if clock == "dt" else -1
        return plant | {"Ak": [[pole]], "Bk": rng.normal(size=(1, sensors)), "Ck": 0.2 * rng.normal(size=(m, 1))}
    if controller == "output feedback" and rng.random() < 0.2:
        del plant["Cy"]
        plant |= {"measurements": ["x1", "w1"], "Dyw": _matrix(rng, 2, disturbances)}
    if rng.random() < 0.2 and np.array_equal(plant.get("Cy", np.eye(n))[0], np.eye(n)[0]):
        plant["track"] = ["x1"]
    return plant


def random_spec(seed: int) -> dict[str, Any]:
    """Successive seeds go through the cells in turn."""
    rng = np.random.default_rng(seed)
    controller, clock, objective, methods = WORKING_CELLS[seed % len(WORKING_CELLS)]
    design = {"objective": objective, "method": str(rng.choice(sorted(ALLOWED[methods]))), "samples": 6}
    if clock == "sample_time":
        design |= {"sample_time": STEP, "delay": int(rng.integers(3))}
    extras = {"alpha": 0.3} | ({} if design.get("delay") else {"max_frequency": 20})
    extras |= {"min_damping": 0.3} if clock == "continuous" else {}
    design |= {key: value for key, value in extras.items() if rng.random() < 0.2}
    return _plant(rng, controller, clock, objective) | {"design": design}


def _peak_gain(design: pclpv.Design) -> float:
    """Of the frozen loops, on a grid of points and frequencies."""
    spec, step, frequencies = design.spec, design.spec.system.time.step, np.geomspace(1e-3, 30, 60)
    loops = controller_of(design).around(spec.system.plant, np.linspace(spec.low, spec.high, 3))
    s = (np.expm1(1j * frequencies * step) / step if step else 1j * frequencies)[:, None, None, None]
    gains = loops.C @ np.linalg.solve(s * np.eye(loops.A.shape[1]) - loops.A, loops.Bw + 0 * s) + loops.Dw
    return float(np.linalg.norm(gains, 2, axis=(2, 3)).max())


def outcome(seed: int) -> str:
    """The verdict, or the status if there is none. Whatever it is, it must be one that this spec may have."""
    try:
        design = pclpv.synthesize(random_spec(seed))
    except pclpv.InputError:
        return "refused"
    spec, summary = design.spec, design.summary()
    if design.status != "solved":
        assert design.status in ("infeasible", "failed") and summary["reason"].endswith(".")
    if design.verdict == "violated":
        assert spec.given or spec.method.is_baseline
    if design.verdict == "proved":
        loops = controller_of(design).closed_loop(np.linspace(spec.low, spec.high, 7))
        poles, step = np.linalg.eigvals(loops), spec.system.time.step
        assert (np.abs(1 + step * poles) < 1 if step else poles.real < 0).all()
        assert not design.l2_gain or _peak_gain(design) <= design.l2_gain
    return design.verdict or design.status


def main(count: int, first: int = 0) -> None:
    outcomes: Counter[str] = Counter()
    for seed in range(first, first + count):
        try:
            found = outcome(seed)
        except Exception as error:
            found = f"WRONG: {error!r}"
        if found not in ("proved", "violated", "infeasible"):
            print(seed, *WORKING_CELLS[seed % len(WORKING_CELLS)][:3], found, sep=" | ", flush=True)
        outcomes[found] += 1
    print(dict(outcomes))
    sys.exit(any(found.startswith("WRONG") for found in outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
