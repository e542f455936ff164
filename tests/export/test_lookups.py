"""Lookup tables in generated code."""

import runpy

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import pclpv
from pclpv.export.formulas import in_plain_operations, in_precision
from pclpv.functions.expression import lookup, variable
from pclpv.functions.lookup import Along, Lookup, with_axis
from tests.export.test_export import compiled
from tests.functions.test_lookup import random_table
from tests.support import uniform


@pytest.mark.parametrize("seed", range(12))
def test_values_slopes_and_chords_in_plain_operations(seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng, 1 + seed % 4)
    for k in range(len(table.axes)):
        table = with_axis(table, k, list(Along)[(seed + k * rng.integers(3)) % 3])
    count = len(table.axes) + table.along.count(Along.CHORD)
    node = lookup(table, [variable(k) for k in range(count)])
    points = np.vstack([rng.uniform(-1.2, 1.2, (200, count)), rng.integers(-9, 10, (200, count)) / 8])
    plain = in_plain_operations(node, np.full(count, -1.2), np.full(count, 1.2))
    assert plain.raw(points) == pytest.approx(node(points), abs=1e-9)


def test_single_precision_keeps_the_last_slope_at_the_end_of_the_range():
    slope = with_axis(Lookup.of("f", [[0, 0.9]], [0, 1.8]), 0, Along.SLOPE)
    plain = in_plain_operations(lookup(slope, [variable(0) * 3]), np.zeros(1), np.array([0.3]))
    assert in_precision(plain, np.float32).raw(np.float32([[0], [0.3]])) == pytest.approx(2)


def test_a_trim_from_a_table_of_three_axes_is_exported(cli, tmp_path):
    rng, axes = np.random.default_rng(0), [np.linspace(0, 1, count) ** 2 for count in (5, 4, 3)]
    values = rng.normal(size=(5, 4, 3))
    spec = {"lookup": {"load": {"axes": axes, "values": values}}, "parameters": dict.fromkeys("abc", uniform(0, 1))}
    pclpv.synthesize(spec | {"inputs": ["u"], "dynamics": {"x": "x - load(a, b, c) + u"}}).save("d")
    rho = rng.uniform(-0.2, 1.2, (40, 3))
    wanted = RegularGridInterpolator(axes, values)(rho.clip(0, 1))
    (module,) = cli("export", "d", "--to", "python", "--json").rows[0]["files"]
    assert runpy.run_path(module)["control"](rho, np.zeros((40, 1))).ravel() == pytest.approx(wanted, abs=1e-13)
    function, x, u = compiled(cli, tmp_path), np.zeros(1), np.ones(1)
    for point, value in zip(rho, wanted, strict=True):
        assert function(point.ctypes, x.ctypes, u.ctypes) == 0 and u[0] == pytest.approx(value, abs=1e-13)
    assert function((rho[0] * np.nan).ctypes, x.ctypes, u.ctypes) == 1
