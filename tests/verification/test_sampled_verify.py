"""`verify --sample-time`."""

import json

import numpy as np
import pytest

from pclpv.controllers.carried import Carried
from pclpv.synthesis.result import controller_of
from tests.kinds import design_of_kind
from tests.support import design_of, spec_of, uniform


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("delay", "limit"), [(0, 2 / 5), (1, 1 / 5)])
def test_the_longest_period_of_a_given_gain(cli, write, tmp_path, delay, limit):
    """x⁺ = x − k T x is stable up to k T = 2, and with a sample's delay up to 1. Here k is at most 5."""
    spec = write(
        spec_of([[0]], [1], {"p": uniform(0, 1, rate=0)}, K=["-4 - p"], design={"method": "rate-bounded", "order": 2})
    )
    fine, slow = (cli("verify", spec, "--sample-time", T, "--delay", delay, "--json") for T in (0.1, 0.5))
    assert (fine.status, fine.rows[0]["verdict"], slow.status, slow.rows[0]["verdict"]) == (0, "proved", 4, "violated")
    assert not (tmp_path / "out").exists()
    by_key = cli("verify", spec, "--set=design.sample_time=0.1", f"--set=design.delay={delay}", "--no-plot", "--json")
    for run in (fine, slow, by_key):
        assert 0.95 * limit < run.rows[0]["longest_period"] < limit


def test_a_stored_design_is_judged_and_left_alone(cli, tmp_path):
    design = design_of([["p"]], [1], {"p": uniform(1, 2)}, design={"alpha": 8})
    design.save("d")
    before, p = snapshot(tmp_path / "d"), np.linspace(1, 2, 101)
    k = -design.gain(p).ravel()
    limit = (np.log((k + p) / (k - p)) / p).min()  # where exp(p T) − k (exp(p T) − 1)/p reaches −1
    fine, slower, unstable = (
        cli("verify", "d", "--sample-time", s * limit, "--json", "-o", "d") for s in (0.1, 0.95, 1.05)
    )
    assert (fine.status, slower.status, unstable.status) == (0, 0, 4)
    assert not fine.rows[0]["notes"] and "stability alone" in slower.err
    assert 0.96 * limit < unstable.rows[0]["longest_period"] < limit
    after = snapshot(tmp_path / "d")
    assert json.loads(after.pop(tmp_path / "d/sampled.json")) == unstable.rows[0] and after == before


def test_the_gain_that_is_judged_is_the_designed_one():
    box = {"p": {"distribution": "beta", "a": 2, "b": 5, "min": 100, "max": 103}, "q": uniform(-1, 3)}
    design = design_of([[0, 1], ["(p - 101)*q", "sin(q)"]], [0, 1], box, design={"order": 3})
    points = np.random.default_rng(0).uniform([100, -1], [103, 3], (20, 2))
    carried = Carried.to_clock(design.spec.with_design(sample_time=0.1), controller_of(design))
    assert carried.feedback.state_space().D(points) == pytest.approx(design.gain(points), rel=1e-10)


def test_a_design_with_a_varying_certificate_is_judged_with_a_delay_too(cli):
    design = design_of_kind("varying Y")
    assert controller_of(design).varying_columns
    design.save("d")
    clocks = [1e-4], [1e-4, "--delay", 1], [5]
    runs = [cli("verify", "d", "--sample-time", *clock, "--no-longest", "--json") for clock in clocks]
    assert [(run.status, run.rows[0]["verdict"]) for run in runs] == [(0, "proved"), (0, "proved"), (4, "violated")]
    assert runs[1].rows[0]["within_sample"] == "moving" and runs[1].rows[0]["longest_period"] is None


def test_stable_frozen_loops_are_not_enough(cli, write):
    """Switching between the ends makes this loop grow, however short the period."""
    spec = write(spec_of([[-0.1, "1 + 9*p"], ["-10 + 9*p", 0]], [0, 1], K=["-1", -1]))
    run = cli("verify", spec, "--sample-time", 0.01, "--json")
    assert (run.status, run.rows[0]["longest_period"]) == (3, None) and run.rows[0]["worst_radius"] < 1


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("gain", ["--sample-time", 0.1, "--jitter", 0.1], "not between 0 and the period"),
        ("gain", ["--jitter", 0.1], "needs --sample-time"),
        ("discrete", ["--sample-time", 0.5], "discrete already"),
        ("sampled", ["--sample-time", 0.1], "period of 0.2"),
        ("sampled", ["--sample-time", 0.2, "--delay", 1], "delay of 0"),
        ("gain", ["--delay", 1], "needs --sample-time"),
        ("gain", ["--sample-time", "nan"], "not a positive time"),
    ],
)
def test_what_cannot_be_judged_is_refused(cli, kind, options, words):
    design_of_kind(kind).save("d")
    run = cli("verify", "d", *options)
    assert run.status == 2 and words in run.err
