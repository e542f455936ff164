"""Trims that are solved for numerically, and trims that depend on what is not measured."""

import numpy as np
import pytest
import yaml
from scipy.optimize import brentq

import pclpv
from tests.export.compiled import Compiled
from tests.support import said, uniform

# A tank with a valve: the level h is asked for, and the temperature that goes with it has no closed form.
TANK = {
    "inputs": ["feed"],
    "parameters": {"level": uniform(1, 4), "valve": uniform(0.8, 1.2, measured=False)},
    "dynamics": {"h": "feed - valve*sqrt(h)", "T": "3*feed - T - exp(T)"},
    "trim": {"h": "level", "T": {"near": 0.5}},
    "linearise": True,
    "track": ["h"],
}
CRUISE = """
inputs: [throttle]
parameters:
  v: {distribution: uniform, min: 10, max: 35}
  m: {distribution: uniform, min: 1200, max: 2000, measured: false}
dynamics: {v: (2000*throttle - 0.5*v^2)/m - 0.1}
trim: {v: 20}
track: [v]
"""


def temperature(level, valve):
    return brentq(lambda T: 3 * valve * np.sqrt(level) - T - np.exp(T), -5, 5)


def test_the_table_is_as_accurate_as_the_verdict_says():
    design = pclpv.synthesize(TANK)
    points = np.random.default_rng(0).uniform([1, 0.8], [4, 1.2], (50, 2))
    error = np.abs(design.spec.trim.state(points)[:, 1] - [temperature(*point) for point in points]).max()
    assert error < 1.1 * design.spec.trim.sampling.errors["T"] < 1e-4
    assert design.verdict == "proved" and "sampled, not proved" in said(design)


def test_the_controller_has_the_trim_at_the_mean_and_the_plant_its_own(cli):
    design = pclpv.synthesize(TANK)
    step = Compiled(cli, design, "--sample-time", 0.01)
    assert step([3.0, np.nan], [3.0, temperature(3, 1)], [3.0])[0] == pytest.approx(np.sqrt(3), abs=1e-4)
    settings = ["parameters.valve.schedule=1.2", "parameters.level.schedule=3", "simulate.duration=60"]
    assert pclpv.simulate(design, settings).runs[0].x[-1] == pytest.approx([3, temperature(3, 1.2)], abs=1e-6)


def test_model_prints_the_trim_as_a_table(cli, write):
    rows = cli("model", write(TANK), "--json").rows[0]["trim_table"]
    assert [row["T"] for row in rows] == pytest.approx([temperature(r["level"], r["valve"]) for r in rows], abs=1e-4)
    assert f"{rows[-1]['T']:.6g}" in cli("model", write(TANK)).out


def test_a_constant_solution_is_exact_and_near_chooses_the_branch():
    for near, root in ((1, np.sqrt(2)), (-3, -np.sqrt(2))):
        spec = {"inputs": ["u"], "dynamics": {"x": "2*u - x^2"}, "trim": {"x": {"near": near}, "u": 1}}
        trim = pclpv.load_spec(spec | {"linearise": True}).trim
        assert trim.state(np.zeros((1, 0)))[0, 0] == pytest.approx(root, rel=1e-14) and trim.sampling is None


@pytest.mark.parametrize(
    ("equation", "trim", "words"),
    [
        (
            "p + u + x - x^3",
            {"x": {"near": 1}, "u": 0},
            r"the equilibria end at p = -0\.384[89]",
        ),  # and jump from there
        ("p + u - 3 - x^2", {"x": {"near": 1}, "u": 0}, "no equilibrium was found at p = 0.5"),
        ("p + u - x^3", {"x": {"near": 1}}, "do not fix all of x and u"),
        ("p + u - x^3", {"x": {"close": 1}}, "takes the one key near"),
    ],
)
def test_a_trim_that_cannot_be_followed_is_an_error(equation, trim, words):
    spec = {"inputs": ["u"], "parameters": {"p": uniform(-1, 2)}, "dynamics": {"x": equation}, "trim": trim}
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec(spec | {"linearise": True})


def test_a_gain_about_an_unknown_trim_does_not_follow_the_state():
    design = pclpv.synthesize(yaml.safe_load(CRUISE))
    assert design.verdict == "proved" and "the gain is not scheduled on v" in said(design)
    assert design.gain([10, 1600]) == pytest.approx(design.gain([35, 1600]))
    run = pclpv.simulate(design, ["parameters.m.schedule=2000", "simulate.reference=25", "simulate.duration=40"]).runs[
        0
    ]
    assert (run.x[-1, 0], run.u[-1, 0]) == pytest.approx((25, (0.5 * 625 + 200) / 2000), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"track": {}}, "Name a value for each input under track"),
        ({"trim": {"v": "m/100"}}, "and so does this value there"),
        ({"K": ["-v/10", -1]}, "no claim covers a controller that is scheduled on the state"),
    ],
)
def test_an_unknown_trim_needs_integrators_that_can_make_up_for_it(changes, words):
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec(yaml.safe_load(CRUISE) | changes)


def test_where_a_constant_lyapunov_matrix_fails_the_message_leads_to_constant_values():
    # The two ends are stable and have no common Lyapunov matrix, and no input can help.
    dynamics = {"a": "-0.1*a + (1 + 3*p)*b", "b": "-(4 - 3*p)*a - 0.1*b", "c": "u - c"}
    spec = {"inputs": ["u"], "parameters": {"p": uniform(0, 1)}, "dynamics": dynamics, "trim": {"c": "p"}}
    settings = ["design.method=rate-bounded", "parameters.p.rate=0"]
    assert " ".join(f"--set {each}" for each in settings) in pclpv.synthesize(spec).summary()["reason"]
    assert pclpv.synthesize(pclpv.load_spec(spec, settings)).verdict == "proved"
