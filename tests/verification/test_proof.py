"""Soundness: no `proved` beside a violation, and no witness that does not violate."""

import numpy as np
import pytest
import scipy.linalg
from scipy import stats

import pclpv
from pclpv.chaos.basis import Basis, total_degree
from pclpv.controllers.controller import Controller
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.verification.dissipation import best_alpha
from pclpv.verification.proof.bounds import BernsteinBounder
from pclpv.verification.proof.claim import claims_of
from pclpv.verification.verdict import certify
from pclpv.wording.guarantees import sentences
from tests.support import affine, design_of, paper_loop, shipped, spec_of, uniform

LINE, SQUARE = {"p": uniform(0, 1)}, {"p": uniform(0, 1), "q": uniform(0, 1)}
SLIVERS = {
    "bell": (LINE, "exp(-((p - 0.3137)/5e-7)^2)"),
    "tent": (LINE, "max(0, 1 - abs(p - 0.3137)/5e-7)"),
    "rational": (LINE, "1/(1 + ((p - 0.3137)/5e-7)^2)"),
    "spot": (SQUARE, "exp(-((p - 0.3137)/5e-7)^2 - ((q - 0.777)/5e-7)^2)"),
    "product": (SQUARE, "exp(-((p - 0.3137)/5e-7)^2)*exp(-((q - 0.777)/5e-7)^2)"),
    "diagonal": (SQUARE, "exp(-((p + 0.7*q - 0.6137)/5e-7)^2)"),
    "ring": (SQUARE, "max(0, 1 - abs(p^2 + q^2 - 0.5123)/1e-6)"),
}


@pytest.mark.parametrize("name", SLIVERS)
def test_slivers(name):
    box, bump = SLIVERS[name]

    def pole_at(design, point):
        return design.spec.plant.at(np.array([point])).A[0, 0, 0]

    unstable = design_of([[f"-1 + 3*{bump}", 1], [0, -1]], [0, 1], box, K=[0, 0])
    assert unstable.verdict == "violated" and pole_at(unstable, list(unstable.witness.values())) > 0
    assert design_of([[f"-1 + 0.5*{bump}", 1], [0, -1]], [0, 1], box, K=[0, 0]).verdict == "proved"
    repaired, point = design_of([[f"-1 + 3*{bump}"]], [1], box), list(unstable.witness.values())
    assert repaired.verdict == "proved" and pole_at(repaired, point) + repaired.gain([point])[0, 0, 0] < 0


SHAPES = {
    "p^3 - p*q": lambda p, q: p**3 - p * q,
    "sin(7*p)*q": lambda p, q: np.sin(7 * p) * q,
    "1/(0.2 + (p - q)^2)": lambda p, q: 1 / (0.2 + (p - q) ** 2),
    "abs(p - 0.4) - min(p*q, 0.3)": lambda p, q: abs(p - 0.4) - np.minimum(p * q, 0.3),
    "exp(-30*(p - 0.3)^2)*cos(4*q)": lambda p, q: np.exp(-30 * (p - 0.3) ** 2) * np.cos(4 * q),
    "sqrt(p)*q*(1 - p)": lambda p, q: np.sqrt(p) * q * (1 - p),
}


@pytest.mark.parametrize("seed", range(18))
def test_random_certificates_near_the_boundary(seed):
    """The boundary in α is found on a dense grid, with plant, basis and derivative written out here."""
    rng, (text, shape) = np.random.default_rng(seed), list(SHAPES.items())[seed % len(SHAPES)]
    A0, A1, B = rng.normal(size=(3, 3)) - 9 * np.eye(3), 0.5 * rng.normal(size=(3, 3)), rng.normal(size=(3, 1))
    Y, W = 0.05 * rng.normal(size=(3, 3, 3)), 0.5 * rng.normal(size=(3, 1, 3))
    Y = (Y + Y.mT) * np.array([1, seed % 2, 0])[:, None, None] + [np.eye(3), 0 * A0, 0 * A0]

    def local_alpha(p, q):
        phi = np.column_stack([np.ones_like(p), 3**0.5 * (2 * p - 1), 3**0.5 * (2 * q - 1)])
        Y_at, W_at = np.tensordot(phi, Y, 1), np.tensordot(phi, W, 1)
        half, G = (A0 + shape(p, q)[:, None, None] * A1) @ Y_at + B @ W_at, np.linalg.inv(np.linalg.cholesky(Y_at))
        return -np.max(
            [np.linalg.eigvalsh(G @ (half + half.mT - v * 12**0.5 * Y[1]) @ G.mT)[:, -1] for v in (-1, 3)], axis=0
        )

    boundary = local_alpha(*np.mgrid[0:1:151j, 0:1:151j].reshape(2, -1)).min()
    verdicts = []
    for share in (0.98, 1 - 1e-4, 1 + 1e-6, 1.01):
        options = {"method": "rate-bounded", "alpha": share * boundary}
        spec = pclpv.load_spec(
            spec_of(affine(A0, A1, text), B, {**SQUARE, "p": uniform(0, 1, rate=[-1, 3])}, design=options)
        )
        proof = certify(spec, Controller(spec.system, Basis.of(spec.laws, total_degree(2, 1)), {"Y": Y, "W": W}))
        verdicts.append(proof.verdict)
        if proof.witness is not None:
            assert local_alpha(*proof.witness[:, None]) < share * boundary
    assert verdicts[0] == "proved" and verdicts[2:] == ["violated"] * 2


def test_a_lyapunov_matrix_that_dips_below_zero_is_caught():
    """Here L = 2 a Y is negative at every point, and the plant is unstable where Y is negative."""
    spec = pclpv.load_spec(spec_of([["1e-8 - (p - 0.3)^2"]], [0], design={"method": "sampled"}))
    basis, p = Basis.of(spec.laws, total_degree(1, 2)), np.array([[0], [0.5], [1.0]])
    Y = np.linalg.solve(basis(p), (p - 0.3) ** 2 - 1e-8)
    proof = certify(spec, Controller(spec.system, basis, {"Y": Y[:, :, None]}))
    assert proof.verdict == "violated" and abs(proof.witness[0] - 0.3) < 1e-4


def test_an_exhausted_budget_gives_checked_with_a_fraction():
    def verdict(budget):
        row = design_of([["-1.05 + sin(40*p)*cos(p)"]], [0], design={"proof_budget": budget}).summary()
        return row["verdict"], row["proved_fraction"]

    assert verdict(0) == ("checked", 0) and verdict(10_000) == ("proved", 1)
    assert verdict(3)[0] == "checked" and 0 < verdict(3)[1] < 1


def test_the_best_rate_is_that_of_the_certificate():
    design, rho = shipped("van-der-pol", "method=theorem1"), np.linspace(-24, 1, 2001)
    P = design.lyapunov([[0]])[0]
    true = min(scipy.linalg.eigvalsh(-(A.T @ P + P @ A), P)[0] for A in paper_loop(design, rho))
    alpha, proved = best_alpha(design.spec, controller_of(design), "proved")
    assert proved and 0.999 * true < alpha <= true


def test_each_method_says_which_motion_it_covers():
    varying = shipped("van-der-pol", "method=rate-bounded", "parameters.rho.rate=[-1, 3]").summary()
    assert (varying["motion"], varying["rates"]) == ("rates", {"rho": [-1, 3]})
    assert shipped("van-der-pol").summary()["motion"] == "any"
    assert shipped("van-der-pol", "method=sampled").summary()["motion"] == "frozen"


def test_probabilities_match_the_law():
    found = assessment_of(
        design_of([["p"]], [1], {"p": {"distribution": "normal", "mean": 0, "std": 1}}, K=[-2], design={"alpha": 2})
    )
    for chance, true in ((found.probability_unstable, stats.norm.sf(2)), (found.probability_slow, stats.norm.sf(1))):
        assert chance.estimate == pytest.approx(true, abs=4 * (true / chance.samples) ** 0.5)
        assert stats.binom.cdf(round(chance.estimate * chance.samples), chance.samples, chance.upper) == pytest.approx(
            0.05
        )


def test_the_level_set_touches_the_edge_of_the_range():
    design = shipped("van-der-pol", "method=theorem1", "simulate.x0=[[5, 5], [1, 0]]")
    region, exact = assessment_of(design).region, 25 / np.linalg.inv(design.lyapunov([[0]])[0])[0, 0]
    assert np.array(region.matrix) == pytest.approx(design.lyapunov([[0]])[0])
    assert region.rigorous and 0.998 * exact < region.level <= exact and region.contains_x0 == [False, True]


@pytest.mark.parametrize("method", ["theorem1", "rate-bounded"])
def test_the_level_set_respects_limits_and_rates(method):
    design = shipped("van-der-pol", f"method={method}", "parameters.rho.rate=20", "simulate.limits=[[-8, 12]]")
    region, x = assessment_of(design).region, np.mgrid[-5:5:601j, -5:5:601j].reshape(2, -1).T
    rho = 1 - x[:, :1] ** 2
    u, V = np.einsum("kij,kj->k", design.gain(rho), x), np.einsum("ki,kij,kj->k", x, design.lyapunov(rho), x)
    trouble = (u < -8) | (u > 12) | (method == "rate-bounded") & (abs(2 * x[:, 0] * x[:, 1]) > 20)
    assert region.rigorous == (method == "theorem1") and 0.93 * V[trouble].min() < region.level <= V[trouble].min()


def test_a_schedule_that_never_leaves_has_no_bound():
    box = {"p": uniform(-1, 1, schedule="cos(x1 + t)")}
    assert assessment_of(design_of([["p"]], [1], box)).region.level == np.inf


@pytest.mark.parametrize(
    ("A", "B", "K"),
    [("0.3*p", 3, "-0.1*p"), ("0.3 + 1e-17*p", 3, -0.1), ("0.3 - 3*0.1", 0, 0), ("0.3*p - 3*0.1*p", 0, 0)],
)
def test_the_dust_of_a_cancellation_proves_nothing(A, B, K):
    assert design_of([[A]], [B], {"p": uniform(1, 2)}, K=[K]).verdict != "proved"


def test_slow_plants_are_judged_on_their_own_time_scale():
    assert design_of([["1e-10*p"]], [1], K=[-0.5e-10]).verdict == "violated"
    assert "exactly on the limit" in design_of([["p"]], [1], K=[-1]).summary()["reason"]


@pytest.mark.parametrize("margin", [1e-2, 1e-6])
def test_the_expected_cost_converges_near_the_boundary(margin):
    exact = (1 + (1 + margin) ** 2) / 2 * np.log(1 + 1 / margin)
    assert design_of([["p"]], [1], K=[-1 - margin]).expected_cost == pytest.approx(exact, rel=1e-5)


def test_the_floor_ignores_an_unweighted_integrator():
    floor = design_of([[0, 1], [0, -1]], [0, 1], design={"Q": [0, 1]}).riccati_floor
    assert floor == pytest.approx(2**0.5 - 1, rel=1e-4)


def test_no_region_is_claimed_for_motion_that_the_certificate_does_not_cover():
    box = {"p": uniform(-1, 1, schedule="x1", rate=50), "q": uniform(0, 0.1, measured=False)}
    design = design_of([["p + q"]], [1], box, design={"method": "sampled"})
    assert assessment_of(design).region is None and "does not cover" in sentences(design)[-1]
    assert "provided that M stays in range" in sentences(shipped("missile"))[-1]


def test_a_gain_of_the_other_sign_convention_gets_a_hint():
    assert "check the sign" in design_of([["p"]], [1], K=[2]).summary()["reason"]
    assert "check the sign" not in design_of([["p"]], [1], K=[0.1]).summary()["reason"]


@pytest.mark.parametrize("order", [1, 4], ids=["few terms", "many terms"])
def test_a_remainders_coefficients_give_its_values_between_the_nodes(order):
    design = design_of([[0, 1], ["(1 + p)*sin(3*p)", "-cos(p)"]], [0, "2 + sin(3*p)"], design={"order": order})
    claim, rng = claims_of(design.spec, controller_of(design))[-1], np.random.default_rng(0)
    bounder, G, shares = BernsteinBounder(claim), rng.normal(size=(2, 2)), rng.random(9)
    nodes, (degree,) = (1 + bounder.nodes) / 2, claim.degrees
    bernstein = stats.binom.pmf(np.arange(degree + 1), degree, shares[:, None])
    assert sorted(map(len, bounder.families)) == [1, 2]
    for family in bounder.families:
        at_nodes = claim.features.monomials(nodes)[:, family][None], claim.basis(nodes)[None]
        (coefficients,) = bounder._remainder(family, *at_nodes, G[None, None])
        own = claim.features.monomials(shares[:, None]) * np.isin(np.arange(len(claim.features)), family)
        values = G @ claim.matrices(own, claim.basis(shares[:, None])) @ G.T
        assert np.tensordot(bernstein, coefficients, 1) == pytest.approx(values, abs=1e-11 * np.abs(values).max())
