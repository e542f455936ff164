"""Slow clocks, where a held or discrete loop is least like a continuous one."""

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.wording.guarantees import sentences
from tests.support import spec_of, uniform


def is_stable_when_late(A, B, K, period, delay, late=0):
    """The exact held loop, with one input late by any time."""
    (n, m), whole = B.shape, int(delay // period)
    flow = np.block([[A, B], [np.zeros((m, n + m))]])
    held, timely = (scipy.linalg.expm(time * flow)[:n] for time in (period, period - delay % period))
    x, past = np.split(np.eye(n + whole + 1), [n])
    commands, others = np.vstack([K[[late]] @ x, past]), np.arange(m) != late
    pushes = np.column_stack([timely[:, n + late], (held - timely)[:, n + late]])
    following = (held[:, :n] + held[:, n:][:, others] @ K[others]) @ x + pushes @ commands[whole : whole + 2]
    return np.abs(np.linalg.eigvals(np.vstack([following, commands[:-1]]))).max() < 1


@pytest.mark.parametrize("seed", range(12))
def test_the_delay_margin_is_where_the_held_loop_first_fails(seed):
    rng = np.random.default_rng(seed)
    A = scipy.linalg.block_diag(*([[0, w], [-w, -w * 10 ** rng.uniform(-2, -0.5)]] for w in rng.uniform(1, 3, 2)))
    B, period = rng.normal(size=(4, 1 + seed % 2)), rng.uniform(0.05, 1.2)
    design = pclpv.synthesize({"A": A, "B": B, "design": {"R": 0.1, "sample_time": period}})
    K, inputs = design.gain(np.zeros((1, 0)))[0], range(B.shape[1])

    def survives(share):
        return all(is_stable_when_late(A, B, K, period, share * design.delay_margin, late) for late in inputs)

    assert all(map(survives, np.linspace(0, 1, 50))) and not survives(1.02)


def test_a_loop_that_one_sample_of_delay_breaks_has_less_margin():
    """z² + 0.9 z − 0.5 has a root at −1.29, although the gain crosses 1 with a wide phase margin."""
    assert 0 < pclpv.synthesize({"dt": 1, "A": -0.9, "B": 1, "K": 0.5}).delay_margin < 1


@pytest.mark.parametrize(("period", "delay"), [(1, 6), (8, 0)])
def test_an_unstable_plant_on_a_slow_clock_has_the_cost_of_its_riccati_equation(period, delay):
    A, B = np.eye(delay + 1, k=1), np.eye(delay + 1)[:, -1:]
    A[0, 0] = np.exp(period)
    (A[0, 1:] if delay else B[0])[0] = np.expm1(period)
    first = np.eye(delay + 1, 1)
    best = period * scipy.linalg.solve_discrete_are(A, B, first @ first.T, np.eye(1))[0, 0]
    design = pclpv.synthesize({"A": 1, "B": 1, "design": {"sample_time": period, "delay": delay}})
    assert design.verdict == "proved" and design.objective == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize(
    ("A", "B", "clock"), [(1, 1, {"sample_time": 1, "delay": 25}), (np.diag([1, 0.01]), [1, 1], {"sample_time": 33})]
)
def test_a_cost_beyond_double_precision_is_a_breakdown_that_blames_the_clock(A, B, clock):
    """These can be controlled, at a cost above 1e20."""
    summary = pclpv.synthesize({"A": A, "B": B, "design": clock}).summary()
    assert summary["status"] == "failed" and "not known whether a solution exists" in summary["reason"]
    assert "a shorter design.sample_time" in summary["reason"]


def test_the_period_is_blamed_only_for_a_mode_that_it_aliases():
    clock = {"design": {"sample_time": 1}}
    aliased = pclpv.synthesize(spec_of([[0, "w"], ["-w", 0]], [0, 1], {"w": uniform(2, 4)}, **clock)).summary()
    stuck = pclpv.synthesize({"A": np.diag([1, 2]), "B": [0, 1], **clock}).summary()
    assert aliased["status"] == stuck["status"] == "infeasible"
    assert "w = 3.14159" in aliased["reason"] and "shorter design.sample_time" in aliased["reason"]
    assert "real part +1 " in stuck["reason"] and "Add an actuator" in stuck["reason"]


def test_poles_that_rounding_hides_are_not_reported_as_unstable(tmp_path):
    design = pclpv.synthesize(spec_of([["p"]], [1], {"p": uniform(1, 1.1)}, design={"sample_time": 20}))
    design.save(tmp_path)
    for each in (design, pclpv.load(tmp_path)):
        assert each.verdict == "proved" and (each.worst_radius or 0) < 1 and (each.worst_abscissa or -1) < 0
        assert each.disk_margin != 0


def test_a_period_in_the_wrong_unit_is_an_input_error(cli, write):
    given = write({"A": 1, "B": 1, "K": -2})
    assert cli("verify", given, "--no-plot", "-o", "stored").status == 0
    for command in (["verify", given], ["verify", "stored"]):
        run = cli(*command, "--sample-time", 1000)
        assert run.status == 2 and "unit of time" in run.err
    for clock in ({"A": 1, "design": {"sample_time": 1000}}, {"A": 0.5, "dt": 1000, "design": {"alpha": 5}}):
        with pytest.raises(pclpv.InputError, match="unit of time"):
            pclpv.load_spec({"B": 1, **clock})


def test_a_stored_decay_rate_does_not_overflow_at_a_long_period(cli, write):
    assert cli("synth", write({"A": -2, "B": 1, "design": {"alpha": 2}}), "-o", "stored").status == 0
    assert cli("verify", "stored", "--sample-time", 1e6, "--json").rows[0]["verdict"] == "proved"


def test_the_sampled_h2_norm_says_which_noise_it_is_for():
    spec = {"A": -0.01, "B": 0.01, "Bw": 0.01, "C": [[1], [0]], "D": [[0], [1]]}
    design = pclpv.synthesize(spec | {"design": {"objective": "h2", "sample_time": 25}})
    a, k = np.exp(-0.25), design.gain(np.zeros((1, 0))).item()
    variance = (1 + k**2) * (1 - a) ** 2 / 25 / (1 - (a + (1 - a) * k) ** 2)
    assert design.objective == pytest.approx(np.sqrt(variance), rel=5e-3) and design.h2_norm >= np.sqrt(variance)
    assert "variance 1/25" in " ".join(sentences(design))


def test_delayed_commands_that_move_as_one_leave_the_cost_a_bound():
    """Two inputs follow one state, so the covariance of the commands on their way is singular."""
    plant = [["-0.89 + 0.264*sin(p)"]], [["1.2 - 0.038*sin(p)", "0.2 + 0.015*sin(p)"]]
    options = {"method": "rate-bounded", "sample_time": 0.05, "delay": 2}
    spec = spec_of(*plant, {"p": uniform(-1, 2, rate=[-0.2, 1])}, K=[[-0.719], [-0.133]], design=options)
    design = pclpv.synthesize(spec)
    assert design.expected_cost <= design.objective < 1.1 * design.expected_cost


MAINS = {"A": [[0, 1], ["-(100*pi)^2", 0]], "B": [0, 1], "design": {"sample_time": 0.01}}
WHOLE_TURN = {"A": [[0, "2*pi"], ["-2*pi", 0]], "B": np.eye(2), "design": {"sample_time": 1, "alpha": 0.5}}


@pytest.mark.parametrize("spec", [MAINS, WHOLE_TURN])
def test_a_gain_that_rests_on_rounding_is_no_design(spec):
    """The held A is −I with one input in the first, and the held B is 0 in the second."""
    design = pclpv.synthesize(spec)
    assert design.verdict is None and design.status != "solved" and "half turns" in design.summary()["reason"]


def test_a_given_gain_on_an_aliased_mode_is_not_checked(cli, write):
    run = cli("verify", write({"A": MAINS["A"], "B": [0, 1], "K": [[0, -1]]}), "--sample-time", 0.02, "--json")
    assert (run.status, run.rows[0]["verdict"]) == (3, None)


def test_a_mode_that_is_stuck_before_sampling_is_named():
    design = pclpv.synthesize({"A": [[-1, 1], [1, -1]], "B": [1, -1], "design": {"sample_time": 0.1}})
    assert design.status == "infeasible" and "Add an actuator" in design.summary()["reason"]


@pytest.mark.parametrize("frequency", [707, 1040])
def test_the_delay_margin_follows_a_mode_far_above_the_sampling_rate(frequency):
    A, B = np.array([[-1, frequency], [-frequency, -1]]), np.array([[0], [frequency]])
    design = pclpv.synthesize({"A": A, "B": B, "design": {"sample_time": 0.2}})
    K, delays = design.gain(np.zeros((1, 0)))[0], design.delay_margin * np.append(np.linspace(0, 1, 100), 1.02)
    assert [is_stable_when_late(A, B, K, 0.2, delay) for delay in delays] == [True] * 100 + [False]


@pytest.mark.parametrize("speed, verdict", [(1e3, "proved"), (1e7, "proved"), (1e9, None)])
def test_a_held_plant_may_be_far_faster_than_its_clock(speed, verdict):
    """In the last, the rounding of the held plant could move a pole past its limit, so nothing may be claimed."""
    equations = {"x": "p*i", "i": f"{speed}*(u - i)"}
    spec = {"inputs": ["u"], "parameters": {"p": uniform(0.5, 1.5)}, "dynamics": equations}
    assert pclpv.synthesize(spec | {"design": {"sample_time": 0.05}}).verdict == verdict
