"""Optima that were published, or computed by an independent CVXPY model of the same mathematics."""

import math

import numpy as np
import pytest

import pclpv
from benchmarks.plants import dense
from tests.support import SPECS, has_no_note_but_on_its_margin, paper_loop, shipped

VDP, GALERKIN, FIRST, VARYING = "van-der-pol", "enforce=galerkin", "method=theorem1", "method=rate-bounded"


@pytest.mark.parametrize(
    ("case", "objective", "cost", "floor", "abscissa"),
    [
        ((VDP, GALERKIN, FIRST, "order=0"), 110.7587, math.inf, 163.7563, 0.060),
        ((VDP, GALERKIN, FIRST), 164.0423, math.inf, 163.7563, -0.167),
        ((VDP, GALERKIN, FIRST, "order=3"), 164.5780, 164.331, 163.7563, -0.926),
        ((VDP, GALERKIN), 164.6208, 164.342, 163.7563, -0.790),
        ((VDP, GALERKIN, "order=3"), 164.5452, 164.365, 163.7563, -0.927),
        ((VDP, GALERKIN, FIRST, "alpha=0"), 7.79839, math.inf, 5.312703, 0.787),
        ((VDP, GALERKIN, "alpha=0"), 7.877972, math.inf, 5.312703, 0.767),
        ((VDP, "order=0"), 721.557, 220.04, 163.7563, -1.010),
        ((VDP,), 166.6162, 165.278, 163.7563, -0.928),
        ((VDP, "order=3"), 164.582, 164.333, 163.7563, -0.926),
        ((VDP, "alpha=0"), 8.604747, 7.957, 5.312703, -0.103),
        ((VDP, "alpha=0", VARYING, "order=5", "parameters.rho.rate=0"), 5.3423, 5.3423, 5.312703, None),
        ((VDP, "alpha=0", VARYING, "order=3", "parameters.rho.rate=1"), 6.756, 5.712, 5.312703, None),
        (("four-families", GALERKIN), 12.57655, None, None, None),
        (("four-families", GALERKIN, "method=theorem2"), 12.1948, None, None, None),
        (("missile", GALERKIN), 0.2502543, 0.24159, 0.230913, -9.59),
        (("missile",), 0.25726, 0.24191, 0.230913, -9.88),
        (("pumped-oscillator", FIRST, "order=2"), 48.0408, 40.41, 15.0838, -0.204),
        (("aircraft-lateral", "order=0"), 9.363195, None, None, -1.419),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, tuple) else "",
)
def test_cost_optima(case, objective, cost, floor, abscissa):
    design = shipped(*case)
    assert design.objective == pytest.approx(objective, rel=1e-4 if GALERKIN in case else 2e-3)
    assert GALERKIN in case or design.verdict == "proved"
    assert cost is None or design.expected_cost == pytest.approx(cost, rel=2e-4)
    assert floor is None or design.riccati_floor == pytest.approx(floor, rel=1e-5)
    assert abscissa is None or design.worst_abscissa == pytest.approx(abscissa, rel=1e-3, abs=1e-3)


def test_the_dense_family():
    assert pclpv.synthesize(pclpv.load_spec(dense(10, 3, 2, 3), [f"design.{GALERKIN}"])).objective == pytest.approx(
        6.216370, rel=1e-4
    )


@pytest.mark.parametrize(("settings", "gamma"), [((FIRST, "order=0"), 2.8429), ((), 1.0108)])
def test_published_l2_gains(settings, gamma):
    design = shipped("mass-spring", *settings)
    assert design.objective == pytest.approx(gamma, abs=1e-4)
    assert design.verdict == "proved" and design.objective < design.l2_gain <= 1.01 * gamma


def test_rotating_input_needs_a_varying_lyapunov_matrix():
    design = shipped("rotating-input")
    assert (
        design.verdict == "proved" and design.objective == pytest.approx(0.8767, rel=2e-3) and design.l2_gain <= 0.885
    )
    assert shipped("rotating-input", FIRST).status == "infeasible"


def test_the_papers_lmi_can_leave_the_loop_unstable(cli, tmp_path):
    run = cli("synth", SPECS / f"{VDP}.yaml", "--set", "design.alpha=0", "--set", f"design.{GALERKIN}", "--json")
    (row,) = run.rows
    assert (run.status, row["verdict"], row["expected_cost"]) == (4, "violated", None)
    assert "rho = 1" in row["reason"] and "+0.76" in row["reason"] and "everywhere" in row["reason"]
    stored = pclpv.load(tmp_path / "out" / VDP)
    assert np.linalg.eigvals(paper_loop(stored, [row["witness"]["rho"]])).real.max() > 0.76


def test_a_published_gain_is_proved():
    gain = "K=[[-2.9797, -1.9152, -3.2859, 1.5180], [7.3906, 5.1009, 4.1404, -0.9289]]"
    design = shipped("aircraft-lateral", gain)
    assert design.verdict == "proved" and design.worst_abscissa == pytest.approx(-0.925, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "rate", "status"), [("theorem1", 0, 3), ("rate-bounded", 2, 3), ("rate-bounded", 0, 0)]
)
def test_the_pumped_oscillator_has_a_certificate_only_when_frozen(cli, method, rate, status):
    settings = [
        "K=[[0, 0]]",
        "design.alpha=0",
        "design.order=2",
        f"design.method={method}",
        f"parameters.p.rate={rate}",
    ]
    run = cli("verify", SPECS / "pumped-oscillator.yaml", *(f"--set={s}" for s in settings), "--json", "--no-plot")
    assert run.status == status and run.rows[0]["worst_abscissa"] == pytest.approx(-0.1)
    assert run.rows[0]["verdict"] == (None if status else "proved")


@pytest.mark.parametrize("name", sorted({path.stem for path in SPECS.glob("*.yaml")} - {"rotating-input"}))
def test_shipped_specs_are_proved(name):
    design = shipped(name)
    assert design.verdict == "proved" and has_no_note_but_on_its_margin(design)
