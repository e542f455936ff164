"""`compare` on a tuned spec."""

import pclpv
from tests.support import uniform

GAIN = {
    "parameters": {"p": uniform(-1, 3)},
    "A": "p",
    "B": 1,
    "K": "k",
    "tune": ["k"],
    "design": {"order": 2, "objective": "cost"},
    "simulate": {"duration": 1, "points": 11},
}


def test_scheduling_pays_and_a_full_gain_loses_nothing_to_the_full_design():
    tuned, constant, full = rows = pclpv.compare(GAIN)
    assert [(row["controller"], row["verdict"]) for row in rows] == [
        (label, "proved") for label in ("tuned", "constant", "full-order")
    ]
    assert "p" in tuned["tuned"]["k"] and "p" not in constant["tuned"]["k"]
    assert tuned["riccati_floor"] <= tuned["expected_cost"] < 0.95 * constant["expected_cost"]
    assert tuned["expected_cost"] < 1.01 * full["expected_cost"] and not full["notes"]


def test_the_integrator_of_a_formula_moves_to_the_plant_for_the_full_design(cli, write):
    pi = {"A": -1, "B": 1, "track": ["x1"], "controller": {"u1": "(kp + 1/s)*(x1_ref - x1)"}, "tune": ["kp"]}
    run = cli("compare", write(pi | {"require": {"overshoot": 50}, "design": {"Q": [[2]]}}))
    assert run.status == 0 and "trace-constant" not in run.out and "at most 50 %" in run.out
    assert run.out.count("proved") == 2 and "full-order: Its cost also counts integrators" in run.err
