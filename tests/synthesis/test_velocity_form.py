"""The velocity form: its claim, its control step on a clock, and what it refuses."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import pclpv
from pclpv.controllers.held_loop import HeldLoop
from pclpv.synthesis.result import controller_of
from tests.export.compiled import Compiled, in_python
from tests.nonlinear_plants import check_plant
from tests.support import said, uniform

SWING = """
inputs: [torque]
parameters: {th: {distribution: uniform, min: -3, max: 3}}
dynamics: {th: w, w: -19.6*sin(th) - 0.4*w + 4*torque}
track: {angle: th}
design: {form: velocity, order: 2, alpha: 0.5}
simulate: {x0: [0, 0], duration: 30, points: 101, reference: "2.7*min(t/10, 1)"}
"""
BOOST = """
inputs: [duty]
parameters:
  i: {distribution: uniform, min: 0.5, max: 6}
  v: {distribution: uniform, min: 18, max: 32}
  duty: {distribution: uniform, min: 0.3, max: 0.65}
  load: {distribution: uniform, min: 15, max: 40, measured: false}
dynamics: {i: (12 - 0.1*i - (1 - duty)*v)/0.2, v: ((1 - duty)*i - v/load)/0.47}
track: {output: v}
design: {form: velocity, order: 1, alpha: 0.1, R: 100}
simulate: {x0: [1.23, 20], u0: 0.406, duration: 40, points: 101, reference: "20 + 9*min(t/10, 1)"}
"""


@cache
def designed(text, *settings):
    return pclpv.synthesize(pclpv.load_spec(yaml.safe_load(text), settings))


def swing_flow(x, u):
    return np.array([x[1], -19.6 * np.sin(x[0]) - 0.4 * x[1] + 4 * u])


def boost_flow(x, u):
    return np.array([(12 - 0.1 * x[0] - (1 - u) * x[1]) / 0.2, ((1 - u) * x[0] - x[1] / 27.5) / 0.47])


def after(period, flow, x, u):
    return solve_ivp(lambda _, z: flow(z, u), (0, period), x, rtol=1e-11, atol=1e-13).y[:, -1]


@pytest.mark.parametrize(
    ("text", "least", "reference", "value", "last_input"),
    [(SWING, 54.67068, 54.6729, 2.7, 4.9 * np.sin(2.7)), (BOOST, 6.908678, 6.90988, 29, 0.59519)],
    ids=["swing", "boost"],
)
def test_it_has_the_objective_of_the_form_on_paper_and_ends_at_its_set_point(text, least, reference, value, last_input):
    """`least` is the optimum of the LMIs written out by hand on a fine grid, by Clarabel. No bound is below it."""
    design = designed(text)
    assert (design.verdict, design.summary()["set_points"]) == ("proved", "all")
    assert least <= design.objective <= reference * (1 + 1e-5)
    run = pclpv.simulate(design).runs[0]
    assert (run.tracked[-1, 0], run.u[-1, 0]) == pytest.approx((value, last_input), abs=1e-3)


def test_the_verdict_says_what_is_constant():
    design = designed(BOOST)
    assert design.summary()["rates"] == {"load": [0, 0]}
    assert "It takes the reference and load to be constant" in said(design)


def test_a_run_of_a_random_plant_that_stays_in_range_comes_to_rest():
    assert check_plant(0, runs=2) == 2


def test_the_largest_covered_step_keeps_the_run_in_range_and_within_its_limits():
    design = designed(SWING, "simulate.limits=5")
    region = design.summary()["region"]
    step = np.sqrt(region["level"]) / region["steps"]["angle"]
    assert region["binding"] == {"kind": "saturation", "name": "torque"} and region["contains_x0"] == [False]
    run = pclpv.simulate(design, [f"simulate.reference={step}", "simulate.duration=10"]).runs[0]
    assert run.summary.time_saturated == 0 and 0.5 < run.summary.peak_input < 5
    assert designed(SWING, "simulate.limits=5", f"simulate.reference={0.99 * step}*step(t - 1)").summary()["region"][
        "contains_x0"
    ] == [True]


def test_the_exported_code_runs_the_law_on_the_input_last_applied(cli):
    design, period = designed(BOOST, "track.output=v^2/27.5", "simulate.limits=[[0.3, 0.41]]"), 0.1
    in_c = Compiled(cli, design, "--sample-time", period)
    python = in_python(cli, "--sample-time", period)
    x = before = np.array([1.23, 20.0])
    u, inputs = 0.406, []
    for reference in [20.0] * 6 + [10.0] * 6:
        xi = np.append(x - before, period * (x[1] ** 2 / 27.5 - reference))
        u = np.clip(u + design.gain(np.clip([*x, u, 27.5], design.spec.low, design.spec.high))[0, 0] @ xi, 0.3, 0.41)
        signals = [*x, 0.0, 0.0], x, [reference]
        assert (in_c(*signals)[0], python(*signals)[0]) == pytest.approx((u, u), rel=1e-10)
        x, before = after(period, boost_flow, x, u), x
        inputs.append(u)
    assert inputs[5] == 0.41 > inputs[6]  # it leaves the limit at once
    assert in_c([*x, 0, 0], [np.nan, 0], [10.0], status=1)[0] == pytest.approx(u)
    (module,) = Path().rglob("*_controller.py")
    assert "the last x and u" in module.read_text() and "rest at the trim" not in module.read_text()


@pytest.mark.parametrize("delay", [0, 1])
def test_the_poles_on_a_clock_are_those_of_the_law_that_runs(delay):
    period, angle = 0.1, 2.0
    design = designed(SWING, f"design.sample_time={period}", f"design.delay={delay}", "track.angle=th + th^3/20")
    assert (design.verdict, design.summary()["set_points"]) == ("proved", "trim")
    assert "near each set point" in said(design)

    def sample(z):
        """From (x, x_before, the last two commands) to the same a sample later."""
        error = z[0] + z[0] ** 3 / 20 - (angle + angle**3 / 20)
        xi = np.concatenate([z[:2] - z[2:4], [period * error, z[4] - z[5]]])
        u = z[4] + design.gain([z[0]])[0, 0] @ xi[: 3 + delay]
        return np.concatenate([after(period, swing_flow, z[:2], z[4] if delay else u), z[:2], [u, z[4]]])

    rest = np.array([angle, 0, angle, 0, *[4.9 * np.sin(angle)] * 2])
    jacobian = np.transpose([(sample(rest + h) - sample(rest - h)) / 2e-5 for h in 1e-5 * np.eye(6)])
    claimed = np.poly(design.closed_loop([angle]).A)
    assert np.poly(jacobian) == pytest.approx(np.pad(claimed, (0, 3 - delay)), abs=1e-5)

    run = pclpv.simulate(
        design,
        [
            "simulate.x0=[1.9, 0]",
            f"simulate.u0={rest[4]}",
            "simulate.reference=2.4",
            "simulate.duration=1",
            "simulate.points=11",
        ],
    )
    z = np.array([1.9, 0, 1.9, 0, *rest[4:]])
    for _ in range(10):
        z = sample(z)
    assert run.runs[0].x[-1] == pytest.approx(z[:2], abs=1e-5)


@pytest.mark.parametrize("delay", [0, 1])
def test_the_loop_between_the_samples_has_the_poles_of_the_loop_at_them(delay):
    design = designed(SWING, "design.sample_time=0.1", f"design.delay={delay}", "track.angle=th + th^3/20")
    transition = HeldLoop.of(design.spec, controller_of(design)).transition(np.array([[2.0]]), 0.1)[0]
    assert np.poly(transition) == pytest.approx(np.append(np.poly(design.closed_loop([2.0]).A), 0), abs=1e-9)


def test_a_proof_between_the_samples_covers_every_set_point():
    summary = designed(BOOST, "design.sample_time=0.02").summary()
    assert (summary["within_sample"], summary["set_points"], summary["region"]) == ("moving", "all", None)


@pytest.mark.parametrize(("order", "covered"), [(0, "all"), (1, "trim")])
def test_a_discrete_plant_has_every_set_point_covered_only_under_a_constant_gain(order, covered):
    spec = {"dt": 0.5, "inputs": ["u"], "parameters": {"x": uniform(0, 2)}, "dynamics": {"x": "x - 0.2*x^2 + u"}}
    spec |= {"track": ["x"], "design": {"form": "velocity", "order": order}}
    design = pclpv.synthesize(spec | {"simulate": {"x0": 0.2, "reference": 1.5, "duration": 30}})
    assert (design.verdict, design.summary()["set_points"]) == ("proved", covered)
    assert pclpv.simulate(design).runs[0].u[-1, 0] == pytest.approx(0.2 * 1.5**2)


def test_a_given_gain_is_judged_and_a_stored_design_keeps_its_verdict(tmp_path):
    assert designed(SWING, "K=[-30, -10, -40]").summary()["set_points"] == "all"
    assert designed(SWING, "K=[-3, -10, -40]").verdict == "violated"
    designed(BOOST).save(tmp_path)
    assert said(pclpv.load(tmp_path)) == said(designed(BOOST))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"measurements": ["th"]}, "a gain on the whole state"),
        ({"track": None, "simulate": None}, "none is named"),
        ({"dynamics": {"th": "w", "w": "torque^3 + torque"}}, "depend on torque, so the proof needs its range"),
        ({"dynamics": {"th": "w", "w": "torque - sign(w)"}}, "may jump"),
        ({"dynamics": {"th": "w", "w": "torque - step(th - 1)"}}, "may jump"),
        ({"dynamics": {"th": "w", "w": "torque + d*th"}, "disturbances": ["d"]}, "depend on the disturbance d"),
        ({"parameters": {"th": uniform(-3, 3), "p": uniform(0, 1, schedule="w^2")}}, "cannot see into a schedule"),
        ({"parameters": {"torque": uniform(-3, 3)}, "design": None}, "only the velocity form gives an input a range"),
        ({"design": {"form": "velocity", "cover": True}}, "the velocity form has none"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, words):
    spec = {key: value for key, value in (yaml.safe_load(SWING) | changes).items() if value}
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec(spec)
