"""The proof of a held loop between its samples: motion within a sample, and jitter."""

import json

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.results.sampled import OnClock
from tests.held_loops import outcomes
from tests.kinds import design_of_kind
from tests.support import uniform

# Zhang, Branicky and Phillips's loop. At a steady period it is stable up to 1.7294.
NETWORK = {"A": "[0 1; 0 -0.1]", "B": [0, 0.1], "K": [[-3.75, -11.5]]}
# Fridman's loop. At 0.735 its frozen loops are stable, and a switch of g1 within each sample is not.
SWITCHED = {
    "parameters": {"g1": uniform(-0.1, 0.1, measured=False), "g2": uniform(-0.3, 0.3, measured=False)},
    "A": [[1, 0.5], ["g1", -1]],
    "B": ["1 + g2", -1],
    "K": [[-2.6884, -0.6649]],
}
PENDULUM = {
    "inputs": ["torque"],
    "dynamics": {"angle": "speed", "speed": "19.6*sin(angle) + 13*(torque - friction*speed)"},
    "parameters": {"angle": uniform(-2, 2), "friction": uniform(0.02, 0.08, measured=False)},
    "design": {"order": 2, "alpha": 2, "cover": True},
    "simulate": {"x0": [0.9, 0], "limits": 4, "duration": 3},
}
# The gain cancels p, so it fails if p is 3 at the sample and −3 just after, however short the period.
CANCELLING = {"parameters": {"p": uniform(-3, 3, rate=1)}, "A": [["p"]], "B": [1], "K": ["-p - 1"]}


def judged(spec, **design):
    return pclpv.synthesize(spec | {"design": {"objective": "feasibility"} | design}).summary()


def claim(found):
    return found["verdict"], found["within_sample"]


def test_intervals_are_proved_up_to_the_published_limit():
    assert claim(judged(NETWORK, sample_time=0.949, jitter=0.779)) == ("proved", "moving")  # up to 1.728
    too_long = judged(NETWORK, sample_time=0.955, jitter=0.785)
    assert claim(too_long) == ("violated", None) and "steady interval of 1.74" in too_long["reason"]


def test_intervals_that_are_each_stable_need_not_be_so_in_turn():
    plant = {"A": "[0 1; -2 0.1]", "B": [0, 1], "K": [[1, 0]]}
    flow, jump = np.array([[0, 1, 0], [-2, 0.1, 1], [0, 0, 0]]), np.array([[1, 0], [0, 1], [1, 0]])
    steps = [(scipy.linalg.expm(h * flow) @ jump)[:2] for h in np.linspace(0.3, 2.0, 18)]
    assert max(np.abs(np.linalg.eigvals(M)).max() for M in steps) < 1
    assert max(np.abs(np.linalg.eigvals(M @ N)).max() for M in steps for N in steps) > 1
    found = judged(plant, sample_time=1.15, jitter=0.85)
    assert (found["status"], found["verdict"]) == ("infeasible", None) and "intervals that vary" in found["reason"]


@pytest.mark.parametrize(("period", "within_sample"), [(1e-4, "moving"), (0.6, "moving"), (0.735, "still")])
def test_a_switch_within_a_sample(period, within_sample):
    assert claim(judged(SWITCHED, sample_time=period)) == ("proved", within_sample)


def test_a_gain_that_cancels_a_parameter_needs_its_rate(cli, write):
    run = cli("verify", write(CANCELLING), "--sample-time", 0.01, "--no-longest", "--require-proof")
    assert run.status == 0 and "only while the parameters hold still" in " ".join(run.out.split())
    assert claim(judged(CANCELLING, sample_time=0.01, jitter=0.005)) == ("proved", "still")
    slow = judged(CANCELLING, sample_time=0.01, method="rate-bounded", order=2)
    assert claim(slow) == ("proved", "moving") and slow["rates"] == {"p": [-1, 1]}


def test_the_decay_rate_between_samples_is_no_more_than_the_true_one():
    """x' = u under u = −x decays by 1 − h in an interval h, which is slowest for the shortest."""
    found = judged({"A": [[0]], "B": [1], "K": [-1]}, sample_time=0.5, jitter=0.4, alpha=2.6)
    true = -2 * np.log(0.9) / 0.1
    assert 0.9 * true < found["sampled_alpha"] < true


def test_the_pendulum_is_proved_as_a_nonlinear_loop():
    design = pclpv.synthesize(PENDULUM)
    fast, slow = (OnClock.of_design(design).judged(period, 2.0).summary() for period in (0.005, 0.16))
    assert claim(fast) == claim(slow) == ("proved", "moving") and fast["sampled_alpha"] >= 1.9
    region = fast["region"]
    assert region["rigorous"] and region["contains_x0"] == [True]
    turns = np.linspace(0, 2 * np.pi, 60)
    edge = np.linalg.solve(np.linalg.cholesky(region["matrix"]).T, [np.cos(turns), np.sin(turns)])
    angle, speed = np.sqrt(region["level"]) * edge
    for _ in range(400):
        torque = (design.gain(np.column_stack([angle, 0 * angle]))[:, 0].T * [angle, speed]).sum(axis=0)
        for _ in range(10):
            angle, speed = angle + 5e-4 * speed, speed + 5e-4 * (19.6 * np.sin(angle) + 13 * (torque - 0.02 * speed))
            assert np.abs(angle).max() < 2 and np.abs(torque).max() < 4
    assert np.abs(angle).max() < 0.1


@pytest.mark.parametrize("kind", ["observer", "weighted observer", "varying Y"])
def test_every_kind_of_controller_is_judged_on_a_clock(kind):
    digital = OnClock.of_design(design_of_kind(kind))
    assert claim(digital.judged(0.01).summary()) == ("proved", "moving")


def test_a_given_controller_is_judged_as_it_is_discretised(cli, write, tmp_path):
    """x' = u behind a scheduled lag, which steps by the backward differentiation formula of order two."""

    def radius(p, T):
        x, s1, s2 = np.eye(3)
        s = ((4 * s1 - s2) / 3 + 2 * T / 3 * p * x) / (1 + 2 * T / 3 * p)
        return np.abs(np.linalg.eigvals([x - 4 * T * s, s, s1])).max()

    keys = {"parameters": {"p": uniform(8, 10)}, "A": [[0]], "B": [1], "Cy": [1], "Ak": "-p", "Bk": "p", "Ck": -4}
    spec = write(keys | {"design": {"sample_time": 0.2, "objective": "feasibility"}})
    (found,) = cli("verify", spec, "--no-plot", "--no-longest", "--json", "-o", "d").rows
    assert claim(found) == ("proved", "moving")
    assert found["worst_radius"] == pytest.approx(max(radius(p, 0.2) for p in np.linspace(8, 10, 21)))
    assert claim(cli("verify", "d", "--no-plot", "--no-longest", "--json").rows[0]) == ("proved", "moving")
    assert radius(8, 1.2) > 1 and cli("verify", spec, "--sample-time", 1.2, "--no-longest").status == 4
    assert json.loads((tmp_path / "d/design.json").read_text())["within_sample"] == "moving"


def test_export_warns_of_a_digital_loop_that_is_not_proved(cli, write, tmp_path):
    """In continuous time V = x² + s² falls for any p. On a clock a fast controller can be pumped by p."""
    keys = {"parameters": {"p": uniform(-30, 30)}, "A": [[-1]], "B": [1], "Cy": [1], "Ak": -1, "Bk": "-p", "Ck": "p"}
    assert cli("synth", write(keys | {"design": {"objective": "feasibility"}}), "-o", "d").status == 0
    fine, slow = (cli("export", "d", "--to", "c", "--sample-time", T, "--json") for T in (1e-4, 0.03))
    assert (fine.rows[0]["sampled_verdict"], fine.rows[0]["sample_time_ok"]) == ("proved", True)
    assert slow.status == 0 and slow.rows[0]["sampled_verdict"] != "proved" and not slow.rows[0]["sample_time_ok"]
    assert "warning" in slow.err and "WARNING" in next((tmp_path / "d").glob("*_controller.h")).read_text()


@pytest.mark.parametrize("seed", [1, 3])
def test_no_loop_that_an_adversary_breaks_is_proved(seed):
    found = list(outcomes(seed, (0.6, 1.02)))
    assert found[0][1] is not None and found[1][1] != "moving" and not any(is_false for *_, is_false in found)


@pytest.mark.parametrize(
    ("design", "words"), [({"jitter": 0.1}, "needs design.sample_time"), ({"sample_time": 1, "jitter": 1}, "as large")]
)
def test_jitter_needs_a_longer_period(design, words):
    with pytest.raises(pclpv.InputError, match=words):
        judged(NETWORK, **design)
