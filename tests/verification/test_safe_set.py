"""The searched safe level against levels that are known exactly, on plants with many states."""

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.verification.region.bounds import Slices
from pclpv.verification.region.search import Search
from tests.support import said, uniform

WITHIN = 0.01  # half of what a searched level is backed off by


def chain(masses, parameter=None, **keys):
    """Masses on springs, pushed at the first, whose spring the parameter changes."""
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * springs, np.eye(masses)], [-springs, -0.05 * np.eye(masses)]]).tolist()
    if parameter:
        A[masses][0], keys["parameters"] = "-2 + p", {"p": parameter}
    return pclpv.synthesize({"A": A, "B": np.eye(2 * masses)[:, [masses]], **keys})


def searched(design):
    with np.errstate(all="ignore"):
        return Search(design.spec, controller_of(design)).least_trouble()


def combination(weights):
    return " + ".join(f"({weight})*x{j + 1}" for j, weight in enumerate(weights))


def test_an_observers_input_limit():
    design = chain(6, measurements=["x1"], simulate={"limits": 1})
    region, gain = assessment_of(design).region, np.append(np.zeros(12), design.state_space(np.zeros((1, 0)))[2])
    assert region.level == pytest.approx(0.98 / (gain @ np.linalg.solve(region.matrix, gain)))


def test_an_input_limit_under_a_varying_certificate():
    design = chain(5, uniform(0, 3, rate=0.1), design={"method": "rate-bounded"}, simulate={"limits": 1})
    K, Y = design.gain(points := np.linspace(0, 3, 301)), np.linalg.inv(design.lyapunov(points))
    assert assessment_of(design).region.level == pytest.approx(0.98 / (K @ Y @ K.mT).max(), rel=1e-4)


def test_a_schedule_of_all_the_states():
    weights = np.random.default_rng(0).normal(size=(2, 10)).round(2)
    design = chain(5, uniform(0, 1, schedule=" + ".join(f"({combination(row)})^2" for row in weights)))
    exact = 1 / scipy.linalg.eigvalsh(weights.T @ weights, design.lyapunov([0.5])[0]).max()
    assert exact <= searched(design).level <= exact * (1 + WITHIN)


@pytest.mark.parametrize("limit", [0.05, 0.5])
def test_a_scheduled_input_limit_meets_its_rigorous_bound(limit):
    design = chain(4, uniform(-3, 3, schedule="9*x1 + x2^2"), simulate={"limits": [[-2 * limit, limit]]})
    with np.errstate(all="ignore"):
        safe, met = Slices(design.spec, controller_of(design)).bracket()
    assert safe <= (found := searched(design)).level <= met.level * (1 + WITHIN) and found.binding == met.binding


def test_a_rate_that_every_state_drives():
    """p = x5 and its rate are both linear in x, so at each p the least V is that of two linear constraints."""
    design = chain(4, uniform(-1, 1, rate=0.2, schedule="x5"), design={"method": "rate-bounded"})
    points = np.linspace(-1, 1, 4001)
    loops, Y = controller_of(design).closed_loop(points[:, None]), np.linalg.inv(design.lyapunov(points))
    rows = np.stack([np.eye(8)[4] + 0 * loops[:, 4], loops[:, 4]], axis=1)
    ends = np.array([np.column_stack([points, rate + 0 * points]) for rate in (-0.2, 0.2)])
    exact = np.einsum("ski,kij,skj->sk", ends, np.linalg.inv(rows @ Y @ rows.mT), ends).min()
    assert (found := searched(design)).level == pytest.approx(exact, rel=WITHIN) and found.binding.kind == "rate"


def test_a_level_set_in_several_pieces_is_safe_in_all_of_them():
    """V falls again past |x| = 1, where the input saturates and the run diverges."""
    parameter = uniform(0, 1, rate=0.05, schedule="min(1, max(0, 10*(abs(x1) - 1)))")
    spec = {"parameters": {"p": parameter}, "A": "-1 + 3*p", "B": 1, "K": "-2.1*p"}
    design = pclpv.synthesize(spec | {"design": {"method": "rate-bounded", "order": 2}, "simulate": {"limits": 2}})
    x = np.linspace(1, 3, 2001)[1:]  # all of which break the rate or the limit
    least = (x**2 * design.lyapunov(np.clip(10 * (x - 1), 0, 1)).ravel()).min()
    assert least < 0.5 * design.lyapunov([0.0]).item()
    assert assessment_of(design).region.level == pytest.approx(0.98 * least, rel=WITHIN)


@pytest.mark.parametrize(("start", "status"), [(0.2, "solved"), (0.9, "failed")])
def test_cover_is_not_infeasible_for_a_gain_that_no_start_meets(start, status):
    """At x = 3 the gain must be large, but u = −2 x would hold any start below 0.5 within the limit."""
    spec = {"inputs": ["u"], "parameters": {"x": uniform(-3, 3)}, "dynamics": {"x": "x^3 + u"}}
    design = pclpv.synthesize(spec | {"design": {"order": 2, "cover": True}, "simulate": {"x0": start, "limits": 1}})
    assert design.status == status and design.spec.design.cover
    assert status == "failed" or assessment_of(design).region.contains_x0 == [True]


def test_a_short_gust_is_found_in_a_long_run():
    """At t = 0.5 the schedule is 31 x."""
    gusty = uniform(-2, 2, rate=1e4, schedule="x1*(1 + 30*exp(-((t - 0.5)/0.1)^2))")
    design = chain(1, gusty, design={"method": "rate-bounded"}, simulate={"duration": 300})
    exact = min((2 / 31) ** 2 / np.linalg.inv(P)[0, 0] for P in design.lyapunov([-2.0, 2.0]))
    assert searched(design).level == pytest.approx(exact, rel=WITHIN)


def test_a_state_that_moves_within_a_sample_has_no_safe_set():
    """From x = 0.9 the true loop escapes before its second sample."""
    design = pclpv.synthesize(
        {
            "inputs": ["u"],
            "parameters": {"x": uniform(-1, 1)},
            "dynamics": {"x": "x + u*exp(-x)"},
            "design": {"sample_time": 1, "order": 4, "R": 0.01},
            "simulate": {"x0": [0.9]},
        }
    )
    assert assessment_of(design).region is None
    assert "does not cover the nonlinear loop" in said(design) and "however fast" not in said(design)


def test_a_start_is_inside_at_a_named_trim():
    spec = {"inputs": ["u"], "parameters": {"p": uniform(-1, 1)}, "dynamics": {"x": "x - p + u"}, "trim": {"x": "p"}}
    design = pclpv.synthesize(spec | {"design": {"cover": True}, "simulate": {"x0": [0.1], "limits": 0.5}})
    assert "x0 lies inside when the run starts at p = 0." in said(design)


def test_cover_on_a_clock_is_not_claimed(cli, write):
    spec = {"dynamics": {"x": "x^2 + u"}, "inputs": ["u"], "parameters": {"x": uniform(-1, 1)}}
    spec |= {"design": {"order": 1, "cover": True, "sample_time": 0.01}, "simulate": {"x0": 0.2}}
    assert "cover was imposed on the held model" in " ".join(cli("synth", write(spec)).out.split())
