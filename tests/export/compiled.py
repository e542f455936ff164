"""Exported code, ready to be called."""

import ctypes
import runpy
import subprocess
from pathlib import Path

import numpy as np

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-O2", "-shared", "-fPIC"]


class Compiled:
    """The exported C of a design. Calling it gives u; an argument that the design has no use for is None."""

    def __init__(self, cli, design, *options):
        design.save("d")
        self.run = cli("export", "d", "--to", "c", "--json", *options)
        header, source, _ = map(Path, self.run.rows[0]["files"])
        library = Path(f"lib{len(list(Path().glob('*.so')))}.so").resolve()
        subprocess.run(["cc", *FLAGS, source, "-o", library, "-lm"], check=True)
        code, self.header = ctypes.CDLL(str(library)), " ".join(header.read_text().replace(" * ", " ").split())
        self.code, self.name, self.real = code, source.stem, np.float32 if "single" in options else float
        self.inputs, self.state = len(design.spec.inputs), None
        if hasattr(code, f"{source.stem}_init"):
            self.state = np.full(200, np.nan, self.real)
            getattr(code, f"{source.stem}_init")(self.state.ctypes)
        self.function = getattr(code, f"{source.stem}_{'control' if self.state is None else 'step'}")

    def __call__(self, *signals, status=0):
        u, given = np.ones(self.inputs, self.real), [np.array(each, self.real) for each in signals if each is not None]
        arguments = given if self.state is None else [self.state, *given]
        assert self.function(*(each.ctypes for each in (*arguments, u))) == status
        return u

    def call(self, function, *signals):
        """The status of `start` or `applied`."""
        given = [np.array(each, self.real) for each in signals if each is not None]
        return getattr(self.code, f"{self.name}_{function}")(self.state.ctypes, *(each.ctypes for each in given))


def in_python(cli, *options):
    module = runpy.run_path(cli("export", "d", "--to", "python", "--json", *options).rows[0]["files"][0])
    state = [module["init"]()] if "init" in module else []
    function = module["step" if state else "control"]
    return lambda *signals: function(*state, *(each for each in signals if each is not None))
