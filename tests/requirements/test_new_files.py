"""A new requirement is one file: the two of docs/code.md are dropped into a copy of the package, and nothing else."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from pclpv.requirements import POLE_REGIONS, REQUIRE
from tests.support import ROOT, uniform

# Under K the loop is s² + s + p: its poles have the imaginary part √(p − ¼), and L = (s + p)/s².
PLANT = {"parameters": {"p": uniform(4, 4.25)}, "A": [[0, 1], [0, 0]], "B": [0, 1]}
GIVEN = PLANT | {"K": [["-p", -1]]}
SPRING = PLANT | {"A": "[0 1; -p 0]"}
LAG = {"A": -1, "B": 1, "track": ["x1"], "controller": "k*(x1_ref - x1)", "tune": ["k"]}
SPECS = {
    "met": GIVEN | {"require": {"sensitivity_peak": 3}, "design": {"max_oscillation": 2.5}},
    "missed": GIVEN | {"require": {"sensitivity_peak": 2}},
    "outside": GIVEN | {"design": {"max_oscillation": 1.9}},
    "designed": SPRING | {"design": {"max_oscillation": 0.5}},
    "clocked": SPRING | {"design": {"max_oscillation": 0.5, "sample_time": 0.1}},
    "tuned": LAG | {"require": {"sensitivity_peak": 0.5}, "design": {"max_oscillation": 1}},
}
COMMANDS = {name: ["synth", f"{name}.yaml", "-o", name, "--json"] for name in SPECS}
COMMANDS |= {"schema": ["schema"], "stored": ["verify", "met"]}
RUNNER = """
import json, sys
from click.testing import CliRunner
from pclpv import load
from pclpv.cli import main
runs = {name: CliRunner().invoke(main, words) for name, words in json.loads(sys.argv[1]).items()}
found = {name: {"status": run.exit_code, "out": run.stdout, "err": run.stderr} for name, run in runs.items()}
print(json.dumps(found | {"gain": load("designed").gain([[4.25]])[0].tolist()}))
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    shutil.copytree(ROOT / "pclpv", folder / "pclpv")
    recipe = (ROOT / "docs/code.md").read_text("utf-8")
    for path, source in re.findall(r"```python\n# (requirements/\w+\.py)\n(.*?)```", recipe, re.DOTALL):
        (folder / "pclpv" / path).write_text(source, "utf-8")
    for name, spec in SPECS.items():
        (folder / f"{name}.yaml").write_text(json.dumps(spec))
    command, environment = [sys.executable, "-c", RUNNER, json.dumps(COMMANDS)], os.environ | {"PYTHONPATH": "."}
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def test_the_keys_keep_their_order():
    margins = ["disk_margin", "gain_margin", "phase_margin", "delay_margin"]
    released = [*margins, "overshoot", "rise_time", "settling_time", "steady_error", "min_damping", "max_frequency"]
    assert [key for key in (*REQUIRE, *POLE_REGIONS) if key in released] == released


def test_the_schema_has_both_keys(runs):
    sections = json.loads(runs["schema"]["out"])["properties"]
    assert '"sensitivity_peak"' in json.dumps(sections["require"])
    assert '"max_oscillation"' in json.dumps(sections["design"])


@pytest.mark.parametrize(("name", "status"), [("met", 0), ("missed", 4)])
def test_a_new_limit_is_searched_and_sets_the_status(runs, name, status):
    result, s = json.loads(runs[name]["out"]), 1j * np.linspace(1, 4, 3001)
    (row,) = result["requirements"]
    assert (runs[name]["status"], result["verdict"], row["met"]) == (status, "proved", not status)
    assert row["value"] == pytest.approx(np.abs(s**2 / (s**2 + s + 4.25)).max(), rel=1e-5)


def test_a_new_region_is_part_of_the_verdict(runs):
    outside = json.loads(runs["outside"]["out"])
    assert (runs["outside"]["status"], outside["verdict"]) == (4, "violated")
    assert "damped frequency 2, where at most 1.9" in outside["reason"]
    assert runs["stored"]["status"] == 0 and "damped frequency of at most 2.5" in " ".join(
        runs["stored"]["out"].split()
    )


def test_a_new_region_is_designed_for(runs):
    poles = np.linalg.eigvals(np.array([[0, 1], [-4.25, 0]]) + np.array([[0], [1]]) @ runs["gain"])
    assert json.loads(runs["designed"]["out"])["verdict"] == "proved" and np.abs(poles.imag).max() <= 0.5


def test_a_new_region_is_refused_on_a_clock_that_it_does_not_name(runs):
    assert runs["clocked"]["status"] == 2 and "max_oscillation is not supported" in runs["clocked"]["err"]


def test_without_a_gradient_a_tuned_controller_is_judged_by_both(runs):
    assert (runs["tuned"]["status"], json.loads(runs["tuned"]["out"])["verdict"]) == (4, "proved")
