"""The parser and interval arithmetic, against Python's own arithmetic on seeded random formulas."""

import math
import random

import numpy as np
import pytest

import pclpv
from pclpv.base.errors import Place
from pclpv.functions.intervals import Enclosure
from pclpv.functions.linearise import linearise, linearise_closely
from pclpv.spec.formulas.lowering import Lowering
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.syntax.nodes import Node
from tests.support import spec_of, uniform

BOX = {"p": uniform(-1, 2), "q": uniform(0.5, 3)}
UNARY = {
    "sin({})": math.sin,
    "cos({})": math.cos,
    "atan({})": math.atan,
    "tanh({})": math.tanh,
    "asinh({})": math.asinh,
    "erf({})": math.erf,
    "abs({})": abs,
    "-({})": lambda x: -x,
    "({})^2": lambda x: x**2,
    "({})**3": lambda x: x**3,
    "exp(sin({}))": lambda x: math.exp(math.sin(x)),
    "sqrt(1 + ({})^2)": lambda x: math.sqrt(1 + x**2),
    "log(2 + cos({}))": lambda x: math.log(2 + math.cos(x)),
    "tan(sin({}))": lambda x: math.tan(math.sin(x)),
    "asin(sin({})/2)": lambda x: math.asin(math.sin(x) / 2),
    "acos(tanh({})/2)": lambda x: math.acos(math.tanh(x) / 2),
    "atanh(cos({})/2)": lambda x: math.atanh(math.cos(x) / 2),
    "acosh(2 + abs({}))": lambda x: math.acosh(2 + abs(x)),
    "cosh(sin({})) ": lambda x: math.cosh(math.sin(x)),
    "sinh(cos({}))": lambda x: math.sinh(math.cos(x)),
    "cbrt(2 + sin({}))": lambda x: (2 + math.sin(x)) ** (1 / 3),
    "sign({} - 0.123)": lambda x: math.copysign(1, x - 0.123),
    "2^-cos({})": lambda x: 2 ** -math.cos(x),
}
BINARY = {
    "({} + {})": lambda a, b: a + b,
    "({} - ({}))": lambda a, b: a - b,
    "({})*({})": lambda a, b: a * b,
    "({})/(1.5 + sin({}))": lambda a, b: a / (1.5 + math.sin(b)),
    "min({}, {})": min,
    "max({}, {})": max,
    "atan2({} + 0.321, {})": lambda a, b: math.atan2(a + 0.321, b),
}


def random_formula(rng, depth=3):
    """Text, and a function of (p, q) that means the same."""
    if not depth:
        value = round(rng.uniform(0.1, 3), 3)
        return rng.choice([("p", lambda p, q: p), ("q", lambda p, q: q), (f"{value:e}", lambda p, q: value)])
    template, function = rng.choice(list(rng.choice([UNARY, BINARY]).items()))
    texts, parts = zip(*(random_formula(rng, depth - 1) for _ in range(template.count("{}"))), strict=True)
    return template.format(*texts), lambda p, q: function(*(part(p, q) for part in parts))


def tree(text):
    return Lowering(["p", "q"])(Scope(["p", "q"], {}).parse(Node(text, Place())).symbolic)


def entry(text, points, parameters=BOX, **keys):
    return pclpv.load_spec(spec_of([[text]], [[1]], parameters, **keys)).plant.at(np.array(points, float)).A[:, 0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_random_formulas_have_their_values(seed):
    rng, points = random.Random(seed), np.random.default_rng(seed).uniform([-1, 0.5], [2, 3], (20, 2))
    for _ in range(25):
        text, function = random_formula(rng)
        assert entry(text, points) == pytest.approx([function(*point) for point in points], rel=1e-9, abs=1e-9), text


@pytest.mark.parametrize("method", [linearise, linearise_closely])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_inside_their_boxes(seed, method):
    rng, draws = random.Random(seed), np.random.default_rng(seed)
    for text in [random_formula(rng)[0] for _ in range(30)] + ["sin(3*p)/p", "1/p", "p^-2", "tan(p)", "step(p*q - 1)"]:
        expression = tree(text)
        centre, radius = draws.uniform(-3, 3, (40, 2)), 10 ** draws.uniform(-4, 0.5, (40, 2))
        low, high = Enclosure(centre - radius, centre + radius)(expression)
        value, rise, remainder = method((expression,), centre - radius, centre + radius)
        for s in draws.uniform(-1.3, 1.3, (25, 2)).clip(-1, 1):
            true = expression(centre + radius * s)
            assert ((low <= true) & (true <= high)).all(), text
            assert (abs(true - value[:, 0] - s @ rise[..., 0].T) <= remainder[:, 0] + 1e-12 * (1 + abs(true))).all(), (
                text
            )


@pytest.mark.parametrize(("text", "factor"), [("1/p", 2.5), ("exp(p*q)", 1.8)])
def test_cells_shrink_the_remainder(text, factor):
    box = (tree(text),), np.array([[1.0, 1.0]]), np.array([[1.1, 1.1]])
    assert factor * linearise_closely(*box)[2] < linearise(*box)[2]


def test_the_remainder_shrinks_with_the_square_of_the_box():
    sizes = np.array([[1e-2], [1e-3]])
    remainder = linearise((tree("sin(p*q)/(1 + q^2)"),), 0.7 - sizes * [1, 1], 0.7 + sizes * [1, 1])[2][:, 0]
    assert remainder[0] / remainder[1] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_damaged_formulas_are_read_or_refused(seed):
    rng, refused = random.Random(seed), 0
    for _ in range(100):
        text = list(random_formula(rng, 2)[0])
        text[rng.randrange(len(text))] = rng.choice("()[]^*/,.;'\"_!=#0e²− \\")
        try:
            assert np.isfinite(entry("".join(text), [[0.4, 1.1]])).all()
        except pclpv.InputError as error:
            assert error.place.key.startswith("A") and error.remedy
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*p^2+1", 9),
        ("-p^2", -4),
        ("2^3^2", 512),
        ("p^-1", 0.5),
        ("12/p/3", 2),
        ("1 − p", -1),
        ("p²·3", 12),
        ("1e-3", 0.001),
        ("-.5", -0.5),
        ("010", 10),
        ("max(1, p, 0)", 2),
        ("SQRT(8*p) + ln(e) + log10(50*p)", 7),
        ("2*π/pi", 2),
    ],
)
def test_notation(text, value):
    assert entry(text, [[2]], {"p": uniform(1, 3)}) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("name", ["I", "E", "S", "e", "pi", "gamma", "beta", "lambda", "sin", "ρ", "on", "__import__"])
def test_the_users_names_win(name):
    assert entry(f"3*{name} + 1", [[2]], {name: uniform(0, 3)}) == pytest.approx(7)
    assert entry(f"{name}*p", [[2, 1]], define={name: 4}) == pytest.approx(8)


@pytest.mark.parametrize(
    ("text", "limit"), [("sin(p)/p", 1), ("sin(2*p)/p", 2), ("tanh(p)/p", 1), ("(1-cos(p))/p^2", 0.5)]
)
def test_removable_singularities_take_their_limit(text, limit):
    assert entry(text, [[0, 1]]) == pytest.approx(limit, rel=1e-6)


def test_text_is_never_run(tmp_path):
    with pytest.raises(pclpv.InputError, match="unknown function"):
        entry(f"open('{tmp_path}/x', 'w')", [[0, 1]])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"A": [["cosd(30)"]]}, "cos(x*pi/180)"),
        ({"A": [["np.cos(p)"]]}, "Leave out 'np.'"),
        ({"design": {"alpha": "0:0.5:2"}}, "List the values"),
        ({"define": {"c": 0, "3": None}}, "decimals with a point"),
        ({"design": {"Q": ["diag(10", "1)"]}}, "a diagonal like [10, 1]"),
        ({"parameters": {"p": uniform(0, 1, schedule="u1")}}, "a schedule cannot depend on 'u1'"),
    ],
)
def test_habits_from_other_tools_get_the_right_advice(keys, advice):
    with pytest.raises(pclpv.InputError) as caught:
        pclpv.load_spec(spec_of([[0]], [1]) | keys)
    assert advice in str(caught.value)
