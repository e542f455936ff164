"""The comparison, the Python interface and the report, for every kind of design."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.output.report import report
from pclpv.results.scheduled_lqr import scheduled_lqr
from tests.support import uniform

PLANT = {"parameters": {"p": uniform(0, 1)}, "A": [[0, 1], ["p", -0.3]], "B": [0, 1]}
KINDS = {
    "observer": {"measurements": ["x1"], "track": ["x1"], "trim": {"x1": 2, "u1": "-2*p"}},
    "discrete": {"dt": 0.5, "track": ["x1"]},
    "delayed": {"design": {"sample_time": 0.1, "delay": 1}},
}


@cache
def design_of(kind):
    return pclpv.synthesize(PLANT | KINDS[kind])


def test_scheduled_lqr_interpolates_riccati_gains_over_a_table_with_other_knots():
    knots, values = [0, 0.1, 0.7, 1], [1.0, 3.0, 0.5, 2.0]
    table = {"p": knots, "A": [[[1.0]]] * 4, "B": [[[b]] for b in values]}
    parameters = {"p": uniform(0, 1), "q": uniform(0, 2, measured=False)}
    spec = pclpv.load_spec({"parameters": parameters, "table": table, "design": {"alpha": 1}, "compare": {"grid": 3}})
    design, p, nodes = scheduled_lqr(spec), np.linspace(0, 1, 1001), [0, 0.5, 1]
    b = np.interp(nodes, knots, values)
    K = np.interp(p, nodes, -(1.5 + np.sqrt(1.5**2 + b**2)) / b)
    points, poles = np.column_stack([p, 2 * p]), 1 + np.interp(p, knots, values) * K
    assert design.gain(points)[:, 0, 0] == pytest.approx(K)
    assert design.verdict == "violated" and design.worst_abscissa == pytest.approx(poles.max())
    stable = scheduled_lqr(pclpv.load_spec(spec.document, ["compare.grid=9", "design.alpha=0"]))
    closed = stable._controller.conditioned.at(points).A[:, 0, 0]
    assert stable.verdict == "proved"
    assert closed == pytest.approx(1 + np.interp(p, knots, values) * stable.gain(points)[:, 0, 0])


def test_scheduled_lqr_is_discrete_lqr_with_the_integrator():
    design = scheduled_lqr(pclpv.load_spec(PLANT | KINDS["discrete"]))
    A, B = np.array([[0, 1, 0], [0.25, -0.3, 0], [0.5, 0, 1]]), np.array([[0], [1], [0]])
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(3), np.eye(1))
    assert design.gain([0.25])[0] == pytest.approx(-np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A))


@pytest.mark.parametrize(
    ("more", "label", "words"),
    [
        ({"measurements": ["x1"]}, "scheduled-lqr", "not measured"),
        ({"compare": {"samples": [], "grid": 999}}, "scheduled-lqr", "999 points"),
        ({"design": {"objective": "expected-cost"}}, "lti", "not supported"),
    ],
)
def test_what_does_not_apply_is_a_row_with_its_reason(more, label, words):
    rows = {row["controller"]: row for row in pclpv.compare(PLANT | {"compare": {"samples": []}} | more)}
    assert rows[label]["status"] == "failed" and words in rows[label]["reason"]
    assert rows["theorem2"]["verdict"] == "proved" and rows["theorem2"]["outcome"] == "completed"


@pytest.mark.parametrize("kind", KINDS)
def test_python_control_gets_the_same_controller(kind):
    control, design = pytest.importorskip("control"), design_of(kind)
    Ak, Bk, Ck, Dk = (M[0] for M in design.state_space([0.3]))
    system, loop, sensed = design.iosystem(), design.closed_loop([0.3]), Dk.shape[1]
    y, state, trim = np.arange(1.0, sensed + 1), np.arange(1.0, len(Ak) + 1), 2.0 * (kind == "observer")
    signals = [*y, 0.3, *[trim] * len(design.spec.tracked)]
    u = Ck @ state + Dk @ (y - trim) - 0.3 * trim
    assert system.output(0, state, signals) == pytest.approx(u) == design.control([0.3], [*y, *state])[0]
    assert system.dynamics(0, state, signals) == pytest.approx(Ak @ state + Bk @ (y - trim))
    plant = control.ss([[0, 1], [0.3, -0.3]], [[0], [1]], np.eye(2)[:sensed], 0, design.spec.dt or 0)
    if kind == "delayed":
        plant = plant.sample(0.1) * control.ss(0, 1, 1, 0, 0.1)
    poles = control.feedback(plant, control.ss(Ak, Bk, Ck, Dk, loop.dt), 1).poles()
    assert all(np.abs(poles - pole).min() < 1e-5 for pole in loop.poles())


def test_control_asks_for_the_controllers_own_states():
    with pytest.raises(ValueError, match="1 of the controller itself"):
        design_of("discrete").control([0.3], [1, 2])


def test_a_notebook_shows_the_verdict_and_escapes_names():
    page = pclpv.synthesize(PLANT | {"name": "<img>"})._repr_html_()
    assert "proved" in page and "&lt;img&gt;" in page and "<img>" not in page
    assert "infeasible" in pclpv.synthesize({"A": 1, "B": 0})._repr_html_()


def test_the_report_assumes_only_what_is_true():
    page = report(design_of("delayed"))
    assert "1 sample late" in page and "continuous in time" not in page
    equations = {"inputs": ["u"], "disturbances": ["gust"], "dynamics": {"x": "sin(x) + u + gust"}, "trim": {"x": 1}}
    ports = {"C": [[1], [0]], "D": [0, 1], "Cy": 1, "Dyw": 1, "weights": {"z1": "1/(s + 1)"}}
    page = report(pclpv.synthesize(equations | ports | {"linearise": True, "simulate": {"duration": 1}}))
    for words in ("sin(x) + u + gust", "only near the trim", "1/(s + 1)", "Frequency responses"):
        assert words in page
    assert "whole state" not in page


def test_the_cost_counts_the_sensor_noise_that_is_integrated():
    plant = {"states": ["x"], "A": -1, "B": 1, "measurements": ["x"], "track": {"r": "x"}}
    design = pclpv.synthesize(plant | {"design": {"X0": [0.01, 0.01], "V": [1, 1e-4]}})
    Ak, Bk, Ck, _ = (M[0] for M in design.state_space([]))
    A = np.block([[-np.eye(1), Ck], [Bk, Ak]])
    P = scipy.linalg.solve_continuous_lyapunov(A, -scipy.linalg.block_diag(0.01, Bk @ Bk.T))
    integrator = 1 + np.flatnonzero(~Ak.any(axis=1))[0]
    true = P[0, 0] + P[integrator, integrator] + (Ck @ P[1:, 1:] @ Ck.T).item()
    assert true <= design.objective < 1.05 * true and design.riccati_floor == pytest.approx(design.objective, rel=1e-3)
