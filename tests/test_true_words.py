"""Plants on which a careless claim would be false, each with its true answer."""

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.output.wording import guarantees
from pclpv.results.design import assessment_of
from tests.support import uniform

LAG = {"A": -1, "B": 1, "Bw": [[1, 0]], "C": [[1], [0]], "D": [[0], [1]], "Cy": 1, "Dyw": [[0, 1]]}


def said(design):
    return " ".join(guarantees(design))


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


def test_a_direct_path_through_the_controller_has_no_h2_norm():
    with pytest.raises(pclpv.InputError, match="H2 norm is infinite"):
        pclpv.synthesize(LAG | {"Dk": -1, "design": {"objective": "h2"}})


def test_a_slow_weight_is_not_blamed_on_the_plant():
    with pytest.raises(pclpv.InputError, match=r"weights.z1.*pole at -0.04 misses design.alpha"):
        pclpv.synthesize(LAG | {"weights": {"z1": "2/(s + 0.04)"}, "design": {"objective": "l2", "alpha": 1}})


def test_margins_leave_the_controllers_own_commands_alone():
    def disk_margin(L):
        return 1 / np.abs(1 / (1 + L) - 0.5).max()

    delayed = pclpv.synthesize({"A": 2, "B": 1, "design": {"sample_time": 0.1, "delay": 3}})
    (k, *past), z, a = delayed.gain([])[0, 0], np.exp(1j * np.linspace(0, np.pi, 20001)), np.exp(0.2)
    controller = k / (1 - sum(each * z ** -(i + 1) for i, each in enumerate(past)))
    assert delayed.disk_margin == pytest.approx(disk_margin(-controller * z**-3 * (a - 1) / 2 / (z - a)), rel=1e-3)

    ports = {"Bw": 1, "C": [[1], [0]], "D": [[0], [1]], "weights": {"z2": "10*(s + 1)/(s + 10)"}}
    filtered = pclpv.synthesize({"A": 2, "B": 1, **ports, "design": {"objective": "h2"}})
    (Ak, Bk, Ck, Dk), s = (M.item() for M in filtered.state_space([])), 1j * np.geomspace(1e-3, 1e4, 20001)
    assert filtered.disk_margin == pytest.approx(disk_margin(-(Ck * Bk / (s - Ak) + Dk) / (s - 2)), rel=1e-3)


def test_the_cost_counts_the_sensor_noise_that_is_integrated():
    plant = {"states": ["x"], "A": -1, "B": 1, "measurements": ["x"], "track": {"r": "x"}}
    design = pclpv.synthesize(plant | {"design": {"X0": [0.01, 0.01], "V": [1, 1e-4]}})
    Ak, Bk, Ck, _ = (M[0] for M in design.state_space([]))
    A = np.block([[-np.eye(1), Ck], [Bk, Ak]])
    P = scipy.linalg.solve_continuous_lyapunov(A, -scipy.linalg.block_diag(0.01, Bk @ Bk.T))
    integrator = 1 + np.flatnonzero(~Ak.any(axis=1))[0]
    true = P[0, 0] + P[integrator, integrator] + (Ck @ P[1:, 1:] @ Ck.T).item()
    assert true <= design.objective < 1.05 * true and design.riccati_floor == pytest.approx(design.objective, rel=1e-3)


def test_a_box_inside_the_range_is_no_evidence_against_covering():
    """The unit disc holds both starts and is never left, even with no feedback."""
    spec = {"parameters": {"p": uniform(0, 1, schedule="x1^2 + x2^2")}, "A": [["-1 + 0.1*p", 0], [0, -1]], "B": [0, 1]}
    spec |= {"simulate": {"x0": [[0.8, 0], [0, 0.8]]}}
    given = pclpv.synthesize(spec | {"K": [[0, 0]]})
    assert given.verdict == "proved" and all(assessment_of(given).region.contains_x0)
    design = pclpv.synthesize(spec | {"design": {"cover": True}})
    assert design.status == "failed" and "imposed more strictly than you ask" in said(design)


@pytest.mark.parametrize("B, low", [("p^4", 0.001), ("p^2 + 1e-12", -1), ("(p - 0.3)^2 + 1e-8", -1)])
def test_a_weak_input_has_a_gain_that_is_proved(B, low):
    assert pclpv.synthesize({"parameters": {"p": uniform(low, 1)}, "A": 1, "B": B, "K": -2e12}).verdict == "proved"


def test_a_weak_input_is_no_stuck_mode():
    design = pclpv.synthesize({"parameters": {"p": uniform(-1, 1)}, "A": 1, "B": "(p - 0.3)^2 + 1e-8"})
    assert design.verdict == "proved" and design.gain([0.3]).item() < -1e8


@pytest.mark.parametrize("B, low", [("p^4", 0.001), ("p^2 + 1e-12", -1)])
def test_an_input_too_weak_for_the_solver_leaves_the_question_open(B, low):
    """B spans twelve orders of magnitude."""
    design = pclpv.synthesize({"parameters": {"p": uniform(low, 1)}, "A": 1, "B": B})
    assert design.status == "failed" and "it is not known whether a solution exists" in said(design)


@pytest.mark.parametrize("speed, verdict", [(1e3, "proved"), (1e7, "proved"), (1e9, None)])
def test_a_held_plant_may_be_far_faster_than_its_clock(speed, verdict):
    """In the last, the rounding of the held plant could move a pole past its limit, so nothing may be claimed."""
    equations = {"x": "p*i", "i": f"{speed}*(u - i)"}
    spec = {"inputs": ["u"], "parameters": {"p": uniform(0.5, 1.5)}, "dynamics": equations}
    assert pclpv.synthesize(spec | {"design": {"sample_time": 0.05}}).verdict == verdict
