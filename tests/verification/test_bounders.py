"""Bounds on boxes, against values at points in them."""

import numpy as np
import pytest

import pclpv
from pclpv.base.arrays import whitener
from pclpv.synthesis.result import controller_of
from pclpv.verification.proof import bounders
from pclpv.verification.proof.bounds import BernsteinBounder, heights_of
from pclpv.verification.proof.branch_and_bound import prove
from pclpv.verification.proof.claim import claims_of
from pclpv.verification.proof.corners import CornerBounder
from tests.support import design_of, uniform

CUBE = {
    "p": uniform(0, 1, rate=1),
    "q": uniform(2, 5),
    "r": {"distribution": "beta", "a": 2, "b": 3, "min": -1, "max": 1},
}
CURVED = [["p*r", "1 + r^3/3"], ["sin(3*p)*q", "-exp(p*r)"]], ["0.1*r", "2 + cos(q)"]


def last_claim(design):
    return claims_of(design.spec, controller_of(design))[-1]


def boxes_and_points(claim, rng, count=60):
    features, d = claim.features, len(claim.degrees)
    widths = 2 * features.radius * rng.random((count, d)) * 0.7 ** rng.integers(0, 12, (count, 1))
    low = features.low + rng.random((count, d)) * (2 * features.radius - widths)
    shares = np.vstack([np.full((1, d), 0.5), rng.random((60, d)), rng.integers(0, 2, (40, d))])
    return low, low + widths, low[:, None] + shares * widths[:, None]


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"method": "rate-bounded", "order": 2}, {"sample_time": 0.05}], ids=str
)
def test_the_corners_bound_is_above_every_value_and_close_on_a_small_box(options):
    claim = last_claim(design_of(*CURVED, CUBE, design=options))
    low, high, points = boxes_and_points(claim, np.random.default_rng(0))
    F = claim.at(points.reshape(-1, 3)).reshape(*points.shape[:2], claim.size, claim.size)
    G = whitener(F[:, :1])
    seen, upper = np.linalg.eigvalsh(G @ F @ G.mT)[..., -1].max(axis=1), CornerBounder(claim)(low, high).upper
    assert (upper < 0).sum() > 20 and (upper >= seen)[upper < 0].all()
    assert np.median(upper - seen) < 0.1


def test_the_corners_alone_decide_a_bump_between_them(monkeypatch):
    monkeypatch.setattr(BernsteinBounder, "work", lambda claim: np.inf if claim.degrees.any() else 1.0)
    bump, box = "(1 - p^2)*(1 - q^2)*cos(p + q - r)", {name: uniform(-1, 1) for name in "pqr"}
    designs = [design_of([[f"{height}*{bump} - 1"]], [1], box, K=[0]) for height in (0.95, 1.01)]
    assert [design.verdict for design in designs] == ["proved", "violated"]


def long_table(rows, spike=0.0):
    v = np.linspace(0, 1, rows)
    A = np.sin(3 * v) - 2 + spike * (np.arange(rows) == rows // 3)
    return {"parameters": {"v": uniform(0, 1)}, "table": {"v": v, "A": A[:, None, None]}, "B": [[1]]}


def test_a_long_table_is_bounded_from_the_hats_nearby_as_from_them_all():
    claim = last_claim(pclpv.synthesize(long_table(200)))
    low, high, _ = boxes_and_points(claim, np.random.default_rng(1))
    high = low + (high - low) / 20
    assert len(claim.features.present_on(low[:3], high[:3])) < 40
    assert bounders.bounders_of(claim)[0](low, high).upper == pytest.approx(BernsteinBounder(claim)(low, high).upper)


def test_one_bad_row_of_a_long_table_is_found():
    good, bad = (pclpv.synthesize(long_table(700, spike) | {"K": [[0]]}) for spike in (1.1, 1.2))
    assert (good.verdict, bad.verdict) == ("proved", "violated")


def test_a_proof_is_the_same_on_any_number_of_cores(monkeypatch):
    claims, proofs = [last_claim(design_of(*CURVED, CUBE, design={"order": 2}))], []
    monkeypatch.setattr(bounders, "_MOST_IN_PIECE", 3)
    for count in (1, 3):
        monkeypatch.setattr("pclpv.base.cores.usable_cores", lambda count=count: count)
        proofs.append(prove(claims, 200_000))
    assert proofs[0] == proofs[1] and proofs[0].boxes > 12


@pytest.mark.parametrize("spread", [1e-3, 0.3, 30.0])
def test_heights_bound_every_coefficient_and_are_exact_for_the_highest(spread):
    F = np.random.default_rng(0).normal(size=(30, 16, 5, 5))
    F = spread * (F + F.mT) - np.eye(5)
    exact = np.linalg.eigvalsh(F)[..., -1]
    assert (heights_of(F, 0.0) >= exact - 1e-13).all() and (heights_of(F) >= exact - 1e-13).all()
    assert heights_of(F).max(axis=1) == pytest.approx(exact.max(axis=1))
    F[3, 7, 0, 0] = np.nan
    assert heights_of(F, 0.0)[3, 7] == np.inf
