"""The search of the equilibria away from the trim, against stability limits worked out by hand."""

import numpy as np
import pytest

import pclpv
from tests.support import said, uniform

# Under u = −kp x − ki z, the loop at x = r has the polynomial s² + (kp − 3 r²) s + ki.
CUBIC = {"inputs": ["u"], "parameters": {"x": uniform(-1, 1)}, "dynamics": {"x": "x^3 + u"}, "track": ["x"]}


def search(spec):
    design = pclpv.synthesize(spec)
    assert (design.verdict, design.summary()["set_points"]) == ("proved", "trim")
    return design, design.summary()["references"][0]


def test_an_unstable_set_point_is_warned_of(tmp_path):
    design, found = search(CUBIC | {"K": [-1.5, -1]})
    assert found["searched"] == pytest.approx([-1, 1], abs=0.04)
    assert found["stable"][1] < np.sqrt(0.5) < abs(found["unstable"]) < found["stable"][1] + 0.04
    assert found["abscissa"] == pytest.approx((3 * found["unstable"] ** 2 - 1.5) / 2, abs=1e-6)
    design.save(tmp_path)
    for each in (design, pclpv.load(tmp_path, verify=True)):
        assert sum("design.form: velocity" in note for note in each.notes) == 1


def test_stable_set_points_are_said_and_not_warned_of():
    design, found = search(CUBIC | {"K": [-4, -1]})
    assert found["unstable"] is None and "found the loop stable for x from -1 to 1." in said(design)


def test_the_slope_of_a_scheduled_gain_counts():
    _, found = search(CUBIC | {"dynamics": {"x": "u - x"}, "K": ["0.9*x^2", -1]})
    assert found["stable"][1] < np.sqrt(1 / 2.7) < abs(found["unstable"])


@pytest.mark.parametrize("delay", [0, 1])
def test_on_a_clock_the_pole_is_that_of_the_held_loop(delay):
    period = 0.1
    _, found = search(CUBIC | {"K": [-2, -1], "design": {"sample_time": period, "delay": delay}})
    a = 3 * found["unstable"] ** 2
    held, reach = np.exp(a * period), np.expm1(a * period) / a
    prompt = [[held - 2 * reach, -reach], [period, 1]]
    late = [[held, 0, reach], [period, 1, 0], [-2, -1, 0]]
    radius = np.abs(np.linalg.eigvals(late if delay else prompt)).max()
    assert found["abscissa"] == pytest.approx(np.log(radius) / period, abs=1e-6)
