"""Formulas of matrices, mass matrices, vertices, tables in a spec, measurements and weights."""

import json

import jsonschema
import numpy as np
import pytest

import pclpv
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.expectations import expectations
from pclpv.chaos.rules import draw, finer_rules, gauss_rule
from pclpv.model.augment import realisation
from pclpv.model.problem import Weight
from pclpv.model.trim import stacked
from pclpv.spec import keys
from tests.support import spec_of, uniform

P, Q = np.array([[1.0, 2], [3, 5]]), np.array([[0.3, 1], [1, 2.3]])
DEFINE = {"P": P, "Q": "[p 1; 1 2 + p]", "row": [1, 2], "k": "row*P*row'"}
VERTICES = [[[-2, 1], [-1, -2]], [[-1.3, 0.5], [-0.5, -1.3]], [[-3, 1], [1, -3]]]
SENSED = {
    "parameters": {"p": uniform(0, 1)},
    "A": "[0 1; -1 -p]",
    "B": [0, 1],
    "Bw": "[0 0; 1 0]",
    "C": "[1 0; 0 0]",
    "D": [0, 1],
    "Cy": [[2, 0]],
    "Dyw": [[0, 1]],
}


def reread(spec):
    """The spec from its own document, which must be plain data that fits the schema."""
    document = json.loads(json.dumps(spec.document))
    jsonschema.Draft7Validator(keys.json_schema()).validate(document)
    again = pclpv.load_spec(document)
    assert again.plant.equals(spec.plant) and again.document == spec.document
    return again


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("(1 - p)*P + p*Q", 0.7 * P + 0.3 * Q),
        ("P*Q' -P’", P @ Q.T - P.T),
        ("inv(P)*inv(Q + 3*eye(2))/2", np.linalg.inv((Q + 3 * np.eye(2)) @ P) / 2),
        ("P^2 - Q/P", P @ P - Q @ np.linalg.inv(P)),
        ("k*diag([1 p]) + row'*row", 31 * np.diag([1, 0.3]) + np.outer([1, 2], [1, 2])),
        ("2*[1 -p; 0 1]' + ones(2)", np.array([[3, 1], [0.4, 3]])),
        ("[P row'; 0 p]", np.array([[1, 2, 1], [3, 5, 2], [0, 0, 0.3]])),
        ("[[1 2; 3 4] zeros(2, 1); row 7]", np.array([[1, 2, 0], [3, 4, 0], [1, 2, 7]])),
        ([[0, "eye(2)"], ["-P", "Q"]], np.block([[0 * P, np.eye(2)], [-P, Q]])),
        ("diag(p, P)", np.array([[0.3, 0, 0], [0, 1, 2], [0, 3, 5]])),
        ("1 -p", np.array([[0.7]])),
    ],
)
def test_formulas_of_matrices_agree_with_numpy(formula, expected):
    spec = reread(pclpv.load_spec(spec_of(formula, 0, define=DEFINE)))
    assert spec.plant.at(np.array([[0.3]])).A[0] == pytest.approx(expected)


@pytest.mark.parametrize("n", [5, 35])
def test_a_mass_matrix_is_divided_out(n):
    rng = np.random.default_rng(n)
    E, A, B = rng.normal(size=(n, n)) + n * np.eye(n), rng.normal(size=(n, n)), rng.normal(size=(n, 1))
    moving = "E0 + p*eye(5)" if n == 5 else "E0"
    at = pclpv.load_spec(spec_of(A, B, E=moving, define={"E0": E})).plant.at(np.array([[0.5]]))
    expected = np.linalg.solve(E + 0.5 * np.eye(n) * (n == 5), np.hstack([A, B]))
    assert np.hstack([at.A[0], at.B[0]]) == pytest.approx(expected)


def test_vertices_are_blended_under_the_uniform_law_on_the_simplex():
    data = {"vertices": [{"A": A} for A in VERTICES], "B": [1, 1], "design": {"order": 0, "Q": 100}}
    spec = reread(pclpv.load_spec(data))
    weights = np.vstack([np.eye(3), np.random.default_rng(0).dirichlet(np.ones(3), 5)])
    assert pytest.approx(np.tensordot(weights, VERTICES, 1)) == spec.plant.at(stacked(spec.signals, weights)).A
    shares, mass = gauss_rule(spec.laws, spec.edges, 4)
    w = np.column_stack([shares[:, 0], (1 - shares[:, 0]) * shares[:, 1], (1 - shares).prod(axis=1)])
    assert (w.T * mass) @ w == pytest.approx((1 + np.eye(3)) / 12)  # the moments of Dirichlet(1, 1, 1)
    assert pclpv.synthesize(spec).summary()["objective"] == pytest.approx(43.83393, rel=2e-3)


def test_chaos_of_no_parameters_is_one_point():
    spec = reread(pclpv.load_spec({"A": P, "B": [0, 1], "design": {"N": [0.1, 0.2]}}))
    basis = Basis.of(spec.laws, total_degree(0, 3))
    assert basis(draw([], 2, 0)).tolist() == [[1], [1]] and basis.expressions()[0](np.empty((1, 0))) == 1
    assert expectations([], basis, spec.plant.features, True).tensors.tolist() == [[[[1]]]]
    assert all(nodes.shape == (1, 0) and mass == 1 for nodes, mass in finer_rules([], [], 100))
    assert spec.design.N.tolist() == [[0.1], [0.2]]


def test_arrays_axes_trims_and_e_are_picked_from_a_file(tmp_path):
    V = np.array([0.0, 1, 3])
    stack = V[:, None, None] + np.zeros((3, 2, 2))
    np.savez(tmp_path / "t.npz", speeds=V, F=P + stack, G=np.eye(2)[:, 1:], M=np.eye(2) + stack, X=V**2, U=-V)
    data = spec_of("F", "G", {"V": uniform(0, 3, axis="speeds")}, table=tmp_path / "t.npz", trim={"x1": "X", "u1": "U"})
    point = np.array([[2.0]])
    for E, value in ((None, np.eye(2)), ("M", np.eye(2) + 2), ("diag(1, 1 + V)", np.diag([1, 3]))):
        spec = reread(pclpv.load_spec(data | {"E": E}))
        assert spec.plant.at(point).A[0] == pytest.approx(np.linalg.solve(value, P + 2))
        assert (spec.trim.state(point).tolist(), spec.trim.input(point).tolist()) == ([[5, 0]], [[-2]])


def test_a_fit_carries_its_residual_and_its_trim():
    p = np.array([0, 0.2, 0.5, 0.7, 1])
    table = {"p": p, "A": (p**2)[:, None, None], "B": [[1]], "X": 2 * p}
    data = {"parameters": {"p": uniform(0, 1)}, "table": table, "trim": {"x1": "X", "u1": 0}, "table_fit": 1}
    spec = reread(pclpv.load_spec(data))
    line = np.polyval(np.polyfit(p, p**2, 1), p)
    assert spec.plant.at(p[:, None]).A.ravel() == pytest.approx(line)
    assert spec.fit_residual.absolute == pytest.approx(np.abs(line - p**2).max())
    assert spec.trim.state(p[:, None]).ravel() == pytest.approx(2 * p)


def test_a_tabulated_trim_of_equations_holds_at_the_tables_points():
    table = {"p": [1, 2, 3], "X": [1, 2**0.5, 3**0.5]}
    data = {"parameters": {"p": uniform(1, 3)}, "table": table, "dynamics": {"x": "p - x^2 + u1"}, "linearise": True}
    with pytest.warns(UserWarning, match="approximate"):
        spec = pclpv.load_spec(data | {"trim": {"x": "X", "u1": 0}})
    assert spec.plant.at(np.array([[2.0]])).A[0, 0, 0] == pytest.approx(-(8**0.5))
    with pytest.raises(pclpv.InputError, match="no equilibrium"):
        pclpv.load_spec(data | {"trim": {"x": "X", "u1": 0.1}})


def response(M, s):
    """From (w, u) to (z, y)."""
    inputs, outputs = np.hstack([M.Bw[0], M.B[0]]), np.vstack([M.C[0], M.Cy[0]])
    direct = np.block([[M.Dw[0], M.D[0]], [M.Dyw[0], np.zeros((len(M.Cy[0]), M.B.shape[2]))]])
    return outputs @ np.linalg.solve(s * np.eye(len(inputs)) - M.A[0], inputs) + direct


def test_weights_and_integrators_multiply_the_frequency_response():
    weights = {"w2": "(s + 0.4)/(0.01*s + 400)", "z2": "1/50", "z1": "W", "w1": "3/(s + 1)"}
    data = SENSED | {"Dw": "[0 1; 2 0]", "weights": weights, "define": {"W": "(s^2 + 9)/(s^2 + s + 1e-3)"}}
    spec = reread(pclpv.load_spec(data | {"track": {"place": "x1"}}))
    s, point = 0.7j, np.array([[0.3]])
    physical = response(spec.physical.at(point), s) * [3 / (s + 1), (s + 0.4) / (0.01 * s + 400), 1]
    expected = np.vstack([physical * np.c_[[(s**2 + 9) / (s**2 + s + 1e-3), 1 / 50, 1]], physical[2] / 2 / s])
    assert response(spec.plant.at(point), s) == pytest.approx(expected)
    assert spec.design_states == ("x1", "x2", "int_place", "z1_1", "z1_2", "w1_1", "w2_1")
    assert spec.design.Q.diagonal().tolist() == [1, 1, 1, 0, 0, 0, 0] and spec.design.N.shape == (7, 1)
    assert spec.design.V.tolist() == [[0.04, 0], [0, 0.01]]


@pytest.mark.parametrize("poles", [[-1e-5, -1e4], [-1, -1, -1], [-1e-3, -1 + 30j, -1 - 30j, -1e5]])
def test_a_realisation_is_faithful_and_balanced(poles):
    weight = Weight(np.array([1.0, 2.0]), np.poly(poles))
    A, b, c, d = realisation(weight)
    for s in (1e-4j, 3j, 1e3j):
        value = c @ np.linalg.solve(s * np.eye(len(A)) - A, b) + d
        assert value == pytest.approx(np.polyval(weight.numerator, s) / np.polyval(weight.denominator, s), rel=1e-6)
    assert len(poles) == 4 or np.abs(b) == pytest.approx(np.abs(c), rel=1e-5)


def test_a_given_controller_is_completed_with_zeros():
    spec = reread(pclpv.load_spec(SENSED | {"Bk": 1, "Ck": "-p", "simulate": {"noise": 0.1}}))
    at = spec.given.state_space()(np.array([[0.5]]))
    assert [M.tolist() for M in at] == [[[[0]]], [[[1]]], [[[-0.5]]], [[[0]]]]
    assert spec.given and not spec.design.V.any() and spec.simulate.noise.tolist() == [0.1]
    assert spec.without_gain().given is None


def test_a_given_gain_and_a_start_may_cover_the_integrators():
    spec = reread(pclpv.load_spec(spec_of(P, [0, 1], track=["x1"], K=[1, 2, "p"], simulate={"x0": [4, 5, 6]})))
    assert spec.given.state_space().D(np.array([[0.5]])).tolist() == [[[1, 2, 0.5]]] and spec.physical.n == 2
    assert (spec.simulate.x0.tolist(), spec.simulate.xi0.tolist()) == ([[4, 5]], [[6]])


STATE = {"Cy": None, "Dyw": None}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"A": "eye(2) + 1"}, "A", "c*eye(n)"),
        ({"A": "eye(2)*ones(3, 2)"}, "A", "multiplied by a 3×2"),
        ({"A": "sin(eye(2))"}, "A", "applied to a matrix"),
        ({"A": "[eye(2) 1]"}, "A", "side by side"),
        ({"A": "eye(1e9)"}, "A", "whole numbers"),
        ({"define": {"M": "[M]"}}, "define.M", "circle"),
        ({"design": {"alpha": "eye(2)"}}, "design.alpha", "2×2 matrix"),
        ({"E": "[1 2; 2 4]"}, "E", "singular"),
        ({"E": "[1 p; p 0.09]"}, "E", "p = 0.3"),
        ({"E": "[1 0; 0 (p - 0.3137)^2]"}, "E", "p = 0.3137"),
        ({"design": {"N": [1, 1]}}, "design.N", "not semidefinite"),
        ({"table_fit": 2}, "table_fit", "no table"),
        ({"trim": {"x2": 1}}, "trim", "residual 1"),
        ({"vertices": [{"A": 1}, {"A": 2}]}, "vertices", "do not go together"),
        ({"vertices": [{"A": P}, {"A": Q}], "parameters": None}, "A", "every vertex has its own"),
        ({"vertices": [{"Dw": P}, {}], "parameters": None}, "vertices[2]", "has no Dw"),
        ({"weights": {"z1": "s + 1"}}, "weights.z1", "improper"),
        ({"weights": {"z1": "1/s"}}, "weights.z1", "pole at 0"),
        ({"weights": {"z1": "1/(s^2 + 4)^2"}}, "weights.z1", "not stable"),
        ({"weights": {"z1": "exp(-s)"}}, "weights.z1", "ratio of polynomials"),
        ({"weights": {"z3": 1}}, "weights.z3", "z1, z2, w1, w2"),
        ({"parameters": {"p": uniform(0, 1, schedule="x2")}}, "parameters.p", "the state x2"),
        ({"parameters": {"p": uniform(0, 1, measured=False)}, "Dk": "p"}, "parameters.p", "Dk depends"),
        ({"weights": {"z1": "1/(z - 0.5)"}}, "weights.z1", "a formula of s"),
        ({"weights": {"z1": "1/(s + 1)"}, "dt": 1}, "weights.z1", "a formula of z"),
        ({"weights": {"z1": "1/(z + 1)"}, "dt": 0.1}, "weights.z1", "pole at -1"),
        ({"weights": {"z1": "z"}, "dt": 1}, "weights.z1", "improper"),
        ({"track": ["x1"], "Dk": 1}, "track", "does not go with"),
        ({"track": ["x2"]}, "track.x2", "no constant combination"),
        ({"track": ["x1"], "Cy": [["1 + p", 0]]}, "track.x1", "no constant combination"),
        ({"K": [1, 1]}, "K", "as Dk"),
        ({"design": {"cover": True}}, "design.cover", "output feedback"),
        ({"design": {"objective": "expected-cost"}}, "design.objective", "output feedback"),
        ({"design": {"objective": "h2"}, "Dw": P}, "design.objective", "infinite"),
        ({"simulate": {"noise": [1, 2]}}, "simulate.noise", "1 measurement"),
        ({"Cy": None}, "Dyw", "what is measured"),
        (STATE | {"measurements": ["x3"]}, "measurements", "not a state"),
        (STATE | {"design": {"V": 1}}, "design.V", "none are listed"),
        (STATE | {"weights": {"w1": "1/(s + 1)"}}, "weights.w1", "state feedback"),
        (STATE | {"weights": {"z1": "1/(s + 1)"}, "Dw": P}, "weights.z1", "through Dw"),
        (STATE | {"design": {"cover": True}, "K": [1, 1]}, "design.cover", "a controller is given"),
        (STATE | {"design": {"objective": "expected-cost", "method": "lti"}}, "design.objective", "sampled and lti"),
        (STATE | {"design": {"objective": "expected-cost", "enforce": "galerkin"}}, "design.objective", "galerkin"),
        (STATE | {"design": {"delay": 1}}, "design.delay", "needs design.sample_time"),
        (STATE | {"design": {"sample_time": 1}, "dt": 1}, "design.sample_time", "one of the two"),
    ],
)
def test_what_is_wrong_or_unsupported_is_refused_at_its_key(changes, key, words):
    with pytest.raises(pclpv.InputError) as caught:
        pclpv.load_spec(SENSED | changes)
    assert caught.value.place.key.startswith(key) and words in str(caught.value)
