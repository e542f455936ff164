"""The chaos tensors of a plant on a clock, which come from a grid, against those that are exact."""

import numpy as np
import pytest

import pclpv
from pclpv.chaos.expectations import expectations
from pclpv.synthesis.averages import chaos_tensors
from pclpv.synthesis.structure import structure_of
from tests.support import uniform


def test_steps_leave_the_tensors_of_the_present_sample_as_they_are():
    spec = {
        "parameters": {"p": uniform(0, 1, rate=0.2), "q": uniform(-1, 2, rate=0.5)},
        "dt": 0.5,
        "A": [["0.5*q", 0.5], ["p*q/4", 0.9]],
        "B": [0, "1 + p"],
        "design": {"method": "rate-bounded", "order": 2, "enforce": "galerkin"},
    }
    structure = structure_of(pclpv.load_spec(spec))
    problem, count = structure.problem, len(structure.basis)
    exact = expectations(problem.laws, structure.basis, structure.plant.features, structure.method.weighted).tensors
    found, _ = chaos_tensors(structure)
    assert len(found) == 4  # each parameter steps down or up
    for tensors in found:
        assert tensors[..., :count] == pytest.approx(exact / exact[0, 0, 0, 0], abs=1e-9)
        assert np.abs(tensors[..., count:]).max() > 0.01
