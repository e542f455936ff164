"""`report`."""

from pclpv.cli.delivery import deliver, reopen
from pclpv.results.design import exit_status


def run(folder: str, output: str | None, require_proof: bool, as_json: bool) -> int:
    from pclpv.output.report import report as page  # Matplotlib is slow to import

    design = reopen(folder)
    deliver(design, folder, output, {"report.html": page(design)}, as_json)
    return exit_status(design, require_proof)
