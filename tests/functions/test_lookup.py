"""Lookup tables against SciPy's interpolation, and their bounds against dense samples."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from pclpv.functions.expression import constant, lookup, variable
from pclpv.functions.intervals import Enclosure
from pclpv.functions.linearise import linearise
from pclpv.functions.lookup import Along, Lookup, with_axis
from pclpv.functions.precise import PrecisePoint
from pclpv.functions.sides import Sides


def random_table(rng, d):
    axes = [np.sort(rng.choice(np.arange(-8, 9) / 8, rng.integers(2, 7), replace=False)) for _ in range(d)]
    return Lookup.of("f", axes, rng.normal(size=[len(knots) for knots in axes]))


def held(table, points):
    axes = [axis.knots for axis in table.axes]
    return RegularGridInterpolator(axes, table.values)(np.clip(points, [k[0] for k in axes], [k[-1] for k in axes]))


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_values_slopes_and_chords_agree_with_scipy(d):
    rng = np.random.default_rng(d)
    table, points, other = random_table(rng, d), rng.uniform(-1.2, 1.2, (200, d)), rng.uniform(-1.2, 1.2, 200)
    assert table(*points.T) == pytest.approx(held(table, points), abs=1e-13)
    for k in range(d):
        along = np.eye(d)[k]
        slope = (held(table, points + 1e-7 * along) - held(table, points)) / 1e-7
        assert with_axis(table, k, Along.SLOPE)(*points.T) == pytest.approx(slope, abs=1e-6)
        moved, chord = np.where(along, other[:, None], points), with_axis(table, k, Along.CHORD)
        rise = chord(*np.insert(points, k, other, axis=1).T) * (other - points[:, k])
        assert rise == pytest.approx(held(table, moved) - held(table, points), abs=1e-12)
        assert chord(*np.insert(points, k, points[:, k], axis=1).T) == pytest.approx(slope, abs=1e-6)


def test_a_short_chord_across_a_knot_keeps_its_digits():
    chord = with_axis(Lookup.of("f", [[-1, 0, 1]], [999, 1000, 1003]), 0, Along.CHORD)
    assert chord(np.array(-1e-300), np.array(3e-300)) == pytest.approx(2.5, rel=1e-14)


def test_a_box_inside_one_cell_has_that_slope_alone_even_at_the_tables_end():
    slope = with_axis(Lookup.of("f", [[0, 0.1, 0.3]], [0, 1, 2]), 0, Along.SLOPE)
    ends = np.array([[0.0], [0.1]]), np.array([[0.1], [0.1 + 0.2]])
    for bound in Enclosure(*ends)(lookup(slope, [variable(0)])):
        assert bound == pytest.approx([10, 5])


@pytest.mark.parametrize("seed", range(24))
def test_bounds_and_linear_parts_hold_at_every_sample(seed):
    rng = np.random.default_rng(seed)
    table, (x, y) = random_table(rng, 1 + seed % 3), (variable(0), variable(1))
    for k in range(len(table.axes)):
        table = with_axis(table, k, list(Along)[rng.integers(3)])
    pool = [x, y, x + y * 0.5, (x * 2).apply("sin"), constant(0.25), constant(0.3)]
    count = len(table.axes) + table.along.count(Along.CHORD)
    node = lookup(table, [pool[k] for k in [rng.integers(4), *rng.integers(6, size=count - 1)]])
    low = np.vstack([rng.uniform(-1.3, 1, (30, 2)), rng.integers(-9, 8, (30, 2)) / 8])
    high = low + np.vstack([10 ** rng.uniform(-4, 0.3, (30, 2)), rng.integers(1, 4, (30, 2)) / 8])
    shares = rng.uniform(-1, 1, (150, 2))
    points = (low + high)[:, None] / 2 + shares * (high - low)[:, None] / 2
    values = node(points.reshape(-1, 2)).reshape(60, -1)
    least, most = Enclosure(low, high)(node)
    assert (least <= values.min(axis=1)).all() and (values.max(axis=1) <= most).all()
    value, rise, remainder = (part[..., 0] for part in linearise((node,), low, high))
    assert (np.abs(values - value[:, None] - rise @ shares.T) <= remainder[:, None] + 1e-13).all()
    assert float(PrecisePoint(list(map(Fraction, points[0, 0])))(node)) == pytest.approx(values[0, 0], abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_some_case_of_a_box_holds_at_each_of_its_points(seed):
    rng, (x, y) = np.random.default_rng(seed), (variable(0), variable(1))
    first, second = x + y * y, x * y
    tables = [random_table(rng, 2) for _ in range(2)]
    formulas = [lookup(with_axis(table, k, Along.SLOPE), [first, second]) * x for table in tables for k in (0, 1)]
    low = rng.uniform(-1, 1, (40, 2))
    high = low + 10 ** rng.uniform(-2, -0.5, (40, 2))
    owners, in_each_case = Sides(formulas, 2).cases(low, high)
    value, rise, remainder = in_each_case(tuple(formulas), low[owners], high[owners])
    assert len(owners)
    for box in np.unique(owners):
        shares, own = rng.uniform(-1, 1, (100, 2)), owners == box
        points = (low[box] + high[box]) / 2 + shares * (high[box] - low[box]) / 2
        misses = np.column_stack([formula(points) for formula in formulas]) - value[own, None] - shares @ rise[own]
        assert (np.abs(misses) <= remainder[own, None] + 1e-13).all(axis=2).any(axis=0).all()
