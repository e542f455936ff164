"""The expected cost, the H2 norm and the cover of a start."""

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.synthesis.result import assessment_of
from tests.support import (
    PAPER,
    SPECS,
    affine,
    design_of,
    has_no_note_but_on_its_margin,
    said,
    shipped,
    spec_of,
    uniform,
)

EXPECTED = "objective=expected-cost"


@pytest.mark.parametrize(
    ("case", "excess"),
    [(("van-der-pol",), 0.005), (("missile",), 0.005), (("pumped-oscillator", "method=theorem1", "order=2"), 0.3)],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_the_expected_cost_nears_its_floor(case, excess):
    design = shipped(*case, EXPECTED)
    assert (design.verdict, design.summary()["motion"]) == ("proved", "any")
    assert design.objective == design.expected_cost < (1 + excess) * design.riccati_floor < design.cost_bound


@pytest.mark.parametrize(
    ("seed", "options"),
    list(
        enumerate(
            [
                {"method": "theorem1"},
                {"method": "rate-bounded"},
                {"min_damping": 0.4, "max_frequency": 8},
                {"sample_time": 0.1},
            ]
        )
    ),
    ids=str,
)
def test_it_is_never_worse_than_the_bound(seed, options):
    rng = np.random.default_rng(seed)
    A = affine(rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), "p + 0.2*q")
    spec = spec_of(A, rng.normal(size=(3, 2)), {"p": uniform(-1, 1, rate=1), "q": uniform(-1, 1, measured=False)})
    bound, expected = (
        pclpv.synthesize(spec | {"design": {**options, "objective": name}}) for name in ("cost", "expected-cost")
    )
    assert expected.verdict == "proved" and expected.riccati_floor < expected.objective < bound.expected_cost
    assert (expected.gain([[0.3, -1]]) == expected.gain([[0.3, 1]])).all()


def test_on_a_constant_plant_it_is_lqr():
    rng = np.random.default_rng(0)
    A, B, N = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), 0.2 * rng.normal(size=(3, 2))
    design = pclpv.synthesize({"A": A, "B": B, "design": {"objective": "expected-cost", "N": N}})
    P = scipy.linalg.solve_continuous_are(A, B, np.eye(3), np.eye(2), s=N)
    assert design.objective == pytest.approx(np.trace(P), rel=1e-7)
    assert design.gain([])[0] == pytest.approx(-(B.T @ P + N.T), abs=1e-3)


def test_a_cost_far_from_its_floor_suggests_it(cli):
    far = cli("synth", SPECS / "pumped-oscillator.yaml", "--set", "design.order=1")
    assert "expected-cost" in far.out and "expected-cost" not in cli("synth", PAPER).out


def test_the_gain_is_shown_without_dust_and_not_without_inputs(cli, write):
    decoupled = {"A": [[1, 0], [0, 2]], "B": [[1, 0], [0, 1]], "design": {"Q": 1e6}}
    assert "[-1001 0; 0 -1002]" in cli("synth", write(decoupled)).out
    assert " K" not in cli("synth", write({"A": [[-1]], "B": 0})).out


@pytest.mark.parametrize("seed", range(3))
def test_the_h2_optimum_is_riccatis(seed):
    rng = np.random.default_rng(seed)
    A, B, Bw = (rng.normal(size=(3, columns)) for columns in (3, 2, 2))
    C, D = np.vstack([rng.normal(size=(2, 3)), np.zeros((2, 3))]), np.eye(4, 2, -2)
    design = pclpv.synthesize({"A": A, "B": B, "Bw": Bw, "C": C, "D": D, "design": {"objective": "h2"}})
    optimum = np.trace(Bw.T @ scipy.linalg.solve_continuous_are(A, B, C.T @ C, np.eye(2)) @ Bw) ** 0.5
    K = design.gain([])[0]
    reached = (
        np.trace((C + D @ K) @ scipy.linalg.solve_continuous_lyapunov(A + B @ K, -Bw @ Bw.T) @ (C + D @ K).T) ** 0.5
    )
    assert design.verdict == "proved" and design.objective == pytest.approx(optimum, rel=1e-5)
    assert reached <= design.h2_norm < 1.01 * optimum


PENDULUM = {
    "states": ["q", "w"],
    "parameters": {"q": uniform(-1.2, 1.2)},
    "dynamics": {"q": "w", "w": "10*sin(q) + u1"},
    "inputs": ["u1"],
}


@pytest.mark.parametrize("objective", ["cost", "expected-cost", "feasibility"])
def test_cover_brings_the_start_inside(objective):
    spec = PENDULUM | {"simulate": {"x0": [1.0, 0], "limits": 14}}
    free, covered = (
        pclpv.synthesize(spec | {"design": {"cover": cover, "objective": objective}}) for cover in (False, True)
    )
    assert objective == "feasibility" or assessment_of(free).region.contains_x0 == [False]
    assert (covered.verdict, assessment_of(covered).region.contains_x0) == ("proved", [True])
    assert has_no_note_but_on_its_margin(covered)


@pytest.mark.parametrize(
    ("limits", "x0", "name", "order", "status"),
    [
        (2, 4, "limit of u1", 0, "infeasible"),
        (2, 4, "limit of u1", 1, "failed"),
        (100, 20, "range of p", 1, "infeasible"),
    ],
)
def test_an_uncovered_start_names_the_limit_and_the_share(limits, x0, name, order, status):
    """x' = x + u can be held only while |x| is below the limit, and p = x must stay within 10.

    A gain that follows x has its limit imposed at pairs of x and p that never meet, which is no evidence.
    """
    box, options, share = {"p": uniform(-10, 10, schedule="x1")}, {"cover": True, "order": order}, 0.5
    design = design_of([["1 + 1e-9*p"]], [1], box, design=options, simulate={"x0": [x0], "limits": limits})
    reason = design.summary()["reason"]
    covered = float(reason.split(" % of x0")[0].rpartition(" ")[2]) / 100
    assert design.status == status and name in reason and 0.96 * share < covered <= share


def test_a_box_inside_the_range_is_no_evidence_against_covering():
    """The unit disc holds both starts and is never left, even with no feedback."""
    spec = {"parameters": {"p": uniform(0, 1, schedule="x1^2 + x2^2")}, "A": [["-1 + 0.1*p", 0], [0, -1]], "B": [0, 1]}
    spec |= {"simulate": {"x0": [[0.8, 0], [0, 0.8]]}}
    given = pclpv.synthesize(spec | {"K": [[0, 0]]})
    assert given.verdict == "proved" and all(assessment_of(given).region.contains_x0)
    design = pclpv.synthesize(spec | {"design": {"cover": True}})
    assert design.status == "failed" and "imposed more strictly than you ask" in said(design)
