"""python -m benchmarks [workflows] [small] [large]; the default is all three. It needs Linux."""

import os
import sys

from benchmarks.measure import ONE_THREAD

os.environ.update(ONE_THREAD)  # before NumPy loads, and for every process started from here

from benchmarks import solvers, workflows  # noqa: E402

PARTS = {
    "workflows": workflows.run,
    "small": lambda: solvers.run(solvers.SMALL),
    "large": lambda: solvers.run(solvers.LARGE),
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
