"""Removable 0/0 forms, against mpmath with enough digits that nothing cancels."""

import mpmath as mp
import numpy as np
import pytest

import pclpv
from pclpv.functions.intervals import Enclosure
from pclpv.functions.linearise import linearise
from pclpv.synthesis.result import assessment_of
from tests.support import design_of, spec_of, uniform

# The root, and the same function. Each has its largest value on [root − 0.5, root + 1] at the root.
FORMS = {
    "tanh(p)/p": (0, lambda p: mp.tanh(p) / p),
    "atan(1e5*p)/(1e5*p)": (0, lambda p: mp.atan(1e5 * p) / (1e5 * p)),
    "(1 - exp(-p^2))/p^2": (0, lambda p: (1 - mp.exp(-(p**2))) / p**2),
    "(1 - cos(3*p))/p^2": (0, lambda p: (1 - mp.cos(3 * p)) / p**2),
    "(p - sin(p))/p^3": (0, lambda p: (p - mp.sin(p)) / p**3),
    "min(max(p, -0.25), 0.25)/p": (0, lambda p: min(max(p, -0.25), 0.25) / p),
    "erf(p - 2)/(2*p - 4)": (2, lambda p: mp.erf(p - 2) / (2 * p - 4)),
    "log(1 + (1 - p)^2)/(1 - p)^2": (1, lambda p: mp.log(1 + (1 - p) ** 2) / (1 - p) ** 2),
    "(sqrt(4 + p^2) - 2)/p^2": (0, lambda p: (mp.sqrt(4 + p**2) - 2) / p**2),
    "tanh(3*p - 1)/(3*p - 1)": (1 / 3, lambda p: mp.tanh(3 * p - 1) / (3 * p - 1)),
    "(1 - cos(p/10 - 0.01))/(p - 0.1)^2": (0.1, lambda p: (1 - mp.cos((10 * p - 1) / 100)) * 100 / (10 * p - 1) ** 2),
    "(0.1*p - tanh(0.1*p) + 0.2*p^3)/p^3": (0, lambda p: (p / 10 - mp.tanh(p / 10) + p**3 / 5) / p**3),
}
BRIEF = {"proof_budget": 2000}  # for proofs that cannot finish


def exact(text, points):
    root, function = FORMS[text]
    with mp.workdps(150):
        return np.array([float(function(mp.mpf(p) + mp.mpf("1e-35") * (p == root))) for p in points])


def box_of(text):
    return {"p": uniform(FORMS[text][0] - 0.5, FORMS[text][0] + 1)}


@pytest.mark.parametrize("text", FORMS)
def test_values_keep_their_digits_near_the_root(text):
    plant = pclpv.load_spec(spec_of([[text]], [1], box_of(text))).plant
    points = FORMS[text][0] + np.append(np.outer([-1, 1], np.geomspace(1e-20, 0.5, 41)), 0)
    assert plant.at(points[:, None]).A.ravel() == pytest.approx(exact(text, points), rel=1e-7)


@pytest.mark.parametrize("text", FORMS)
def test_bounds_hold_on_boxes_at_and_beside_the_root(text):
    plant, rng = pclpv.load_spec(spec_of([[text]], [1], box_of(text))).plant, np.random.default_rng(0)
    radius = 10 ** rng.uniform(-10, -1, (40, 1))
    centre = FORMS[text][0] + radius * rng.choice([0, 0.5, 1, -1, 3, -4], (40, 1))
    value, rise, remainder = linearise(plant.features.atoms, centre - radius, centre + radius)
    factor = plant.coefficients.A[1, 0, 0]
    for s in (-1, -0.5, 0, 0.7, 1):
        error = np.abs(exact(text, (centre + s * radius).ravel()) / factor - (value + s * rise[:, 0]).ravel())
        assert np.isfinite(remainder).all() and (error <= remainder.ravel()).all()


@pytest.mark.parametrize("text", FORMS)
def test_the_verdict_turns_at_the_limit(text):
    peak = exact(text, [FORMS[text][0]])[0]
    verdicts = [design_of([[text]], [1], box_of(text), K=[-share * peak]).verdict for share in (1.001, 0.999)]
    assert verdicts == ["proved", "violated"]


@pytest.mark.parametrize(
    "text", ["tanh(p)/p^2", "cos(p)/p", "(tanh(p) + 1e-9)/p", "abs(p)/p^2", "tanh(p)/(p*(p - 0.3))", "tanh(p)/(p*q)"]
)
def test_a_pole_is_not_taken_for_one(text):
    with pytest.raises(pclpv.InputError, match="pole"):
        pclpv.load_spec(spec_of([[text]], [1], {"p": uniform(-1, 2), "q": uniform(-1, 2)}))


@pytest.mark.parametrize("text", ["(1 - cos(p))^2/sin(p)^4", "(sqrt(p + 2) - sqrt(2))/p", "(exp(p*q) - 1)/(p*q)"])
def test_other_removable_forms_are_read_but_not_proved(text):
    assert (
        design_of([[text]], [1], {"p": uniform(-1, 2), "q": uniform(-1, 1)}, K=[-99], design=BRIEF).verdict == "checked"
    )


@pytest.mark.parametrize("text", ["(cos(p) - 0.99999999999999999)/p^2", "tanh(p - 1)/(p - 1.0000000000000001)"])
def test_a_pole_that_rounding_would_remove_is_not_proved(text):
    assert design_of([[text]], [1], {"p": uniform(-1, 2)}, K=[-5], design=BRIEF).verdict != "proved"


@pytest.mark.parametrize(
    ("text", "peak"),
    [("(1 - cos(p))^2/sin(p)^4", 0.4215), ("(sqrt(2 + p^2) - sqrt(2))/p^2", 0.354)],
)
def test_the_noise_of_another_form_is_no_violation(text, peak):
    designs = [
        design_of([[text]], [1], {"p": uniform(-0.7, 1)}, K=[-share * peak], design=BRIEF) for share in (1.01, 0.99)
    ]
    assert [design.verdict for design in designs] == ["checked", "violated"]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_neither_the_gain_nor_the_verdict(unit):
    design = design_of([[0.1]], [1], {"p": uniform(-unit, unit)}, K=[f"(sin(p/{unit}) - p/{unit})/(p/{unit})^3"])
    shares = np.append(np.geomspace(1e-12, 1, 49), 0)
    assert design.verdict == "proved"
    assert design.gain(unit * shares[:, None]).ravel() == pytest.approx(-exact("(p - sin(p))/p^3", shares), rel=1e-9)


def test_a_tiny_atom_with_a_huge_coefficient_is_proved():
    gravity, orbit = [["4e14/r^3"]], {"r": uniform(7e6, 4e7)}
    verdicts = [design_of(gravity, [1], orbit, K=[-share * 4e14 / 7e6**3]).verdict for share in (1.01, 0.99)]
    assert verdicts == ["proved", "violated"]


@pytest.mark.parametrize(
    ("text", "point", "value"),
    [
        ("(1/(1 + exp(-1000*p)) - 0.5)/p", -0.8, 0.5 / 0.8),
        ("(1 - 1/cosh(1000*p))/p", 0.75, 1 / 0.75),
        ("(tanh(100*p) + p/(1 + exp(720 - 1e9*(p - 0.6137)^2)))/p", 0.6137, 1 / 0.6137),
        ("(1 - cos(p) + max(p - 0.5, 0)^1.5)/p^2", 1e-7, 0.5),
    ],
)
def test_an_overflow_on_the_way_leaves_the_value_right(text, point, value):
    plant = pclpv.load_spec(spec_of([[text]], [1], {"p": uniform(-1, 1)})).plant
    assert plant.at(np.array([[point]])).A.item() == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_value_in_use_lies_within_the_bounds_that_are_proved(seed):
    rng = np.random.default_rng(seed)
    zeros = ["tanh({})", "(1/(1 + exp({})) - 0.5)", "(1 - 1/cosh({}))", "(sqrt(1 + ({})^2) - 1)"]
    for _ in range(8):
        root, order = rng.choice([0, 0.1, -0.75]), rng.integers(1, 4)
        factors = [rng.choice(zeros).format(f"1e{rng.integers(-3, 5)}*(p - {root})") for _ in range(order)]
        text = f"{'*'.join(factors)}/(p - {root})^{order}"
        points = root + np.outer([-1, 1], np.geomspace(1e-18, 1, 60)).reshape(-1, 1)
        (atom,) = pclpv.load_spec(spec_of([[text]], [1], {"p": uniform(-2, 2)})).plant.features.atoms
        values, (low, high) = atom(points), Enclosure(points, points)(atom)
        slack = 1e-7 * np.abs(values).max()
        assert ((low - slack <= values) & (values <= high + slack)).all(), text


def test_a_sliver_in_the_numerator_is_not_hidden():
    A = [["(tanh(p) + 5*p*exp(-((p - 0.3137)/5e-7)^2))/p"]]
    assert design_of(A, [1], {"p": uniform(-1, 1)}, K=[-2]).witness["p"] == pytest.approx(0.3137, abs=1e-6)


@pytest.mark.parametrize(
    ("schedule", "edge", "rigorous"),
    [
        ("tanh(x1)/x1", 4.9995456, True),
        ("tanh(x1)/sinh(x1)", np.arccosh(5), True),
        ("tanh(x1)^4/sinh(x1)^4", np.arccosh(5**0.25), False),
    ],
)
def test_a_schedule_that_is_zero_over_zero_at_rest_has_its_level_set(schedule, edge, rigorous):
    """`edge` is the state at which the schedule falls to 0.2."""
    box = {"p": uniform(0.2, 1.1, schedule=schedule)}
    region = assessment_of(design_of([["p"]], [1], box)).region
    assert region.rigorous == rigorous and 0.97 < region.level / (region.matrix[0][0] * edge**2) <= 1


def test_a_numerator_that_is_not_real_is_not_bridged():
    with pytest.raises(pclpv.InputError, match="no real value"):
        pclpv.load_spec(spec_of([["tanh(p)*sqrt(1 - p)/p"]], [1], {"p": uniform(-1, 1.001)}))


@pytest.mark.parametrize(
    ("text", "root", "peak"),
    [
        ("p/sinh(p)", 0, 1),
        ("sin(2*p)/sin(p)", 0, 2),
        ("tanh(p)^2/(cosh(p) - 1)", 0, 2),
        ("(p - 0.3)/sinh(2*p - 0.6)", 0.3, 0.5),
    ],
)
def test_a_denominator_that_is_no_polynomial_is_bridged_too(text, root, peak):
    designs = [design_of([[text]], [1], {"p": uniform(-1, 1)}, K=[-share * peak]) for share in (1.001, 0.999)]
    assert [design.verdict for design in designs] == ["proved", "violated"]
    assert designs[0].spec.plant.at(root + np.array([[0], [1e-12], [-1e-7]])).A.ravel() == pytest.approx(peak, rel=1e-9)
