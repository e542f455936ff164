"""Tables' hats and matrices' inverses, against NumPy and against their own values inside boxes."""

from itertools import product

import numpy as np
import pytest

from pclpv.functions.derivatives import derivative
from pclpv.functions.expression import Expression, constant, entries_of, hat, values_of, variable
from pclpv.functions.features import Feature, Features
from pclpv.functions.intervals import Enclosure
from pclpv.functions.linearise import linearise
from pclpv.functions.precise import PrecisePoint, as_written

P, Q = variable(0), variable(1)
MATRIX = [
    [P.apply("cos") + 3, Q * 1e3, constant(0.5)],
    [P * Q * 1e-3, Q**2 + 2, P * -1e-3],
    [constant(1), (P - Q).apply("sin") * 1e3, P.apply("exp") + 2],
]


def inverse_entries(rows):
    return entries_of(Expression("inverse", tuple(entry for row in rows for entry in row), len(rows)))


ENTRIES = [entry for row in inverse_entries(MATRIX) for entry in row]


def boxes(rng, count=200):
    centre, radius = rng.uniform(-1, 1, (count, 2)), rng.random((count, 2)) * 0.5 ** rng.integers(0, 14, (count, 1))
    s = np.where(rng.random((count, 2)) < 0.5, rng.uniform(-1, 1, (count, 2)), rng.choice([-1, 1], (count, 2)))
    return centre - radius, centre + radius, s, centre + s * radius


def table_features():
    rng = np.random.default_rng(0)
    axes = [np.sort(rng.uniform(-0.9, 0.9, count)) for count in (60, 3)]
    hats = [[hat(k, knots, peak) for peak in range(len(knots))] for k, knots in enumerate(axes)]
    items = [Feature((0, 0)), Feature((1, 2), (P.apply("sin"),)), *(Feature((0, 0), pair) for pair in product(*hats))]
    items += [Feature((0, 1), (hats[1][0], Q.apply("exp"), hats[1][1]))]
    return Features(items, -np.ones(2), np.ones(2)), axes


def test_a_tables_features_are_those_of_their_formulas_whether_sparse_or_not():
    features, axes = table_features()
    points = np.vstack([np.random.default_rng(1).uniform(-1, 1, (50, 2)), list(product(*axes))])
    expected = values_of(features.expressions(), points).T
    assert features(points) == pytest.approx(expected, abs=1e-14)
    assert features.weights(points).toarray() == pytest.approx(expected, abs=1e-14)
    assert features.weights(points).nnz < 10 * len(points)


def test_a_tables_features_keep_within_their_linear_parts():
    features, _ = table_features()
    low, high, s, points = boxes(np.random.default_rng(2))
    value, rise, remainder = features.linear_parts(low, high)
    assert (np.abs(features(points) - value - (s[:, None] @ rise)[:, 0]) <= remainder + 1e-14).all()
    for k in range(len(low)):
        assert set(np.flatnonzero(features(points[[k]]))) <= set(features.present_on(low[[k]], high[[k]]))


def test_an_inverse_has_numpys_values_and_slopes():
    points = np.random.default_rng(3).uniform(-1, 1, (5, 2))
    expected = np.linalg.inv(values_of(sum(MATRIX, []), points).T.reshape(-1, 3, 3)).reshape(-1, 9).T
    assert values_of(ENTRIES, points) == pytest.approx(expected)
    at = PrecisePoint([as_written(x) for x in points[0]])
    assert [float(at(entry)) for entry in ENTRIES] == pytest.approx(expected[:, 0])
    difference = (values_of(ENTRIES, points + [1e-6, 0]) - values_of(ENTRIES, points - [1e-6, 0])) / 2e-6
    assert values_of([derivative(entry, 0) for entry in ENTRIES], points) == pytest.approx(difference, rel=1e-5)


def test_an_inverse_keeps_within_its_bounds_which_are_of_second_order():
    low, high, s, points = boxes(np.random.default_rng(4), 2000)
    exact, (value, rise, remainder) = values_of(ENTRIES, points).T, linearise(tuple(ENTRIES), low, high)
    assert (np.abs(exact - value - (s[:, None] @ rise)[:, 0]) <= remainder).all()
    least, most = np.transpose([Enclosure(low, high)(entry) for entry in ENTRIES], (1, 2, 0))
    assert ((least <= exact) & (exact <= most)).all()
    widths = (high - low).max(axis=1)
    assert (remainder[:, 0] <= 3 * widths**2 + 1e-13)[widths < 0.1].all()


def test_an_inverse_has_no_bound_on_a_box_where_the_matrix_is_singular():
    ((entry, _), _) = inverse_entries([[P, constant(1)], [constant(0.09), P]])
    low, high = np.array([[0.2], [0.3], [0.29], [0.5]]), np.array([[0.4], [0.3], [0.3001], [0.6]])
    assert np.isinf(linearise((entry,), low, high)[2][:, 0]).tolist() == [True, True, True, False]
    assert np.isinf(Enclosure(low, high)(entry)[1]).tolist() == [True, True, True, False]
