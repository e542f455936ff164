"""The code on the machine: beside the simulation, taking over, told what was applied, and in single precision."""

import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import pclpv
from pclpv.export.digital import DigitalVerdict
from tests.export.compiled import Compiled
from tests.kinds import PENDULUM, SPRING, TRACK, design_of_kind
from tests.support import uniform

MOVING = {"parameters": {"p": uniform(1, 2, schedule="1.5 + sin(3*t)/2")}}
TWO_INPUTS = MOVING | {"A": [[-1, "p"], [-1, -2]], "B": [[1, 0.5], [0, "p"]], "track": ["x1"]}
LAG = {"A": -1, "B": 1, "K": [-2, -4], "track": ["x1"]}


@pytest.fixture(autouse=True)
def no_digital_verdict(monkeypatch):
    """It is slow, and has tests of its own."""
    monkeypatch.setattr("pclpv.cli.export.digital_verdict", lambda *_: DigitalVerdict())


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (SPRING | MOVING | TRACK, {"limits": 1, "slew": 2, "reference": "1 + 4*step(2 - t)"}),
        (SPRING | MOVING | {"Cy": [[1, 0]], "Ak": "-5*p", "Bk": 1, "Ck": 2, "Dk": -1}, {"limits": 0.3, "u0": 0.2}),
        (TWO_INPUTS, {"limits": [0.1, 3], "u0": [0.1, -1], "reference": "1 + 9*step(2 - t)"}),
    ],
    ids=["integrator", "dynamic", "two inputs"],
)
def test_the_compiled_c_steps_as_the_simulation_does(cli, plant, options):
    timing = {"duration": 5, "points": 101}
    design = pclpv.synthesize(plant | {"design": {"sample_time": 0.05, "order": 1}, "simulate": options | timing})
    run, step, p = pclpv.simulate(design).runs[0], Compiled(cli, design), len(design.spec.measurements)
    signals = [(rho, x[:p], r if len(r) else None) for rho, x, r in zip(run.rho, run.x, run.reference, strict=True)]
    if "u0" in options:
        assert step.call("start", *signals[0], np.ravel(options["u0"])) == 0
        assert run.u[0] == pytest.approx(options["u0"])
    assert np.array([step(*each) for each in signals]) == pytest.approx(run.u, abs=1e-9)
    assert run.summary.time_saturated > 0.1


@pytest.mark.parametrize("kind", ["observer about a trim", "constant observer", "tracking vertices", "delayed"])
def test_a_start_gives_the_present_input(cli, kind):
    design, random = design_of_kind(kind), np.random.default_rng(0)
    spec, options = design.spec, () if kind == "delayed" else ("--sample-time", 0.001)
    rho = [0.2, 0.3, 0.5] if spec.signals else spec.means if spec.parameters else None
    y, u = random.normal(size=len(spec.measurements)), random.normal(size=len(spec.inputs))
    signals = [each for each in (rho, y, [0.3] if spec.tracked else None) if each is not None]
    step = Compiled(cli, design, *options)
    assert step.call("start", *signals, u * np.nan) == 1 and step.call("start", *signals, u) == 0
    assert step(*signals) == pytest.approx(u)
    second = step(*signals)
    assert kind == "delayed" or second == pytest.approx(u, abs=0.02)
    module = runpy.run_path(cli("export", "d", "--to", "python", "--json", *options).rows[0]["files"][0])
    module["start"](state := module["init"](), *signals, u)
    assert module["step"](state, *signals) == pytest.approx(u)
    module["applied"](state, u)
    assert module["step"](state, *signals) == pytest.approx(second)


def test_a_limit_that_only_the_machine_knows_winds_nothing_up(cli):
    def ends(reports):
        step, x = Compiled(cli, pclpv.synthesize(LAG), "--sample-time", 0.05), np.zeros(1)
        assert step.call("applied", [0]) == 1
        for k in range(400):
            u = step(x, [5 if k < 200 else 0.5]).clip(-1, 1)
            assert not reports or step.call("applied", u) == 0
            x += 0.05 * (u - x)
        return x[0]

    assert ends(True) == pytest.approx(0.5, abs=1e-3) and ends(False) == pytest.approx(1)


def test_an_integrator_at_20_khz_integrates_in_single_precision(cli):
    """Each increment is a fiftieth of the spacing of floats at the integrator's value."""
    step = Compiled(cli, pclpv.synthesize(LAG), "--sample-time", 5e-5, "--precision", "single")
    assert step.call("start", [0], [0], [400]) == 0
    inputs = [step([0], [3e-3])[0] for _ in range(10_000)]
    assert inputs[-1] - 400 == pytest.approx(4 * 3e-3 * 0.5, rel=0.02)
    (row,) = step.run.rows
    assert row["precision_ok"] and 0 < row["precision_error"] < 1e-5 and not step.run.err
    assert not any("double" in Path(name).read_text() for name in row["files"])


def test_single_precision_warns_where_it_matters(cli):
    """Floats near the trim are 1 apart."""
    spec = {"inputs": ["u"], "dynamics": {"x": "u"}, "trim": {"x": 1e7}, "simulate": {"x0": 1e7 + 3}}
    step = Compiled(cli, pclpv.synthesize(spec), "--precision", "single")
    assert not step.run.rows[0]["precision_ok"] and step.run.rows[0]["precision_error"] > 0.05
    assert "Single precision matters" in step.run.err and step.header.startswith("/* WARNING. Single precision")
    assert cli("export", "d", "--to", "python", "--precision", "single").status == 2


def exported(cli, precision):
    options = {"simulate": {"limits": [[-1, 4]], "slew": 20, "duration": 1}, "design": {"order": 1}}
    pclpv.synthesize(PENDULUM | {"track": ["th"]} | options).save("d")
    return cli("export", "d", "--to", "c", "--sample-time", 0.01, "--precision", precision, "--json").rows[0]


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_replay_passes_and_sees_a_wrong_number(cli, precision):
    _, source, replay = exported(cli, precision)["files"]

    def status():
        subprocess.run(["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", source, replay, "-lm"], check=True)
        return subprocess.run(["./a.out"]).returncode

    assert status() == 0
    Path(source).write_text(Path(source).read_text().replace(" 0.2", " 0.201"))
    assert status() == 1


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs a compiler for ARM")
def test_single_precision_needs_no_software_arithmetic_on_a_cortex_m4f(cli):
    row = exported(cli, "single")
    target = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-O2", "-fstack-usage"]
    warnings = ["-std=c99", "-Wall", "-Wextra", "-Wdouble-promotion", "-Wconversion", "-Werror"]
    subprocess.run(["arm-none-eabi-gcc", *target, *warnings, "-S", *row["files"][1:]], check=True)
    assert not any("__aeabi_d" in each.read_text() for each in Path().glob("*.s"))
    frames = [line.split("\t") for line in Path(f"{Path(row['files'][1]).stem}.su").read_text().splitlines()]
    stack = sum(int(size) for name, size, _ in frames if "_step" in name or "advance" in name)
    assert stack / 2 < row["stack_bytes"] < 3 * stack
