"""Every cell of the manual's table of what goes together."""

import pytest

import pclpv
from pclpv.model.methods import METHODS
from pclpv.synthesis.objectives import OBJECTIVES
from tests.random_specs import ALLOWED, CELLS
from tests.support import LAG, uniform

PLANT = {
    "parameters": {"p": uniform(0, 1, rate=1)},
    "A": "0.2*p - 0.7",  # stable in either time base
    "B": 1,
    "Bw": [[1, 0]],
    "C": [[1], [0]],
    "D": [[0], [1]],
}
SENSOR = {"Cy": 1, "Dyw": [[0, 1]]}
CONTROLLERS = {
    "state feedback": {},
    "output feedback": SENSOR,
    "your K": {"K": -0.1},
    "your Ak…Dk": SENSOR | {"Ak": -0.5, "Bk": 1, "Ck": -0.2},
}
CLOCKS = {"continuous": ({}, {}), "dt": ({"dt": 0.1}, {}), "sample_time": ({}, {"sample_time": 0.1})}


def test_the_table_is_whole():
    assert sorted(cell[:3] for cell in CELLS) == sorted(
        (a, b, c) for a in CONTROLLERS for b in CLOCKS for c in OBJECTIVES
    )


@pytest.mark.parametrize("controller, clock, objective, methods", CELLS)
def test_a_cell_is_proved_or_refused(controller, clock, objective, methods):
    keys, options = CLOCKS[clock]
    for method in METHODS:
        design = {"method": method, "objective": objective, "samples": 8, **options}
        spec = PLANT | CONTROLLERS[controller] | keys | {"design": design}
        if method in ALLOWED[methods]:
            found = pclpv.synthesize(spec)
            # A baseline is judged and never repaired, so it may fail between its points.
            assert found.status == "solved", method
            assert found.verdict in ["proved", *["violated"] * METHODS[method].is_baseline], method
        else:
            with pytest.raises(pclpv.InputError, match=r"cannot be|not supported|is given"):
                pclpv.load_spec(spec)


def test_a_direct_path_through_the_controller_has_no_h2_norm():
    with pytest.raises(pclpv.InputError, match="H2 norm is infinite"):
        pclpv.synthesize(LAG | {"Dk": -1, "design": {"objective": "h2"}})


def test_a_slow_weight_is_not_blamed_on_the_plant():
    with pytest.raises(pclpv.InputError, match=r"weights.z1.*pole at -0.04 misses design.alpha"):
        pclpv.synthesize(LAG | {"weights": {"z1": "2/(s + 0.04)"}, "design": {"objective": "l2", "alpha": 1}})
