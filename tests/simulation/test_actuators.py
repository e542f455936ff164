"""Limits, slew, the first input and jitter in a run, and the way back from a long saturation."""

import numpy as np
import pytest

import pclpv
from tests.support import uniform

LAG = {"A": -1, "B": 1, "K": [-2, -4], "track": ["x1"]}


def run_of(spec, *settings):
    return pclpv.simulate(pclpv.synthesize(spec), settings).runs[0]


def test_an_observer_that_is_unstable_by_itself_does_not_latch():
    spec = {"parameters": {"k": uniform(1, 3, schedule=3)}, "A": [[0, 1], ["-k", -0.5]], "B": [-0.5, 1]}
    spec |= {"Bw": [[0, 0], [1, 0]], "Cy": [[1, 0]], "Dyw": [[0, 1]], "C": [[1, 0], [0, 0]], "D": [0, 1]}
    options = {"limits": 1, "x0": [0, 0], "duration": 70, "points": 141, "reference": "0.3*step(20 - t)"}
    run = run_of(spec | {"track": ["x1"], "design": {"objective": "l2", "alpha": 0.2}, "simulate": options})
    assert run.summary.time_saturated > 1 and np.abs(run.x[-1]).max() < 1e-3


@pytest.mark.parametrize(("A", "main"), [(-1, 0.9), (0.5, -0.4)])
def test_another_input_stands_in_for_one_at_its_limit(A, main):
    options = {"limits": [0.1, 10], "x0": 0, "reference": 1, "duration": 40, "points": 41}
    run = run_of({"A": A, "B": [[1, 1]], "track": ["x1"], "simulate": options})
    assert run.x[-1, 0] == pytest.approx(1, abs=1e-6) and run.u[-1, 1] == pytest.approx(main, abs=1e-3)


@pytest.mark.parametrize(
    "controller", [{"Ak": 0, "Bk": 1, "Ck": -4, "Dk": -2}, {"Ak": 0.2, "Bk": 1, "Ck": -4, "Dk": -2}]
)
def test_a_given_controller_does_not_wind_up(controller):
    """For 30 units of time the load is more than the input can hold."""
    options = {"limits": 1, "disturbance": "3*step(30 - t)", "duration": 42, "points": 85}
    run = run_of({"A": -1, "B": 1, "Bw": 1, "Cy": 1, "simulate": options} | controller)
    assert run.u[58, 0] == -1 and abs(run.x[-1, 0]) < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_a_random_stable_plant_comes_back_after_a_long_saturation(seed):
    random, (inputs, tracked) = np.random.default_rng(seed), [(1, 1), (2, 2), (2, 1)][seed % 3]
    A, B = random.normal(size=(3, 3)), random.normal(size=(3, inputs))
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(3)
    reach = -np.linalg.solve(A, B)[:tracked]
    far, near = reach @ (4 * random.choice([-1, 1], inputs)), reach @ random.uniform(-0.8, 0.8, inputs)
    references = {f"x{k + 1}": f"({near[k]}) + ({far[k] - near[k]})*step(20 - t)" for k in range(tracked)}
    spec = {"A": A, "B": B, "track": list(references), "design": {"alpha": 0.5}}
    spec["simulate"] = {"limits": 1, "reference": references, "duration": 70, "points": 15}
    run = run_of(spec | ({"measurements": list(references)} if seed >= 3 else {}))
    assert run.summary.time_saturated > 15 and run.x[-1, :tracked] == pytest.approx(near, abs=1e-3)


@pytest.mark.parametrize("clock", [{}, {"sample_time": 0.02}])
def test_the_slew_makes_a_ramp_from_the_first_input(clock):
    options = {"slew": [[-0.5, 0.25]], "u0": 1, "x0": 1, "reference": "1 + 2*step(t - 1)", "duration": 40}
    run = run_of(LAG | {"design": clock, "simulate": options | {"points": 81}})
    assert run.u[:3, 0] == pytest.approx(1) and np.diff(run.u[:, 0]).max() == pytest.approx(0.125, rel=0.03)
    assert np.diff(run.u[3:12, 0]).min() > 0.1 and np.diff(run.u[:, 0]).max() < 0.12501
    assert run.x[-1, 0] == pytest.approx(3, abs=1e-3) and run.x.max() < 3.3


def test_the_safe_set_does_not_claim_to_cover_a_slew(cli, write):
    said = " ".join(cli("synth", write({"A": 1, "B": 1, "simulate": {"limits": 1, "slew": 1}})).out.split())
    assert "provided that no input reaches its slew limit" in said


def test_a_plain_gain_cannot_take_over():
    with pytest.warns(UserWarning, match="u0 has no effect"):
        run_of({"A": 0, "B": 1, "K": -1, "simulate": {"u0": 3}})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"slew": 0}, "rise and to fall"),
        ({"slew": [[1, 2]]}, "rise and to fall"),
        ({"u0": [1, 2]}, "does not fit 1 input"),
        ({"u0": 2, "limits": 1}, "outside that input's limits"),
        ({"u0": 2, "x0": [[1, 1]]}, "and so does x0"),
    ],
)
def test_impossible_actuators_are_refused(cli, write, options, words):
    result = cli("simulate", write(LAG | {"simulate": options}))
    assert result.status == 2 and words in " ".join(result.err.split())


def test_jitter_draws_seeded_intervals_within_it():
    options = {"duration": 8, "points": 1601}
    design = pclpv.synthesize(
        {"A": 0, "B": 1, "K": -1, "design": {"sample_time": 0.2, "jitter": 0.1}, "simulate": options}
    )

    def intervals(*settings):
        run = pclpv.simulate(design, settings).runs[0]
        return np.diff(run.t[1:][np.diff(run.u[:, 0]) != 0])

    first = intervals()
    assert 0.095 <= first.min() < 0.13 and 0.27 < first.max() <= 0.305 and np.array_equal(first, intervals())
    assert first[:5] != pytest.approx(intervals("simulate.seed=1")[:5])


def test_the_copy_of_the_plant_has_the_delay_and_no_unmeasured_parameter():
    spec = {"parameters": {"p": uniform(1, 2, schedule=1.9, measured=False)}, "track": ["x1"]}
    spec |= {"A": [[-1, "p"], [-1, -2]], "B": [[1, 0.5], [0, 1]], "design": {"sample_time": 0.2, "delay": 1}}
    options = {"limits": [0.3, 2], "reference": "0.8 + 9*step(15 - t)", "duration": 60, "points": 61}
    run = run_of(spec | {"simulate": options})
    assert run.u[14] == pytest.approx([0.3, 2]) and run.x[-1, 0] == pytest.approx(0.8, abs=1e-4)
