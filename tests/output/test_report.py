"""The page that a reviewer accepts a design from."""

import re
from html import unescape

import numpy as np
import pytest

import pclpv
from pclpv.output import canvas
from pclpv.output.report import report
from pclpv.wording.requirements import table
from tests.support import LAG, uniform

PI = {
    "parameters": {"p": uniform(1, 3)},
    "A": "-p",
    "B": 1,
    "measurements": ["x1"],
    "track": ["x1"],
    "controller": {"u1": "(1 + ki/s)*(x1_ref - x1)"},
    "tune": ["ki"],
    "require": {"overshoot": 5, "rise_time": 0.01},
    "design": {"objective": "feasibility"},
    "simulate": {"duration": 1, "points": 11},
}


def test_the_report_opens_with_the_verdict_and_the_limits():
    design = pclpv.synthesize(PI | {"tune": {"ki": {"max": 9}}, "name": "<b>$x^"})
    page = report(design)
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == ["Requirements", "Open loop", "Step responses", "Tuned gains"]
    assert page.index("Verdict: proved. Limits met:") < page.index("<h2>") and "<b>" not in page
    assert 'class="verdict proved"' not in page  # a missed limit is not green
    missed = unescape(re.search('<tr class="missed"><td>rise time(.*?)<tr', page)[1]).split("<td>")[1:]
    row = design.requirements[1]
    assert missed[0] == "at most 0.01" and missed[2:] == [f"p = {row['at']['p']:.4g}", "searched", "missed"]
    assert row["value"] <= float(missed[1]) < 1.01 * row["value"]


@pytest.mark.parametrize("clock", [{}, {"dt": 0.5, "A": 0.5}])
@pytest.mark.parametrize("objective", ["l2", "h2"])
def test_a_constant_plants_frozen_norm_is_its_verified_one(objective, clock):
    norm = table(pclpv.synthesize(LAG | clock | {"design": {"objective": objective}}))[1]
    assert (norm.basis, norm.outcome) == ("proved", "met")
    assert float(norm.worst_value) == pytest.approx(float(norm.limit.split()[-1]), rel=0.03)


def test_a_violated_region_is_missed_and_nothing_is_called_proved():
    spring = {"A": [[0, 1], [-1, 0]], "B": [0, 1], "K": [[0, -0.6]], "design": {"min_damping": 0.5, "max_frequency": 2}}
    rows = table(pclpv.synthesize(spring))
    assert [(row.worst_value, row.outcome) for row in rows[1:3]] == [("0.3", "missed"), ("1", "met")]
    assert {row.basis for row in rows} == {"searched"} and rows[0].outcome != "met"


@pytest.mark.parametrize("scale", ["linear", "log", "symlog"])
def test_no_tick_labels_overlap(scale):
    figure, axes = canvas.panels(1, "crowded", height=1.2, share_x=False)
    figure.set_figwidth(1.8)
    x = {"linear": np.linspace(-0.00123, 0.00123, 9), "log": np.linspace(2e3, 9e3, 9), "symlog": [-1e9, 1e9]}[scale]
    for axis in axes:
        axis.plot(x, x)
        axis.set(xscale=scale, yscale=scale)
    assert canvas.png(figure)
    for axis in (axes[0].xaxis, axes[0].yaxis):
        low, high = axis.get_view_interval()
        ticks = [tick for tick in axis.get_major_ticks() + axis.get_minor_ticks() if low <= tick.get_loc() <= high]
        boxes = [tick.label1.get_window_extent() for tick in ticks if tick.label1.get_text()]
        assert boxes and all(box.count_overlaps(boxes) == 1 for box in boxes)
