"""The key `require`, from the spec to the exit status."""

import control
import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.classical.loops import RunningLoop
from pclpv.requirements.damping import Damping
from pclpv.requirements.frequency import Frequency
from pclpv.requirements.poles import Decay
from pclpv.requirements.steps import SettlingTime
from pclpv.synthesis.result import controller_of
from pclpv.verification.frozen.limits import worst
from tests.support import uniform

STEP_LIMITS = {"overshoot": 20, "rise_time": 1, "settling_time": 9}
# Integral control of a lag: the closed loop is 1/(s² + p s + 1), with the damping p/2.
SECOND_ORDER = {"parameters": {"p": uniform(0.8, 1.6)}, "A": "-p", "B": 1, "track": ["x1"], "K": [[0, -1]]}
SPRING = {"A": [[0, 1], [-30, -0.5]], "B": [[0], [30]], "track": ["x1"], "require": STEP_LIMITS}


def values(design):
    return {row["name"]: row["value"] for row in design.requirements}


def test_each_limit_gets_a_row_with_its_worst_point():
    design = pclpv.synthesize(SECOND_ORDER | {"require": {"overshoot": 20, "phase_margin": 40}})
    phase, overshoot = design.requirements
    peak = 100 * np.exp(-np.pi * 0.4 / np.sqrt(1 - 0.4**2))
    expected = {"name": "overshoot", "limit": 20, "at": {"p": 0.8}, "met": False, "basis": "search"}
    assert overshoot == expected | {"value": pytest.approx(peak, rel=1e-4)}
    assert phase["met"] and phase["value"] == design.phase_margin
    assert design.phase_margin == pytest.approx(control.margin(control.tf(1, [1, 0.8, 0]))[1])
    assert design.verdict == "proved" and "overshoot is 25.4 % at p = 0.8" in design.notes[0]


def test_the_worst_step_is_found_in_a_narrow_valley():
    plant = {"parameters": {"p": uniform(0, 1)}, "A": "-2 + 1.2*exp(-4000*(p - 0.4137)^2)", "require": STEP_LIMITS}
    overshoot = pclpv.synthesize(SECOND_ORDER | plant).requirements[0]
    assert overshoot["value"] == pytest.approx(25.38, rel=1e-3) and overshoot["at"]["p"] == pytest.approx(0.4137, 1e-3)


def test_a_peak_that_barely_leaves_the_band_is_found():
    """The overshoot passes 2 % only within 0.005 of the valley, and nothing in the settling time leads there."""
    log = np.log(0.02)
    grazing = float(-2 * log / np.hypot(np.pi, log))
    plant = {"parameters": {"p": uniform(0, 1)}, "A": f"-{grazing - 5e-5} - 0.05*tanh(50*(p - 0.5184)^2)"}
    design = pclpv.synthesize(SECOND_ORDER | plant | {"require": {"settling_time": 4.5}})
    unaided = worst(RunningLoop(design.spec, controller_of(design)), SettlingTime)  # the slowest pole is there too
    assert unaided.value > 5 and unaided.point == pytest.approx(0.5184, abs=6e-3)


def test_a_sensor_can_have_less_margin_than_the_input():
    A, B, K = np.array([[0, 1], [2, 0.0]]), np.array([[0], [1.0]]), np.array([[-3, -4.0]])
    design = pclpv.synthesize({"A": A, "B": B, "K": K})
    at_sensors = [control.ss(A + B @ K @ np.diag(1 - e), B @ K @ e, -e, 0) for e in np.eye(2)]
    at_input = control.margin(control.ss(A, B, -K, 0))[1]
    assert design.phase_margin == pytest.approx(min(abs(control.margin(L)[1]) for L in at_sensors))
    assert design.phase_margin < at_input and design.gain_margin == pytest.approx(20 * np.log10(1.5))


@pytest.mark.parametrize("more", [{}, {"measurements": ["x1"], "design": {"V": 0.01}}])
def test_a_designed_loop_agrees_with_python_control(more):
    design = pclpv.synthesize(SPRING | more)
    Ak, Bk, Ck, Dk = (M[0] for M in design.state_space([]))
    sensors = np.eye(2)[: Bk.shape[1]]
    plant = control.ss(SPRING["A"], SPRING["B"], sensors, 0)
    loop = control.feedback(
        plant * control.ss(Ak, np.c_[Bk, -np.eye(len(Ak), 1)], Ck, np.c_[Dk, 0]),
        -np.eye(len(sensors) + 1, len(sensors)),
    )
    info = control.step_info(loop[0, len(sensors)], np.linspace(0, 30, 6001))
    expected = {"overshoot": info["Overshoot"], "rise_time": info["RiseTime"], "settling_time": info["SettlingTime"]}
    assert values(design) == pytest.approx(expected, abs=6e-3)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_held_plant_is_watched_between_its_samples(delay):
    period, parts = 0.3, 200
    design = pclpv.synthesize(SPRING | {"design": {"sample_time": period, "delay": delay, "Q": [1, 0, 3e3]}})
    Ak, Bk, Ck, Dk = (M[0] for M in design.state_space([]))
    part = scipy.linalg.expm(np.block([[np.c_[SPRING["A"], SPRING["B"]]], [np.zeros(3)]]) * period / parts)
    x, xk, pending, y = np.zeros(2), np.zeros(len(Ak)), [np.zeros(1)] * delay, []
    for _ in range(60):
        pending.append(Ck @ xk + Dk @ x)
        xk, u = Ak @ xk + Bk @ x - period * np.eye(len(Ak))[0], pending.pop(0)
        for _ in range(parts):
            y.append(x[0])
            x = (part @ np.r_[x, u])[:2]
    info = control.step_info(np.array(y), period / parts * np.arange(len(y)))
    expected = {"overshoot": info["Overshoot"], "rise_time": info["RiseTime"], "settling_time": info["SettlingTime"]}
    assert values(design) == pytest.approx(expected, abs=3e-3)
    assert info["Overshoot"] > 100 * (max(y[::parts]) - 1) + 0.1


def test_the_gain_margin_on_a_clock_counts_the_delay():
    """x⁺ = x − k x_before is stable for k below 1."""
    design = pclpv.synthesize({"A": 0, "B": 1, "K": -2.5, "design": {"sample_time": 0.1, "delay": 1}})
    assert design.gain_margin == pytest.approx(20 * np.log10(4))
    assert design.phase_margin == pytest.approx(90 - 3 * np.degrees(np.arcsin(0.125)))


def test_a_discrete_plant_is_timed_in_whole_samples():
    design = pclpv.synthesize({"A": 0.6, "B": 0.3, "dt": 0.3, "track": ["x1"], "K": [[0, -1]], "require": STEP_LIMITS})
    info = control.step_info(control.tf(0.09, [1, -1.6, 0.69], 0.3), 0.3 * np.arange(200))
    expected = {"overshoot": info["Overshoot"], "rise_time": info["RiseTime"], "settling_time": info["SettlingTime"]}
    assert values(design) == pytest.approx(expected)
    on_the_limits = design.spec.document | {"require": {name: round(expected[name], 9) for name in list(expected)[1:]}}
    assert all(row["met"] for row in pclpv.synthesize(on_the_limits).requirements)


def test_the_figures_of_the_poles_have_their_closed_forms():
    design = pclpv.synthesize(SECOND_ORDER)
    loops = RunningLoop(design.spec, controller_of(design))(np.array([[1.2]]))
    figures = [kind.of_pole(np.linalg.eigvals(loops.A[0]), loops.time) for kind in (Decay, Damping, Frequency)]
    assert np.array(figures) == pytest.approx(np.outer([-0.6, 0.6, 1], [1, 1]))


@pytest.mark.parametrize(("A", "is_met"), [("-p - 1.2", True), ("-p - 1", False)])
def test_no_overshoot_at_all_can_be_required(A, is_met):
    design = pclpv.synthesize(SECOND_ORDER | {"A": A, "require": {"overshoot": 0}})
    assert design.requirements[0]["met"] == is_met and bool(design.notes) != is_met


def test_a_limit_may_be_written_with_its_own_unit():
    typed = {"gain_margin": "6 dB", "phase_margin": "45°", "overshoot": "2.5%"}
    assert pclpv.load_spec(SECOND_ORDER | {"require": typed}).require == {
        "gain_margin": 6,
        "phase_margin": 45,
        "overshoot": 2.5,
    }
    with pytest.raises(pclpv.InputError, match="require.disk_margin"):
        pclpv.load_spec(SECOND_ORDER | {"require": {"disk_margin": "6 dB"}})


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"require": {"settling_time": "25 s"}}, "has a unit"),
        ({"design": {"sample_time": "100ms"}}, "has a unit"),
        ({"require": {"gain_margin": ">= 6"}}, "is a comparison"),
        ({"controller": "(1 + ki/s)*(x1_ref - x1)", "track": ["x1"]}, "under tune"),
        ({"controller": "x1_ref - x1"}, "Add it to track"),
    ],
)
def test_a_first_attempt_at_a_signed_off_loop_gets_the_right_remedy(keys, said):
    with pytest.raises(pclpv.InputError, match=said):
        pclpv.load_spec({"A": -1, "B": 1} | keys)


def test_a_limit_that_is_missed_by_far_is_told_as_a_factor():
    loop = {"A": -1, "B": 1, "track": ["x1"], "controller": "(1 + 1/s)*(x1_ref - x1)"}
    design = pclpv.synthesize(loop | {"require": {"settling_time": 0.1}})
    assert any("(39.2 times the limit)" in note for note in design.notes)  # ln 50 = 3.912


def test_an_unstable_loop_misses_every_limit():
    design = pclpv.synthesize(SECOND_ORDER | {"K": [[1, -1]], "require": {"overshoot": 5, "gain_margin": 6}})
    assert design.verdict == "violated" and values(design) == {"gain_margin": 0, "overshoot": np.inf}
    assert not any(row["met"] for row in design.requirements)


def test_rows_and_infinite_margins_survive_in_the_file(tmp_path):
    design = pclpv.synthesize(SECOND_ORDER | {"require": {"gain_margin": 6, "rise_time": 1}})
    design.save(tmp_path)
    assert design.gain_margin == np.inf
    for stored in (pclpv.load(tmp_path), pclpv.load(tmp_path, verify=True)):
        assert (stored.requirements, stored.gain_margin, stored.notes) == (design.requirements, np.inf, design.notes)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"require": {"overshoot": 5}}, "require.overshoot: this limit is on a step in a reference, and nothing is"),
        ({"require": {"overshot": 5}}, "Did you mean 'overshoot'"),
        ({"require": {"phase_margin": 200}}, "below 180"),
        ({"design": {"gain_margin": 6}}, "It belongs under require"),
        ({"B": 0, "require": {"disk_margin": 1}}, "no input acts"),
    ],
)
def test_a_limit_that_means_nothing_is_refused(change, words):
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec({"A": -1, "B": 1} | change)


@pytest.mark.parametrize(("limit", "status"), [(30, 0), (20, 4)])
def test_a_missed_limit_is_status_four_and_leaves_the_verdict(limit, status, cli, write):
    spec = write(SECOND_ORDER | {"require": {"overshoot": limit}})
    synth = ["synth", spec, "-o", "out"]
    for command in (synth, [*synth, "--jobs", 1], ["verify", "out"], ["simulate", spec, "--design", "out"]):
        run = cli(*command, "--json")
        row = run.rows[0]
        assert (run.status, row["verdict"], row["requirements"][0]["met"]) == (status, "proved", not status)
        assert ("A limit is missed" in run.err) == bool(status)
    assert cli("export", "out", "--to", "python", "--sample-time", 0.01).status == status


def test_a_proportional_gain_is_tuned_up_to_its_steady_error():
    """k/(s + p + k) leaves the error p/(p + k), and the cost wants a far smaller k."""
    formula = {"controller": {"u1": "k*(x1_ref - x1)"}, "tune": ["k"], "design": {"order": 0}}
    lag = {"parameters": {"p": uniform(1, 3)}, "A": "-p", "B": 1, "track": ["x1"], "require": {"steady_error": 10}}
    design = pclpv.synthesize(lag | formula)
    k, (row,) = float(design.summary()["tuned"]["k"]), design.requirements
    assert row["met"] and row["value"] == pytest.approx(300 / (3 + k)) and 27 <= k < 29
