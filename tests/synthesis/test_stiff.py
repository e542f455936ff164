"""Plants with slow and fast modes, against answers in many digits; and no false word where that is out of reach."""

import mpmath
import numpy as np
import pytest

import pclpv
from benchmarks import structures
from pclpv.model import frozen
from pclpv.synthesis.outcomes import NoSolution
from tests.support import design_of, said, spec_of, uniform


def two_modes(damping, frequency):
    return [[0, 1, 0, 0], [-1, -2 * damping, 0, 0], [0, 0, 0, 1], [0, 0, -(frequency**2), -0.1 * frequency]]


def twins(d):
    return [[-d, 1, 0, 0], [-1, -d, 0, 0], [0, 0, d, 1], [0, 0, -1, d]]


@pytest.mark.parametrize("seed", [*range(7), 32])  # in the last, the solver stalls on a mode with no actuator
@pytest.mark.parametrize("form", structures.FORMS)
def test_random_structures(form, seed):
    assert structures.outcome(form, structures.Structure.random(seed)) == "right"


@pytest.mark.parametrize(
    ("A", "B", "Q", "optimum"),
    [
        (two_modes(1e-3, 1e3), [0, 0, 0, 1], 1, 5999.886),
        (two_modes(1e-5, 100), 0, 1, 100500.10),
        (np.eye(21, k=1), np.eye(21)[-1], np.eye(21)[0], 2.46397e9),
        (twins(1e-4), [1, 1, 1, 1], np.ones((4, 4)), 4.00000006),
        (twins(1e-3), [1, 1, 1, 1], np.ones((4, 4)), 4.000006),
    ],
    ids=["actuated fast mode", "open loop", "21 integrators", "twins", "less alike twins"],
)
def test_the_bound_meets_the_cost_of_a_stiff_constant_plant(A, B, Q, optimum):
    design = pclpv.synthesize({"A": A, "B": B, "design": {"Q": Q}})
    assert (design.verdict, design.notes) == ("proved", ())
    assert design.expected_cost <= design.objective
    assert [design.objective, design.expected_cost] == pytest.approx([optimum] * 2, rel=5e-6)


@pytest.mark.parametrize("frequency", [30, 90, 99, 101, 110, 300])
def test_rounding_in_the_duals_does_not_cost_a_feasible_answer(frequency):
    """Here the doubt stalls near 5e-7. An iterate that eats the margin must not win by chance, and have it widened."""
    design = pclpv.synthesize({"A": two_modes(1e-5, frequency), "B": 0})
    assert design.expected_cost <= design.objective <= (1 + 2e-6) * design.expected_cost


@pytest.mark.parametrize(("damping", "frequency", "norm"), [(1e-3, 1e3, 500.00025), (1e-2, 1e4, 50.0025)])
def test_the_l2_gain_of_a_lightly_damped_mode(damping, frequency, norm):
    ports = {"Bw": [0, 1, 0, 1], "C": [[1, 0, 1, 0]], "design": {"objective": "l2"}}
    design = pclpv.synthesize({"A": two_modes(damping, frequency), "B": 0, **ports})
    assert design.verdict == "proved" and design.objective == pytest.approx(norm, rel=1e-6) and design.l2_gain > norm


def test_lyapunov_equations_keep_their_digits():
    for seed in range(6):
        A = structures.Structure.random(seed).A()
        T = np.linalg.qr(np.random.default_rng(seed).normal(size=A.shape))[0] if seed % 2 else np.eye(len(A))
        A = T @ (A / np.abs(A).max() ** 0.5) @ T.T if seed % 2 else A
        with mpmath.workdps(60):
            exact = structures.exact_lyapunov(mpmath.matrix(A.tolist()), mpmath.eye(len(A)))
            trace = float(sum(exact[i, i] for i in range(len(A))))
        assert np.trace(frozen.lyapunov(A[None], np.eye(len(A)))[0]) == pytest.approx(
            trace, rel=1e-3 if seed % 2 else 1e-9
        )


@pytest.mark.parametrize("alpha", [0, 1])
def test_a_looser_goal_is_not_infeasible(alpha):
    design = design_of([[0, 1], [-1, "1e4*a^2"]], [0, 1], {"a": uniform(-1, 1)}, design={"alpha": alpha})
    assert design.verdict == "proved" and design.expected_cost <= design.objective


def test_a_tail_outside_the_range_does_not_stop_the_design():
    spec = spec_of([["-1 + p/30", 0], [0, 1]], [0, 1], {"p": {"distribution": "lognorm", "s": 1}})
    design = pclpv.synthesize(spec)
    assert design.verdict == "proved" and "for the range alone" in design.notes[0]
    averaged = pclpv.synthesize(spec | {"design": {"enforce": "galerkin"}})
    assert averaged.status == "infeasible" and "design.enforce: everywhere" in averaged.summary()["reason"]


def test_the_bound_and_the_cost_are_means_over_one_set():
    design = design_of([["5 - 0.5*p"]], [1], {"p": {"distribution": "gamma", "shape": 2, "scale": 1}})
    assert design.expected_cost == pytest.approx(8.18553, rel=1e-5)
    assert design.expected_cost <= design.objective < 1.0001 * design.expected_cost


def test_the_bound_holds_at_every_point():
    """With the stored Y stretched as the bound says, tr((Q + KᵀRK) Y) is above each frozen cost."""
    design = design_of([[0, 1], ["-1 - 3*sin(4*p)^2", "p"]], [0, 1], design={"order": 2})
    p = (1 + np.polynomial.legendre.leggauss(40)[0][:, None]) / 2
    weights, K = np.polynomial.legendre.leggauss(40)[1] / 2, design.gain(p)
    Y = np.linalg.inv(design.lyapunov(p)[0]) * (1 + 3 * (2 * p[0] - 1) ** 2 + 5 * (6 * p[0] ** 2 - 6 * p[0] + 1) ** 2)
    allowed = ((np.eye(2) + K.mT @ K) * Y).sum(axis=(1, 2))
    stretched = Y * design.objective / (weights @ allowed)
    loops = np.array([[[0, 1], [-1 - 3 * np.sin(4 * x) ** 2, x]] for x in p[:, 0]]) + np.array([[0], [1]]) @ K
    assert np.linalg.eigvalsh(loops @ stretched + stretched @ loops.mT + np.eye(2)).max() < 1e-6


def test_a_frozen_design_is_taken_when_the_solver_falls_short(monkeypatch):
    def give_up(*_, **__):
        raise NoSolution

    monkeypatch.setattr("pclpv.synthesis.objectives.cost.optimum", give_up)
    design = pclpv.synthesize({"A": two_modes(1e-3, 1e3), "B": [0, 0, 0, 1]})
    assert design.verdict == "proved" and "frozen LQR gains" in design.notes[0]
    assert design.objective == pytest.approx(5999.886, rel=1e-3)


def test_what_double_precision_cannot_certify_is_not_called_infeasible(cli, write):
    """Six poles at −1, of which a decay of 0.9975 leaves a Lyapunov matrix with a condition number of 10²⁸."""
    spec = {"A": np.eye(6, k=1).tolist(), "B": [0, 0, 0, 0, 0, 1], "K": [[-1, -6, -15, -20, -15, -6]]}
    run = cli("synth", write(spec | {"design": {"alpha": 1.995}}), "--json")
    assert (
        run.status == 5 and run.rows[0]["worst_abscissa"] == pytest.approx(-1) and "not known" in run.rows[0]["reason"]
    )


def test_past_the_tested_stiffness_there_is_a_warning():
    design = design_of([["-1e-6*p", 0], [0, -1e7]], [0, 1], {"p": uniform(1, 2)}, K=[[0, -1]])
    assert design.verdict == "proved" and "that has been tested" in design.notes[0]
    assert design.objective == pytest.approx(5e5) and design.expected_cost == pytest.approx(5e5 * np.log(2))


def test_a_wide_polynomial_keeps_its_constant():
    design = design_of([[0]], [1], {"p": uniform(0, 10000.1)}, K=[["-0.01 - p^4"]])
    assert design.verdict == "proved" and design.gain([[0]])[0, 0, 0] == -0.01


@pytest.mark.parametrize(
    ("spec", "absent"),
    [
        ({"A": [[1, 0], [0, 1]], "B": [0, 1]}, ["range", "rate-bounded", "alpha"]),
        (spec_of([[1, 0], [0, 1]], [0, 1]), ["range", "rate-bounded", "alpha"]),
        (spec_of([[0, 1], ["-1 - 3*p", -0.1]], 0), ["alpha", "order"]),
        ({"A": [[-5, 0], [0, 1]], "B": [0, 1], "design": {"max_frequency": 2}}, ["range", "rate", "alpha", "order"]),
    ],
)
def test_advice_fits_the_spec(spec, absent):
    design = pclpv.synthesize(spec)
    remedy = design.summary()["reason"].rpartition(". ")[2]
    assert design.status == "infeasible" and not any(word in remedy for word in absent)


@pytest.mark.parametrize("B, low", [("p^4", 0.001), ("p^2 + 1e-12", -1), ("(p - 0.3)^2 + 1e-8", -1)])
def test_a_weak_input_has_a_gain_that_is_proved(B, low):
    assert pclpv.synthesize({"parameters": {"p": uniform(low, 1)}, "A": 1, "B": B, "K": -2e12}).verdict == "proved"


def test_a_weak_input_is_no_stuck_mode():
    design = pclpv.synthesize({"parameters": {"p": uniform(-1, 1)}, "A": 1, "B": "(p - 0.3)^2 + 1e-8"})
    assert design.verdict == "proved" and design.gain([0.3]).item() < -1e8


@pytest.mark.parametrize("B, low", [("p^4", 0.001), ("p^2 + 1e-12", -1)])
def test_an_input_too_weak_for_the_solver_leaves_the_question_open(B, low):
    """B spans twelve orders of magnitude."""
    design = pclpv.synthesize({"parameters": {"p": uniform(low, 1)}, "A": 1, "B": B})
    assert design.status == "failed" and "it is not known whether a solution exists" in said(design)
