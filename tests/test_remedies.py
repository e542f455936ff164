"""A reactor about a trim: refusals that show the way on, and outputs that say where the claim ends."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import pclpv
from pclpv.base import limits
from pclpv.output import design_plots, run_plots
from pclpv.results.design import controller_of
from pclpv.simulation.trajectory import simulate_starts
from pclpv.spec import nodes
from tests.support import uniform
from tests.test_export_laws import Compiled

REACTOR = {
    "inputs": ["Tc"],
    "disturbances": ["d"],
    "define": {"k": "7.2e10*exp(-8750/T)"},
    "dynamics": {"Ca": "1 - Ca - k*Ca", "T": "350 + d - T + 209.2*k*Ca + 2.092*(Tc - T)"},
    "parameters": {"T": uniform(340, 360)},
    "trim": {"Ca": "1/(1 + k)", "T": 350},
    "track": ["T"],
    "design": {"order": 1, "Q": [100, 1, 10], "R": 0.1},
    "simulate": {"limits": [250, 350], "duration": 1},
}
CA = 1 / (1 + 7.2e10 * np.exp(-25))


def trim_of(spec):
    return pclpv.load_spec(spec).trim.state(np.array([[350.0]]))[0]


@pytest.mark.parametrize("track", [{}, {"track": ["x"]}])
def test_c_falls_back_on_the_trim(cli, track):
    spec = {"dynamics": {"x": "u - x + p"}, "inputs": ["u"], "parameters": {"p": uniform(1, 3)}, "trim": {"x": 10}}
    design = pclpv.synthesize(spec | track | {"simulate": {"limits": [6, 12]}})
    code, reference = Compiled(cli, design, "--sample-time", 0.01), [10] if track else None
    assert code([1], [np.nan], reference, status=1) == pytest.approx([9])
    assert code([np.nan], [10], reference, status=1) == pytest.approx([8])


@pytest.mark.parametrize("target", ["c", "python"])
def test_a_plain_gain_warns_of_a_slow_clock(cli, target):
    pclpv.synthesize({"A": [[1]], "B": [[1]]}).save("d")
    files = cli("export", "d", "--to", target, "--sample-time", 5, "--json").rows[0]["files"]
    assert "WARNING. The sample time 5 is too slow" in Path(files[0]).read_text()


@pytest.mark.parametrize("trim", [{"Ca": 0.5, "T": 350, "Tc": 300}, {"T": 350}])
def test_a_refused_trim_offers_one_that_passes(trim):
    with pytest.raises(pclpv.InputError, match="no equilibrium") as refusal:
        pclpv.load_spec(REACTOR | {"trim": trim})
    offer = yaml.safe_load(re.search(r"trim: \{.*\}", refusal.value.remedy)[0])
    assert offer["trim"]["T"] == 350 and trim_of(REACTOR | offer) == pytest.approx([CA, 350], rel=1e-12)


def test_a_trim_may_use_its_own_states():
    assert trim_of(REACTOR) == pytest.approx([CA, 350], rel=1e-12)
    with pytest.raises(pclpv.InputError, match="cannot depend on"):
        pclpv.load_spec(REACTOR | {"trim": {"Ca": "T", "T": "Ca"}})


def test_cover_on_a_clock_is_not_claimed(cli, write):
    spec = {"dynamics": {"x": "x^2 + u"}, "inputs": ["u"], "parameters": {"x": uniform(-1, 1)}}
    spec |= {"design": {"order": 1, "cover": True, "sample_time": 0.01}, "simulate": {"x0": 0.2}}
    assert "cover was imposed on the held model" in " ".join(cli("synth", write(spec)).out.split())


def test_plots_of_a_driven_run(monkeypatch):
    for module in (design_plots, run_plots):
        monkeypatch.setattr(module, "png", lambda figure: figure)
    design = pclpv.synthesize(REACTOR)
    for drive in ({"reference": 351}, {"disturbance": 1}, {"reference": 350}):
        spec = pclpv.load_spec(REACTOR | {"simulate": REACTOR["simulate"] | drive})
        traces = simulate_starts(spec, controller_of(design))
        title = design_plots.phase_plot(design, traces).get_suptitle()
        assert ("does not apply" in title) == (drive != {"reference": 350})
    assert [axis.get_ylabel() for axis in run_plots.trace_plot(spec, traces).axes].count("T") == 2


@pytest.mark.parametrize(
    "change, words",
    [
        ({"track": ["T", "Ca"], "design": {}}, "track: there are more tracked values than inputs"),
        ({"design": {"sample_time": 0.005, "delay": 0.005}}, "samples"),
        ({"simulate": {"limits": 50}}, "absolute values"),
    ],
)
def test_remedies(change, words):
    with pytest.raises(pclpv.InputError, match=words):
        pclpv.load_spec(REACTOR | change)


@pytest.mark.parametrize("text", ["[" + "1," * 99 + "]", "- 1\n" * 99, "[" + "[1, '[,,]'], # ,,\n" * 33 + "]"])
def test_values_are_counted_before_they_are_built(monkeypatch, text):
    monkeypatch.setattr(limits, "VALUES", 100)
    assert nodes.from_yaml(text, "spec").value
    monkeypatch.setattr(limits, "VALUES", 99)
    monkeypatch.delattr(nodes, "_Composer")
    with pytest.raises(pclpv.InputError, match="more than 99 values"):
        nodes.from_yaml(text, "spec")
