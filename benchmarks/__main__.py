"""python -m benchmarks [PART ...]; the default is all but tuning. It needs Linux, and a machine with no other work."""

import sys
import time

from benchmarks import designs, solvers, tuning, workflows

PARTS = {
    "grid": solvers.against_a_grid,
    "galerkin": solvers.on_the_galerkin_program,
    "growth": designs.growth,
    "clock": designs.on_a_clock,
    "tuning": tuning.run,
    "commands": workflows.commands,
    "paper": workflows.paper,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
for part in sys.argv[1:] or [part for part in PARTS if part != "tuning"]:
    start = time.perf_counter()
    PARTS[part]()
    print(f"  {part} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
