"""The margins that design.png draws are those of the certificate, for every kind of design."""

import numpy as np
import pytest

from pclpv.output.design_plot import _margins, design_plot
from tests.kinds import KINDS, design_of_kind


@pytest.mark.parametrize("kind", [kind for kind, spec in KINDS.items() if "parameters" in spec])
def test_a_proved_design_has_positive_margins(kind):
    design = design_of_kind(kind)
    margins = _margins(design, np.linspace(design.spec.low, design.spec.high, 9))
    assert design.verdict == "proved" and all((margin > 0).all() for margin in margins.values())


def test_a_certificate_that_depends_on_the_next_sample_is_drawn():
    assert design_plot(design_of_kind("varying Y on a clock")).startswith(b"\x89PNG")
