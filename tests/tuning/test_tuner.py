"""Tuning from a spec to a stored design, against closed forms and python-control."""

import json
import subprocess

import control
import numpy as np
import pytest

import pclpv
from pclpv.tuning import search

LAG = {
    "parameters": {"a": {"distribution": "uniform", "min": 0.5, "max": 2}},
    "A": "[-a 1; 0 -4]",
    "B": [0, 4],
    "measurements": ["x1"],
    "track": ["x1"],
    "controller": "(kp + ki/s)*(x1_ref - x1)",
    "tune": ["kp", "ki"],
    "require": {"overshoot": 5, "rise_time": 1, "disk_margin": 1},
    "design": {"objective": "feasibility"},
}
FIXED_LAG = LAG | {"parameters": {}, "define": {"a": 1}}


@pytest.fixture(scope="module", autouse=True)
def few_starts():
    """To keep the tests quick. More starts can only help."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_MOST_STARTS", "_MOST_WITH_PARAMETERS", "_MORE_TRIES"):
            patch.setattr(search, name, 2)
        yield


@pytest.fixture(scope="module")
def pi(few_starts):
    return pclpv.synthesize(LAG)


def test_a_scheduled_pi_meets_its_limits_by_python_control(pi):
    assert pi.verdict == "proved"
    s = control.tf("s")
    for a in (0.5, 1.1, 2.0):
        kp, ki = (eval(pi.summary()["tuned"][name], {"a": a}) for name in ("kp", "ki"))
        loop = (kp + ki / s) * 4 / (s + a) / (s + 4)
        step = control.step_info(control.feedback(loop), T=np.linspace(0, 20, 4001))
        assert step["Overshoot"] <= 5 and step["RiseTime"] <= 1
        assert 1 / np.abs((1 / (1 + loop))(1j * np.geomspace(0.01, 100, 2000)) - 0.5).max() >= 1


def test_the_formulas_can_be_pasted_and_the_design_reopens(pi, tmp_path):
    pi.save(tmp_path)
    stored = pclpv.load(tmp_path, verify=True)
    pasted = pclpv.synthesize(
        LAG | {"tune": None, "define": json.loads((tmp_path / "design.json").read_text())["tuned"]}
    )
    assert stored.verdict == pasted.verdict == "proved"
    for other in (stored, pasted):
        assert all(map(np.allclose, pi.state_space([0.6, 1.9]), other.state_space([0.6, 1.9])))


def test_a_gain_stands_before_its_integrator_and_the_c_reads_so(pi, cli, tmp_path):
    assert (pi.state_space([0.5, 2.0])[2] == 1).all()
    pi.save(tmp_path)
    assert cli("export", tmp_path, "--to", "c", "--sample-time", "0.01").status == 0
    source = tmp_path / "design_controller.c"
    assert "gain_kp[0] * (reference[0] - y[0]) + state[0]" in source.read_text()
    program = [source, tmp_path / "design_controller_test.c", "-lm", "-o", tmp_path / "replay"]
    subprocess.run(["cc", "-std=c99", *program], check=True)
    subprocess.run([tmp_path / "replay"], check=True, capture_output=True)


@pytest.mark.parametrize("controller", ["(2 + 2/s)*(x1_ref - x1)", "(3 + 3/s)*((1 + 0.3/s)*(x1_ref - x1) - x1/4)"])
def test_integrators_do_not_wind_up(cli, tmp_path, controller):
    run = {"x0": [0, 0], "limits": 1, "reference": "5 - 4.5*step(t - 30)", "duration": 32}
    (path := tmp_path / "lag.yaml").write_text(
        json.dumps(FIXED_LAG | {"controller": controller, "tune": None, "require": None, "simulate": run})
    )
    cli("simulate", path, "-o", tmp_path)
    trace = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", names=True)
    assert trace["u1"][trace["t"] < 29].min() > 0.99 and trace["u1"][trace["t"] > 30.5].max() < 0.9


@pytest.mark.parametrize("clock", [{}, {"dt": 0.1}])
def test_a_free_gain_on_an_unstable_plant_is_the_lqr_gain(clock):
    plant = {"A": "[1 0.1; 0.3 1.1]", "B": [0, 1], "K": "[a b]", "tune": "a b", "require": {"disk_margin": 0.01}}
    found = pclpv.synthesize(plant | clock)
    assert found.expected_cost == pytest.approx(found.riccati_floor, rel=1e-3)


def test_it_is_repeatable_and_shows_its_progress():
    said, spec = [], {"A": "[0 1; 2 0]", "B": [0, 1], "measurements": ["x1"], "design": {"controller_order": 1}}
    first, second = pclpv.synthesize(spec, said.append), pclpv.synthesize(spec)
    assert first.verdict == "proved" and first.summary()["tuned"] == second.summary()["tuned"]
    assert any("tuning" in each for each in said)


def test_a_parameter_that_is_not_measured_means_full_order():
    spring = {"k": {"distribution": "uniform", "min": 0.5, "max": 2, "measured": False}}
    found = pclpv.synthesize({"parameters": spring, "A": "[0 1; -k 0]", "B": [0, 1], "measurements": ["x1"]})
    assert found.verdict == "proved" and found.summary()["controller_order"] == 2


def test_it_goes_on_where_the_frozen_optimum_has_no_certificate():
    pumped = {
        "parameters": {"p": {"distribution": "uniform", "min": -1, "max": 1}},
        "A": "[0 1; -1-p/2 -0.2]",
        "B": [0, 1],
        "measurements": ["x2"],
        "design": {"order": 2, "alpha": 0.1, "R": 100, "controller_order": 0},
    }
    said = []
    found = pclpv.synthesize(pumped, said.append)
    assert any("for a certificate" in each for each in said)
    assert found.verdict == "proved" and found.summary()["motion"] == "any" and found.expected_cost < 24.6


def test_bounds_hold_on_the_whole_range():
    scalar = {"parameters": LAG["parameters"], "A": "a^3", "B": 1, "K": "k", "design": {"order": 3}}
    gains = pclpv.synthesize(scalar | {"tune": {"k": {"min": -10, "max": -2}}}).gain(np.linspace(0.5, 2, 999))
    assert -10 <= gains.min() < -9.9 and -2.1 < gains.max() <= -2


def test_limits_that_cannot_be_met_give_the_nearest_controller():
    found = pclpv.synthesize(FIXED_LAG | {"require": {"overshoot": 2, "rise_time": 0.1, "disk_margin": 1}})
    rows = {row["name"]: row for row in found.summary()["requirements"]}
    assert found.verdict == "proved" and [name for name, row in rows.items() if not row["met"]] == ["rise_time"]
    assert rows["rise_time"]["value"] < 1 and "rise time" in found.notes[-1]


def test_a_settling_time_out_of_reach_does_not_leave_a_long_tail():
    limits = {"settling_time": 0.8, "disk_margin": 1, "overshoot": 5}
    by_hand = {"controller": "(1.6 + 1.6/s)*(x1_ref - x1)", "tune": None}  # cancels the slow pole
    tuned, simple = (
        {row["name"]: row for row in pclpv.synthesize(FIXED_LAG | {"require": limits} | more).requirements}
        for more in ({}, by_hand)
    )
    assert all(rows["disk_margin"]["met"] and rows["overshoot"]["met"] for rows in (tuned, simple))
    assert tuned["settling_time"]["value"] < simple["settling_time"]["value"]


def test_a_failure_is_not_called_infeasible():
    found = pclpv.synthesize(
        {"A": "[0 1; 1 0]", "B": [0, 1], "measurements": ["x1"], "design": {"controller_order": 0}}
    )
    assert found.status == "failed" and "some may exist" in found.summary()["reason"]


def test_a_dynamic_controller_on_a_fast_clock_is_proved():
    spring = {"k": {"distribution": "uniform", "min": 0.8, "max": 1.25, "measured": False, "rate": 0}}
    carts = {"A": "[0 0 1 0; 0 0 0 1; -k k 0 0; k -k 0 0]", "B": [0, 0, 1, 0], "measurements": ["x2"]}
    design = {"method": "rate-bounded", "lyapunov_order": 2, "sample_time": 0.01}
    assert pclpv.synthesize(carts | {"parameters": spring, "design": design}).verdict == "proved"
