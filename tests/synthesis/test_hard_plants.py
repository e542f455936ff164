"""Singular problems, needlessly fast controllers, and plants on which the first design fails."""

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.model.scheduled import table
from pclpv.synthesis.formulations.output_feedback import OutputFeedback
from tests.support import LAG, uniform


def test_an_input_without_weight_nears_the_infimum_of_the_h2_norm():
    """With a free input only the Kalman filter's error is left, whose variance is √2 − 1."""
    design = pclpv.synthesize(LAG | {"C": 1, "D": 0, "design": {"objective": "h2"}})
    assert design.verdict == "proved" and 1 < design.h2_norm / (2**0.5 - 1) ** 0.5 < 1.02
    assert "weight on every input without any, at 1 % of the signal" in design.notes[0]


def test_less_noise_is_assumed_while_that_pays():
    """No controller beats 1, the price of the input that cancels a constant w. With 1 % of noise the bound is 1.075."""
    plant = {"A": "[0 1; 0 0]", "B": [0, 1], "Bw": [0, 1], "C": "[1 0; 0 0]", "D": [0, 1], "Cy": [[1, 0]]}
    design = pclpv.synthesize(plant | {"design": {"objective": "l2"}})
    assert design.verdict == "proved" and 1 < design.l2_gain < 1.02
    assert any("at 0.01 % of the signal" in note for note in design.notes)


def test_a_missile_with_a_noiseless_sensor_and_fast_weights_is_proved():
    plant = {
        "parameters": {"Z": uniform(0.5, 4), "M": uniform(0, 106)},
        "A": [["-Z", 1], ["-M", 0]],
        "B": [0, 1],
        "Bw": [0, 0],
        "C": "[1 0; 0 0]",
        "D": [0, 1],
        "Dw": [1, 0],
        "Cy": "eye(2)",
        "Dyw": [1, 0],
        "weights": {
            "z1": "2.0101/(s + 0.20101)",
            "z2": "(9.6785*s^3 + 0.029035*s^2)/(s^3 + 1.2064e4*s^2 + 1.1360e7*s + 1.0661e10)",
        },
    }
    design = pclpv.synthesize(plant | {"design": {"method": "theorem1", "order": 1, "objective": "l2"}})
    assert design.verdict == "proved" and design.l2_gain == pytest.approx(0.157, rel=0.02)
    assert design.summary()["controller_fastest_pole"] < 10 * 1.2e4  # the weight's own


def test_an_observer_is_slowed_for_a_small_and_stated_price():
    car = {
        "define": {"m": 1573, "Iz": 2873, "a": 1.1, "b": 1.58, "c": 1.6e5},
        "parameters": {"v": uniform(10, 35, rate=3)},
        "A": [
            [0, 1, 0, 0],
            [0, "-2*c/(m*v)", "2*c/m", "c*(b - a)/(m*v)"],
            [0, 0, 0, 1],
            [0, "c*(b - a)/(Iz*v)", "c*(a - b)/Iz", "-c*(a^2 + b^2)/(Iz*v)"],
        ],
        "B": [0, "c/m", 0, "c*a/Iz"],
        "measurements": ["x1", "x3"],
    }
    design = pclpv.synthesize(car | {"design": {"method": "rate-bounded", "order": 2, "R": 10}})
    assert design.verdict == "proved" and design.summary()["controller_fastest_pole"] < 5000
    assert "A slower controller was taken, which raises the objective by 0." in design.notes[0]


def test_tracking_by_output_has_the_lqg_cost_of_integrators_that_take_in_the_noise():
    A = np.eye(6, k=3) + np.diag([0, 0, 0, -0.0125, -0.0125, 0])
    A[3, 2] = -9.8
    B = np.array([[0, 0], [0, 0], [0, 0], [0.25, 0], [0, 0.25], [5.26, 0]])
    design = pclpv.synthesize({"A": A, "B": B, "measurements": ["x1", "x2", "x3"], "track": ["x1", "x2"]})
    A, B = np.pad(np.vstack([A, np.eye(2, 6)]), ((0, 0), (0, 2))), np.pad(B, ((0, 2), (0, 0)))
    Cy, V, into_integrators = np.eye(8)[[0, 1, 2, 6, 7]], 0.01 * np.eye(5), np.eye(8, 2, -6) @ np.eye(2, 5)
    X0 = np.eye(8) + into_integrators @ V @ into_integrators.T
    P = scipy.linalg.solve_continuous_are(A, B, np.eye(8), np.eye(2))
    S = scipy.linalg.solve_continuous_are(A.T, Cy.T, X0, V, s=into_integrators @ V)
    assert design.verdict == "proved"
    assert design.objective == pytest.approx(np.trace(P @ X0) + np.trace(B.T @ P @ S @ P @ B), rel=1e-4)


def test_a_delay_with_two_equal_inputs_has_the_cost_of_its_riccati_equation():
    T = 0.02
    A = np.zeros((4, 4))
    A[:2] = [[1, T, T**2 / 2, T**2 / 2], [0, 1, T, T]]
    P = scipy.linalg.solve_discrete_are(A, np.eye(4, 2, -2), np.diag([1, 1, 0, 0]), np.eye(2))
    design = pclpv.synthesize({"A": "[0 1; 0 0]", "B": "[0 0; 1 1]", "design": {"sample_time": T, "delay": 1}})
    assert design.verdict == "proved" and design.objective == pytest.approx(T * np.trace(P[:2, :2]), rel=1e-4)


@pytest.mark.parametrize(("failures", "status"), [(1, "solved"), (99, "failed")])
def test_a_controller_that_fails_as_built_gives_way_to_a_safer_one_or_to_none(failures, status, monkeypatch):
    tried = []
    monkeypatch.setattr(
        OutputFeedback, "fails_as_built", lambda _, controller, __: tried.append(controller) or len(tried) <= failures
    )
    design = pclpv.synthesize(LAG | {"design": {"objective": "l2"}})
    assert design.status == status and design.verdict == ("proved" if status == "solved" else None)
    assert design.l2_gain > tried[0].l2_gain if design.verdict else "order" not in design.summary()["reason"]


def test_an_optimum_of_zero_is_not_chased_without_end():
    """D is invertible and the zero is stable, so z can be cancelled."""
    plant = {"dt": 0.1, "A": "0.87 + 0.0321*p", "B": [[0.085, 0.085]], "Bw": [[0.65, 0.41]], "C": [[-1.14], [0.83]]}
    plant |= {"D": [[1.01, 1.17], [-0.66, 0.03]], "parameters": {"p": uniform(-1, 1, rate=1)}}
    design = pclpv.synthesize(plant | {"design": {"objective": "l2", "method": "rate-bounded"}})
    assert design.verdict == "proved" and design.objective < 1e-6 and design.l2_gain < 0.1


def test_a_held_chain_that_ends_in_a_very_slow_pole_is_proved():
    A = np.eye(4, k=-1) + np.diag([-1, 0, 0, -1e-7])
    assert pclpv.synthesize({"A": A, "B": np.eye(4, 1), "design": {"sample_time": 0.3}}).verdict == "proved"


def test_one_row_and_some_columns_of_an_inverse_can_be_picked():
    """As for a weight that runs inside a gain with a varying Y."""
    features = pclpv.load_spec({"parameters": {"p": uniform(-1, 1)}, "A": "p", "B": 1}).plant.features
    inverse = table(features, np.array([3 * np.eye(3), np.ones((3, 3))])).inverse()
    picked = np.eye(1, 3) @ inverse @ np.eye(3, 2)
    assert picked(np.ones((1, 1)))[0] == pytest.approx(np.linalg.inv(3 * np.eye(3) + 1)[:1, :2])
