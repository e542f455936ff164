"""Laws and expectations against closed forms, and our LMI against the paper's Kronecker formulas."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import pclpv
from pclpv.chaos.askey import Beta, Gamma, Normal, Uniform
from pclpv.chaos.basis import Basis, total_degree
from pclpv.chaos.expectations import expectations
from pclpv.chaos.laws import UnsupportedDegree
from pclpv.chaos.numerical import Empirical, ScipyLaw, Truncated
from pclpv.lmi.conditions import Goal, conditions
from pclpv.lmi.impose import galerkin
from pclpv.lmi.program import Unknown, Variables
from pclpv.simulation.ensemble import chaos_matrix
from pclpv.synthesis.result import controller_of
from tests.support import design_of, spec_of, uniform

DATA = np.random.default_rng(0).gamma(2, size=200)
LAWS = {
    "uniform": (Uniform(-24, 1), lambda k: (1 - (-24) ** (k + 1)) / (25 * (k + 1))),
    "normal": (Normal(0, 2), lambda k: 0 if k % 2 else 2**k * math.prod(range(1, k, 2))),
    "gamma": (Gamma(3, 0.2), lambda k: 0.2**k * special.poch(3, k)),
    "gamma, peaked": (Gamma(500, 0.01), lambda k: 0.01**k * special.poch(500, k)),
    "beta": (Beta(2, 5, 0, 3), lambda k: 3**k * special.poch(2, k) / special.poch(7, k)),
    "beta, a + b = 1": (Beta(0.3, 0.7, 0, 1), lambda k: special.poch(0.3, k) / math.factorial(k)),
    "weibull": (ScipyLaw(stats.weibull_min(1.5)), lambda k: math.gamma(1 + k / 1.5)),
    "lognormal": (ScipyLaw(stats.lognorm(0.25)), lambda k: math.exp(k**2 / 32)),
    "inverse gaussian": (ScipyLaw(stats.wald()), lambda k: (2 / math.pi) ** 0.5 * math.e * special.kv(k - 0.5, 1)),
    "rice": (ScipyLaw(stats.rice(1)), stats.rice(1).moment),
    "triangle": (ScipyLaw(stats.triang(0.8)), lambda k: 2 * (1 - 0.8 ** (k + 1)) / (0.2 * (k + 1) * (k + 2))),
    "arcsine": (ScipyLaw(stats.arcsine()), lambda k: special.poch(0.5, k) / math.factorial(k)),
    "truncated": (Truncated(Normal(1, 2), 0, 3), stats.truncnorm(-0.5, 1, 1, 2).moment),
    "far tail": (Truncated(Normal(0, 1), 9, 10), lambda k: stats.truncnorm(9, 10).expect(lambda x: x**k)),
    "data": (Empirical(DATA, DATA.min(), DATA.max()), lambda k: np.mean(DATA**k)),
}


@pytest.mark.parametrize("name", LAWS)
def test_gauss_rules_give_exact_moments(name):
    law, moment = LAWS[name]
    nodes, weights = law.recurrence(5).gauss()
    for k in range(10):
        assert weights @ nodes**k == pytest.approx(moment(k), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("name", LAWS)
def test_polynomials_are_orthonormal_under_the_quantiles(name):
    law = LAWS[name][0]
    nodes, weights = law.fine_rule(law.low, law.high)
    p = law.recurrence(7).values(nodes)
    assert p.T * weights @ p == pytest.approx(np.eye(7), abs=1e-9)


@pytest.mark.parametrize("law", [Uniform(1, 2), Normal(10, 0.1), Gamma(2, 1), Beta(2, 5, 0, 1)])
def test_high_orders_stay_orthonormal(law):
    nodes, weights = law.exact_rule(80)
    p = law.recurrence(41).values(nodes)
    assert p.T * weights @ p == pytest.approx(np.eye(41), abs=1e-9)


def test_orders_that_a_law_cannot_support_are_refused():
    assert ScipyLaw(stats.t(5)).recurrence(3).b[1] == pytest.approx(1)
    with pytest.raises(UnsupportedDegree):
        ScipyLaw(stats.t(5)).recurrence(4)
    logged = {"p": {"distribution": "data", "values": [1, 2, 2, 3]}}
    assert design_of([["p"]], [1], logged, design={"order": 2}).verdict == "proved"
    with pytest.raises(pclpv.InputError, match="design.order: the law of 'p'.*up to order 2"):
        design_of([["p"]], [1], logged, design={"order": 3})


def test_the_derivative_matrix_matches_differences():
    basis, rates = Basis.of([Uniform(0, 2), Gamma(2, 1)], total_degree(2, 4)), np.array([0.7, -2.0])
    points = np.random.default_rng(0).uniform(0, 2, (5, 2))
    difference = (basis(points + 1e-6 * rates) - basis(points - 1e-6 * rates)) / 2e-6
    assert basis(points) @ basis.derivative(rates) == pytest.approx(difference, abs=1e-6)


@pytest.mark.parametrize(
    ("law", "density", "text", "function"),
    [
        (uniform(-1, 2), stats.uniform(-1, 3), "abs(p - 0.3)", lambda p: abs(p - 0.3)),
        (uniform(-1, 2), stats.uniform(-1, 3), "sqrt(p + 1)*p", lambda p: (p + 1) ** 0.5 * p),
        (uniform(-1, 2), stats.uniform(-1, 3), "tanh(200*(p - 0.3))", lambda p: math.tanh(200 * (p - 0.3))),
        ({"distribution": "normal", "mean": 1, "std": 2}, stats.norm(1, 2), "cos(p)", math.cos),
        ({"distribution": "gamma", "shape": 2, "scale": 1}, stats.gamma(2), "min(p, 0.3)", lambda p: min(p, 0.3)),
    ],
)
def test_expectations_converge_for_entries_that_are_not_polynomial(law, density, text, function):
    spec = pclpv.load_spec(spec_of([[text]], [1], {"p": law}))
    basis = Basis.of(spec.laws, total_degree(1, 2))
    ours = (
        expectations(spec.laws, basis, spec.plant.features, False).tensors[:, 1, 2, 2]
        @ spec.plant.coefficients.A[:, 0, 0]
    )

    def integrand(p):
        phi = basis(np.array([[p]]))[0]
        return function(p) * phi[1] * phi[2] ** 2 * density.pdf(p)

    low, high = density.support()
    assert ours == pytest.approx(
        sum(integrate.quad(integrand, *ends, epsabs=1e-11)[0] for ends in ((low, 0.3), (0.3, high))), abs=1e-8
    )


@pytest.mark.parametrize("theorem", [1, 2])
def test_the_lmi_and_the_surrogate_equal_the_papers_formulas(theorem):
    n, m, alpha, rng = 2, 2, 0.7, np.random.default_rng(0)
    laws = {"p": uniform(-1, 3), "q": {"distribution": "normal", "mean": 0.5, "std": 0.2}}
    design = design_of(
        [["p", "p*q"], ["cos(p*q)", "q^2"]], [[1, "q"], [0, "4 + p"]], laws, design={"order": 2, "enforce": "galerkin"}
    )
    spec, basis = design.spec, controller_of(design).basis
    N = len(basis)
    (xs, us), (ys, vs) = special.roots_legendre(30), special.roots_hermitenorm(30)

    def expectation(formula):
        """On SciPy's nodes, with SciPy's polynomials."""
        total = 0
        for x, u in zip(xs, us / us.sum(), strict=True):
            for y, v in zip(ys, vs / vs.sum(), strict=True):
                p, q, (i, j) = 1 + 2 * x, 0.5 + 0.2 * y, basis.indices.T
                phi = (
                    special.eval_legendre(i, x)
                    * special.eval_hermitenorm(j, y)
                    * np.sqrt((2 * i + 1) / special.factorial(j))
                )
                A, B = np.array([[p, p * q], [np.cos(p * q), q**2]]), np.array([[1, q], [0, 4 + p]])
                total = total + u * v * formula(A, B, *(np.kron(phi[:, None], np.eye(k)) for k in (n, m, m * N)))
        return total

    def lead(Pn):
        return Pn @ Pn.T @ Pn if theorem == 2 else Pn

    M0 = expectation(lambda A, B, Pn, Pm, PmN: lead(Pn) @ Pn.T)
    M1 = expectation(lambda A, B, Pn, Pm, PmN: lead(Pn) @ A @ Pn.T)
    M2 = expectation(lambda A, B, Pn, Pm, PmN: lead(Pn) @ B @ Pm.T @ PmN.T)
    variables = Variables(
        [Unknown("Y", n, n, np.arange(1), "X", symmetric=True), Unknown("W", m, n, np.arange(N), "X")]
    )
    x = rng.normal(size=len(variables))
    Y, W = (np.kron(np.eye(N), X.reshape(-1, n)) for X in variables.unpack(x).values())
    tensors = expectations(spec.laws, basis, spec.plant.features, weighted=theorem == 2).tensors
    ours = galerkin(conditions(spec.plant.coefficients, Goal(alpha))[1], variables, basis, tensors)
    assert ours.apply(x[variables.source])[0] == pytest.approx(
        Y @ M1.T + M1 @ Y + W.T @ M2.T + M2 @ W + alpha * Y @ M0, abs=1e-8
    )
    if theorem == 1:
        VK = np.kron(np.eye(N), controller_of(design).gain_coefficients.reshape(-1, n))
        assert chaos_matrix(spec, controller_of(design), 2) == pytest.approx(
            np.linalg.solve(M0, M1 + M2 @ VK), abs=1e-9
        )


def test_many_draws_follow_a_scipy_law():
    p = np.linspace(0.001, 0.999, 5000)
    assert stats.rice(1).cdf(ScipyLaw(stats.rice(1)).quantile(p)) == pytest.approx(p, abs=2e-4)
