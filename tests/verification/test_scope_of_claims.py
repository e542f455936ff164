"""A sentence must name everything that its proof took for granted."""

import pytest

import pclpv
from pclpv.functions import domains
from pclpv.results.sampled import OnClock
from pclpv.synthesis.result import assessment_of
from pclpv.wording.guarantees import sentences
from tests.support import uniform


def printed(run):
    return " ".join(run.out.split())


def test_the_safe_set_of_a_held_loop_does_not_promise_a_rate():
    """From x0 the angle must fall by 0.5 within seconds, which a rate of 0.01 would not allow."""
    design = pclpv.synthesize({
        "inputs": ["torque"],
        "parameters": {"angle": uniform(-1, 1, rate=0.01)},
        "dynamics": {"angle": "speed", "speed": "-19.6*sin(angle) - 0.4*speed + 4*torque"},
        "design": {"method": "rate-bounded", "order": 1, "sample_time": 0.02, "alpha": 0.2},
        "simulate": {"x0": [0.5, 0]},
    })  # fmt: skip
    said = sentences(design)[-1]
    assert "x0 lies inside" in said and "The rate of angle is not bounded" in said and "within its rates" not in said


def test_a_start_of_the_velocity_form_is_covered_only_at_the_load_that_was_taken():
    """A load of 30 gives x' = 30 at the start, and drives x out of its range."""
    design = pclpv.synthesize({
        "inputs": ["u"],
        "parameters": {"load": uniform(-30, 30, measured=False), "x": uniform(-2, 2)},
        "dynamics": {"x": "-x - 0.1*x^3 + u + load"},
        "track": ["x"],
        "design": {"form": "velocity", "alpha": 0.2, "order": 0},
        "simulate": {"x0": [0], "reference": 0.1, "slew": 5},
    })  # fmt: skip
    said = " ".join(sentences(design))
    assert "covers x0 with the simulated reference, for load = 0." in said and "reaches no slew limit" in said


def test_the_longest_period_says_that_its_parameters_are_constant(cli, write):
    spec = {"parameters": {"p": uniform(-3, 3, rate=0)}, "A": [["p"]], "B": [1], "K": ["-p - 1"]}
    spec["design"] = {"method": "rate-bounded", "order": 1, "objective": "feasibility"}
    said = printed(cli("verify", write(spec), "--sample-time", 0.01))
    assert "stability is proved, for constant parameters only" in said and "move within" not in said


def test_the_best_decay_rate_is_not_claimed_under_jitter(cli, write):
    """x' = u under u = −x decays at 1.39 at the period 0.5, but at only 1.05 if every interval is 0.1."""
    spec = {"A": [[0]], "B": [1], "K": [-1], "design": {"objective": "feasibility"}}
    run = cli("verify", write(spec), "--sample-time", 0.5, "--jitter", 0.4, "--no-longest")
    assert "states decay at 1.38" in printed(run) and "for this certificate, with no jitter" in printed(run)


def test_a_loop_that_jitter_makes_unstable_has_no_proved_probability():
    spec = {"parameters": {"p": uniform(0.9, 1.1)}, "A": [[0]], "B": ["p"], "K": [-1]}
    design = pclpv.synthesize(spec | {"design": {"objective": "feasibility", "sample_time": 1.5, "jitter": 1}})
    assert design.verdict == "violated" and assessment_of(design).probability_unstable is None


@pytest.mark.parametrize("keys", [{"K": ["-3 + root"]}, {"Cy": [1], "Ak": "-5 + root", "Bk": 5, "Ck": -3}])
def test_a_controller_that_is_not_shown_to_be_real_is_not_proved_on_a_clock(keys, monkeypatch):
    monkeypatch.setattr(domains, "_MOST_BOXES", 64)  # no number of boxes settles this root
    spec = {"parameters": {"p": uniform(0, 1)}, "define": {"root": "sqrt(sin(p^2)^2 + cos(p^2)^2 - 1)"}}
    spec |= {"A": [["p"]], "B": [1], "design": {"objective": "feasibility", "proof_budget": 500}}
    design = pclpv.synthesize(spec | keys)
    assert design.verdict == OnClock.of_design(design).judged(0.01).verdict == "checked"
