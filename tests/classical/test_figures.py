"""Margins and step figures of loops given as arrays, against python-control and closed forms."""

import numpy as np
import pytest

from pclpv.classical.sensitivity import BrokenLoops
from pclpv.model.clock import Clock
from tests.classical.random_loops import KINDS, many_channels, ours, stable_loop_gain, theirs, unity_feedback_steps

POINTS = 2500


@pytest.mark.filterwarnings("ignore:Badly conditioned")
@pytest.mark.parametrize("step", [0.0, 0.05])
@pytest.mark.parametrize("kind", KINDS)
def test_random_loops_agree_with_python_control(kind, step):
    rng = np.random.default_rng([2, KINDS.index(kind)])
    L = stable_loop_gain(kind, rng, step)
    found = ours(L, rng)
    horizon = 2 * found["settling"] + 5
    grid = 0 if step else horizon / POINTS  # python-control does not interpolate
    for name, expected in theirs(L, horizon, POINTS).items():
        assert found[name] == pytest.approx(expected, rel=3e-3, abs=grid if name in ("rise", "settling") else 1e-3), (
            name
        )


def test_three_integrators_bear_a_known_loss_of_gain():
    """s³ + k (s + z)² is stable for k above z/2."""
    z, k = 0.01, 5.0
    A, B, K = np.eye(3, k=1), np.eye(3)[:, 2:], -k * np.array([[z**2, 2 * z, 1]])
    assert BrokenLoops((A + B @ K)[None], B[None], K[None], Clock()).gain_margins() == pytest.approx([60])


def test_gain_margins_at_rest_and_at_the_nyquist_frequency_count():
    def margin(closed, k, step):
        return BrokenLoops(*(np.full((1, 1, 1), x) for x in (closed, 1.0, -k)), Clock.every(step)).gain_margins()

    assert margin(1 - 4.0, 4.0, 0.0) == pytest.approx(20 * np.log10(4))  # L = 4/(s − 1)
    assert margin(-0.5, 0.5, 1.0) == pytest.approx(20 * np.log10(4))  # L = 0.5/(z − 1)


def steps_of(A, B, C):
    return unity_feedback_steps(*(np.array(M, float)[None] for M in (A, B, C)), Clock())


@pytest.mark.parametrize("damping", [0.7, 0.1, 2e-3, 1e-5])
def test_a_resonance_has_its_overshoot_and_settles_with_its_envelope(damping):
    steps = steps_of([[0, 1], [-1, -2 * damping]], [[0], [1]], [[1, 0]])
    ringing = np.sqrt(1 - damping**2)
    assert steps.overshoot() == pytest.approx(100 * np.exp(-np.pi * damping / ringing), rel=1e-4)
    envelope = np.log(50 / ringing) / damping
    assert envelope - np.pi / ringing - 1e-3 * envelope < steps.settling_time()[0] < envelope * (1 + 1e-6)


def test_stiff_and_repeated_poles_are_resolved():
    stiff = steps_of([[-1e-3, 1e-3], [0, -1e5]], [[0], [1e5]], [[1, 0]])
    assert (stiff.rise_time()[0], stiff.settling_time()[0]) == pytest.approx(1e3 * np.log([9, 50]), rel=1e-3)
    repeated = steps_of([[-1, 1], [0, -1]], [[0], [1]], [[1, 0]])
    settled = repeated.settling_time()[0]
    assert (1 + settled) * np.exp(-settled) == pytest.approx(0.02, rel=2e-3) and repeated.overshoot() == 0


@pytest.mark.parametrize("gain", [0, -1])
def test_a_value_that_does_not_follow_its_reference_has_no_step_figures(gain):
    steps = steps_of([[-1]], [[1]], [[gain]])
    assert steps.overshoot() == steps.rise_time() == steps.settling_time() == np.inf


@pytest.mark.parametrize("step", [0.0, 0.05])
@pytest.mark.parametrize("seed", range(3))
def test_screening_the_channels_of_a_large_loop_changes_no_margin(seed, step):
    loops = many_channels(np.random.default_rng(seed), step)
    alone = [BrokenLoops(loops.A, loops.B[:, :, [k]], loops.K[:, [k]], loops.time) for k in range(loops.K.shape[1])]
    assert loops.gain_margins() == pytest.approx(min(each.gain_margins() for each in alone), rel=1e-7)
    assert loops.phase_margins() == pytest.approx(min(each.phase_margins() for each in alone), rel=1e-7)
