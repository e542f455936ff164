import json
import os
from dataclasses import dataclass

# Two test processes on two cores have no use for BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest  # noqa: E402
import yaml  # noqa: E402
from click.testing import CliRunner  # noqa: E402

from pclpv.cli import main, pulse  # noqa: E402


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder. An exception that would be a traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.setattr(pulse, "SECONDS", 3600)  # what a command prints must not depend on the machine's speed

    def run(*args):
        result = CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
        return Run(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def write(tmp_path):
    """Writes text, bytes or a dict (as YAML) into the test's folder."""

    def save(content, name="spec.yaml"):
        text = yaml.safe_dump(content, sort_keys=False) if isinstance(content, dict) else content
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return save
