"""A scheduled matrix as a sum over features."""

import numpy as np
import pytest

import pclpv
from pclpv.base.arrays import combine
from pclpv.controllers.enclosure import in_features
from pclpv.model.scheduled import table
from tests.support import uniform

BOX = {"p": uniform(1, 3), "q": uniform(-1, 1)}


def graphs():
    spec = pclpv.load_spec({"parameters": BOX, "A": [["4 + p*q", "sin(q)"], ["1e3*p", "2e3*exp(q)"]], "B": ["p^2", 1]})
    A, B = (table(spec.plant.features, M) for M in (spec.plant.coefficients.A, spec.plant.coefficients.B))
    return spec, A @ A @ B + B, A.inverse(is_definite=False) @ B + A @ B


@pytest.mark.parametrize("which", [1, 2])
def test_the_sum_is_the_matrix(which):
    spec, matrix = graphs()[0], graphs()[which]
    features, stack = in_features(matrix, spec.low, spec.high)
    points = np.random.default_rng(0).uniform(spec.low, spec.high, (50, 2))
    assert combine(features(points), stack) == pytest.approx(matrix(points), rel=1e-11)
    assert bool(features.joint) == (which == 2)


def test_the_bounds_of_an_inverse_hold_and_shrink_with_the_square_of_the_box():
    spec, _, matrix = graphs()
    features, rng, widest = in_features(matrix, spec.low, spec.high)[0], np.random.default_rng(1), []
    centres = rng.uniform(spec.low + 0.1, spec.high - 0.1, (40, 2))
    for radius in (0.1, 0.01):
        value, rise, rest = features.linear_parts(centres - radius, centres + radius)
        for t in (*rng.uniform(-1, 1, (20, 2)), [1, 1], [1, -1], [-1, 1], [-1, -1]):
            assert (np.abs(features(centres + radius * np.array(t)) - value - t @ rise) <= rest).all()
        widest.append(rest.max())
    assert widest[1] < widest[0] / 50
