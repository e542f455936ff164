"""Runs of every kind of design, against loops that are written out here."""

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp, trapezoid

import pclpv
from pclpv.simulation.ensemble import frozen_runs, surrogate
from pclpv.simulation.tracking import step_figures
from pclpv.synthesis.result import controller_of
from tests.support import column, read_csv, uniform

A, B = np.array([[0, 1], [2, -0.3]]), np.array([[0.0], [1.0]])


def run_of(spec, *settings):
    design = pclpv.synthesize(spec)
    return design, pclpv.simulate(design, settings).runs[0]


def test_a_linearised_design_runs_on_the_equations_as_written():
    spec = {"inputs": ["u"], "dynamics": {"x": "x^3 + u"}, "trim": {"x": 2}, "linearise": True}
    design, run = run_of(spec | {"design": {"N": 0.5}, "simulate": {"x0": 2.5, "duration": 1}})
    k = design.gain([])[0, 0, 0]

    def flow(_, y):
        dx = y[0] - 2
        return [y[0] ** 3 - 8 + k * dx, dx**2 * (1 + k + k**2)]

    x, cost = solve_ivp(flow, (0, 1), [2.5, 0], t_eval=run.t, rtol=1e-11, atol=1e-12).y
    assert run.x[:, 0] == pytest.approx(x, abs=1e-7) and run.summary.simulated_cost == pytest.approx(cost[-1])
    assert run.u == pytest.approx(design.control([], run.x)) and run.u[-1, 0] == pytest.approx(-8, abs=1e-3)


@pytest.mark.parametrize(("delay", "as_equations"), [(0, False), (2, False), (1, True)])
def test_the_hybrid_loop_is_the_exact_discretisation(delay, as_equations):
    period, N = 0.1, np.array([0.2, 0.1])
    plant = {"inputs": ["u"], "dynamics": {"x": "v", "v": "2*x - 0.3*v + u"}} if as_equations else {"A": A, "B": B}
    options = {"design": {"sample_time": period, "delay": delay, "N": N}, "simulate": {"duration": 3, "points": 61}}
    design, run = run_of(plant | options)
    K, half = design.gain([])[0, 0], scipy.linalg.expm(np.block([[A, B], [np.zeros((1, 3))]]) * period / 2)[:2]
    x, past, states, inputs, cost = np.ones(2), [0.0] * delay, [], [], 0.0
    for _ in range(30):
        command = K @ [*x, *past]
        cost += period * (x @ x + 2 * x @ N * command + command**2)
        *past, acting = [command, *past]
        for _ in range(2):
            states.append(x)
            inputs.append(acting)
            x = half @ [*x, acting]
    assert run.x[:-1] == pytest.approx(np.array(states), abs=1e-7) and run.u[:-1, 0] == pytest.approx(inputs, abs=1e-6)
    assert run.summary.simulated_cost == pytest.approx(cost)


def test_a_discrete_run_costs_what_riccati_says_and_has_a_row_a_step():
    design, run = run_of({"dt": 0.5, "A": A, "B": B, "simulate": {"duration": 40}})
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), np.eye(1))
    assert run.summary.simulated_cost == pytest.approx(P.sum(), rel=1e-4) and run.t.tolist() == [
        k / 2 for k in range(81)
    ]
    assert run.x[1:] == pytest.approx(run.x[:-1] @ A.T + run.u[:-1] @ B.T)
    thinned = pclpv.simulate(design, ["simulate.points=21"]).runs[0]
    assert (thinned.x == run.x[::4]).all()


def test_step_figures_match_a_second_order_loop(cli, write):
    """From r to x the loop is 1/(s² + s + 1), whose rise takes 1.6376. The late push is no overshoot."""
    options = {"duration": 80, "points": 4001, "reference": "-3*step(t - 2)", "disturbance": "-9*step(t - 30)"}
    spec = {"A": 0, "B": 1, "Bw": 1, "K": [-1, -1], "track": {"y": "x1"}, "simulate": options}
    (row,) = cli("simulate", write(spec), "-o", "o", "--json").rows
    wanted = {"rise_time": 1.6376, "overshoot": 100 * np.exp(-np.pi / 3**0.5), "steady_error": 0}
    assert row["tracking"]["y"] == pytest.approx(wanted, rel=1e-3, abs=1e-8)
    assert column(read_csv("o/trace.csv"), "y_ref")[[0, -1]].tolist() == [0, -3]


def test_a_reference_that_keeps_moving_has_no_step():
    t = np.linspace(0, 1, 11)
    figures = step_figures(t, t / 2, t, np.zeros((11, 0)))
    assert (figures.rise_time, figures.overshoot, figures.steady_error) == (None, None, 0.5)


@pytest.mark.parametrize("clock", [{}, {"sample_time": 0.05}])
def test_an_integrator_does_not_wind_up(clock):
    """The first set point is out of reach. Wound up, u would stay at its limit until after t = 40."""
    options = {"duration": 15, "points": 151, "limits": 1, "reference": "5 - 4.5*step(t - 5)"}
    _, run = run_of({"A": -1, "B": 1, "K": [-2, -4], "track": ["x1"], "design": clock, "simulate": options})
    assert run.u[49, 0] == 1 and run.u[55, 0] < 1 and run.x[-1, 0] == pytest.approx(0.5, abs=1e-4)


def test_noise_is_seeded_and_held_from_row_to_row():
    spec = {"A": 0, "B": 1, "K": -2, "simulate": {"noise": 0.1, "points": 101, "x0": 0}}
    design, run = run_of(spec)
    noise, decay = -run.u[:, 0] / 2 - run.x[:, 0], np.exp(-0.2)
    assert run.x[1:, 0] == pytest.approx(decay * run.x[:-1, 0] - (1 - decay) * noise[:-1], abs=1e-8)
    assert noise.std() == pytest.approx(0.1, rel=0.2)
    assert (pclpv.simulate(design).runs[0].x == run.x).all()
    assert (pclpv.simulate(design, ["simulate.seed=1"]).runs[0].x != run.x).any()


def test_the_weighted_gain_of_a_dynamic_controller_stays_under_its_bound():
    design = pclpv.synthesize(
        {
            "parameters": {"p": uniform(0, 1, schedule="(1 + sin(3*t))/2")},
            **{"A": [["p - 0.5"]], "B": 1, "Bw": [[1, 0]], "C": [[1], [0]], "D": [0, 0.3], "Cy": 1, "Dyw": [[0, 0.2]]},
            "weights": {"z1": "5/(s + 1)", "w1": "(s + 6)/(s + 2)"},
            "design": {"objective": "l2", "order": 1},
            "simulate": {"duration": 8, "points": 401},
        }
    )
    signals = ("[1, 1]", "[sin(2*t), -cos(2*t)]", "[step(1 - t), 0]")
    runs = [pclpv.simulate(design, [f"simulate.disturbance={signal}"]).runs[0] for signal in signals]
    gains = [run.summary.simulated_l2_gain for run in runs]
    assert design.verdict == "proved" and design.l2_gain / 2 < max(gains) < design.l2_gain
    run = runs[0]
    assert run.w[:, 0] == pytest.approx(3 - 2 * np.exp(-2 * run.t), abs=1e-7)
    weighted = solve_ivp(lambda t, f: 5 * np.interp(t, run.t, run.z[:, 0]) - f, (0, 8), [0], t_eval=run.t, rtol=1e-6).y
    assert gains[0] ** 2 == pytest.approx(trapezoid(weighted[0] ** 2 + run.z[:, 1] ** 2, run.t) / 16, rel=5e-3)


@pytest.mark.parametrize("seed", range(3))
def test_runs_from_inside_the_safe_set_stay_inside(seed):
    random = np.random.default_rng(seed)
    a, b, c, trim = random.uniform(-1.5, 1.5, 4).round(2).tolist()
    holding = -(a * np.sin(trim) + b * trim**3)
    limits = [holding - random.uniform(1, 4), holding + random.uniform(1, 4)]
    design = pclpv.synthesize(
        {
            "inputs": ["u"],
            "parameters": {"x": uniform(trim - random.uniform(0.3, 1), trim + random.uniform(0.3, 1))},
            "dynamics": {"x": "v", "v": f"({a})*sin(x) + ({b})*x^3 + ({c})*x*v + u"},
            "trim": {"x": trim},
            "design": {"order": 1, "alpha": 0.2},
            "simulate": {"limits": [limits], "duration": 4, "points": 41},
        }
    )
    region = design.summary()["region"]
    P, directions = np.array(region["matrix"]), random.normal(size=(4, 2))
    starts = [trim, 0] + directions * np.sqrt(0.999 * region["level"] / (directions @ P * directions).sum(1))[:, None]
    assert design.verdict == "proved" and region["level"] > 0
    for run in pclpv.simulate(design, [f"simulate.x0={starts.tolist()}"]).runs:
        V = ((run.x - [trim, 0]) @ P * (run.x - [trim, 0])).sum(axis=1)
        assert (np.diff(V) < 0).all() and run.summary.time_outside == run.summary.time_saturated == 0


@pytest.mark.parametrize(
    "kind",
    [
        {"dt": 0.25},
        {"design": {"sample_time": 0.2, "delay": 1}},
        {"measurements": ["x1"]},
        {"track": ["x1"], "trim": {"x1": "p", "u1": "-p^2"}},
    ],
)
def test_a_frozen_run_is_the_run_at_that_point(kind):
    spec = {"parameters": {"p": uniform(0, 1)}, "A": [[0, 1], ["p", -0.3]], "B": B}
    design = pclpv.synthesize(spec | kind | {"simulate": {"duration": 2, "points": 8, "x0": [1, -1]}})
    points = np.array([[0.1], [0.8]])
    frozen = np.array(list(frozen_runs(design.spec, controller_of(design), np.array([1.0, -1.0]), points)))
    for k, (point,) in enumerate(points):
        run = pclpv.simulate(design, [f"parameters.p.schedule={point}"]).runs[0]
        assert frozen[:, k] == pytest.approx(run.x, abs=1e-6)


def test_the_surrogate_of_a_discrete_plant_has_the_exact_mean():
    spec = {"dt": 1, "parameters": {"p": uniform(0, 0.5)}, "A": [["p + 1"]], "B": 1, "K": -1}
    design = pclpv.synthesize(spec | {"simulate": {"duration": 5, "surrogate_order": 3}})
    k = np.arange(6)
    assert surrogate(design.spec, controller_of(design), np.ones(1)).mean[:, 0] == pytest.approx(0.5**k / (k + 1))


@pytest.mark.parametrize(
    ("flag", "words"), [("--samples=5", "would be the same"), ("--surrogate", "without parameters")]
)
def test_a_spread_of_nothing_is_refused(cli, write, flag, words):
    result = cli("simulate", write({"A": 1, "B": 1}), flag)
    assert result.status == 2 and words in result.err


def test_a_stored_gain_runs_on_another_clock_without_its_verdict(cli, write):
    plant = {"A": 0, "B": 1, "K": -5}
    pclpv.synthesize(plant).save("d")
    result = cli(
        "simulate", write(plant | {"design": {"sample_time": 0.9}, "simulate": {"duration": 30}}), "--design", "d"
    )
    assert "diverged" in result.out and "not about this run" in result.err and "Riccati" not in result.out
    assert cli("simulate", write(plant | {"dt": 1}), "--design", "d").status == 2
