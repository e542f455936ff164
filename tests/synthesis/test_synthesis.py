"""Designs against closed forms, SciPy's Riccati solver and properties that the mathematics implies."""

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.model import frozen
from pclpv.synthesis.result import controller_of
from tests.support import PAPER, affine, design_of, paper_loop, shipped, spec_of, uniform


@pytest.mark.parametrize("method", ["theorem1", "theorem2", "rate-bounded", "lti", "sampled"])
def test_a_constant_plant_gives_the_riccati_solution(method):
    rng = np.random.default_rng(1)
    A, B, Q, R, X0 = (
        rng.normal(size=(3, 3)),
        rng.normal(size=(3, 2)),
        np.diag([1, 2, 0]),
        [[2, 1], [1, 3]],
        np.diag([1, 4, 2]),
    )
    options = {"method": method, "alpha": 0.6, "Q": Q, "R": R, "X0": X0, "samples": 6}
    design = design_of(A, B, {"p": uniform(0, 1, rate=1)}, design=options)
    P = scipy.linalg.solve_continuous_are(A + 0.3 * np.eye(3), B, Q, R)
    assert [design.objective, design.expected_cost, design.riccati_floor] == pytest.approx(
        [np.trace(P @ X0)] * 3, rel=1e-5
    )
    assert design.gain([[0.4]])[0] == pytest.approx(-np.linalg.solve(R, B.T @ P), abs=2e-3)


def test_stacked_equations_match_scipy():
    rng = np.random.default_rng(0)
    A, B, Q, R = rng.normal(size=(20, 4, 4)), rng.normal(size=(20, 4, 2)), np.eye(4), np.eye(2)
    P = frozen.riccati(A, B, Q, R)
    assert (
        pytest.approx(
            np.array([scipy.linalg.solve_continuous_are(a, b, Q, R) for a, b in zip(A, B, strict=True)]), rel=1e-8
        )
        == P
    )
    loops = A - B @ B.mT @ P
    assert frozen.lyapunov(loops, Q) == pytest.approx(
        np.array([scipy.linalg.solve_continuous_lyapunov(a.T, -Q) for a in loops]), rel=1e-8
    )
    assert np.isnan(frozen.lyapunov(-loops, Q)).all() and np.isnan(frozen.riccati(-loops, 0 * B, Q, R)).all()


def test_the_objective_falls_with_order_and_bounds_the_cost():
    designs = [shipped("van-der-pol", f"order={order}") for order in (0, 1, 2, 4)]
    assert (np.diff([design.objective for design in designs]) < 0).all()
    assert all(design.riccati_floor < design.expected_cost < design.objective for design in designs)


def test_at_rate_zero_the_cost_approaches_the_floor():
    designs = [shipped("van-der-pol", "method=rate-bounded", "parameters.rho.rate=0", f"order={k}") for k in (1, 3, 8)]
    gaps = [design.expected_cost / design.riccati_floor - 1 for design in designs]
    assert gaps[0] > gaps[1] > gaps[2] > 0 and gaps[2] < 1e-4


def test_a_looser_rate_never_lowers_the_optimum():
    base = ("van-der-pol", "alpha=0", "order=2")
    optima = [
        shipped(*base, "method=rate-bounded", f"parameters.rho.rate={rate}").objective for rate in (0, 1, 10, 1000)
    ]
    assert (np.diff([*optima, shipped(*base).objective * 1.0002]) > 0).all()


def test_the_sign_of_the_rate_term():
    """x' = p x: a larger p wants a larger Y, and a growing Y helps. So only a falling p costs anything."""

    def analysed(rate):
        return design_of([["p"]], [0], {"p": uniform(-2, -1, rate=rate)}, design={"method": "rate-bounded", "order": 4})

    rising, falling = analysed([0, 5]), analysed([-5, 0])
    assert rising.objective == pytest.approx(np.log(2) / 2, rel=1e-3)  # the mean of 1 / (2 |p|)
    assert falling.objective > 1.2 * rising.objective
    p = np.linspace(-2, -1, 201)[:, None]
    for design, rate in ((rising, 5), (falling, -5)):
        P, slope = design.lyapunov(p).ravel(), (design.lyapunov(p + 1e-6) - design.lyapunov(p - 1e-6)).ravel() / 2e-6
        assert (2 * p.ravel() * P + rate * slope < 0).all()


def test_theorem2_scales_the_lyapunov_matrix_by_the_basis():
    P = shipped("van-der-pol").lyapunov([[-11.5], [1]])
    assert P[1] == pytest.approx(4 * P[0])  # ‖Φ‖² = 1 + 3 ξ²


def test_feasibility_fixes_the_scale():
    design = shipped("van-der-pol-as-printed", "method=theorem1")
    assert design.objective is None and np.linalg.eigvalsh(design.lyapunov([[0]]))[0, -1] == pytest.approx(1)


def test_a_constant_plants_gamma_is_its_h_infinity_norm():
    A, Bw, C, Dw = (
        np.array([[0, 1], [-4, -0.4]]),
        np.array([[0, 1], [1, 0.5]]),
        np.array([[1, 0.2]]),
        np.array([[0.3, 0]]),
    )
    response = C @ np.linalg.inv(1j * np.linspace(0, 5, 20001)[:, None, None] * np.eye(2) - A) @ Bw + Dw
    norm = np.linalg.norm(response, 2, axis=(1, 2)).max()
    assert design_of(A, 0, Bw=Bw, C=C, Dw=Dw, design={"objective": "l2"}).objective == pytest.approx(norm, rel=1e-5)
    K, B, D = np.array([[1.0, -2.0]]), np.array([[0], [1]]), np.array([[0.5]])
    given = design_of(A - B @ K, B, Bw=Bw, C=C - D @ K, D=D, Dw=Dw, K=K, design={"objective": "l2"})
    assert given.objective == pytest.approx(norm, rel=1e-5) and norm < given.l2_gain < 1.01 * norm


@pytest.mark.parametrize("method", ["theorem2", "rate-bounded", "sampled", "lti"])
def test_l2_synthesis_reaches_the_scalar_optimum(method):
    """For x' = −x + u + w and z = (x, u), the least gain is 1/√2."""
    options = {"objective": "l2", "method": method, "samples": 5}
    design = design_of([[-1]], [1], {"p": uniform(0, 1, rate=1)}, Bw=[1], C=[[1], [0]], D=[0, 1], design=options)
    assert design.objective == pytest.approx(0.5**0.5, rel=1e-5)


def test_an_l2_optimum_out_of_reach_is_flagged():
    design = design_of([["p"]], [1], Bw=[1], C=[1], design={"objective": "l2"})
    assert design.verdict == "proved" and "within 1 %" in design.notes[0]
    assert 1 / -(1 + design.gain([[1]])[0, 0, 0]) <= design.l2_gain


@pytest.mark.parametrize("objective", ["cost", "l2"])
def test_frozen_poles_stay_in_their_region(objective):
    def poles(**region):
        ports = {"Bw": [0, 1], "C": [[1, 0], [0, 0]], "D": [0, 0.02]}
        options = {"objective": objective, "order": 2, "Q": [2500, 0], **region}
        design = design_of([[0, 1], [-1, "rho"]], [0, 1], {"rho": uniform(-3, 1)}, **ports, design=options)
        assert design.verdict == "proved"
        return np.linalg.eigvals(paper_loop(design, np.linspace(-3, 1, 501)))

    free, held = poles(), poles(min_damping=0.8, max_frequency=4)
    assert abs(free).max() > 4 >= abs(held).max() > 3 and (-held.real / abs(held)).min() >= 0.8


@pytest.mark.parametrize("method", ["theorem2", "rate-bounded", "sampled"])
def test_the_gain_ignores_what_is_not_measured(method):
    box = {"p": uniform(0, 2, rate=1), "q": uniform(0, 1, rate=1, measured=False)}
    design = design_of([[0, 1], ["p", "q"]], [0, 1], box, design={"method": method})
    K = design.gain([[0, 0], [0, 1], [2, 0]])
    assert design.verdict == "proved" and (K[0] == K[1]).all() and abs(K[0] - K[2]).max() > 0.1


def test_with_nothing_measured_the_gain_is_the_robust_constant_one():
    blind = shipped("van-der-pol", "order=3", "parameters.rho.measured=false")
    assert blind.objective == pytest.approx(721.557, rel=1e-5) and np.ptp(blind.gain([[-24], [1]]), axis=0).max() == 0


def test_the_design_favours_where_the_data_are():
    def gain(values):
        law = {"p": {"distribution": "data", "values": values, "min": -5, "max": 0}}
        return design_of([["p"]], [1], law, design={"method": "rate-bounded", "order": 0, "enforce": "galerkin"}).gain(
            [[0]]
        )

    assert gain([-4, -4, -4, -2]) == pytest.approx(3.5 - np.hypot(3.5, 1), rel=1e-3)  # LQR at the mean


def test_order_auto_stops_when_the_objective_does():
    design = shipped("van-der-pol", "order=auto")
    assert design.summary()["order"] == 2
    assert design.objective == pytest.approx(shipped("van-der-pol", "order=6").objective, rel=0.006)


@pytest.mark.parametrize(
    ("seed", "objective", "method"),
    [
        (0, "cost", "theorem1"),
        (1, "cost", "rate-bounded"),
        (2, "l2", "theorem2"),
        (3, "l2", "rate-bounded"),
        (4, "cost", "theorem2"),
    ],
)
def test_the_optimum_does_not_depend_on_units(seed, objective, method):
    rng = np.random.default_rng(seed)
    A0, A1, B, Bw = (rng.normal(size=(3, columns)) for columns in (3, 3, 2, 1))
    C, D = np.vstack([rng.normal(size=(2, 3)), np.zeros((2, 3))]), np.eye(4, 2, -2)

    def optimum(s):
        options = {"objective": objective, "method": method, "order": 2, "Q": 1 / s**2, "X0": s**2}
        A = affine(A0 * s[:, None] / s, 0.3 * A1 * s[:, None] / s)
        design = design_of(
            A, B * s[:, None], {"p": uniform(-1, 1, rate=1)}, Bw=Bw * s[:, None], C=C / s, D=D, design=options
        )
        assert design.verdict == "proved"
        return design.objective

    assert optimum(rng.permutation([1e-3, 10 ** rng.uniform(-3, 3), 1e3])) == pytest.approx(
        optimum(np.ones(3)), rel=1e-3
    )


def test_a_badly_scaled_stable_plant_is_not_called_infeasible():
    assert design_of([[-1, 1e6], [0, "-1 - p"]], 0, design={"objective": "feasibility"}).verdict == "proved"


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (spec_of([[1]], ["p - 0.37"]), "At p = 0.37 the plant has a pole at real part +1 that no input can move"),
        (spec_of([[-0.2, 0], [1, "p"]], [0, 1], design={"alpha": 1}), "Lower design.alpha below 0.4"),
        (
            spec_of([[0, 1], ["-1 - 3*p", -1]], 0, design={"min_damping": 0.3}),
            "At p = 1 the loop has a pole with damping 0.25,",
        ),
        (spec_of([[-3]], 0, design={"max_frequency": 2}), "a pole with frequency 3,"),
        (spec_of([[0, 1], ["-1 - 3*p", -0.1]], 0), "Try method rate-bounded"),
    ],
)
def test_infeasibility_is_explained(cli, write, tmp_path, spec, words):
    run = cli("synth", write(spec))
    assert run.status == 3 and words in run.out and not (tmp_path / "out").exists()
    with pytest.raises(pclpv.NoDesignError):
        pclpv.synthesize(spec).gain([[0]])


def test_the_same_spec_and_seed_give_the_same_design():
    def coefficients(seed):
        spec = pclpv.load_spec(PAPER, ["design.method=sampled", "design.samples=10", f"design.seed={seed}"])
        return controller_of(pclpv.synthesize(spec)).W.tolist()

    assert coefficients(3) == coefficients(3) != coefficients(4)


def test_an_l2_gain_that_needs_very_fast_poles_gets_a_warning():
    """With z = (x, d u), the best gain is near −1/d and the least γ near d."""

    def notes(d):
        return " ".join(design_of([["p"]], [1], Bw=[1], C=[[1], [0]], D=[0, d], design={"objective": "l2"}).notes)

    assert "max_frequency" in notes(1e-4) and not notes(1)
