"""Generated code for every kind of controller, alone and in closed loop."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.integrate import solve_ivp

import pclpv
from pclpv.controllers.running.control_law import law_of
from pclpv.export.check import find_mismatch
from pclpv.export.recipe import recipe_of
from pclpv.synthesis.result import controller_of
from tests.export.compiled import Compiled, in_python
from tests.kinds import KINDS, PENDULUM, design_of_kind
from tests.support import SPECS, uniform


def held(flow, x, u, period, substeps=4):
    """One sample of x' = flow(x, u), by Runge-Kutta."""
    h = period / substeps
    for _ in range(substeps):
        a = flow(x, u)
        b = flow(x + h / 2 * a, u)
        c = flow(x + h / 2 * b, u)
        x = x + h / 6 * (a + 2 * b + 2 * c + flow(x + h * c, u))
    return x


def closed_loop(control, flow, x, period, duration):
    states = [np.array(x, float)]
    for k in range(round(duration / period)):
        states.append(held(flow, states[-1], control(k * period, states[-1]), period))
    return np.array(states)


@pytest.mark.parametrize("kind", KINDS)
def test_c_python_and_mat_agree_with_the_law(cli, kind):
    design, rng = design_of_kind(kind), np.random.default_rng(0)
    spec, law = design.spec, law_of(design.spec, controller_of(design))
    options = () if law.step else ("--sample-time", 0.01)
    in_c, python = Compiled(cli, design, *options), in_python(cli, *options)
    data = scipy.io.loadmat(cli("export", "d", "--to", "mat", "--grid", 5, "--json", *options).rows[0]["files"][0])
    state = np.zeros(data["Ad_table"].shape[-1] if law.order else 0)
    for _ in range(8):
        index = tuple(rng.integers(4, size=len(spec.low)))
        point = np.array([[data[f"breakpoints{k + 1}"][0, i] for k, i in enumerate(index)]])
        at = {name[:-6]: values[index] for name, values in data.items() if name.endswith("_table")}
        y, r = rng.normal(size=len(spec.measurements)), rng.normal(size=law.integrators)
        x0, u0 = spec.trim.state(point)[0], spec.trim.input(point)[0]
        dy, dr = y - law.sensors(point)[0] @ x0, r - [each.row @ x0 + each.offset for each in spec.tracked]
        if law.order:
            wanted = u0 + at["Cd"] @ state + at["Dd"] @ dy
            state = at["Ad"] @ state + at["Bd"] @ dy + (data["Brd"] @ dr if len(r) else 0)
            assert at["u0"][:, 0] == pytest.approx(u0) and (not len(r) or at["r0"][:, 0] == pytest.approx(r - dr))
        else:
            wanted = u0 + law.space.D(point)[0] @ dy
            assert at["K"] == pytest.approx(law.space.D(point)[0])
        if law.order and law.step:
            assert at["Ad"] == pytest.approx(law.matrices(point)[0][0])
        rho = point[0] if spec.parameters else None
        if spec.signals:
            rho = np.append(rho, 1) * np.cumprod(np.append(1, 1 - rho))
        signals = rho, y, r if len(r) else None
        assert in_c(rho, y * np.nan, signals[2], status=1) == pytest.approx(u0)  # which must leave no trace
        assert in_c(*signals) == pytest.approx(wanted, rel=1e-7) == python(*signals)


@pytest.mark.parametrize("kind", ["filters", "tracking observer", "delayed", "given controller"])
def test_c_and_python_agree_at_the_limits(cli, kind):
    design, rng = pclpv.synthesize(KINDS[kind] | {"simulate": {"limits": [[-0.2, 0.3]]}}), np.random.default_rng(1)
    options = () if design.spec.design.sample_time else ("--sample-time", 0.05)
    in_c, python, clipped = Compiled(cli, design, *options), in_python(cli, *options), 0
    for size in np.geomspace(1e-3, 3, 60):
        y = size * rng.normal(size=len(design.spec.measurements))
        signals = rng.uniform(0, 3, 1), y, [1 + size] if design.spec.tracked else None
        assert (u := in_c(*signals)) == pytest.approx(python(*signals), abs=1e-8) and -0.2 <= u[0] <= 0.3
        clipped += u[0] in (-0.2, 0.3)
    assert 3 < clipped < 57 and "can wind up" not in in_c.header


def test_the_steps_converge_to_the_continuous_controller_while_rho_moves(cli):
    plant = {"parameters": {"p": uniform(1, 3)}, "A": [[-1]], "B": [0.01], "Cy": [[1]]}
    design = pclpv.synthesize(plant | {"Ak": [["-p", 2], [-2, -1]], "Bk": [["p^2"], [1]], "Ck": [["p", -1]]})

    def p(t):
        return 2 + np.sin(5 * t)

    def flow(t, xk):
        return np.array([[-p(t), 2], [-2, -1]]) @ xk + np.array([p(t) ** 2, 1]) * np.sin(t) ** 2

    exact, errors = solve_ivp(flow, (0, 2), [0, 0], rtol=1e-10, atol=1e-12, dense_output=True).sol, []
    for count in (100, 200):
        step, times = Compiled(cli, design, "--sample-time", 2 / count), np.linspace(0, 2, count + 1)
        errors.append(max(abs(step([p(t)], [np.sin(t) ** 2])[0] - exact(t) @ [p(t), -1]) for t in times))
    assert errors[0] < 0.02 and errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_a_stiff_controller_at_a_slow_sample_time(cli):
    """It is u = −2 y behind a lag of a microsecond, so x' = u loses a fifth in each sample."""
    stiff = {"parameters": {"p": uniform(1, 2)}, "Ak": [["-1e6*p"]], "Bk": [["1e6*p"]], "Ck": [[-2]]}
    design = pclpv.synthesize({"A": [[0]], "B": [1], "Cy": [[1]]} | stiff)
    step = Compiled(cli, design, "--sample-time", 0.1)
    x = closed_loop(lambda t, x: step([1.5 + np.sin(40 * t) / 2], x), lambda x, u: u, [1], 0.1, 3)
    assert x[:, 0] == pytest.approx(0.8 ** np.arange(31), rel=1e-3)
    assert step.run.rows[0]["spectral_radius"] == pytest.approx(0.8, rel=1e-3) and "not for this code" in step.header
    too_slow = Compiled(cli, design, "--sample-time", 1.5)
    assert too_slow.run.rows[0]["spectral_radius"] == pytest.approx(2, rel=1e-3) and "unstable" in too_slow.run.err
    assert too_slow.header.startswith("/* WARNING. The sample time 1.5 is too slow")


def test_the_cart_pole_balances_on_two_sensors(cli):
    settings = ["linearise=true", "parameters={}", "measurements=[x, th]", "design.cover=false"]
    step = Compiled(cli, pclpv.synthesize(pclpv.load_spec(SPECS / "cart-pole.yaml", settings)), "--sample-time", 0.005)

    def flow(state, u):
        _, v, th, w = state
        masses = [[1.2, 0.1 * np.cos(th)], [np.cos(th), 0.5]]
        a, spin = np.linalg.solve(masses, [u[0] + 0.1 * w**2 * np.sin(th), 9.81 * np.sin(th)])
        return np.array([v, a, w, spin])

    x = closed_loop(lambda t, x: step(x[[0, 2]]), flow, [0.2, 0, 0.2, 0], 0.005, 12)
    assert np.abs(x[:, 2]).max() < 0.5 and np.abs(x[-1]).max() < 1e-2 and step.run.rows[0]["sample_time_ok"]


@pytest.mark.parametrize("more", [{}, {"measurements": ["x1"]}, {"design": {"sample_time": 0.05}}], ids=str)
def test_integrators_do_not_wind_up(cli, more):
    """For a minute the reference is out of reach. A wound-up integrator would take minutes to come back."""
    design = pclpv.synthesize({"A": [[-1]], "B": [1], "track": ["x1"], "simulate": {"limits": 1}} | more)
    step = Compiled(cli, design, "--sample-time", 0.05)
    x = closed_loop(lambda t, x: step(x, [5 if t < 60 else 0.5]), lambda x, u: u - x, [0], 0.05, 72)
    assert x[1200, 0] == pytest.approx(1) and x[-1, 0] == pytest.approx(0.5, abs=0.01)


def test_a_sampled_design_holds_where_the_continuous_gain_fails(cli):
    plant = {"parameters": {"p": uniform(1, 2)}, "A": [[0, 1], ["p", 0]], "B": [0, 1]}
    continuous, sampled = (
        pclpv.synthesize(plant | {"design": {"R": 0.01} | more}) for more in ({}, {"sample_time": 0.3})
    )
    assert continuous.verdict == sampled.verdict == "proved"

    def end(design):
        control = Compiled(cli, design, "--sample-time", 0.3)
        x = closed_loop(lambda t, x: control([2], x), lambda x, u: np.array([x[1], 2 * x[0] + u[0]]), [1, 0], 0.3, 15)
        return np.abs(x[-1]).max(), control.run.rows[0]["sample_time_ok"]

    (grown, passed), (left, holds) = end(continuous), end(sampled)
    assert grown > 1e6 and not passed and left < 1e-4 and holds


def test_the_code_carries_past_inputs_through_a_delay(cli):
    late = {"design": {"sample_time": 0.2, "delay": 2, "R": 0.01}, "simulate": {"limits": 8}}
    design = pclpv.synthesize(PENDULUM | {"track": ["th"]} | late)
    step, line = Compiled(cli, design), [design.spec.trim.input(np.array([[0.4]]))[0]] * 2

    def control(t, x):
        line.append(step([0.4], x, [0.5]))
        return line.pop(0)

    x = closed_loop(control, lambda x, u: np.array([x[1], u[0] - 4 * np.sin(x[0]) - x[1] + 1]), [0, 0], 0.2, 30)
    assert x[-1] == pytest.approx([0.5, 0], abs=1e-4) and "2 samples late" in step.header


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("observer", (), "needs the period"),
        ("sampled", ("--sample-time", 0.1), "period of 0.2"),
        ("discrete", ("--sample-time", 1), "change dt"),
    ],
)
def test_the_period_must_be_known_and_the_designs_own(cli, tmp_path, kind, options, words):
    design_of_kind(kind).save("d")
    run = cli("export", "d", "--to", "c", "-o", "code", *options)
    assert run.status == 2 and words in run.err and not (tmp_path / "code").exists()


def test_the_check_sees_a_trim_that_loses_its_digits(cli):
    trim = {"v": "(1 - cos(p))/(p^2 + 1e-20)"}
    pclpv.synthesize(
        {"parameters": {"p": uniform(-0.7, 1)}, "inputs": ["f"], "dynamics": {"v": "f"}, "trim": trim}
    ).save("d")
    run = cli("export", "d", "--to", "c")
    assert run.status == 2 and "for y0(1, 1)" in run.err


def test_the_check_sees_a_wrong_coefficient_of_an_observer():
    design = design_of_kind("weighted observer")
    recipe = recipe_of(design, 0.01)
    first, *others = recipe.schedule.operations
    wrong = replace(recipe.schedule, operations=[replace(first, coefficients=first.coefficients * 1.001), *others])
    assert not find_mismatch(recipe) and find_mismatch(replace(recipe, schedule=wrong))


def test_clipped_steps_follow_the_continuous_law(cli):
    plant = {"A": [[-1, 1], [-1, -0.5]], "B": [[1, 0.5], [0, 1]], "Cy": [[1, 0]]}
    design, limits = pclpv.synthesize(plant | {"design": {"R": 1e-2}, "simulate": {"limits": [1, 2]}}), np.array([1, 2])
    law, point = law_of(design.spec, controller_of(design)), np.empty((1, 0))
    (A, B, C, _), S = (M[0] for M in law.space(point)), law.saturation(point)[0]

    def flow(t, xk):
        return A @ xk + B[:, 0] * 5 * np.sin(t) ** 3 + S @ (np.clip(C @ xk, -limits, limits) - C @ xk)

    times, step = np.linspace(0, 5, 2501), Compiled(cli, design, "--sample-time", 0.002)
    exact = solve_ivp(flow, (0, 5), [0, 0], t_eval=times, rtol=1e-9, atol=1e-12).y.T
    found = np.array([[*step([5 * np.sin(t) ** 3]), *step.state[:2]] for t in times])
    assert (np.abs(found[:, :2]).max(axis=0) == limits).all() and found[:, 2:] == pytest.approx(exact, abs=1e-3)
    python = in_python(cli, "--sample-time", 0.002)
    assert np.array([python([5 * np.sin(t) ** 3]) for t in times]) == pytest.approx(found[:, :2], abs=1e-9)


def test_a_header_and_a_source_of_different_exports_do_not_compile(cli):
    design_of_kind("observer").save("d")
    for period in (0.01, 0.02):
        header, source, _ = map(
            Path, cli("export", "d", "--to", "c", "--sample-time", period, "-o", period, "--json").rows[0]["files"]
        )
    header.write_bytes(Path("0.01", header.name).read_bytes())
    run = subprocess.run(["cc", "-c", source], capture_output=True, text=True)
    assert run.returncode and "different exports" in run.stderr


@pytest.mark.parametrize("track", [{}, {"track": ["x"]}])
def test_c_falls_back_on_the_trim(cli, track):
    spec = {"dynamics": {"x": "u - x + p"}, "inputs": ["u"], "parameters": {"p": uniform(1, 3)}, "trim": {"x": 10}}
    design = pclpv.synthesize(spec | track | {"simulate": {"limits": [6, 12]}})
    code, reference = Compiled(cli, design, "--sample-time", 0.01), [10] if track else None
    assert code([1], [np.nan], reference, status=1) == pytest.approx([9])
    assert code([np.nan], [10], reference, status=1) == pytest.approx([8])


@pytest.mark.parametrize("target", ["c", "python"])
def test_a_plain_gain_warns_of_a_slow_clock(cli, target):
    pclpv.synthesize({"A": [[1]], "B": [[1]]}).save("d")
    files = cli("export", "d", "--to", target, "--sample-time", 5, "--json").rows[0]["files"]
    assert "WARNING. The sample time 5 is too slow" in Path(files[0]).read_text()
