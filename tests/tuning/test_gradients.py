"""The tuner's own figures against the judge's, and its gradients against differences."""

from dataclasses import replace

import numpy as np
import pytest

import pclpv
from pclpv.classical.gradients import figures, margins
from pclpv.classical.gradients.steps import Steps
from pclpv.classical.loops import RunningLoop
from pclpv.controllers.carried import given_controller
from pclpv.model.clock import Clock
from pclpv.requirements import REQUIRE
from pclpv.tuning.certificate import Certificate
from pclpv.tuning.merit import Merit, Nodes, Scales, Stage
from pclpv.tuning.points import first_points
from pclpv.tuning.schedule import Schedule

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as while tuning, where NaN has a meaning

PLANT = {
    "parameters": {"p": {"distribution": "uniform", "min": 0.8, "max": 1.2, "rate": 0.05}},
    "A": "[0 1 0; -p -1.1 1; 0 0 -3]",
    "B": [0, 0, 3],
    "Bw": "[0 0; 1 0; 0 1]",
    "C": "[1 0 0; 0 1 0]",
    "D": [0, 0.3],
    "measurements": ["x1", "x2"],
    "track": ["x1"],
    "controller": "kp*(1 + 1/(Ti*s))*(x1_ref - x1) - kd/(tf*s + 1)*x2",
    "tune": ["kp", "Ti", "kd", "tf"],
}
DISCRETE = {
    "dt": 0.1,
    "A": "[1 0.1 0; -0.1*p 0.89 0.1; 0 0 0.7]",
    "B": [0, 0, 0.3],
    "controller": "kp*(1 + 0.1/Ti/(z - 1))*(x1_ref - x1) - kd*z/(z - tf)*x2",
}
CLOCKS = {"continuous": ({}, {}), "dt": (DISCRETE, {}), "held": ({}, {"sample_time": 0.05, "delay": 1})}
LIMITS = {"disk_margin": 1.5, "gain_margin": 20, "phase_margin": 70, "delay_margin": 2}
LIMITS |= {"overshoot": 1, "rise_time": 1, "settling_time": 4}


def tuning(clock, **design):
    plant, timing = CLOCKS[clock]
    spec = pclpv.load_spec(PLANT | plant | {"design": timing | design})
    schedule = Schedule.of(spec, spec.tunable.free)
    coefficients = schedule.constant([1.5, 1.6, 0.8, 0.2]) * 1.0
    coefficients[1] = [0.1, -0.1, 0.05, 0.01]
    return Nodes(spec, spec.tunable, schedule, *first_points(spec, schedule)), coefficients


def assert_gradient(merit, x):
    directions, step = np.random.default_rng(0).normal(size=(2, len(x))), 1e-5
    differences = [(merit(x + step * each)[0] - merit(x - step * each)[0]) / (2 * step) for each in directions]
    assert directions @ merit(x)[1]() == pytest.approx(differences, rel=2e-3)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("limit", LIMITS)
def test_the_gradient_of_each_limit(clock, limit):
    nodes, coefficients = tuning(clock, objective="feasibility")
    scales = Scales(np.ones(4), np.ones(nodes.open.states), 1.0)
    merit = Merit(nodes, scales, {limit: LIMITS[limit]}, Stage(0.05, 3.0))
    assert_gradient(merit, merit.variables(coefficients))


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("objective", ["cost", "l2", "h2"])
def test_the_gradient_of_each_objective_and_of_its_certificate(clock, objective):
    region = {"min_damping": 0.9, "max_frequency": 2} if clock == "continuous" else {}
    nodes, coefficients = tuning(clock, objective=objective, alpha=0.1, method="rate-bounded", **region)
    scales = Scales(np.ones(4), np.ones(nodes.open.states), 1.0)
    merit = Merit(nodes, scales, {}, Stage(0.05, 0.1))
    assert_gradient(merit, merit.variables(coefficients))
    centre = nodes.at(np.array([[0.999], [1.001]]))
    certificate = Certificate.near(nodes.problem, centre.loops(coefficients), scales.states)
    merit = Merit(centre, scales, {}, Stage(0.05, 0.1), certificate=certificate, with_bound=True)
    assert_gradient(merit, np.append(merit.variables(coefficients), certificate.start()))


@pytest.mark.parametrize("clock", CLOCKS)
def test_its_figures_are_the_judges(clock):
    nodes, coefficients = tuning(clock)
    spec = nodes.problem.with_tuned(nodes.tunable.source.spell(nodes.schedule.formulas(coefficients)))
    judged, loops = RunningLoop(spec, given_controller(spec, spec.given))(nodes.points), nodes.loops(coefficients)
    exact = {
        "disk_margin": 1 / figures.disk_peaks(loops).values,
        "gain_margin": margins.gain_margins(loops).values,
        "phase_margin": margins.phase_margins(loops).values,
        "delay_margin": margins.delay_margins(loops).values,
    }
    for name, values in exact.items():
        assert values.min(axis=1) == pytest.approx(REQUIRE[name].figure(judged), rel=1e-4), name
    steps = Steps(loops)
    assert 100 * steps.overshoot().values[:, 0] == pytest.approx(judged.steps.overshoot(), abs=0.05)
    assert steps.rise_time().values[:, 0] == pytest.approx(replace(judged.steps, clock=Clock()).rise_time(), rel=5e-3)
    assert steps.error_after(4).values[:, 0] == pytest.approx(judged.steps.error_after(4), rel=1e-2)
