"""`report`."""

from pclpv.cli.designs import deliver, to_deliver
from pclpv.output.report import report
from pclpv.results.design import exit_status


def run(folder: str, output: str | None, require_proof: bool) -> int:
    design = to_deliver(folder)
    deliver(design, folder, output, {"report.html": report(design)})
    return exit_status(design, require_proof)
