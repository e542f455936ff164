"""Random formulas against mpmath: bounds hold them, values keep their digits, and generated code is the design."""

import ctypes
import runpy
import subprocess

import mpmath as mp
import numpy as np
import pytest

import pclpv
from pclpv.controllers.fixed import FixedController
from pclpv.export.c.source import export_c
from pclpv.export.check import find_mismatch
from pclpv.export.python import export_python
from pclpv.export.recipe import recipe_of
from pclpv.functions.intervals import Enclosure
from pclpv.functions.precise import accurately
from pclpv.results.design import Design
from pclpv.verification.verdict import Assessment
from tests.support import spec_of, uniform

FORMS = {
    "sin({})": mp.sin,
    "(1 - cos({}))": lambda x: 1 - mp.cos(x),
    "tanh({})": mp.tanh,
    "erf({})": mp.erf,
    "exp(-900*({})^2)": lambda x: mp.exp(-900 * x**2),
    "(({})^200)^0.005": abs,
    "cbrt(({})^3*1e-90)*1e30": lambda x: x,
    "sqrt(1 - tanh({})^2)": mp.sech,
    "sqrt(1 - sin({})^2)": lambda x: abs(mp.cos(x)),
    "asin(sin({}))": lambda x: mp.asin(mp.sin(x)),
    "atan2(-({}), -1)": lambda x: mp.atan2(-x, -1),
    "max(0.25, {})": lambda x: max(mp.mpf(0.25), x),
    "(({0})/sinh({0}))": lambda x: x / mp.sinh(x) if x else mp.mpf(1),
    "((1 - cos({0}))/(({0})^2 + 1e-20))": lambda x: (1 - mp.cos(x)) / (x**2 + mp.mpf("1e-20")),
    "(log(1 + ({0})^2)/(({0})^2 + 1e-30))": lambda x: mp.log(1 + x**2) / (x**2 + mp.mpf("1e-30")),
}


def random_formula(seed):
    """Its spec, as a given gain; points near its root and all over the range; and its true values there."""
    rng = np.random.default_rng(seed)
    root, chosen = rng.choice(["0", "0.3137", "-1"]), rng.choice(list(FORMS), 1 + seed % 2)
    text = f"p - {root}"
    for form in chosen:
        text = form.format(text)
    near = float(root) + np.outer([-1, 1], np.geomspace(1e-14, 1, 15)).ravel()
    points = np.clip([*near, float(root), *rng.uniform(-1, 1, 10)], -1, 1)
    with mp.workdps(150):
        values = [mp.mpf(repr(p)) - mp.mpf(root) for p in points.tolist()]
        for form in chosen:
            values = list(map(FORMS[form], values))
    spec = pclpv.load_spec(spec_of([[0]], [1], {"p": uniform(-1, 1)}, K=[text]))
    return spec, points[:, None], np.array(values, dtype=float)


def given_gain(spec):
    controller = FixedController.of(spec, spec.given)
    return Design(spec, "infeasible", None, controller, Assessment())


@pytest.mark.parametrize("seed", [*range(12), 33, 35])
def test_bounds_hold_and_values_keep_their_digits(seed):
    spec, points, true = random_formula(seed)
    (atom,), factor = spec.plant.features.atoms, spec.given.D[1, 0, 0]
    true = (true - spec.given.D[0, 0, 0]) / factor
    low, high = Enclosure(points - np.spacing(abs(points)), points + np.spacing(abs(points)), unrounded=True)(atom)
    slack = 1e-15 * (abs(true) + abs(spec.given.D[0, 0, 0] / factor))
    assert ((low - slack <= true) & (true <= high + slack)).all()
    assert accurately(atom, points, (spec.low, spec.high)) == pytest.approx(true, rel=1e-6, abs=1e-14 / abs(factor))


@pytest.mark.parametrize("seed", range(14, 20))
def test_code_that_passes_the_check_is_the_gain(tmp_path, seed):
    spec, points, true = random_formula(seed)
    recipe = recipe_of(given_gain(spec))
    mismatch = find_mismatch(recipe)
    points = mismatch.point[None] if mismatch else points
    for name, text in (export_c(recipe) | export_python(recipe)).items():
        (tmp_path / name).write_text(text)
    stem = tmp_path / recipe.name
    flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, f"{stem}.c", "-o", f"{stem}.so", "-lm"], check=True)
    function, in_c = getattr(ctypes.CDLL(f"{stem}.so"), f"{recipe.name}_gain"), np.zeros_like(points)
    for point, K in zip(points, in_c, strict=True):
        K[0] = np.nan if function(point.ctypes, K.ctypes) else K[0]
    for values in (in_c.ravel(), runpy.run_path(f"{stem}.py")["gain"](points).ravel()):
        if mismatch:
            assert values[0] != pytest.approx(mismatch.designed, rel=1e-6, abs=0)
        else:
            assert values == pytest.approx(true, rel=1e-5, abs=1e-7)
