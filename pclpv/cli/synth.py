"""`synth` on one spec."""

from collections.abc import Sequence

from pclpv.base.files import write_files
from pclpv.cli import terminal
from pclpv.cli.designs import design_files, design_for, emit, output_folder, pictures, show
from pclpv.results.design import exit_status, load_spec


def run(specs: Sequence[str], output: str | None, settings: Sequence[str], plot: bool, require_proof: bool) -> int:
    spec = load_spec(specs[0], settings)
    design, folder = design_for(spec), output_folder(spec.name, specs[0], output)
    files = design_files(design, spec, specs[0], folder)
    written = write_files(folder, (pictures(design) if plot else {}) | files) if files else []
    show(design, [("seconds", ", ".join(f"{phase} {value:.2f}" for phase, value in design.seconds.items()))])
    emit(design, {"output": str(folder) if written else None})
    terminal.wrote(written)
    return exit_status(design, require_proof)
