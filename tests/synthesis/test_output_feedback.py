"""Dynamic controllers, against Riccati equations, published optima and loops that are closed here."""

import json

import numpy as np
import pytest
import scipy.linalg

import pclpv
from pclpv.synthesis.result import assessment_of, controller_of
from tests.support import affine, uniform

care = scipy.linalg.solve_continuous_are


def random_plant(seed, n=3):
    """With the orthogonal weights of the two-Riccati formulas."""
    rng = np.random.default_rng(seed)
    A, B, Bw, C, Cy = (
        rng.normal(size=(n, n)),
        *(rng.normal(size=(n, 2)) for _ in range(2)),
        *(rng.normal(size=(2, n)) for _ in range(2)),
    )
    zero = np.zeros((n, 2))
    return {
        "A": A,
        "B": B,
        "Bw": np.hstack([Bw, zero]),
        "C": np.vstack([C, zero.T]),
        "D": np.eye(4, 2, -2),
        "Cy": Cy,
        "Dyw": np.eye(2, 4, 2),
    }


def loop(plant, design, point=()):
    Ak, Bk, Ck, _ = (M[0] for M in controller_of(design).core(np.array([point], dtype=float)))
    A = np.block([[plant["A"], plant["B"] @ Ck], [Bk @ plant["Cy"], Ak]])
    return A, np.vstack([plant["Bw"], Bk @ plant["Dyw"]]), np.hstack([plant["C"], plant["D"] @ Ck])


def peak(A, B, C):
    s = 1j * np.append(0, np.geomspace(1e-3, 1e4, 3000))[:, None, None]
    return np.linalg.norm(C @ np.linalg.solve(s * np.eye(len(A)) - A, B + 0 * s), 2, axis=(1, 2)).max()


def least_gamma(A, B, Bw, C, Cy, **_):
    """Doyle, Glover, Khargonekar and Francis (1989), by bisection."""

    def solution(A, G, Q):
        H = np.block([[A, G], [-Q, -A.T]])
        if np.abs(np.linalg.eigvals(H).real).min() < 1e-8:
            return None
        U = scipy.linalg.schur(H, sort="lhp")[1]
        X = U[len(A) :, : len(A)] @ np.linalg.inv(U[: len(A), : len(A)])
        return X if np.linalg.eigvalsh(X + X.T)[0] > -1e-8 else None

    low, high = 1e-3, 1e4
    for _ in range(40):
        g = (low * high) ** 0.5
        X, Y = solution(A, Bw @ Bw.T / g**2 - B @ B.T, C.T @ C), solution(A.T, C.T @ C / g**2 - Cy.T @ Cy, Bw @ Bw.T)
        works = X is not None and Y is not None and np.abs(np.linalg.eigvals(X @ Y)).max() < g**2
        low, high = (low, g) if works else (g, high)
    return high


@pytest.mark.parametrize("seed", range(5))
def test_the_l2_optimum_is_that_of_two_riccati_equations(seed):
    plant = random_plant(seed)
    design, optimum = pclpv.synthesize(plant | {"design": {"objective": "l2"}}), least_gamma(**plant)
    A, B, C = loop(plant, design)
    assert design.verdict == "proved" and design.objective == pytest.approx(optimum, rel=1e-4)
    assert [note[:15] for note in design.notes] == (["The disk margin"] if design.disk_margin < 0.2 else [])
    assert np.linalg.eigvals(A).real.max() < 0 and peak(A, B, C) <= design.l2_gain <= 1.02 * optimum
    assert assessment_of(design).controller_fastest_pole < 300 * np.abs(np.linalg.eigvals(plant["A"])).max()


@pytest.mark.parametrize("seed", range(5))
def test_the_h2_and_lqg_optima_are_those_of_two_riccati_equations(seed):
    plant = random_plant(seed)
    A, B, Bw, C, Cy = (plant[name] for name in ("A", "B", "Bw", "C", "Cy"))

    def optimum(Q, X0, V):
        P, S = care(A, B, Q, np.eye(2)), care(A.T, Cy.T, X0, V)
        return np.trace(P @ X0) + np.trace(B.T @ P @ S @ P @ B)

    design = pclpv.synthesize(plant | {"design": {"objective": "h2"}})
    closed, noise, output = loop(plant, design)
    reached = np.trace(output @ scipy.linalg.solve_continuous_lyapunov(closed, -noise @ noise.T) @ output.T) ** 0.5
    assert design.objective == pytest.approx(optimum(C.T @ C, Bw @ Bw.T, np.eye(2)) ** 0.5, rel=1e-4)
    assert design.verdict == "proved" and reached <= design.h2_norm <= 1.02 * design.objective
    lqg = pclpv.synthesize({"A": A, "B": B, "Cy": Cy, "design": {"V": [0.1, 2]}})
    best = optimum(np.eye(3), np.eye(3), np.diag([0.1, 2]))
    assert lqg.verdict == "proved" and [lqg.objective, lqg.expected_cost, lqg.riccati_floor] == pytest.approx(
        [best] * 3, rel=1e-4
    )


SCHERER = {"A": "[0 10 2; -1 1 0; 0 2 -5]", "B": [0, 1, 0], "Bw": [1, 0, 1], "Cy": [[0, 1, 0]], "Dyw": [[2]]}
LAG = {
    "parameters": {"p": uniform(1, 10, rate=1)},
    "A": [["-p", "-990*p", 0], [0, -100, 0], [-1, 0, -1]],
    "B": ["11*p", 1, 0],
    "Bw": [[0, "p"], [0, 0.1], [1, 0]],
    "C": [[-0.2, 0, 4.8], [0, -990, 0]],
    "D": [0, 10],
    "Dw": [[0.2, 0], [0, 1]],
    "Cy": [[-1, 0, 0]],
    "Dyw": [[1, 0]],
}
MIXED_SENSITIVITY = {
    "A": "[-1 0 0 0; 5 -5 0 0; 0 0 -1 0; 0 0 5 -5]",
    "B": "[1 0; 0 0; 0 1; 0 0]",
    "Bw": np.zeros((4, 2)),
    "C": "[0 -1 0 -1; -10 9 0 -2; 0 0 0 0; 0 0 0 0]",
    "D": np.eye(4, 2, -2),
    "Dw": np.eye(4, 2),
    "Cy": "[0 -1 0 -1; -10 9 0 -2]",
    "Dyw": np.eye(2),
    "weights": {"z1": "(s/1.5 + 0.25)/(s + 0.25e-4)", "z2": "(s/1.5 + 25)/(s + 25e-4)"},
}


@pytest.mark.parametrize(
    ("plant", "options", "optimum"),
    [
        (SCHERER | {"C": "[1 0 0; 0 0 0]", "D": [0, 1]}, {"objective": "l2"}, 9.508085),
        (SCHERER | {"C": "[0 1 0; 0 0 1; 0 0 0]", "D": [0, 0, 1]}, {"objective": "h2"}, 7.748351),
        (MIXED_SENSITIVITY, {"objective": "l2"}, 2.91618),
        (LAG, {"objective": "l2", "method": "theorem1"}, 1.7877),
    ],
    ids=["Scherer l2", "Scherer h2", "Skogestad", "lag"],
)
def test_published_examples(plant, options, optimum):
    design = pclpv.synthesize(plant | {"design": options})
    assert design.verdict == "proved" and design.objective == pytest.approx(optimum, rel=1e-4)
    assert (design.l2_gain or design.h2_norm) < 1.02 * optimum


def test_a_varying_certificate_is_tried_on_either_side():
    """A constant X reaches only 1.747."""
    design = pclpv.synthesize(LAG | {"design": {"objective": "l2", "method": "rate-bounded", "order": 2}})
    assert design.verdict == "proved" and design.l2_gain < 1.02 * 1.498
    assert not controller_of(design).certificate["Y"][1:].any()


def scheduled(seed, **options):
    plant, rng = random_plant(seed), np.random.default_rng(seed + 100)
    slope = 0.3 * rng.normal(size=(3, 3))
    spec = plant | {"A": affine(plant["A"], slope, "sin(2*p)"), "parameters": {"p": uniform(-1, 1, rate=[-1, 2])}}
    return spec | {"design": options}, lambda p: plant | {"A": plant["A"] + np.sin(2 * p) * slope}


@pytest.mark.parametrize(
    ("seed", "options"),
    list(
        enumerate(
            [
                {"objective": "l2", "method": "rate-bounded"},
                {"objective": "l2", "alpha": 0.4, "method": "theorem1"},
                {"objective": "h2", "method": "rate-bounded", "alpha": 0.2},
                {"objective": "cost", "alpha": 0.5, "method": "rate-bounded"},
                {"objective": "cost", "min_damping": 0.3, "max_frequency": 30},
                {"objective": "feasibility", "alpha": 1},
            ]
        )
    ),
    ids=str,
)
def test_the_certificate_holds_for_the_loop_that_the_controller_closes(seed, options):
    """V' is written out here, with the derivative of P by differences."""
    spec, frozen = scheduled(seed, **options)
    design, alpha = pclpv.synthesize(spec), options.get("alpha", 0)
    assert design.verdict == "proved"
    P_at = controller_of(design).inverse_Y
    for p in np.linspace(-1, 1, 41):
        (A, B, C), (below, P, above) = loop(frozen(p), design, [p]), P_at(p + np.array([[-1e-5], [0], [1e-5]]))
        poles, G = np.linalg.eigvals(A), np.linalg.inv(np.linalg.cholesky(P))
        assert np.abs(poles).max() < options.get("max_frequency", np.inf)
        assert (-poles.real / np.abs(poles)).min() > options.get("min_damping", 0)
        for rate in (-1, 2):
            change = A.T @ P + P @ A + rate * (above - below) / 2e-5
            supplies = [alpha * P]
            supplies += [(P @ B @ B.T @ P + C.T @ C) / design.l2_gain] if design.l2_gain else []
            supplies += [P @ B @ B.T @ P] if design.h2_norm else []
            assert all(np.linalg.eigvalsh(G @ (change + supply) @ G.T)[-1] < 0 for supply in supplies)
        assert not design.h2_norm or np.trace(C @ np.linalg.solve(P, C.T)) <= design.h2_norm**2


@pytest.mark.parametrize("name", ["W", "L", "X"])
def test_a_stored_controller_that_was_spoilt_is_caught(name, tmp_path):
    pclpv.synthesize(scheduled(0, objective="l2")[0]).save(tmp_path)
    assert pclpv.load(tmp_path, verify=True).verdict == "proved"
    record = json.loads((tmp_path / "design.json").read_text())
    record["coefficients"][name] = (0.5 * np.array(record["coefficients"][name])).tolist()
    (tmp_path / "design.json").write_text(json.dumps(record))
    assert pclpv.load(tmp_path).verdict == "violated"


def test_a_wrongly_rebuilt_controller_is_caught(monkeypatch, tmp_path):
    pclpv.synthesize(scheduled(0, objective="l2")[0]).save(tmp_path)
    kind = type(controller_of(pclpv.load(tmp_path)))
    right = kind._A_hat
    monkeypatch.setattr(kind, "_A_hat", lambda self: right(self).times(1.05))
    assert pclpv.load(tmp_path, verify=True).verdict == "violated"


def test_a_singular_problem_is_regularised_with_a_note():
    plant = random_plant(1) | {"Dyw": np.zeros((2, 4))}
    design = pclpv.synthesize(plant | {"design": {"objective": "l2"}})
    assert design.verdict == "proved" and "noise on every sensor" in design.notes[0]
    assert peak(*loop(plant, design)) <= design.l2_gain


def test_an_undetectable_mode_is_named():
    spec = {"parameters": {"p": uniform(0, 1)}, "A": [[1, 0], [0, -1]], "B": [1, 1], "Cy": [["p - 0.25", 1]]}
    design = pclpv.synthesize(spec)
    assert design.status == "infeasible"
    assert "At p = 0.25 the plant has a pole at real part +1 that no sensor can see" in design.summary()["reason"]


@pytest.mark.parametrize(("integral_gain", "verdict"), [(1, "proved"), (30, "violated")])
def test_a_scheduled_pi_is_judged_with_an_unmeasured_parameter(integral_gain, verdict):
    box = {"p": uniform(1, 2), "m": uniform(0.9, 1.1, measured=False)}
    plant = {"A": [[-1, 1], [0, -5]], "B": [0, "5*p/m"], "Cy": [[1, 0]], "parameters": box}
    design = pclpv.synthesize(plant | {"Ak": [[0]], "Bk": [[1]], "Ck": [[f"-{integral_gain}/p"]], "Dk": [["-2/p"]]})
    worst = max(np.roots([1, 6, 5 + 10 / m, 5 * integral_gain / m]).real.max() for m in np.linspace(0.9, 1.1, 21))
    assert design.verdict == verdict and design.worst_abscissa == pytest.approx(worst, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_margins_are_those_of_the_loop_gain(seed):
    rng = np.random.default_rng(seed)
    A, B, Cy = rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(2, 3))
    design = pclpv.synthesize({"A": A, "B": B} | ({"Cy": Cy} if seed % 2 else {}))
    Ak, Bk, Ck, Dk = (M[0] for M in controller_of(design).core(np.zeros((1, 0))))
    w = np.geomspace(1e-4, 1e4, 40_001)
    s = 1j * w[:, None, None]
    plant = (Cy if seed % 2 else np.eye(3)) @ np.linalg.solve(s * np.eye(3) - A, B + 0 * s)
    L = -((Ck @ np.linalg.solve(s * np.eye(len(Ak)) - Ak, Bk + 0 * s) + Dk) @ plant).ravel()
    crossings = np.flatnonzero(np.diff(np.abs(L) > 1))
    assert design.disk_margin == pytest.approx(1 / np.abs(1 / (1 + L) - 0.5).max(), rel=1e-3)
    assert design.delay_margin == pytest.approx(
        min(np.angle(-L[crossings]) % (2 * np.pi) / w[crossings], default=np.inf), rel=3e-3
    )
