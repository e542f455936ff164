"""Random single loops, with their figures from python-control and from pclpv."""

import control
import numpy as np
import scipy.linalg

from pclpv.classical.sensitivity import BrokenLoops
from pclpv.classical.steps import InnerPlant, driven_loops
from pclpv.model.clock import Clock, Discrete

KINDS = ("plain", "resonant", "conditional", "unstable")
s = control.tf("s")


def _loop_gain(kind, rng):
    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    lag = 1 / (s / between(3, 30) + 1)
    if kind == "conditional":
        return between(0.5, 5) * (s + between(0.05, 0.5)) * (s + between(0.05, 0.5)) / s**3 * lag
    if kind == "unstable":
        return between(1.5, 6) * (s + between(0.05, 0.5)) / s / (s - between(0.2, 1)) * lag
    plain = between(0.2, 3) * (1 + between(0.1, 1) / s) / (s + between(0.3, 3)) * lag
    if kind == "plain":
        return plain * (1 - s / between(2, 50)) / (1 + s / between(2, 50))
    pole, zero = between(2, 15), between(2, 15)
    return (
        plain
        * (s**2 / zero**2 + between(0.01, 0.3) * s / zero + 1)
        / (s**2 / pole**2 + between(0.004, 0.1) * s / pole + 1)
    )


def stable_loop_gain(kind, rng, step):
    """A loop gain whose closed loop decays at a rate that a dense simulation can follow."""
    while True:
        L = control.ss(_loop_gain(kind, rng))
        L = L.sample(step) if step else L
        poles = control.feedback(L).poles()
        if (np.log(np.abs(poles)) / step if step else poles.real).max() < -0.02:
            return L


def unity_feedback_steps(A, B, C, time):
    return driven_loops(A, B, C, time, InnerPlant(A + B @ C, B, -C)).step_responses()


def ours(L, rng):
    """In random units of the states."""
    step, unit = L.dt or 0.0, 10 ** rng.uniform(-3, 3, L.nstates)
    A, B = ((L.A - np.eye(L.nstates)) / step, L.B / step) if step else (L.A, L.B)
    A, B, C = ((A - B @ L.C) * unit / unit[:, None])[None], (B / unit[:, None])[None], (L.C * unit)[None]
    time = Discrete(step) if step else Clock()
    loops, steps = BrokenLoops(A, B, -C, time), unity_feedback_steps(A, B, C, time)
    figures = {"gain": loops.gain_margins(), "phase": loops.phase_margins(), "disk": loops.disk_margins()}
    figures |= {"overshoot": steps.overshoot(), "rise": steps.rise_time(), "settling": steps.settling_time()}
    return {name: float(value[0]) for name, value in figures.items()}


def theirs(L, horizon, points):
    """Margins from a dense frequency response, and step figures from a dense simulation up to the horizon."""
    step, T = L.dt or 0.0, control.feedback(L)
    frequencies = np.geomspace(1e-3, np.pi / step * (1 - 1e-9) if step else 1e3, points)
    gains, phases = control.stability_margins(control.frd(control.tf(L), frequencies), returnall=True)[:2]
    if step and (at_nyquist := L(-1).real) < 0:  # which python-control leaves out
        gains = np.append(gains, -1 / at_nyquist)
    times = np.arange(0, horizon, step) if step else np.linspace(0, horizon, points)
    info = control.step_info(T, times)
    return {
        "gain": np.abs(20 * np.log10(gains)).min(initial=np.inf),
        "phase": np.abs(phases).min(initial=np.inf),
        "disk": control.disk_margins(control.tf(L), frequencies)[0],
        "overshoot": info["Overshoot"],
        "rise": info["RiseTime"],
        "settling": info["SettlingTime"],
    }


def many_channels(rng, step):
    """An LQR on a chain of lightly damped masses and of equal lags, broken at each state."""
    masses, lags = rng.integers(6, 9), rng.integers(1, 6)
    n, springs = 2 * masses + lags, 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = scipy.linalg.block_diag(
        np.block([[0 * springs, np.eye(masses)], [-springs * rng.uniform(0.5, 5, masses), -1e-3 * springs]]),
        np.eye(lags, k=1) - np.eye(lags),
    )
    B = rng.normal(size=(n, 2))
    plant = control.ss(A, B, np.eye(n), 0)
    plant = plant.sample(step) if step else plant
    Q = np.diag(rng.random(n) ** 4 * (np.arange(n) < 2 * masses))
    K = -control.lqr(plant, Q, 10 ** rng.uniform(-2, 4) * np.eye(2))[0]
    A, B = ((plant.A - np.eye(n)) / step, plant.B / step) if step else (A, B)
    return BrokenLoops((A + B @ K)[None], (B @ K)[None], np.eye(n)[None], Clock.every(step))
