import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid

import pclpv
from pclpv.output import phase_plot, run_plots
from pclpv.simulation import ensemble
from pclpv.simulation.trajectory import simulate, simulate_starts
from pclpv.synthesis.result import controller_of
from tests.support import PAPER, REACTOR, column, design_of, read_csv, shipped, spec_of, uniform


def run(design):
    return simulate(design.spec, controller_of(design), design.spec.simulate.x0[0])


@pytest.mark.parametrize("outside", ["hold", "extrapolate"])
def test_the_papers_run_matches_the_nonlinear_equation(outside):
    design = shipped("van-der-pol", f"simulate.outside={outside}", "simulate.points=20001", "simulate.duration=5")

    def control(x):
        rho = 1 - x[0] ** 2
        return (design.gain([[max(rho, -24) if outside == "hold" else rho]])[0] @ x)[0]

    trace = run(design)
    x = solve_ivp(
        lambda _, x: [x[1], -x[0] + (1 - x[0] ** 2) * x[1] + control(x)],
        (0, 5),
        [5, 5],
        t_eval=trace.t,
        rtol=1e-10,
        atol=1e-12,
    ).y.T
    assert abs(trace.x - x).max() < 1e-6
    assert (
        trace.summary.time_outside == pytest.approx(5 * np.mean(abs(x[:, 0]) > 5), abs=5e-4)
        and trace.summary.time_outside > 0.05
    )
    assert trace.summary.simulated_cost == pytest.approx(
        trapezoid((x**2).sum(axis=1) + trace.u[:, 0] ** 2, trace.t), rel=1e-5
    )


def test_an_unscheduled_parameter_stays_at_its_mean():
    trace = run(design_of([["-p"]], [0], {"p": {"distribution": "beta", "a": 2, "b": 6, "min": 1, "max": 5}}))
    assert trace.x[:, 0] == pytest.approx(np.exp(-2 * trace.t), abs=1e-8)
    assert trace.summary.settling_time == pytest.approx(np.log(50) / 2, rel=1e-4)


def test_a_schedule_may_be_zero_over_zero():
    box = {"p": uniform(0, 1, schedule="sin(x1)/x1")}
    trace = run(design_of([[0, 1], ["p", 0]], [0, 1], box, simulate={"x0": [0, 1]}))
    assert trace.rho[0, 0] == 1 and trace.summary.outcome == "completed" and trace.summary.time_outside == 0


def test_inputs_saturate():
    trace = run(design_of([[0]], [1], K=[-1], simulate={"x0": 5, "limits": 2, "duration": 3}))
    assert trace.x[:, 0] == pytest.approx(np.where(trace.t < 1.5, 5 - 2 * trace.t, 2 * np.exp(1.5 - trace.t)), abs=1e-6)
    assert trace.summary.time_saturated == pytest.approx(1.5, abs=1e-3) and trace.summary.peak_input == 2


@pytest.mark.parametrize(
    ("A", "schedule", "outcome", "end"),
    [
        ("5", "0", "diverged", np.log(1e8) / 5),
        ("p", "x1", "diverged", 1),
        ("-sqrt(p)", "1 - t", "stopped", 1),
        ("-p", "1/abs(x1)", "stopped", 1),
    ],
)
def test_a_run_that_cannot_go_on_stops_and_says_so(A, schedule, outcome, end):
    summary = run(design_of([[A]], [1], {"p": uniform(0, 1, schedule=schedule)}, K=[0])).summary
    assert summary.outcome == outcome and summary.stop_reason and summary.end_time == pytest.approx(end, abs=0.05)


def test_the_pumped_oscillator_grows_and_a_broken_rate_is_reported():
    settings = (
        "K=[[0, 0]]",
        "method=theorem1",
        "order=0",
        "parameters.p.rate=1",
        "simulate.duration=30*pi",
        "simulate.points=31",
    )
    trace = run(shipped("pumped-oscillator", *settings))
    assert np.linalg.norm(trace.x[-1]) / np.linalg.norm(trace.x[-2]) == pytest.approx(1.08, abs=0.005)
    assert trace.summary.time_over_rate == pytest.approx(20 * np.pi, rel=1e-3)  # |2 sin 2t| > 1 two thirds of the time


@pytest.mark.parametrize("signal", ["1", "sin(0.5*t)", "step(t - 3)*step(3.1 - t)"])
def test_simulated_gains_stay_under_the_bound(signal):
    box = {"p": uniform(0, 1, rate=1, schedule="(1 + cos(2*t))/2")}
    options = {
        "design": {"method": "rate-bounded", "objective": "l2"},
        "simulate": {"disturbance": signal, "duration": 30},
    }
    design = design_of([[0, 1], [1, "p"]], [0, 1], box, Bw=[0, 1], C=[[1, 0], [0, 0]], D=[0, 0.5], **options)
    trace = run(design)
    assert 0.4 * design.l2_gain < trace.summary.simulated_l2_gain < design.l2_gain and trace.summary.time_over_rate == 0
    assert trace.z == pytest.approx(np.column_stack([trace.x[:, 0], 0.5 * trace.u]))


@pytest.mark.parametrize("limits", [None, 100])
def test_monte_carlo_and_the_surrogate_match_closed_forms(limits):
    """x = exp(−p t) with p uniform on [1, 3]."""
    design = design_of(
        [["1 - p"]],
        [1],
        {"p": uniform(1, 3)},
        K=[-1],
        simulate={"duration": 2, "points": 5, "surrogate_order": 6, "limits": limits},
    )
    t, args = np.linspace(0.5, 2, 4), (design.spec, controller_of(design), np.ones(1))
    mean, square = ((np.exp(-k * t) - np.exp(-3 * k * t)) / (2 * k * t) for k in (1, 2))
    chaos, runs = ensemble.surrogate(*args), ensemble.monte_carlo(*args, 4000)
    assert chaos.mean[1:, 0] == pytest.approx(mean) and chaos.variance[1:, 0] == pytest.approx(
        square - mean**2, rel=1e-5
    )
    assert runs.mean[1:, 0] == pytest.approx(mean, rel=0.05) and runs.variance[1:, 0] == pytest.approx(
        square - mean**2, rel=0.1
    )
    assert runs.percentiles[1:, 4, 0] == pytest.approx(np.exp(-1.1 * t), rel=0.03)


def test_the_surrogate_follows_a_rational_gain():
    design = shipped("van-der-pol", "method=rate-bounded", "parameters.rho.rate=1", "simulate.surrogate_order=6")
    args = design.spec, controller_of(design), np.array([5.0, 5.0])
    assert abs(ensemble.surrogate(*args).mean - ensemble.monte_carlo(*args, 4000).mean).max() < 0.05


def test_simulate_writes_its_files(cli, tmp_path):
    result = cli(
        "simulate", PAPER, "--set", "simulate.x0=[[5, 5], [1, 0]]", "--samples", 50, "--surrogate", "-o", "o", "--json"
    )
    assert (
        result.status == 0
        and [row["time_outside"] > 0 for row in result.rows] == [True, False]
        and "outside" in result.err
    )
    rows = read_csv(tmp_path / "o/trace.csv")
    assert list(rows[0]) == ["t", "x1", "x2", "u", "rho"] and column(rows, "rho") == pytest.approx(
        1 - column(rows, "x1") ** 2
    )
    assert column(read_csv(tmp_path / "o/trace-2.csv"), "x1")[0] == 1
    assert (
        "x2_p95" in read_csv(tmp_path / "o/montecarlo.csv")[0]
        and "x1_sampled_mean" in read_csv(tmp_path / "o/surrogate.csv")[0]
    )
    for name in ("trace", "phase", "montecarlo", "surrogate"):
        assert (tmp_path / f"o/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_stored_design_can_run_on_another_plant(cli, write, tmp_path):
    design_of([[1]], [1]).save("d")
    same = cli("simulate", write(spec_of([[1]], [1])), "--design", "d", "-o", "same")
    other = cli("simulate", write(spec_of([[2]], [1])), "--design", "d", "-o", "other")
    assert "differs" in other.err and "differs" not in same.err
    pole = 2 + pclpv.load("d").gain([[0.5]])[0, 0, 0]
    assert column(read_csv(tmp_path / "other/trace.csv"), "x1")[-1] == pytest.approx(np.exp(10 * pole), rel=1e-6)
    assert cli("simulate", PAPER, "--design", "d").status == 2
    assert "another R" in cli("simulate", write(spec_of([[1]], [1], design={"R": 5})), "--design", "d").err


def test_a_stored_design_is_held_to_its_own_rates(cli, write):
    def spec(rate):
        box = {"p": uniform(0, 1, rate=rate, schedule="t/2")}
        return spec_of([["p"]], [1], box, design={"method": "rate-bounded"}, simulate={"duration": 2})

    pclpv.synthesize(spec(0.1)).save("d")
    run = cli("simulate", write(spec(1)), "--design", "d", "--json")
    assert run.rows[0]["time_over_rate"] == pytest.approx(2) and "another rate of p" in run.err


def test_compare_has_a_row_for_every_controller(cli, tmp_path):
    result = cli(
        "compare", PAPER, "--set", "compare.samples=[2, 50]", "--set", "K=[-3, -4]", "--repeats", 3, "-o", "o", "--json"
    )
    rows = {row["controller"]: row for row in result.rows}
    assert result.status == 0 and list(rows) == [
        "given",
        "lti",
        "sampled-2",
        "sampled-50",
        "scheduled-lqr",
        "theorem1",
        "theorem2",
    ]
    assert [row["verdict"] for row in rows.values()] == ["violated"] * 3 + ["proved"] * 4
    assert (rows["sampled-2"]["held"], rows["sampled-50"]["held"]) == (0, 3)
    table = read_csv(tmp_path / "o/compare.csv")
    assert column(table, "expected_cost")[[1, 6]] == pytest.approx([np.inf, 165.278], rel=1e-5)
    assert (tmp_path / "o/compare.png").exists() and (tmp_path / "o/trace-given.csv").exists()


def test_a_failing_baseline_is_a_row(cli, write):
    spec = spec_of([[1]], ["p"], {"p": uniform(1, 2, schedule="x1")}, compare={"samples": []})
    result = cli("compare", write(spec))
    assert result.status == 0 and "lti            infeasible" in result.out and "theorem2       proved" in result.out


@pytest.mark.parametrize("height", [1e-3, 100, 1e6])
def test_a_step_from_rest_is_followed_through_its_jumps(cli, write, height):
    """x' = −2 x + w, with a pulse from t = 5 to 6."""
    options = {"disturbance": f"{height}*step(t - 5)*step(6 - t)", "samples": 5}
    (row,) = cli("simulate", write(spec_of([[0]], [1], K=[-2], Bw=[1], simulate=options)), "-o", "o", "--json").rows
    assert (row["outcome"], row["end_time"], row["samples_end_time"]) == ("completed", 10, 10)
    for name, heading in (("trace", "x1"), ("montecarlo", "x1_mean")):
        rows = read_csv(f"o/{name}.csv")
        t = column(rows, "t")
        wanted = (np.exp(-2 * np.maximum(t - 6, 0)) - np.exp(-2 * np.maximum(t - 5, 0))) / 2
        assert column(rows, heading) / height == pytest.approx(wanted, abs=1e-7)


def test_a_stored_gain_is_not_applied_to_swapped_states(cli, write):
    plant = [[0, 1], ["p", 0]], [0, 1]
    design_of(*plant, states=["x", "v"]).save("d")
    swapped = cli("simulate", write(spec_of(*plant, states=["v", "x"])), "--design", "d")
    assert swapped.status == 2 and "order x, v" in swapped.err
    assert cli("simulate", write(spec_of(*plant, states=["angle", "v"])), "--design", "d").status == 0


def test_a_jump_at_the_end_adds_no_row():
    trace = run(design_of([[0]], [1], K=[-2], Bw=[1], simulate={"disturbance": "100*step(t - 10)", "points": 101}))
    assert trace.summary.outcome == "completed" and trace.t.tolist() == np.linspace(0, 10, 101).tolist()


def test_a_schedule_that_overflows_stops_the_run():
    trace = run(design_of([["p"]], [1], {"p": uniform(0, 1, schedule="1e200*t*1e200")}))
    assert trace.summary.outcome == "stopped" and "not finite" in trace.summary.stop_reason


@pytest.mark.parametrize(
    ("schedule", "x", "t", "flow", "rate"),
    [
        ("sin(t) + x1", 0, 1e5, 2, np.cos(1e5) + 2),
        ("x1 - 1e5", 1e5, 0, 1e-7, 1e-7),
        ("sin(2e7*t)", 0, 0, 0, 2e7),
        ("(1 - cos(x1))/x1^2", 1e-6, 0, 1, -1e-6 / 12),
        ("sign(x1)*x1^2 + atan2(x1, 1)", -1, 0, 1, 2.5),
    ],
)
def test_a_schedules_rate_is_right_in_any_units(schedule, x, t, flow, rate):
    spec = pclpv.load_spec(spec_of([["p"]], [1], {"p": uniform(-2, 2, schedule=schedule)}))
    assert spec.scheduled_rate(np.full((1, 1), x), np.full(1, t), np.full((1, 1), flow)).item() == pytest.approx(rate)


def test_each_monte_carlo_run_starts_at_its_own_trim():
    tank = {"inputs": ["q"], "parameters": {"level": uniform(1, 4)}, "dynamics": {"h": "q - 0.5*sqrt(h)"}}
    run = {"samples": 400, "duration": 20, "points": 11, "reference": {"h": 2.5}}
    design = pclpv.synthesize(tank | {"trim": {"h": "level"}, "linearise": True, "track": ["h"], "simulate": run})
    spread = pclpv.simulate(design).monte_carlo
    assert spread.variance[0, 0] == pytest.approx(3**2 / 12, rel=0.15) and spread.variance[-1, 0] < 1e-6


def test_too_many_samples_are_refused_before_anything_runs(cli, write):
    spec = write({"A": 1, "B": 1, "design": {"sample_time": 0.01}, "simulate": {"duration": 1e9}})
    for command in ("simulate", "compare"):
        run = cli(command, spec)
        assert run.status == 2 and "1e+11 samples" in run.err and "less than 2000" in run.err
    assert cli("synth", spec, "-o", "d").status == cli("report", "d").status == 0


def test_plots_of_a_driven_run(monkeypatch):
    for module in (phase_plot, run_plots):
        monkeypatch.setattr(module, "png", lambda figure: figure)
    design = pclpv.synthesize(REACTOR)
    for drive in ({"reference": 351}, {"disturbance": 1}, {"reference": 350}):
        spec = pclpv.load_spec(REACTOR | {"simulate": REACTOR["simulate"] | drive})
        traces = simulate_starts(spec, controller_of(design))
        title = phase_plot.phase_plot(design, traces).get_suptitle()
        assert ("does not apply" in title) == (drive != {"reference": 350})
    assert [axis.get_ylabel() for axis in run_plots.trace_plot(spec, traces).axes].count("T") == 2
