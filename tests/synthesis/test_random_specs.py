"""Every working cell of the manual's table ends in a named outcome. `tests/random_specs.py` runs this at length."""

import pytest

from tests.random_specs import WORKING_CELLS, outcome


@pytest.mark.parametrize("seed", range(len(WORKING_CELLS)), ids=[" ".join(cell[:3]) for cell in WORKING_CELLS])
def test_a_random_plant_is_proved_or_shown_to_fail(seed):
    assert outcome(seed) in ("proved", "infeasible", "violated")
