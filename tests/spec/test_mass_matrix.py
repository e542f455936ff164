"""A mass matrix of several coupled rows, whose inverse is not written out."""

import numpy as np
import pytest

import pclpv
from pclpv.export.formulas import in_plain_operations
from pclpv.spec.description import formulas_of
from tests.support import uniform

MASS = [["3 + p", "cos(p - q)", "0.2*q"], ["cos(p - q)", 2, "0.3/(1 + p^2)"], [0, "0.5*sin(q)", 1]]
BOX = {"p": uniform(-1, 1), "q": uniform(-1, 1)}


def mass(p, q):
    return np.array([[3 + p, np.cos(p - q), 0.2 * q], [np.cos(p - q), 2, 0.3 / (1 + p**2)], [0, 0.5 * np.sin(q), 1]])


def equations(**keys):
    dynamics = {"p": "1 - cos(p) + q", "q": "sin(p) + r + u", "r": "q*r - r + v"}
    return {"inputs": ["u", "v"], "parameters": BOX, "E": MASS, "dynamics": dynamics, **keys}


def arm(links):
    every = range(links)
    M = [[links + 2 if i == j else f"0.3*cos(q{min(i, j)} - q{max(i, j)})" for j in every] for i in every]
    E = [[int(i == j) for j in range(2 * links)] for i in every] + [[0] * links + row for row in M]
    dynamics = {f"q{i}": f"w{i}" for i in every} | {f"w{i}": f"sin(q{i}) - w{i} + u{i}" for i in every}
    box = {f"q{i}": uniform(-1, 1) for i in every}
    return {"inputs": [f"u{i}" for i in every], "parameters": box, "E": E, "dynamics": dynamics}


def test_the_matrices_and_the_equations_are_those_that_numpy_solves_for():
    spec, x, u = pclpv.load_spec(equations()), np.array([[0.4, -0.7, 2.0]]), np.array([[0.3, -1.0]])
    expected = np.linalg.solve(mass(0.4, -0.7), [1 - np.cos(0.4) - 0.7, np.sin(0.4) + 2.3, -1.4 - 3])
    frozen = spec.plant.at(x[:, :2])
    assert frozen.A[0] @ x[0] + frozen.B[0] @ u[0] == pytest.approx(expected, rel=1e-12)
    assert spec.equations(x, u, np.zeros((1, 0)), x[:, :2])[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("options", [{}, {"sample_time": 0.02}, {"enforce": "galerkin"}], ids=str)
def test_the_design_is_that_of_the_inverse_written_out(options):
    M, A = "[3+p cos(p) 0.2; cos(p) 2 0.3*p; 0.2 0.3*p 1]", "[p 1 0; 0 1 1; 1 0 -1]"
    common = {"parameters": {"p": uniform(-1, 1)}, "define": {"M": M}, "design": options}
    kept = pclpv.synthesize(common | {"E": "M", "A": A, "B": "[0; 1; 0]"})
    written = pclpv.synthesize(common | {"A": f"inv(M)*{A}", "B": "inv(M)*[0; 1; 0]"})
    assert kept.verdict == written.verdict and kept.objective == pytest.approx(written.objective, rel=1e-3)


def test_six_links_stay_small_and_readable():
    spec = pclpv.load_spec(arm(6))
    assert len(spec.plant.features) < 60 and formulas_of(spec)[0]["A"][6][1] == "inv(E)[7, 8]*sinc(q1)"


def stepped(data):
    """Euler's rule: E x⁺ = E x + dt f."""
    sides = (" + ".join(f"{e}*{x}" for e, x in zip(row, data["dynamics"], strict=True)) for row in data["E"])
    dynamics = {x: f"{side} + dt*({f})" for (x, f), side in zip(data["dynamics"].items(), sides, strict=True)}
    return data | {"dt": 0.05, "dynamics": dynamics}


def about_set_points(data):
    box = {f"r{name}": law for name, law in data["parameters"].items()}
    return data | {"linearise": True, "parameters": box, "trim": {name[1:]: name for name in box}}


@pytest.mark.parametrize("form", [stepped, about_set_points, lambda data: about_set_points(stepped(data))])
def test_six_links_stay_as_small_in_every_form(form):
    assert len(pclpv.load_spec(form(arm(6))).plant.features) < 60


def discrete(**keys):
    """Its trim is not 0 in the states that E depends on, nor in those that it multiplies."""
    dynamics = {"p": "1 - cos(p) + q + u", "q": "sin(p) + p*q + v", "r": "q*r - r + w"}
    return equations(inputs=["u", "v", "w"], dynamics=dynamics, dt=0.1, trim={"p": 0.3, "q": -0.2, "r": 0.5}) | keys


def next_state(x, u):
    p, q, r = x
    return np.linalg.solve(mass(p, q), np.array([1 - np.cos(p) + q, np.sin(p) + p * q, q * r - r]) + u)


@pytest.mark.parametrize("rows", [2, 3], ids=["solved for", "written out"])
def test_a_discrete_plant_is_exact_about_its_trim(monkeypatch, rows):
    monkeypatch.setattr("pclpv.spec.equations.dynamics._DIVIDED_FIRST", rows)
    spec, x, u = pclpv.load_spec(discrete()), np.array([0.4, -0.7, 2.0]), np.array([0.3, -1.0, 0.2])
    at = x[None, :2]
    frozen, x0, u0 = spec.physical.at(at), spec.trim.state(at)[0], spec.trim.input(at)[0]
    assert next_state(x0, u0) == pytest.approx(x0, rel=1e-12)
    assert x0 + frozen.A[0] @ (x - x0) + frozen.B[0] @ (u - u0) == pytest.approx(next_state(x, u), rel=1e-12)


def test_a_discrete_jacobian_has_the_slope_of_the_mass_matrix():
    keys = {"linearise": True, "parameters": {"a": uniform(-1, 1)}, "trim": {"p": "a", "q": -0.2, "r": 0.5}}
    spec, at = pclpv.load_spec(discrete(**keys)), np.array([[0.6]])
    x0, u0 = spec.trim.state(at)[0], spec.trim.input(at)[0]
    slopes = [(next_state(x0 + h, u0) - next_state(x0 - h, u0)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert spec.physical.at(at).A[0] == pytest.approx(np.transpose(slopes), abs=1e-8)


@pytest.mark.parametrize(
    ("E", "words"), [("2 + sign(x)", "no derivative at the trim"), ("x", "singular"), ("x + a", "to be invertible")]
)
def test_a_jacobian_needs_a_mass_that_is_continuous_and_invertible_at_the_trim(E, words):
    data = {"inputs": ["u"], "parameters": {"a": uniform(-1, 1)}, "dynamics": {"x": "a*x + u"}, "linearise": True}
    assert pclpv.load_spec(data | {"E": "2 + abs(x)"}).plant.at(np.ones((1, 1))).A == 0.5
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec(data | {"E": E})


@pytest.mark.parametrize("corner", ["p", "(p - 0.3137)^2 + q^2"], ids=["changes sign", "touches zero"])
def test_a_singular_point_is_refused_and_named(corner):
    E = [[2, 1, 1], [1, 1, 0], [1, 0, f"1 + {corner}"]]
    with pytest.raises(pclpv.InputError, match=r"E.*cannot be shown to be invertible.* at p = "):
        pclpv.load_spec(equations(E=E))


def test_generated_code_has_the_inverse_as_plain_arithmetic():
    features, points = pclpv.load_spec(equations()).plant.features, np.array([[0.4, -0.7], [-1.0, 0.2]])
    plain = [in_plain_operations(each, features.low, features.high) for each in features.expressions()]
    assert not any(node.op == "entry" for each in plain for node in each.nodes())
    assert np.transpose([each.raw(points) for each in plain]) == pytest.approx(features(points), rel=1e-12)


def test_a_small_discrete_plant_has_the_matrices_of_its_equations_divided_by_hand():
    common = {"dt": 0.1, "inputs": ["u"], "parameters": BOX, "trim": {"p": 0.3, "q": 0.3}}
    kept = pclpv.load_spec(common | {"E": "diag(2 + q, 1)", "dynamics": {"p": "3*p + u", "q": "p"}})
    divided = pclpv.load_spec(common | {"dynamics": {"p": "(3*p + u)/(2 + q)", "q": "p"}})
    at = np.array([[0.5, -0.6]])
    assert pytest.approx(divided.plant.at(at).A, rel=1e-12) == kept.plant.at(at).A
