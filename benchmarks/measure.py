"""Running and timing processes, and printing tables."""

import statistics
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
PCLPV = str(Path(sys.executable).with_name("pclpv"))


# A child inherits its parent's peak memory, so a bare Python stands between us and what we measure.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def timed(*command: str | Path) -> tuple[float, float, str]:
    """Seconds, the peak megabytes of the largest process in its tree, and what it printed."""
    run = subprocess.run([sys.executable, "-S", "-c", _STOPWATCH, *command], check=True, capture_output=True, text=True)
    output, _, figures = run.stdout.rstrip().rpartition("\n")
    seconds, megabytes = map(float, figures.split())
    return seconds, megabytes, output


def own_peak_megabytes() -> float:
    """Unlike getrusage, this starts from zero in a new program."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def median_and_spread(times: Sequence[float]) -> str:
    """The median ± half the range. A single run has no spread."""
    spread = f" ± {float(f'{(max(times) - min(times)) / 2:.1g}'):g}" * (len(times) > 1)
    return f"{statistics.median(times):.3g}{spread}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """In Markdown, a row at a time."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
