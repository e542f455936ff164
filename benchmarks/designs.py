"""Whole designs, each in a fresh process: python -m benchmarks.designs PLANT [SETTING ...] prints one as JSON."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pclpv
from benchmarks.measure import PCLPV, ROOT, median_and_spread, own_peak_megabytes, table, timed
from benchmarks.plants import dense, load, masses

GROWING = (
    *(f"arm {links}" for links in (3, 4, 5, 6)),
    *(f"lookup {rows}" for rows in (1000, 5000)),
    *("dense 20 4 2 3", "dense 40 8 2 2", "dense 100 10 2 1"),
)
_RUNS, _PATIENCE = 5, 4  # no further run starts after so many seconds


@dataclass(frozen=True)
class Runs:
    """Seconds by the clock of each run, the median of their processor times, and the process's peak memory."""

    times: list[float]
    processor: float
    megabytes: float
    verdict: str
    optimum: float

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)

    @property
    def cells(self) -> list[str]:
        return [self.verdict, median_and_spread(self.times), f"{self.processor:.3g}", f"{self.megabytes:.0f}"]


def _runs(plant: str, *settings: str) -> Runs:
    pclpv.synthesize(load("van-der-pol"))  # pays for the imports
    times: list[float] = []
    processor = []
    while len(times) < _RUNS and sum(times) < _PATIENCE:
        spec = load(plant, *settings)
        start, used = time.perf_counter(), time.process_time()
        found = pclpv.synthesize(spec)
        times.append(time.perf_counter() - start)
        processor.append(time.process_time() - used)
    return Runs(times, statistics.median(processor), own_peak_megabytes(), str(found.verdict), found.objective)


def design(plant: str, *settings: str) -> Runs:
    command = [sys.executable, "-m", "benchmarks.designs", plant, *settings]
    return Runs(**json.loads(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout))


def growth() -> None:
    header = ["plant", "verdict", "seconds", "processor seconds", "MB"]
    table("Larger plants", header, ([plant, *design(plant).cells] for plant in GROWING))


def _clocked_commands(scratch: Path) -> Iterator[list[str]]:
    def synth(path: Path, period: float) -> list[str | Path]:
        return ["synth", path, "--set", f"design.sample_time={period}", "-o", scratch / "sampled"]

    commands = {}
    for name, plant in {"dense 8 2 2 1": dense(8, 2, 2, 1), "masses 10": masses(10)}.items():
        (spec := scratch / f"{name}.yaml").write_text(json.dumps(plant))
        timed(PCLPV, "synth", spec, "-o", scratch / name)
        commands[f"{name}: `synth` with `sample_time: 0.01`"] = synth(spec, 0.01)
        for flags in ("--sample-time 0.01 --no-longest", "--sample-time 0.01"):
            commands[f"{name}: `verify {flags}`"] = ["verify", scratch / name, *flags.split()]
    commands["aircraft-lateral: `synth` with `sample_time: 0.05`"] = synth(
        ROOT / "specs" / "aircraft-lateral.yaml", 0.05
    )
    for label, command in commands.items():
        seconds, megabytes, output = timed(PCLPV, *command, "--json")
        row = json.loads(output)
        yield [label, row["verdict"], row["within_sample"], f"{seconds:.3g}", f"{megabytes:.0f}"]


def on_a_clock() -> None:
    with tempfile.TemporaryDirectory() as name:
        table("On a clock", ["command", "verdict", "ρ within a sample", "seconds", "MB"], _clocked_commands(Path(name)))


if __name__ == "__main__":
    print(json.dumps(vars(_runs(*sys.argv[1:]))))
