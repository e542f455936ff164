"""Crossings, peaks and margins, against closed forms and polynomial roots."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.signal

import pclpv
from pclpv.classical.crossings import REAL_AXIS, UNIT_CIRCLE, Responses
from pclpv.classical.sensitivity import BrokenLoops
from pclpv.model.clock import Clock
from tests.support import uniform


def closed(A, B, K, step=0.0):
    A, B, K = (np.atleast_2d(np.array(M, float))[None] for M in (A, B, K))
    return BrokenLoops(A + B @ K, B, K, Clock.every(step))


@pytest.mark.parametrize("k", [1e-6, 1, 3, 1e7])
def test_an_integrator_has_a_quarter_turn_to_spare(k):
    design = pclpv.synthesize({"A": 0, "B": 1, "K": -k})
    assert design.delay_margin == pytest.approx(np.pi / 2 / k) and design.disk_margin == pytest.approx(2)


def test_of_two_inputs_the_faster_loop_sets_the_delay_margin():
    loops = closed(np.diag([0, -1]), np.eye(2), np.diag([-1e6, -2]))
    assert loops.delay_margins() == pytest.approx(np.pi / 2e6)


@pytest.mark.parametrize("gain", [0, 0.5, 1])
def test_a_loop_gain_that_never_passes_one_bears_any_delay(gain):
    assert closed(-1, 1, -gain).delay_margins() == np.inf


@pytest.mark.parametrize("k", [1e-7, 0.1, 1, 1.9])
def test_a_summing_loop_has_its_closed_forms(k):
    crossover = 2 * np.arcsin(k / 2)
    with np.errstate(all="ignore"):
        loops = closed(0, 1, -k, step=1.0)
        assert loops.delay_margins() == pytest.approx((np.pi - crossover) / 2 / crossover)
    assert loops.disk_margins() == pytest.approx(1 / (2 / (2 - k) - 0.5))


@pytest.mark.parametrize("damping", [1e-2, 1e-6])
def test_a_resonance_that_barely_passes_one_is_a_crossover(damping):
    """L = k s/(s² + 2ζ s + 1) has size 1 where ω − 1/ω = √(k² − 4ζ²)."""
    k = 2.002 * damping
    detuning = np.sqrt(k**2 - 4 * damping**2)
    crossover = (detuning + np.sqrt(detuning**2 + 4)) / 2
    loops = closed([[0, 1], [-1, -2 * damping]], [[0], [1]], [[0, -k]])
    assert loops.delay_margins() == pytest.approx((np.pi - np.arctan(detuning / 2 / damping)) / crossover, rel=1e-6)


def test_three_equal_lags_cross_where_they_should():
    A = np.eye(3, k=1) - np.eye(3)
    lags = Responses(A[None], np.eye(3)[None, :, 2:], 8 * np.eye(3)[None, :1], Clock())
    for curve in (REAL_AXIS, UNIT_CIRCLE):
        found = lags.crossings(curve)
        assert found.frequencies == pytest.approx([3**0.5]) and found.values == pytest.approx([-1])


def by_polynomials(A, B, K, step):
    """The disk and delay margins of one input, from the coefficients of L."""
    (numerator,), denominator = scipy.signal.ss2tf(np.eye(len(A)) + step * A if step else A, (step or 1) * B, -K, 0)

    def L(frequency):
        s = np.exp(1j * frequency * step) if step else 1j * frequency
        return np.polyval(numerator, s) / np.polyval(denominator, s)

    def squared(c):
        return np.convolve(c, c[::-1] if step else c * (-1.0) ** np.arange(len(c)))

    roots = np.roots(squared(numerator) - squared(denominator))
    roots = np.log(roots + 0j) / step if step else roots
    crossovers = roots.imag[(np.abs(roots.real) < 1e-6) & (roots.imag > 0)]
    delay = (np.angle(-L(crossovers)) % (2 * np.pi) / crossovers).min(initial=np.inf)
    mesh = np.linspace(0, np.pi / step, 20_000) if step else np.r_[0, np.logspace(-3, 6, 20_000)]

    def depth(frequency):
        return -np.abs(1 / (1 + L(frequency)) - 0.5)

    top = depth(mesh).argmin()
    around = mesh[np.clip([top - 1, top + 1], 0, len(mesh) - 1)]
    found = scipy.optimize.minimize_scalar(depth, bounds=around, options={"xatol": 1e-12})
    return -1 / min(found.fun, depth(mesh[top])), delay


@pytest.mark.parametrize("step", [0.0, 0.1])
def test_random_loops_agree_with_their_polynomials_in_any_units(step):
    for rng in map(np.random.default_rng, range(30)):
        n = rng.integers(1, 6)
        A, B, K = rng.normal(size=(n, n)), rng.normal(size=(n, 2)), rng.normal(size=(2, n))
        A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.02, 1)) * np.eye(n)
        A = (scipy.linalg.expm(step * A) - np.eye(n)) / step if step else A
        each = [by_polynomials(A - B[:, [i]] @ K[[i]], B[:, [i]], K[[i]], step) for i in range(2)]
        unit, speed = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4)
        scaled = speed * A * unit / unit[:, None], speed * B / unit[:, None], K * unit
        loops = BrokenLoops(*(M[None] for M in scaled), Clock.every(step / speed))
        assert (loops.disk_margins()[0], speed * loops.delay_margins()[0]) == pytest.approx(np.min(each, 0), rel=1e-5)


def test_the_worst_margin_is_found_in_a_second_valley_on_an_edge():
    """L = k/(s − 1) has the disk margin 2 (k − 1)/(k + 1)."""
    gain = "2 + 0.1*(p + 1)^2 + q - 0.8*exp(-40*(p - 0.45)^2 - 9*q)"
    parameters = {"p": uniform(-1, 1), "q": uniform(0, 1)}
    design = pclpv.synthesize({"parameters": parameters, "A": 1, "B": 1, "K": f"-({gain})"})
    p = np.linspace(-1, 1, 10_001)
    k = (2 + 0.1 * (p + 1) ** 2 - 0.8 * np.exp(-40 * (p - 0.45) ** 2)).min()
    assert design.disk_margin == pytest.approx(2 * (k - 1) / (k + 1), rel=1e-3)


def test_a_small_disk_margin_is_warned_of():
    fragile, sound = (pclpv.synthesize({"A": 1, "B": 1, "K": -k}) for k in (41 / 39, 3))
    assert fragile.disk_margin == pytest.approx(0.05) and not sound.notes
    assert "disk margin is only 0.05" in fragile.notes[0] and "4.9 %" in fragile.notes[0]


def test_margins_leave_the_controllers_own_commands_alone():
    def disk_margin(L):
        return 1 / np.abs(1 / (1 + L) - 0.5).max()

    delayed = pclpv.synthesize({"A": 2, "B": 1, "design": {"sample_time": 0.1, "delay": 3}})
    (k, *past), z, a = delayed.gain([])[0, 0], np.exp(1j * np.linspace(0, np.pi, 20001)), np.exp(0.2)
    controller = k / (1 - sum(each * z ** -(i + 1) for i, each in enumerate(past)))
    assert delayed.disk_margin == pytest.approx(disk_margin(-controller * z**-3 * (a - 1) / 2 / (z - a)), rel=1e-3)

    ports = {"Bw": 1, "C": [[1], [0]], "D": [[0], [1]], "weights": {"z2": "10*(s + 1)/(s + 10)"}}
    filtered = pclpv.synthesize({"A": 2, "B": 1, **ports, "design": {"objective": "h2"}})
    (Ak, Bk, Ck, Dk), s = (M.item() for M in filtered.state_space([])), 1j * np.geomspace(1e-3, 1e4, 20001)
    assert filtered.disk_margin == pytest.approx(disk_margin(-(Ck * Bk / (s - Ak) + Dk) / (s - 2)), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_short_cuts_change_no_margin(seed, monkeypatch):
    """They are the eigenvalue problem in s², and the screening of channels by their outlines."""
    rng = np.random.default_rng(seed)
    A, B, K = rng.normal(size=(40, 7, 7)), rng.normal(size=(40, 7, 6)), rng.normal(size=(40, 6, 7))
    A -= (np.linalg.eigvals(A).real.max(axis=1) + rng.uniform(0.02, 1, 40))[:, None, None] * np.eye(7)

    def margins():
        loops = BrokenLoops(A, B, K, Clock())
        return np.array([loops.gain_margins(), loops.phase_margins(), loops.delay_margins()])

    quick = margins()
    monkeypatch.setattr("pclpv.classical.crossings._SQUARABLE", 0)
    monkeypatch.setattr("pclpv.classical.sensitivity._LITTLE_WORK", np.inf)
    assert quick == pytest.approx(margins(), rel=1e-6)
