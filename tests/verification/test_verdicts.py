"""Verdicts, figures and sentences are true where double precision, a mesh or a short search would mislead."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pclpv
from pclpv.chaos.basis import Basis, total_degree
from pclpv.controllers.fixed import FixedController
from pclpv.model.clock import Clock
from pclpv.requirements.damping import Damping
from pclpv.requirements.poles import Decay
from pclpv.synthesis.result import assessment_of
from pclpv.verification import findings
from pclpv.verification.dissipation import best_alpha
from pclpv.verification.frozen.poles import Poles
from pclpv.verification.region import Binding
from pclpv.verification.verdict import assess, certify
from pclpv.wording.guarantees import sentences
from tests.support import design_of, spec_of, uniform

BOTH_SIGNS = {"p": uniform(-1, 1)}
WAVY = [["-1.05 + sin(40*p)*cos(p)"]]


def judged(A, B, parameters=None, **keys):
    """The spec, and its gain under the certificate Y = I. No solver runs."""
    spec = pclpv.load_spec(spec_of(A, B, parameters, **keys))
    basis, n = Basis.of(spec.laws, total_degree(len(spec.laws), 0)), spec.plant.n
    return spec, FixedController(spec.system, basis, {"Y": np.eye(n)[None]}, feedback=spec.fixed)


def chain(n, pole):
    """Integrators under the gain that puts every pole at −pole, in exact decimals."""
    return np.eye(n, k=1), np.eye(n)[-1], [f"-{math.comb(n, k)}*{pole}^{n - k}" for k in range(n)]


@pytest.mark.parametrize(("n", "pole"), [(6, 1), (4, 0.1), (3, 3e4)])
def test_repeated_poles_are_found_where_they_are(n, pole):
    A, B, K = chain(n, pole)
    poles = Poles(*judged(A, B, K=K))
    inside, outside = (poles.worst(Decay(-pole * share).on_poles(Clock())) for share in (1 - 1e-7, 1 + 1e-7))
    assert inside.is_inside and outside.violates and inside.value == pytest.approx(-pole, rel=1e-10)
    assert not poles.worst(Damping(1 - 1e-12).on_poles(Clock())).violates


def test_repeated_poles_just_inside_the_limit_have_their_cost():
    """x1 = t e^−t and so on, so the cost is a sum of ∫ t^k e^(−δt) dt."""
    A, B, K = chain(2, 1)
    delta, found = 2e-9, assess(*judged(A, B, K=K, design={"alpha": "2 - 2e-9", "R": 1e-30}), None)
    assert found.verdict is None and found.finding is None and found.probability_slow.estimate == 0
    assert found.expected_cost == pytest.approx(4 * 2 / delta**3, rel=1e-5)


@pytest.mark.parametrize("root", [0, 0.3137])
def test_a_cancellation_is_no_violation_and_hides_none(root):
    entry, keys = f"(1 - cos(p - {root}))/((p - {root})^2 + 1e-20)", {"K": [0], "design": {"proof_budget": 100}}
    spec, controller = judged([[f"-0.6 + {entry}"]], [1], BOTH_SIGNS, **keys)
    found = assess(spec, controller, certify(spec, controller), np.array([[root + 1.2e-8]]))
    assert found.verdict == "checked" and found.worst_abscissa == pytest.approx(-0.1, abs=1e-4)
    spec, controller = judged([[f"-0.6 + {entry} + 0.2*p^8"]], [1], BOTH_SIGNS, **keys)
    assert abs(assess(spec, controller, None, np.array([[root + 1.2e-8]])).witness["p"]) > 0.9


def test_a_jump_at_the_very_end_is_a_violation():
    found = assess(*judged([["-1 + 3*step(p - 1)"]], [1], K=[0]), None)
    assert (found.witness, found.worst_abscissa) == ({"p": 1}, 2)


def test_zero_has_no_sign():
    design = design_of([[0]], [1], {"p": uniform(-1, 0)}, K=["-atan2(-p, -1)"])
    assert design.verdict == "proved" and design.gain([[0]]).item() == -math.pi


def test_a_slow_pole_beside_a_fast_one_is_not_on_the_limit():
    found = assess(*judged([["-1e-6*p", 0], [0, -1e7]], [0, 1], {"p": uniform(1, 2)}, K=[0, -1]), None)
    assert found.finding is None and found.worst_abscissa == pytest.approx(-1e-6)
    assert found.expected_cost == pytest.approx(math.log(2) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(("A", "K"), [(0, "-0.01 - p^4"), (-0.01, "-p^4")])
def test_a_polynomial_keeps_its_constant_on_a_wide_range(A, K):
    found = assess(*judged([[A]], [1], {"p": uniform(0, 10000.1)}, K=[K]), None)
    assert found.finding is None and found.worst_abscissa == pytest.approx(-0.01)
    assert found.expected_cost == pytest.approx(10000.1**4 / 10, rel=1e-5)


@pytest.mark.parametrize(("A", "high"), [("p - 0.1", 0.1), ("-sin(p)", "pi"), ("-cos(p)", "pi/2")])
def test_a_pole_that_meets_the_limit_at_a_rounded_end_violates_nothing(A, high):
    found = assess(*judged([[A]], [1], {"p": uniform(0.05, high)}, K=[0]), None)
    assert isinstance(found.finding, findings.PoleOnLimit) and found.expected_cost == math.inf


@pytest.mark.parametrize(
    "entry", ["(p^200 + (0.9*p)^200)^(1/200)", "exp(-20/p)^0.001/20", "cbrt(cbrt(sin(p)^200*p^100)*1e170)"]
)
def test_underflow_proves_nothing(entry):
    spec, controller = judged([[entry]], [1], {"p": uniform(0.015, 0.02)}, K=[-0.01])
    assert certify(spec, controller).verdict == "violated"


@pytest.mark.parametrize("outer", ["sqrt({})", "log({})", "acos(1 - ({}))"])
def test_a_narrow_stretch_that_is_not_real_is_refused(outer):
    entry = outer.format("sin(p)^2 + cos(p)^2 - 0.9999 - 0.5*exp(-((p - 0.3137)/1e-7)^2)")
    with pytest.raises(pclpv.InputError, match=r"no real value at p = 0\.3137"):
        pclpv.load_spec(spec_of([[entry]], [1]))


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        ("sqrt(p - p^2)", "proved"),
        ("sqrt(1 - cos(p))*asin(p*q)", "proved"),
        ("sqrt(p^2 - 0.6*p + 0.09)", "proved"),
        ("sqrt(p^2 - p^4)", "proved"),
        ("sqrt(sin(p*q)^2 + cos(p*q)^2 - 1)", "checked"),
    ],
)
def test_a_root_may_touch_its_edge_but_must_be_shown_real(entry, verdict):
    spec, controller = judged([[entry]], [1], {"p": uniform(0, 1), "q": uniform(0, 1)}, K=[-3])
    proof = certify(spec, controller)
    assert proof.verdict == verdict and (proof.maybe_unreal is None) == (verdict == "proved")


@pytest.mark.parametrize(
    "needle",
    ["exp(-((p - 0.3137)/1e-8)^2)", "exp(-((p - 0.31)/1e-6)^2 - ((q - 0.77)/1e-6)^2)", "1/(1 + 1e14*(p^2 - q/3)^2)"],
)
def test_a_needle_is_found_with_no_budget(needle):
    A, box = [[f"-1.05 + sin(40*p)*cos(q)/2 + 2*{needle}"]], {"p": uniform(0, 1), "q": uniform(0, 1)}
    spec, controller = judged(A, [0], box, design={"proof_budget": 0})
    assert spec.plant.at(certify(spec, controller).witness[None]).A.item() > 0


def test_checked_says_where_the_proof_is_missing():
    design = design_of([["(p - 0.3)^4/sin(p - 0.3)^4"]], [1], K=[-2], design={"proof_budget": 400})
    ((low, high),) = (box["p"] for box in design.summary()["unproved"])
    assert design.verdict == "checked" and 0.25 < low <= 0.3 <= high < 0.35
    assert "not proved lies within p in [0.2" in sentences(design)[1]


@pytest.mark.parametrize(("budget", "status"), [(0, 4), (10_000, 0)])
def test_require_proof_fails_a_design_that_is_only_checked(cli, write, tmp_path, budget, status):
    spec = spec_of(WAVY, [1], K=[0], design={"proof_budget": budget}, simulate={"points": 5, "duration": 1})
    one, two = write(spec, "one.yaml"), write(spec, "two.yaml")
    assert cli("synth", one, "-o", "d").status == 0
    commands = [("synth", one), ("verify", "d", "--no-plot"), ("export", "d", "--to", "c", "-o", "code")]
    commands += [("report", "d"), ("simulate", one, "--design", "d")] if status else []
    assert [cli(*command, "--require-proof").status for command in commands] == [status] * len(commands)
    assert (tmp_path / "code").exists() == (not status)
    batch = cli("synth", one, two, "-j", 1, "--require-proof", "--json")
    assert [batch.status, *(row["exit"] for row in batch.rows)] == [status] * 3


@pytest.mark.parametrize(
    ("schedule", "kind", "is_covered"),
    [
        ("sign(x1*x2)", "jump", False),
        ("0.001*cbrt(x1)", "jump", False),
        ("0.001*step(x1 - 0.5)", "jump", True),
        ("x1^2*sign(x1)", "rate", True),
    ],
)
def test_no_rate_covers_a_jump(schedule, kind, is_covered):
    box, options = {"p": uniform(-1, 1, schedule=schedule, rate=0.01)}, {"method": "rate-bounded", "order": 3}
    design = design_of(
        [[0, 1], ["-2 + 1.5*p", -0.2]], [0, 1], box, K=[0, 0], design=options, simulate={"x0": [0.01, 0]}
    )
    region = assessment_of(design).region
    assert (region.binding, region.contains_x0) == (Binding(kind, "p"), [is_covered])
    assert region.level <= 0.25 / np.linalg.inv(design.lyapunov([[0]])[0])[0, 0]
    assert ("No start is covered" in sentences(design)[-1]) != is_covered


def test_a_schedule_that_drifts_covers_no_start():
    design = design_of([["p"]], [1], {"p": uniform(-1, 1, schedule="x1 + 0.05*t")}, simulate={"x0": [0.1]})
    assert assessment_of(design).region.contains_x0 == [False] and "at t = 20, even" in sentences(design)[-1]


def test_a_search_says_what_time_it_covered():
    design = design_of([["p"]], [1], {"p": uniform(-1, 1, schedule="x1*t")}, simulate={"duration": 4})
    region = assessment_of(design).region
    assert region.until == 4 and region.level == pytest.approx(0.98 * region.matrix[0][0] / 16, rel=0.01)
    assert "up to t = 4 (found by search" in sentences(design)[-1]


@pytest.mark.parametrize(("limit", "binds"), [(0.1, "the limit on u1"), (100, "the range of p")])
def test_the_limit_that_binds_is_named_and_stored(tmp_path, limit, binds):
    design_of([["p"]], [1], {"p": uniform(-1, 1, schedule="x1")}, K=[-2], simulate={"limits": limit}).save(tmp_path)
    assert f"What binds is {binds}." in sentences(pclpv.load(tmp_path))[-1]


def test_a_level_set_is_no_surer_than_its_certificate():
    design = design_of(WAVY, [0], {"p": uniform(-1, 1, schedule="x1")}, design={"proof_budget": 0})
    assert not assessment_of(design).region.rigorous and "rigorous" not in sentences(design)[-1]
    assert "provided that the certificate also holds" in sentences(design)[-1]


@pytest.mark.parametrize(("K", "verdict", "cost"), [(-3, "proved", 2.5), (-0.5, "violated", math.inf)])
def test_a_plant_with_no_parameters_is_judged(K, verdict, cost):
    spec = pclpv.load_spec({"A": [[1]], "B": [1], "K": [K], "simulate": {"limits": 6}})
    controller = replace(FixedController.of(spec, spec.given), certificate={"Y": np.ones((1, 1, 1))})
    found = assess(spec, controller, certify(spec, controller))
    assert (found.verdict, found.worst_abscissa, found.expected_cost) == (verdict, 1 + K, pytest.approx(cost))
    assert found.probability_unstable.estimate == (verdict == "violated")
    if verdict == "proved":
        assert found.region.level == pytest.approx(4) and best_alpha(spec, controller, verdict)[0] > 3.99
