"""A disturbance among the measurements."""

import numpy as np
import pytest

import pclpv
from tests.support import uniform

TANK = {
    "inputs": ["u"],
    "disturbances": ["load", "noise"],
    "parameters": {"a": uniform(1, 2)},
    "dynamics": {"x": "-a*x + u - load"},
    "C": [[1], [0]],
    "D": [0, 0.05],
    "weights": {"w1": "1/(s + 1)"},
}


def tank(*measurements, **design):
    Dyw = [[0, 0.5 * (name == "x")] for name in measurements]
    return TANK | {"measurements": list(measurements), "Dyw": Dyw, "design": {"order": 1} | design}


def test_naming_a_disturbance_is_short_for_its_row_of_Dyw():
    plant = pclpv.load_spec(tank("load", "x")).physical.at(np.array([[1.0]]))
    assert plant.Cy.tolist() == [[[0], [1]]] and plant.Dyw.tolist() == [[[1, 0], [0, 0.5]]]
    plain = pclpv.load_spec({"A": -1, "B": 1, "Bw": [[1, 2]], "measurements": ["x1", "w2"]})
    assert plain.physical.coefficients.Dyw.tolist() == [[[0, 0], [0, 1]]] and plain.measured_disturbances == {1: 1}


@pytest.mark.parametrize("clock", [{}, {"sample_time": 0.05}])
def test_feeding_it_forward_cancels_it_for_the_price_of_the_input(clock):
    """u = load leaves z = (0, 0.05 load), and a noisy sensor of x alone cannot come near that."""
    blind, fed = (pclpv.synthesize(tank(*names, objective="l2", **clock)) for names in (["x"], ["x", "load"]))
    assert fed.verdict == blind.verdict == "proved" and 0.049 < fed.l2_gain < 0.052 < blind.l2_gain / 5


@pytest.mark.parametrize("clock", [{}, {"sample_time": 0.05}])
def test_the_cost_counts_it_as_noise(clock):
    spec = {"A": -1, "B": 1, "Bw": 3, "measurements": ["x1", "w1"], "design": {"V": [1, 1e-6], "X0": 1e-6} | clock}
    design, lqr = pclpv.synthesize(spec), 9 * (2**0.5 - 1)  # the estimate is exact, so this is the cost of LQR
    assert design.verdict == "proved" and design.objective == pytest.approx(lqr, rel=0.03 if clock else 1e-3)
    assert design.riccati_floor == pytest.approx(design.objective, rel=1e-3)


@pytest.mark.parametrize("clock", [{}, {"sample_time": 0.05}, {"sample_time": 0.05, "delay": 1}])
def test_a_run_meets_a_step_in_it_with_the_input(clock):
    """A slow w is the worst case, so the run's gain is also near the bound."""
    spec = tank("x", "load", objective="l2", **clock)
    design = pclpv.synthesize(spec | {"simulate": {"x0": [0], "disturbance": [1, 0], "duration": 12}})
    (run,) = pclpv.simulate(design).runs
    assert np.abs(run.x).max() < 0.04 and run.u[-1, 0] == pytest.approx(1, abs=0.05)
    assert 0.6 * design.l2_gain < run.summary.simulated_l2_gain < design.l2_gain
