"""The pattern search, on functions that vary little beside their height, as a spectral radius does."""

import numpy as np
import pytest

from pclpv.verification.search import Space, climb

SQUARE = Space(np.zeros(2), np.ones(2), [[], []], np.ones(2, bool), 400)
TOP = np.array([0.7, 0.6])


def ridge(points):
    x, y = (points - TOP).T
    return -(30 * (x - 0.8 * y) ** 2 + y**2)


def narrow_peak(points):
    return np.exp(-60 * ((points - TOP) ** 2).sum(axis=1))


@pytest.mark.parametrize("level", [1.0, -1.0, 1e7])
@pytest.mark.parametrize(("shape", "resolution"), [(ridge, 1e-5), (narrow_peak, 1e-3)])
def test_a_peak_is_found_at_any_level(shape, resolution, level):
    found, _ = climb(lambda points: level + shape(points), SQUARE, np.array([[0.3, 0.2]]), 0.03, resolution)
    assert found[0] == pytest.approx(TOP, abs=0.005)


def test_a_climb_leaves_an_infinite_depth():
    def cliff(points):
        return np.where(points[:, 0] > 0.31, narrow_peak(points), -np.inf)

    assert climb(cliff, SQUARE, np.array([[0.3, 0.2]]), 0.03, 1e-3)[0][0] == pytest.approx(TOP, abs=0.02)
