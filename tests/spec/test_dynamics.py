"""Equations, rewritten exactly or linearised about their trim."""

import json
import math

import numpy as np
import pytest

import pclpv
from pclpv.functions.intervals import Enclosure
from tests.support import uniform

CART_POLE = {
    "inputs": ["F"],
    "define": {"M": 1, "m": 0.2, "l": 0.5, "g": 9.81, "den": "M + m*sin(th)^2"},
    "parameters": {"th": uniform(-0.9, 0.9), "w": uniform(-4, 4)},
    "dynamics": {
        "x": "v",
        "v": "(F + m*sin(th)*(l*w^2 - g*cos(th)))/den",
        "th": "w",
        "w": "((M + m)*g*sin(th) - cos(th)*(F + m*l*w^2*sin(th)))/(l*den)",
    },
    "design": {"order": 2, "alpha": 0.5},
}
LEVITATOR = {
    "inputs": ["volts"],
    "define": {"g": 9.81, "m": 0.05, "k": 1e-4, "R": 10, "L": 0.1},
    "parameters": {"h0": uniform(0.01, 0.02, rate=0)},
    "dynamics": {"h": "v", "v": "g - k*i^2/(m*h^2)", "i": "(volts - R*i)/L"},
    "trim": {"h": "h0", "i": "h0*sqrt(m*g/k)"},
    "linearise": True,
    "design": {"method": "rate-bounded", "order": 3, "alpha": 10, "Q": [1e6, 1e2, 1]},
}

# Each is real for every argument, and comes with what Python makes of it.
SMOOTH = {
    "sin({})": math.sin,
    "cos({})": math.cos,
    "tanh({})": math.tanh,
    "atan({})": math.atan,
    "asinh({})": math.asinh,
    "erf({})": math.erf,
    "({})^2": lambda a: a**2,
    "({})^3": lambda a: a**3,
    "exp(sin({}))": lambda a: math.exp(math.sin(a)),
    "1/(1 + ({})^2)": lambda a: 1 / (1 + a**2),
    "sqrt(1 + ({})^2)": lambda a: math.sqrt(1 + a**2),
    "(2 + sin({}))^1.4": lambda a: (2 + math.sin(a)) ** 1.4,
    "(2 + sin({}))^-0.37": lambda a: (2 + math.sin(a)) ** -0.37,
    "cbrt(2 + cos({}))": lambda a: (2 + math.cos(a)) ** (1 / 3),
    "log(2 + cos({}))": lambda a: math.log(2 + math.cos(a)),
    "tan(sin({}))": lambda a: math.tan(math.sin(a)),
    "sinh(cos({}))": lambda a: math.sinh(math.cos(a)),
    "cosh(sin({}))": lambda a: math.cosh(math.sin(a)),
    "asin(sin({})/2)": lambda a: math.asin(math.sin(a) / 2),
    "acos(sin({})/2)": lambda a: math.acos(math.sin(a) / 2),
    "atanh(cos({})/2)": lambda a: math.atanh(math.cos(a) / 2),
    "acosh(3 + sin({}))": lambda a: math.acosh(3 + math.sin(a)),
    "atan2({0}, 2 + cos({0}))": lambda a: math.atan2(a, 2 + math.cos(a)),
}
KINKED = {
    "abs({})": abs,
    "({0})*abs({0})": lambda a: a * abs(a),
    "max({}, 0.3)": lambda a: max(a, 0.3),
    "min({}, 0.1)": lambda a: min(a, 0.1),
}
JUMPING = {"step({} - 0.123)": lambda a: float(a >= 0.123), "sign({} + 0.321)": lambda a: np.sign(a + 0.321)}


def random_formula(rng, functions, depth):
    """Its text, and a function of a dict of values."""
    if not depth:
        name, c = rng.choice(["x", "y", "x", "y", "p"]), round(rng.uniform(0.3, 1.5), 2)
        return f"{c}*{name}", lambda at: c * at[name]
    (a, f), kind = random_formula(rng, functions, depth - 1), rng.choice(["call", "+", "*"])
    if kind == "call":
        pattern = rng.choice(list(functions))
        return pattern.format(a), lambda at: functions[pattern](f(at))
    b, g = random_formula(rng, functions, depth - 1)
    return f"({a}) {kind} ({b})", lambda at: f(at) + g(at) if kind == "+" else f(at) * g(at)


def random_plant(seed, functions, **keys):
    """Two states, each with an input, so that any state is an equilibrium."""
    rng = np.random.default_rng(seed)
    (a, f), (b, g), (c, h) = (random_formula(rng, functions, depth) for depth in (3, 2, 1))
    data = {
        "inputs": ["u", "r"],
        "disturbances": ["d"],
        "parameters": {"p": uniform(-1, 1)} | ({} if keys else {"x": uniform(-2, 2), "y": uniform(-1, 3)}),
        "dynamics": {"x": f"{a} + u*(2 + sin({c}))", "y": f"{b} + r + d*({c})"},
        "trim": [{}, {"x": 0.7, "y": -0.4}, {"x": "p", "y": "1 + p/3"}][seed % 3],
    }

    def flow(x, y, u, r, d, p):
        at = {"x": x, "y": y, "p": p}
        return np.array([f(at) + u * (2 + math.sin(h(at))), g(at) + r + d * h(at)])

    return pclpv.load_spec(data | keys), flow, rng


@pytest.mark.parametrize("seed", range(24))
def test_the_rewritten_form_equals_the_equations(seed):
    is_moving = seed % 3 == 2  # such a trim would cross the jumps, where no bounded slope exists
    spec, flow, rng = random_plant(seed, SMOOTH | KINKED | ({} if is_moving else JUMPING))
    rho = rng.uniform(spec.low, spec.high, (40, 3))
    rho[:10, 1:] = spec.trim.state(rho[:10]) + rng.normal(size=(10, 2)) * np.r_[0, np.logspace(-14, -2, 9)][:, None]
    x, u, w, at = rho[:, 1:], rng.normal(size=(40, 2)), rng.normal(size=(40, 1)), spec.physical.at(rho)
    expected = np.array([flow(*row) for row in np.column_stack([x, u, w, rho[:, 0]])])
    deviations = np.column_stack([x - spec.trim.state(rho), u - spec.trim.input(rho), w])
    rewritten = np.einsum("kij,kj->ki", np.concatenate([at.A, at.B, at.Bw], axis=2), deviations)
    assert rewritten == pytest.approx(expected, rel=1e-11, abs=1e-12)
    assert spec.equations(x, u, w, rho * [1, 0, 0]) == pytest.approx(expected, rel=1e-12, abs=1e-13)


@pytest.mark.parametrize("seed", range(24))
def test_a_jacobian_equals_central_differences(seed):
    spec, flow, _ = random_plant(seed, SMOOTH, linearise=True)
    rho = np.array([[0.37]])
    point, at = np.r_[spec.trim.state(rho)[0], spec.trim.input(rho)[0], 0, 0.37], spec.physical.at(rho)
    expected = np.array([(flow(*point + h) - flow(*point - h)) / 2e-6 for h in 1e-6 * np.eye(6)[:5]]).T
    assert flow(*point) == pytest.approx(0, abs=1e-12)
    assert np.hstack([at.A[0], at.B[0], at.Bw[0]]) == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("trim", [0.5, "1 + p/3"])
@pytest.mark.parametrize(
    ("term", "function"),
    [
        ("erf(2*x)", lambda x: math.erf(2 * x)),
        ("sin(3*x)/x", lambda x: math.sin(3 * x) / x),
        ("tanh(500*x - 500)", lambda x: math.tanh(500 * x - 500)),
        ("atan2(x - 1, x + 3)", lambda x: math.atan2(x - 1, x + 3)),
        ("exp(20*x - 40)", lambda x: math.exp(20 * x - 40)),
    ],
)
def test_awkward_slopes_are_exact_near_and_far(term, function, trim):
    parameters = {"x": uniform(-2, 2), "p": uniform(-1, 1)}
    spec = pclpv.load_spec({"parameters": parameters, "dynamics": {"x": f"{term} + u1"}, "trim": {"x": trim}})
    x0 = spec.trim.state(np.array([[0, 0.01]]))[0, 0]
    x = x0 + np.r_[0, np.logspace(-15, -0.1, 30), -np.logspace(-15, 0.3, 30)]
    slopes = spec.plant.at(np.column_stack([x, 0.01 + 0 * x])).A.ravel()
    assert slopes * (x - x0) == pytest.approx([function(each) - function(x0) for each in x], rel=1e-11, abs=1e-13)
    assert slopes[0] == pytest.approx((function(x0 + 1e-6) - function(x0 - 1e-6)) / 2e-6, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("trim", [0, 0.5, "p"])
@pytest.mark.parametrize(
    "term", ["sin(x)", "tan(x/2)", "exp(x)", "log(x + 3)", "tanh(3*x)", "atan(x)", "x*abs(x)", "1/(x + 3)", "max(x, 0)"]
)
def test_slopes_have_tight_bounds_at_the_trim(term, trim):
    parameters = {"x": uniform(-2, 2), "p": uniform(-1, 1)}
    spec = pclpv.load_spec({"parameters": parameters, "dynamics": {"x": f"{term} + u1"}, "trim": {"x": trim}})
    point = np.array([[0.25 if trim == "p" else trim, 0.25]])
    for atom in spec.plant.features.atoms:
        low, high = Enclosure(point - 1e-4, point + 1e-4)(atom)
        assert low <= atom(point) <= high and (high - low < 1e-2 or "abs" in term or "max" in term) and high - low < 3


@pytest.mark.parametrize(("data", "objective"), [(CART_POLE, 256.085), (LEVITATOR, 111906.8)])
def test_the_optimum_is_that_of_the_plant_converted_on_paper(data, objective):
    summary = pclpv.synthesize(data).summary()
    assert (summary["verdict"], summary["objective"]) == ("proved", pytest.approx(objective, rel=2e-3))


@pytest.mark.parametrize("order", [("x", "y"), ("y", "x")])
def test_the_factoring_keeps_the_plant_controllable(order):
    """As (1 + x)·y, the product would cut x off from the input at x = −1."""
    equations = {"x": "x + y + x*y", "y": "u1"}
    parameters = {"x": uniform(-1.7, 2), "y": uniform(-0.5, 0.5)}
    spec = pclpv.load_spec({"states": list(order), "parameters": parameters, "dynamics": equations})
    A, x, y = spec.plant.at(np.array([[-1.0, 0.25]])).A[0], order.index("x"), order.index("y")
    assert (A[x, x], A[x, y]) == (1.25, 1) and "controllable" in spec.factoring[-1]


@pytest.mark.parametrize("ranged", ["x", "y"])
def test_a_product_needs_only_one_range(ranged):
    spec = pclpv.load_spec({"parameters": {ranged: uniform(-1, 1)}, "dynamics": {"x": "x*y", "y": "u1"}})
    assert spec.plant.at(np.array([[0.5]])).A[0, 0].tolist() == ([0, 0.5] if ranged == "x" else [0.5, 0])


def test_a_missing_range_is_named_with_a_line_that_mends_it():
    data = {"dynamics": {"a": "a*c + b*c", "b": "a", "c": "u1"}}
    with pytest.raises(pclpv.InputError, match="the state c,") as caught:
        pclpv.load_spec(data)
    line = caught.value.remedy.partition("bounds, ")[2].partition(";")[0]
    assert pclpv.load_spec(data, f"parameters={{{line}}}").parameter_names == ["c"]


def test_an_upright_pendulum_is_trimmed_at_pi():
    data = {"parameters": {"q": uniform(2, 4)}, "dynamics": {"q": "w", "w": "-sin(q) + u1"}, "trim": {"q": "pi"}}
    spec = pclpv.load_spec(data)
    assert spec.trim.input(spec.means[None]).tolist() == [[0]]
    assert spec.plant.at(np.array([[np.pi]])).A[0, 1, 0] == pytest.approx(1)


def test_a_mass_matrix_stands_before_the_equations():
    data = {"parameters": {"q": uniform(-3, 3)}, "dynamics": {"q": "w", "w": "u1 - sin(q)"}}
    spec = pclpv.load_spec(data | {"E": "diag(1, 2 + cos(q))"})
    at = spec.plant.at(np.array([[1.0]]))
    assert (at.A[0, 1, 0], at.B[0, 1, 0]) == pytest.approx(np.array([-np.sin(1), 1]) / (2 + np.cos(1)))


def test_with_dt_a_trim_is_a_fixed_point_and_an_integrator_sums():
    data = {"dt": 0.1, "parameters": {"x": uniform(0, 4)}, "dynamics": {"x": "x^2/4 + u1"}, "trim": {"x": 1}}
    spec = pclpv.load_spec(data | {"track": {"level": "3*x + 1"}})
    assert spec.trim.input(spec.means[None]).tolist() == [[0.75]] and spec.tracked[0].offset == 1
    assert spec.plant.at(np.array([[3.0]])).A[0] == pytest.approx(np.array([[1, 0], [0.3, 1]]))


@pytest.mark.parametrize(
    ("keys", "inputs"),
    [
        ({"inputs": ["a", "b"], "dynamics": {"x": "a + 2*b - 5"}}, [1, 2]),
        ({"dynamics": {"x": "1e-6*u1^2 - 9"}, "linearise": True}, [3000]),
        ({"A": [[0, 1], [-2, -1]], "B": [0, 4], "trim": {"x1": 1}}, [0.5]),
        ({"A": [[0, 1], [-2, -1]], "B": [0, 4], "trim": {"x1": 1, "u1": 7}, "linearise": True}, [7]),
        ({"parameters": {"m": uniform(1, 2, measured=False)}, "dynamics": {"x": "(u1 - 3)/m"}}, [3]),
        (
            {"parameters": {"p": uniform(0, 1)}, "inputs": ["a"], "dynamics": {"x": "p*(a - 2)", "y": "a - 2"}},
            [2],
        ),
    ],
)
def test_inputs_left_out_are_solved_for(keys, inputs):
    spec = pclpv.load_spec(keys)
    assert spec.trim.input(spec.means[None])[0] == pytest.approx(inputs) and not spec.trim.columns


def test_starts_and_limits_are_absolute():
    spec = pclpv.load_spec(LEVITATOR, "simulate.limits=[5, 15]")
    assert spec.simulate.x0[0] == pytest.approx([1.015, 1, 1 + 0.015 * 4905**0.5]) and spec.trim.columns == [0]
    with pytest.raises(pclpv.InputError, match=r"do not contain 14\.0071, its value at the trim"):
        pclpv.load_spec(LEVITATOR, "simulate.limits=12")


def test_a_jacobian_drops_the_ranges_of_states_and_says_so():
    with pytest.warns(UserWarning, match="range of th or w"):
        spec = pclpv.load_spec(CART_POLE, "linearise=true")
    assert not spec.parameters and spec.plant.at(np.empty((1, 0))).A[0, 3, 2] == pytest.approx(1.2 * 9.81 / 0.5)


@pytest.mark.parametrize(
    ("equation", "keys", "words"),
    [
        ("u1^2", {}, "not affine in the input u1. Make u1 an actuator state"),
        ("u1 + sin(d)", {"disturbances": ["d"]}, "not affine in the disturbance d"),
        ("u1 - sign(x)", {}, "jumps at the trim"),
        ("u1 + 1/x", {}, "no value at the trim"),
        ("u1 + cbrt(x)", {}, "has a pole"),
        ("u1 + sin(t)", {}, "cannot depend on 't'"),
        ("u1 + F", {}, "under inputs"),
        ("u1 + x - 1", {"trim": {"u1": 0.5}}, "has the residual -0.5"),
        ("u1 + x", {"trim": {"x": 3}}, "outside its range"),
        ("u1 + x", {"trim": {"x": "x"}}, "cannot depend on the state x"),
        ("u1 + x", {"trim": {"y": 1}}, "neither a state nor an input"),
        ("u1/m - 1", {"parameters": {"m": uniform(1, 2, measured=False)}}, "depends on m, which is not measured"),
        ("p*u1 - 1", {"parameters": {"p": uniform(-1, 2)}}, "pole at p = 0"),
        ("u1 + abs(x)", {"parameters": {}, "linearise": True}, "no derivative"),
        ("u1 + x*sign(x)", {"parameters": {}, "linearise": True}, "no derivative"),
        ("u1 + sqrt(x)", {"parameters": {}, "linearise": True}, "no derivative"),
        ("u1", {"A": 1}, "dynamics already gives A"),
        ("u1", {"states": ["x", "y"]}, "y has no equation"),
        ("u1", {"parameters": {"x": uniform(-1, 1, schedule="t")}}, "needs no schedule"),
        ("u1", {"track": {"a": "x^2"}}, "must be linear"),
        ("u1", {"track": {"a": "x", "b": "2*x"}}, "follows from the other"),
        ("u1", {"track": ["x"], "simulate": {"reference": {"y": 1}}}, "not tracked"),
        ("u1", {"track": ["x"], "design": {"Q": [1, 2, 3]}}, "1 state and 1 integrator"),
        ("__import__(u1)", {}, "unknown function"),
    ],
)
def test_bad_equations_get_their_cause_and_remedy(equation, keys, words):
    with pytest.raises(pclpv.InputError) as caught:
        pclpv.load_spec({"parameters": {"x": uniform(-1, 1)}, "dynamics": {"x": equation}} | keys)
    assert words in str(caught.value)


def test_a_smooth_product_of_kinks_has_a_jacobian():
    spec = pclpv.load_spec({"dynamics": {"v": "u1 - v*abs(v) - 2*v"}, "linearise": True})
    assert spec.plant.coefficients.A.tolist() == [[[-2]]]


def test_the_model_command_shows_matrices_and_choice(write, cli):
    path = str(write(json.dumps(CART_POLE)))
    shown = cli("model", path).out
    assert "A[w, th] = 11.772*sinc(th)/(0.1*sin(th)^2 + 0.5)" in shown and "Of 2 factorings" in shown
    (row,) = cli("model", path, "--json").rows
    assert row["matrices"]["A"][0] == ["0", "1", "0", "0"] and row["at_mean"]["B"] == [[0], [1], [0], [-2]]
