"""Discrete and sampled plants, against SciPy's equations, published limits and loops that are stepped here."""

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.chaos.basis import Basis, total_degree
from pclpv.controllers.controller import Controller
from pclpv.synthesis.result import controller_of
from pclpv.verification.verdict import certify
from tests.support import affine, shipped, spec_of, uniform


def held(A, B, period):
    n, m = B.shape
    step = scipy.linalg.expm(period * np.block([[A, B], [np.zeros((m, n + m))]]))
    return step[:n, :n], step[:n, n:]


def dlqr(A, B, Q, R, N=None):
    P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=N)
    return P, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + (0 if N is None else N.T))


@pytest.mark.parametrize("dt", [1e-4, 1, 50])
def test_a_constant_plant_gives_the_discrete_riccati_solution(dt):
    rng = np.random.default_rng(0)
    A, B, N = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), 0.2 * rng.normal(size=(3, 2))
    design = pclpv.synthesize({"A": A, "B": B, "dt": dt, "design": {"alpha": 0.2 / dt, "N": N}})
    P, K = dlqr(np.exp(0.1) * A, np.exp(0.1) * B, np.eye(3), np.eye(2), N)
    assert [design.objective, design.expected_cost, design.riccati_floor] == pytest.approx([np.trace(P)] * 3, rel=1e-5)
    assert design.verdict == "proved" and design.gain([])[0] == pytest.approx(K, abs=1e-3)
    assert design.worst_radius == pytest.approx(np.abs(np.linalg.eigvals(A + B @ K)).max(), rel=1e-3)
    assert design.worst_abscissa == pytest.approx(np.log(design.worst_radius) / dt)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_a_sampled_constant_plant_gives_that_of_the_held_one(delay):
    rng, period = np.random.default_rng(1), 0.2
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 1))
    design, (F, G) = (
        pclpv.synthesize({"A": A, "B": B, "design": {"sample_time": period, "delay": delay}}),
        held(A, B, period),
    )
    if delay:
        F, G = (
            np.block([[F, G @ np.eye(delay)[-1:]], [np.zeros((delay, 3)), np.eye(delay, k=-1)]]),
            np.eye(3 + delay)[:, 3:4],
        )
    P, K = dlqr(F, G, np.diag([1.0] * 3 + [0] * delay), np.eye(1))
    assert design.verdict == "proved" and design.objective == pytest.approx(period * np.trace(P[:3, :3]), rel=2e-5)
    assert design.gain([])[0] == pytest.approx(K, abs=2e-3)


def test_sampled_designs_tend_to_the_continuous_one():
    continuous = shipped("van-der-pol", "alpha=0").objective
    slow, faster, fast, fastest = (
        shipped("van-der-pol", "alpha=0", f"sample_time={T}") for T in (0.2, 0.05, 1e-3, 1e-6)
    )
    assert [slow.objective, faster.objective] == pytest.approx([8.7933, 8.6502], rel=1e-4)
    assert [fast.objective, fastest.objective] == pytest.approx([continuous] * 2, rel=2e-4)
    assert {design.verdict for design in (slow, faster, fast, fastest)} == {"proved"}


def four_state(g, **options):
    A = [[0.8, -0.25, 0, 1], [1, 0, 0, 0], ["0.8*a", "-0.5*a", 0.2, "0.03 + a"], [0, 0, 1, 0]]
    return pclpv.synthesize(spec_of(A, 0, {"a": uniform(-g, g)}, dt=1, design=options))


def test_the_published_limit_of_a_constant_certificate():
    assert four_state(0.4275).verdict == "proved" and four_state(0.4285).status == "infeasible"
    varying = four_state(0.46, method="rate-bounded", order=2)
    assert (varying.verdict, varying.summary()["motion"]) == ("proved", "any")


def test_a_switching_plant_is_stable_only_while_it_hardly_moves():
    def status(rate):
        A = [["0.5 - 0.4*a", "0.9*a"], ["1 - a", "0.5 - 0.4*a"]]
        box = {"a": uniform(0, 1, rate=rate)}
        return pclpv.synthesize(spec_of(A, 0, box, dt=1, design={"method": "rate-bounded", "order": 3})).status

    assert [status(rate) for rate in (0, 0.1, 1)] == ["solved", "solved", "infeasible"]


def test_published_optima_of_a_three_state_plant():
    A = [["(1 - p)/2", 0, "(p - 2)/2"], ["(2 - p)/2", -0.5, "(1 - p)/2"], ["(p - 1)/2", "(1 - 3*p)/2", "-p/2"]]
    spec = spec_of(A, [1, 0, 0], Bw=[0, "1 - p", "p"], C=[[1, 1, 1]], dt=1)
    optima = [pclpv.synthesize(spec | {"design": {"objective": name}}).objective for name in ("l2", "cost")]
    assert optima == pytest.approx([3.88611, 17.2969], rel=2e-5)


def test_discrete_norms_are_those_of_the_transfer_function():
    rng = np.random.default_rng(2)
    A, Bw, C, Dw = (
        0.4 * rng.normal(size=(3, 3)),
        rng.normal(size=(3, 2)),
        rng.normal(size=(2, 3)),
        rng.normal(size=(2, 2)),
    )
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    z = np.exp(1j * np.pi * (np.arange(4000) + 0.5) / 4000)[:, None, None]
    response = C @ np.linalg.solve(z * np.eye(3) - A, Bw + 0 * z) + Dw
    norms = np.linalg.norm(response, 2, axis=(1, 2)).max(), (np.abs(response) ** 2).sum(axis=(1, 2)).mean() ** 0.5
    for objective, norm in zip(("l2", "h2"), norms, strict=True):
        design = pclpv.synthesize(
            {"A": A, "B": 0, "Bw": Bw, "C": C, "Dw": Dw, "dt": 0.01, "design": {"objective": objective}}
        )
        assert design.verdict == "proved" and design.objective == pytest.approx(norm, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_random_certificates_near_the_boundary(seed):
    """The boundary in α is found on a dense grid of ρ and of the ρ that one step reaches."""
    rng, period, is_sampled = np.random.default_rng(seed), 0.25, seed % 2
    rate = [None, [-1, 2], [-0.1, 3.9]][seed % 3]
    A0, A1, B = 0.6 * rng.normal(size=(2, 2)) - 4 * np.eye(2), 0.5 * rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    Y, W = 0.02 * rng.normal(size=(3, 2, 2)), 0.1 * rng.normal(size=(3, 1, 2))
    Y = Y + Y.mT + [np.eye(2), 0 * A0, 0 * A0]

    def at(X, p):
        return np.tensordot(np.column_stack([1 + 0 * p, 3**0.5 * (2 * p - 1), 5**0.5 * (6 * p**2 - 6 * p + 1)]), X, 1)

    def local_alpha(p, share):
        down, up = period * np.array(rate or [-4, 4])
        after = np.maximum(0, p + down) * (1 - share) + np.minimum(1, p + up) * share
        values, places = np.unique(p, return_inverse=True)
        pairs = [
            held(A0 + np.sin(5 * x) * A1, B, period) if is_sampled else ((A0 + np.sin(5 * x) * A1) / 8, B / 8)
            for x in values
        ]
        F, G = (np.array(each)[places] for each in zip(*pairs, strict=True))
        M = np.linalg.solve(np.linalg.cholesky(at(Y, after)), F @ at(Y, p) + G @ at(W, p))
        return -np.log(np.linalg.eigvalsh(M @ np.linalg.solve(at(Y, p), M.mT))[:, -1]) / period

    boundary, verdicts = local_alpha(*np.mgrid[0:1:401j, 0:1:41j].reshape(2, -1)).min(), []
    for share in (0.99, 1 + 1e-6, 1.01):
        options = {"method": "rate-bounded", "alpha": share * boundary} | (
            {"sample_time": period} if is_sampled else {}
        )
        scale, keys = (1, {}) if is_sampled else (1 / 8, {"dt": period})
        box = {"p": uniform(0, 1, rate=rate)}
        spec = pclpv.load_spec(
            spec_of(affine(scale * A0, scale * A1, "sin(5*p)"), scale * B, box, design=options, **keys)
        )
        proof = certify(spec, Controller(spec.system, Basis.of(spec.laws, total_degree(1, 2)), {"Y": Y, "W": W}))
        verdicts.append(proof.verdict)
        assert proof.witness is None or local_alpha(*proof.witness[:, None]) < share * boundary
    assert verdicts == ["proved", "violated", "violated"]


@pytest.mark.parametrize("seed", range(6))
def test_the_held_plant_stays_within_its_remainder(seed):
    rng, period = np.random.default_rng(seed), [0.01, 0.5, 2][seed % 3]
    units = 10.0 ** rng.integers(-3, 4, size=(3, 1))
    A0, A1, B0, B1 = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(3, 1))
    A0, A1, B0, B1 = A0 * units / units.T, A1 * units / units.T, B0 * units, B1 * units
    box = {"p": uniform(0, 1), "q": uniform(-1, 2)}
    spec = spec_of(affine(A0, A1, "p^2*cos(q)"), affine(B0, B1, "abs(q)*p"), box, design={"sample_time": period})
    plant = pclpv.load_spec(spec).system.plant
    for width in (0.3, 0.01):
        centre = rng.uniform(0.3, 0.7, size=(1, 2))
        value, rise, rest = plant.features.linear_parts(centre - width, centre + width)
        top = np.concatenate([plant.coefficients.A, plant.coefficients.B], axis=2)
        for s in np.vstack([rng.uniform(-1, 1, size=(10, 2)), [[1, 1], [-1, 1], [0, 0]]]):
            p, q = centre[0] + width * s
            F, G = held(A0 + p**2 * np.cos(q) * A1, B0 + abs(q) * p * B1, period)
            error = np.abs(np.hstack([F - np.eye(3), G]) / period - np.tensordot(value[0] + s @ rise[0], top, 1))
            assert (error <= np.tensordot(rest[0], np.abs(top), 1)).all()
    assert (np.tensordot(rest[0], np.abs(top), 1) < np.abs(np.tensordot(value[0], top, 1)) * 0.1).mean() > 0.7


def test_a_narrow_instability_of_the_held_plant_is_found():
    """The continuous loop is fine everywhere. In the sliver, the gain overshoots at this period."""
    spec = spec_of([[0]], ["1 + 3*exp(-((p - 0.3137)/5e-7)^2)"], K=[-1])
    assert pclpv.synthesize(spec).verdict == "proved"
    sampled = pclpv.synthesize(spec | {"design": {"sample_time": 0.6}})
    assert sampled.verdict == "violated" and abs(sampled.witness["p"] - 0.3137) < 1e-6


def test_the_dust_of_a_cancellation_proves_nothing():
    assert pclpv.synthesize({"A": [[1.0000003]], "B": [1], "K": [[-3e-7]], "dt": 1}).verdict != "proved"


def test_a_frequency_limit_holds_for_the_discrete_poles():
    options = {"sample_time": 0.05, "Q": 1e4, "max_frequency": 6}
    design = pclpv.synthesize(spec_of([[0, 1], ["p", 0]], [0, 1], design=options))
    poles = np.linalg.eigvals(np.eye(2) + 0.05 * controller_of(design).closed_loop(np.linspace(0, 1, 11)[:, None]))
    assert design.verdict == "proved" and 3 < np.abs(np.log(poles + 0j) / 0.05).max() <= 6
