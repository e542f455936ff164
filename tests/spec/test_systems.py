"""python-control and SciPy systems as plants."""

import control
import numpy as np
import pytest
import scipy.signal

import pclpv
from tests.support import uniform

NAMES = {"states": ["x", "v"], "inputs": ["force"], "outputs": ["gap"]}


def cart(k=1.0, c=0.1, **more):
    return control.ss([[0, 1], [-k, -c]], [[0], [1]], [[2, 0]], 0, **NAMES | more)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_one_system_gets_the_lqr_gain_and_keeps_its_names(dt):
    design = pclpv.synthesize(cart(dt=dt))
    assert (design.spec.states, design.spec.inputs, design.spec.dt) == (("x", "v"), ("force",), dt or None)
    assert design.verdict == "proved"
    assert design.gain([])[0] == pytest.approx(-control.lqr(cart(dt=dt), np.eye(2), 1)[0], rel=2e-2)


def test_a_scipy_system_is_a_plant_too():
    spec = pclpv.load_spec(scipy.signal.StateSpace(0.5, 2, 1, 0, dt=0.1))
    assert (spec.dt, spec.states, spec.physical.at(spec.means[None]).B.item()) == (0.1, ("x1",), 2)


def test_systems_at_points_are_interpolated_and_stored(tmp_path):
    pairs = [({"k": k, "c": c}, cart(k, c)) for c in (2, 0) for k in (1, 5, 2)]
    design = pclpv.synthesize({"plant": pairs, "parameters": {"c": uniform(0, 1)}, "track": ["gap"]})
    assert (design.spec.low.tolist(), design.spec.high.tolist(), design.verdict) == ([1, 0], [5, 1], "proved")
    design.save(tmp_path)
    spec = pclpv.load(tmp_path).spec
    assert spec.plant.at(np.array([[4, 0.5]])).A[0] == pytest.approx(np.array([[0, 1, 0], [-4, -0.5, 0], [2, 0, 0]]))


def test_three_systems_of_three_states_keep_their_order():
    A = np.random.default_rng(0).normal(size=(3, 3, 3))
    spec = pclpv.load_spec([(k, control.ss(A[k], np.eye(3), np.eye(3), 0)) for k in range(3)])
    assert list(spec.parameter_names) == ["rho"]
    assert pytest.approx(A) == spec.plant.at(np.arange(3.0)[:, None]).A


def test_names_divide_the_signals_and_the_controller_connects_by_them():
    signals = {"inputs": ["gust", "noise", "force"], "outputs": ["error", "effort", "sensor"]}
    plant = control.ss(1, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]], **signals)
    keys = {"disturbances": ["gust", "noise"], "measurements": ["sensor"], "design": {"objective": "h2"}}
    design = pclpv.synthesize({"plant": plant, **keys})
    controller = control.linearize(design.iosystem(), 0, 0, copy_names=True)
    loop = control.interconnect([plant, controller], inputs=["gust", "noise"], outputs=["error", "effort"])
    riccati = 1 + np.sqrt(2)  # of the regulator and of the filter
    assert control.norm(loop, 2) == pytest.approx(np.sqrt(riccati + riccati**3), rel=1e-2)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (control.tf(1, [1, 1]), "Convert a transfer function with control.ss"),
        ([cart(), cart(2)], "each with its point"),
        ([(1, cart()), (2, cart(dt=0.1))], "system number 2 has the dt 0.1"),
        ([({"a": 1}, cart()), ({"b": 2}, cart())], "point number 2 does not have one value for each parameter"),
        ([({"a": a, "b": b}, cart()) for a, b in ((0, 0), (0, 1), (1, 0))], "no row for a = 1, b = 1"),
        (cart(dt=True), "does not say its step"),
        ({"plant": cart(), "dt": 0.1}, "give design.sample_time"),
        ({"plant": cart(), "B": [0, 1]}, "plant already gives the matrices"),
        ({"plant": cart(), "measurements": ["gaps"]}, "Did you mean 'gap'?"),
        ({"plant": control.ss(-1, 1, 1, 1), "measurements": ["y[0]"]}, "depends directly on a control input"),
    ],
    ids=range(10),
)
def test_what_cannot_be_a_plant_is_named(source, words):
    with pytest.raises(pclpv.InputError) as caught:
        pclpv.load_spec(source)
    assert words in str(caught.value)
