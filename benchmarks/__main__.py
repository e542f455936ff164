"""python -m benchmarks [PART ...]; the default is all parts. It needs Linux, and a clone with its history."""

import os
import sys

from benchmarks.measure import ONE_THREAD

os.environ.update(ONE_THREAD)  # before NumPy loads, and for every process started from here

from benchmarks import designs, solvers, workflows  # noqa: E402

PARTS = {
    "designs": designs.run,
    "large": designs.run_large,
    "galerkin": designs.run_galerkin,
    "solvers": solvers.run,
    "workflows": workflows.run,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
