"""The law that runs on the machine closes the loop that was proved."""

import numpy as np
import pytest
import scipy.linalg

from pclpv.controllers.running.control_law import law_of
from pclpv.controllers.running.step import ControlStep
from pclpv.synthesis.result import controller_of
from tests.kinds import KINDS, design_of_kind


def loop_around_the_bare_plant(spec, law, point):
    """The state matrix, or next-state matrix, and how the references enter it. A delay is a line of its own."""
    plant, n, m = spec.physical.at(point), spec.physical.n, spec.physical.m
    A, B, Cy = plant.A[0], plant.B[0], law.sensors(point)[0]
    if period := spec.design.sample_time:
        A, B = np.hsplit(scipy.linalg.expm(period * np.block([[A, B], [np.zeros((m, n + m))]]))[:n], [n])
    for _ in range(spec.design.delay):
        A, B = np.block([[A, B], [np.zeros((m, len(A) + m))]]), np.eye(len(A) + m, m, -len(A))
        Cy = np.pad(Cy, ((0, 0), (0, m)))
    Ak, Bk, Ck, Dk = (M[0] for M in law.matrices(point))
    references = np.vstack([np.zeros((len(A), law.integrators)), law.reference(point)[0] * (law.step or 1)])
    return np.block([[A + B @ Dk @ Cy, B @ Ck], [Bk @ Cy, Ak]]), references


@pytest.mark.parametrize("kind", KINDS)
def test_the_law_closes_the_proved_loop(kind):
    design = design_of_kind(kind)
    spec, controller = design.spec, controller_of(design)
    law, point = law_of(spec, controller), (0.7 * spec.low + 0.3 * spec.high)[None]
    assert design.verdict == "proved"
    loop, references = loop_around_the_bare_plant(spec, law, point)
    proved = controller.closed_loop(point)[0]
    proved = np.eye(len(proved)) + law.step * proved if law.step else proved
    # Weights that the law does not run are outside its loop, and a gain's copy of a delay line adds poles at zero.
    wanted, found = np.poly(proved), np.poly(loop)
    for weight in () if spec.physical.measures_state else spec.weights.values():
        poles = np.roots(weight.denominator)
        poles = 1 + spec.dt * poles if spec.dt else np.exp(law.step * poles) if law.step else poles
        found = np.polymul(found, np.poly(poles))
    copies = spec.design.delay * spec.physical.m if spec.physical.measures_state else 0
    assert found == pytest.approx(np.append(wanted, np.zeros(copies)), rel=1e-7, abs=1e-10)

    settled = np.linalg.solve(loop - np.eye(len(loop)) * bool(law.step), -references)[: spec.physical.n]
    for k, tracked in enumerate(spec.tracked):
        assert tracked.row @ settled == pytest.approx(np.eye(law.integrators)[k])


def test_past_inputs_are_those_that_were_applied():
    design = design_of_kind("delayed")
    law, point = law_of(design.spec, controller_of(design)), np.array([[1.5]])
    Ak, Bk, Ck, Dk = (M[0] for M in law.matrices(point))
    state, y, applied = np.array([0.3, 5.0, 7.0]), np.array([1.0, 2.0]), 0.25
    following = Ak @ state + Bk @ y + law.step * law.saturation(point)[0] @ (applied - Ck @ state - Dk @ y)
    assert following == pytest.approx([0.3 + 0.2 * 2, applied, 5.0])


def test_a_saturated_observer_still_estimates_the_state():
    """With the input cut off, an estimate that is right moves as the plant does."""
    design = design_of_kind("constant observer")
    law, point = law_of(design.spec, controller_of(design)), np.empty((1, 0))
    (Ak, Bk, Ck, _), plant = law.matrices(point), design.spec.physical.at(point)
    assert Ak + Bk @ plant.Cy - law.saturation(point) @ Ck == pytest.approx(plant.A, abs=0.1)


@pytest.mark.parametrize("kind", ["sampled", "filters", "tracking observer", "observer about a trim"])
def test_the_integral_gain_has_the_sign_that_removes_an_error(kind):
    """More input raises the tracked value of these plants, so a positive error must lower it."""
    design = design_of_kind(kind)
    assert ControlStep(design.spec, controller_of(design)).push(design.spec.means[None]).item() < 0
