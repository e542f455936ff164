"""Lyapunov equations of whole stacks against SciPy's, on both sides of the size at which the method changes."""

import numpy as np
import pytest
import scipy.linalg

from pclpv.model import frozen

SIZES, MANY = [1, 2, 4, 5, 6, 9], 100


def with_poles(rng, poles):
    """A matrix whose modes are not orthogonal, but have a condition number of at most 5."""
    left, right = np.linalg.qr(rng.normal(size=(2, len(poles), len(poles))))[0]
    modes = left * rng.uniform(1, 5, len(poles)) @ right
    return modes * poles @ np.linalg.inv(modes)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("spread", [1, 1e6])
def test_stable_loops_in_odd_units_match_scipy(n, spread):
    rng = np.random.default_rng(n)
    A = np.array([with_poles(rng, -np.geomspace(1, 2 * spread, n)) for _ in range(MANY)])
    expected = np.array([scipy.linalg.solve_continuous_lyapunov(each.T, -np.eye(n)) for each in A])
    unit = 10.0 ** rng.integers(-5, 6, n)
    found = frozen.lyapunov(A * unit / unit[:, None], np.diag(unit**2)) / np.outer(unit, unit)
    assert (np.abs(found - expected).max(axis=(1, 2)) < 1e-7 * np.abs(expected).max(axis=(1, 2))).all()


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("pole", [1e-9, 0.3, 1.0, 1e4])
def test_an_unstable_loop_has_no_solution_even_if_nothing_weighs_it(n, pole):
    stable, unstable = -np.eye(n), np.diag([pole] + [-1.0] * (n - 1))
    P = frozen.lyapunov(np.array([stable, unstable] * MANY), np.diag([0.0] + [2.0] * (n - 1)))
    assert P[0] == pytest.approx(np.diag([0.0] + [1.0] * (n - 1))) and np.isnan(P[1]).all()


@pytest.mark.parametrize("A", [[[0, 1], [0, -1]], [[0, 1], [-1, 0]], [[np.nan, 0], [0, -1]], [[-np.inf, 0], [0, -1]]])
def test_a_marginal_or_undefined_loop_spoils_no_other(A):
    P = frozen.lyapunov(np.array([A, -np.eye(2)] * MANY), 2 * np.eye(2))
    assert np.isnan(P[0]).all() and P[1] == pytest.approx(np.eye(2))
