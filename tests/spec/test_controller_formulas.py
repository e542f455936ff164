"""The keys `controller` and `tune`: what a formula comes to, and what is refused."""

import numpy as np
import pytest

import pclpv

PLANT = {
    "parameters": {
        "a": {"distribution": "uniform", "min": 1, "max": 2},
        "b": {"distribution": "uniform", "min": 1, "max": 2, "measured": False},
    },
    "A": "[-a 1 0; 0 -b 1; 0 0 -3]",
    "B": "[0 0; 1 0; 0 1]",
    "measurements": ["x1", "x2"],
    "track": ["x1"],
}
ERROR = "(x1_ref - x1)"


@pytest.mark.parametrize("letter", "sz")
@pytest.mark.parametrize(
    "first, second, order, integrators",
    [
        (f"a*(1 + 1/(2*a*v) + v/(0.1*a*v + 1))*{ERROR}", "0", 2, 1),
        (f"(2 + 3/v)*((1 + a/v)*{ERROR} - x2)", "-x2", 2, 2),
        (f"{ERROR}/v", f"a*{ERROR}/v", 1, 1),
        ("(v^2 + a)/(v^2 + 0.3*v + 2)*x1 + x2/(v + a) + x1_ref", "x2/(v + 2)^2", 5, 0),
    ],
)
def test_a_formula_is_realised_with_few_states(letter, first, second, order, integrators):
    written = [each.replace("v", "s" if letter == "s" else "(z - 1)") for each in (first, second)]
    clock = {"dt": 1} if letter == "z" else {}
    given = pclpv.load_spec(PLANT | clock | {"controller": dict(zip(["u1", "u2"], written, strict=True))}).given
    assert (given.A.shape[1], given.integrators) == (order, integrators)
    G, v, signals = np.tensordot(given.features(np.array([[1.3, 1.0]]))[0], given.whole, 1), 0.2 + 0.7j, [0.3, -1.1, 2]
    read, own = np.delete(G, range(2, 2 + order), axis=1) @ signals, G[:, 2 : 2 + order]
    u = read[:2] + own[:2] @ np.linalg.solve(v * np.eye(order) - own[2:], read[2:])
    names = dict(zip(["x1", "x2", "x1_ref"], signals, strict=True)) | {"a": 1.3, "v": v}
    assert u == pytest.approx([eval(each.replace("^", "**"), names) for each in (first, second)])


@pytest.mark.parametrize(
    "formula, more, words",
    [
        (f"k*{ERROR}^2", {}, "not linear"),
        (f"k*{ERROR} + 1", {}, "not linear"),
        (f"k*s*{ERROR}", {}, "not proper"),
        (f"k*exp(-s)*{ERROR}", {}, "no ratio of polynomials"),
        (f"k*{ERROR} - x3", {}, "'x3' is not measured"),
        (f"k*b*{ERROR}", {}, "b, which is not measured"),
        (f"2*{ERROR}", {}, "does not depend on 'k'"),
        (f"k/z*{ERROR}", {}, "of s, not of z"),
        (f"k/(a - 1.5)*{ERROR}", {}, "inside the range"),
        ("k*x1", {}, "no formula uses x1_ref"),
        ("k/s*x1_ref - x1", {}, "no input can reach"),
        (f"k/s*{ERROR}", {"A": "[-1 1 0; 0 -1 -1; 0 0 -1]", "B": "[0 0; 1 0; 1 0]"}, "no input can reach"),
        (f"k*{ERROR}", {"define": {"k": 1}}, "both tuned and defined"),
        (f"k*{ERROR}", {"tune": {"k": {"min": 2, "max": 1}}}, "min is not below max"),
        (f"k*{ERROR}", {"design": {"controller_order": 1}}, "one of its own"),
        (f"k*{ERROR}", {"design": {"V": 1}}, "objective is infinite"),
        (f"k*{ERROR}", {"design": {"method": "lti"}}, "tune nothing"),
        ("k*x1", {"track": None, "require": {"overshoot": 5}}, "track"),
    ],
)
def test_refusals(formula, more, words):
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec(PLANT | {"controller": {"u1": formula, "u2": 0}, "tune": ["k"]} | more)
