"""The pattern search, on functions that vary little beside their height, as a spectral radius does."""

import numpy as np
import pytest

from pclpv.verification.search import Space, climb, near_best, peaks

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


def hills(rng):
    """A smooth function with several peaks, some on faces and some on narrow ridges."""
    centres, shapes = rng.uniform(-0.2, 1.2, (6, 2)), rng.normal(size=(6, 2, 2)) * rng.uniform(1, 8, (6, 1, 1))
    heights = rng.uniform(0.9, 1, 6)

    def function(points):
        offsets = np.einsum("hij,phj->phi", shapes, points[:, None] - centres)
        return (heights / (1 + (offsets**2).sum(axis=2))).max(axis=1)

    return function


def counted(function, calls):
    return lambda points: calls.append(len(points)) or function(points)


def test_a_search_for_one_figure_finds_it_in_fewer_rounds():
    rng, short, full = np.random.default_rng(0), [], []
    for _ in range(40):
        function = hills(rng)
        best = peaks(counted(function, full), SQUARE, 4, 1e-4)[1][0]
        assert peaks(counted(function, short), SQUARE, 4, 1e-4, near_best(1e-4))[1][0] > best * (1 - 1e-3)
    assert len(short) < 0.7 * len(full)


def test_a_corner_is_recognised_in_one_round():
    calls = []
    found, _ = climb(
        counted(lambda points: points.sum(axis=1), calls), SQUARE, np.ones((1, 2)), 0.1, 1e-6, near_best(1e-6)
    )
    assert found.tolist() == [[1, 1]] and len(calls) == 2  # the start, and one round


def test_a_peak_just_inside_a_face_is_not_taken_for_the_face():
    def bowl(points):
        return 1 - 100 * ((points - 0.99) ** 2).sum(axis=1)

    assert climb(bowl, SQUARE, np.ones((1, 2)), 0.1, 1e-6, near_best(1e-6))[1][0] == pytest.approx(1, abs=1e-5)
