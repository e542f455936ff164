"""What a verdict takes from the trim: that it is an equilibrium everywhere, has a derivative, and is the least."""

import re

import numpy as np
import pytest
import yaml

import pclpv
from pclpv.base.lists import series
from pclpv.results.design import exit_status
from pclpv.wording.guarantees import sentences
from tests.support import CA, REACTOR, trim_of, uniform

MOVING = {"parameters": {"p": uniform(-1, 2)}, "trim": {"x": "p"}}


def slopes(term, **keys):
    """Of the term along x and v, at p = 0 and p = 1 if there is a p."""
    spec = pclpv.load_spec({"dynamics": {"x": f"u1 + {term}", "v": "-v"}, "linearise": True} | keys)
    points = np.array([[0.0], [1.0]]) if spec.parameters else np.empty((1, 0))
    return spec.physical.at(points).A[:, 0].ravel()


@pytest.mark.parametrize(
    ("term", "keys"),
    [
        ("5*abs(x)*sign(v)", {}),
        ("abs(x) - abs(v)", {}),
        ("max(0, min(x, -v))", {}),
        ("x*step(x - 9*v)*step(10*v - x)", {}),
        ("1e-9*abs(x) + 1e3*x", {}),
        ("sqrt(abs(x*v))", {}),
        ("cbrt(x^3 + v^3)", {}),
        ("sqrt(x^2 + v^2)", {}),
        ("x^1.5", {}),
        ("step(x^2 - v^4)", {}),
        ("x^2/(1 + sign(v))", {}),
        ("atan2(v, x - 1)", {}),
        ("abs(sin(x) - 0.5)", {"trim": {"x": "pi/6"}}),
        ("abs(x - 0.123456)", MOVING),
        ("x^2/(p - 0.4321)", {"parameters": MOVING["parameters"]}),
        ("v*sign(x - 0.123456)", MOVING),
        ("abs(x^2 - 2*p^2)", {"parameters": {"p": uniform(1, 2)}, "trim": {"x": "sqrt(2)*p"}}),
        ("abs(exp(1)*x - p)", {"parameters": {"p": uniform(1, 2)}, "trim": {"x": "exp(-1)*p"}}),
        ("abs(x)*max(0, 1e-6 - abs(p - 0.4321))", {"parameters": MOVING["parameters"]}),
    ],
)
def test_an_equation_without_a_derivative_is_not_linearised(term, keys):
    with pytest.raises(pclpv.InputError, match="no derivative at the trim"):
        slopes(term, **keys)


@pytest.mark.parametrize(
    ("term", "keys", "expected"),
    [
        ("x*abs(v) + 2*x", {}, [2, 0]),
        ("sign(v)*x^2 + abs(x)^1.5 + max(v, 0)^2", {}, [0, 0]),
        ("x*sqrt(x^2 + v^2) - v", {}, [0, -1]),
        ("x*(3 + abs(v))", {}, [3, 0]),
        ("sin(x)*exp(abs(v)) + cos(abs(x))", {}, [1, 0]),
        ("max(-1, min(1, 4*x)) + max(0, abs(v) - 1)", {}, [4, 0]),
        ("atan2(v, x + 2) + sign(x + 1)", {}, [0, 0.5]),
        ("x*abs(x)", MOVING, [0, 0, 2, 0]),
        ("sign(x)*x^2 + max(x, 0)^2", MOVING, [0, 0, 4, 0]),
        ("(x - 1)*abs(x - 1) + v*abs(x)", MOVING, [2, 0, 0, 1]),
        ("abs(x + 3) + abs(p)*v", MOVING, [1, 0, 1, 1]),
    ],
)
def test_a_corner_that_a_factor_smooths_or_the_trim_avoids_has_its_slopes(term, keys, expected):
    assert slopes(term, **keys) == pytest.approx(expected)


@pytest.mark.parametrize("linearise", [False, True])
@pytest.mark.parametrize(
    "bias",
    [
        "50*max(0, 1 - abs(p - 1234))",
        "exp(-1e8*(p - 1234)^2)",
        "1e-3*step(p - 1234)*step(1234.001 - p)",
        "max(0, 1 - abs(p - 1234) - 1e3*abs(q - 0.3))",
    ],
)
def test_a_narrow_bias_is_no_equilibrium(bias, linearise):
    data = {"parameters": {"p": uniform(0, 6000), "q": uniform(0, 1)}, "dynamics": {"x": f"u1 - x + {bias}"}}
    with pytest.raises(pclpv.InputError, match=r"no equilibrium.* at p = 123[34]"):
        pclpv.load_spec(data | {"trim": {"u1": 0}, "linearise": linearise})


def test_an_input_that_is_left_out_cancels_a_narrow_bias():
    data = {"parameters": {"p": uniform(0, 6000)}, "dynamics": {"x": "u1 - x + 50*max(0, 1 - abs(p - 1234))"}}
    design = pclpv.synthesize(data)
    assert (design.verdict, design.summary()["motion"]) == ("proved", "frozen")
    assert design.control([1234], [0]).item() == pytest.approx(-50)


@pytest.mark.parametrize(
    ("equation", "trim"),
    [
        ("u1 - x/(1 + x)", {"x": "p", "u1": "1 - 1/(1 + p)"}),
        ("9.81 - 3*u1^2/x^2", {"x": "p", "u1": "p*sqrt(9.81/3)"}),
        ("u1*abs(u1) - 7*x", {"x": "p", "u1": "sqrt(7*p)"}),
        ("u1 - sin(x)", {"x": "asin(p)", "u1": "p"}),
        ("u1*cos(x) - sin(x)", {"x": "p", "u1": "tan(p)"}),
        ("u1 - cos(x)^2", {"x": "p", "u1": "1 - sin(p)^2"}),
        ("u1 - x*exp(-1/x)", {"x": "p", "u1": "1.000000000001*p*exp(-1/p)"}),
    ],
)
def test_a_residual_that_cancels_is_proved_to(equation, trim):
    data = {"parameters": {"p": uniform(0.1, 0.9)}, "dynamics": {"x": equation}, "trim": trim, "linearise": True}
    assert pclpv.load_spec(data).trim.unproved == ()


def test_a_trim_that_is_only_sampled_gives_no_proof():
    data = {"parameters": {"p": uniform(0, 1)}, "dynamics": {"x": "u1 - x + sin(2*p)"}}
    design = pclpv.synthesize(data | {"trim": {"u1": "-2*sin(p)*cos(p)"}})
    assert design.verdict == "checked" and exit_status(design, require_proof=True) == 4
    assert "The trim was only sampled: the equation of x vanishes" in " ".join(sentences(design))
    assert pclpv.synthesize(data).verdict == "proved"


@pytest.mark.parametrize(
    ("equation", "least"),
    [
        ("(a + 0.2)*(a - 1.5)", [-0.2]),
        ("(a - 1)*(a + 0.9)*(a - 0.01)*(a + 0.009)", [-0.009]),
        ("sin(50*a + 1)", [-0.02]),
        ("1 - 2*exp(-1e4*(a + 7)^2)", [-7 + np.sqrt(np.log(2)) / 100]),
        ("a^2 + 2*b - 6", [2, 1]),
        ("(a - 3)^2 + (b + 4)^2 - 4", [1.8, -2.4]),
        ("(a + b - 2)*(a - 2*b + 1)", [-0.2, 0.4]),
    ],
)
def test_a_solved_trim_is_the_least(equation, least):
    inputs = ["a", "b"][: len(least)]
    spec = pclpv.load_spec({"inputs": inputs, "dynamics": {"x": f"-x + {equation}"}, "linearise": True})
    assert spec.trim.input(np.empty((1, 0)))[0] == pytest.approx(least, rel=1e-5)
    assert not any("not ruled out" in note for note in spec.factoring)


def test_lists_read_as_english():
    assert [series("abc"[:k]) for k in range(4)] == ["", "a", "a and b", "a, b and c"]
    plant = {"states": ["airspeed", "climb"], "A": -np.eye(2), "B": np.eye(2)}
    for tracked, words in ((["climb"], "climb has no"), (["airspeed", "climb"], "airspeed and climb have no")):
        assert words in " ".join(sentences(pclpv.synthesize(plant | {"track": tracked})))


@pytest.mark.parametrize("trim", [{"Ca": 0.5, "T": 350, "Tc": 300}, {"T": 350}])
def test_a_refused_trim_offers_one_that_passes(trim):
    with pytest.raises(pclpv.InputError, match="no equilibrium") as refusal:
        pclpv.load_spec(REACTOR | {"trim": trim})
    offer = yaml.safe_load(re.search(r"trim: \{.*\}", refusal.value.remedy)[0])
    assert offer["trim"]["T"] == 350 and trim_of(REACTOR | offer) == pytest.approx([CA, 350], rel=1e-12)


def test_a_trim_may_use_its_own_states():
    assert trim_of(REACTOR) == pytest.approx([CA, 350], rel=1e-12)
    with pytest.raises(pclpv.InputError, match="cannot depend on"):
        pclpv.load_spec(REACTOR | {"trim": {"Ca": "T", "T": "Ca"}})
