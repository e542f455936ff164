"""The choice between the two forms of an observer's certificate."""

from dataclasses import replace

import pytest

import pclpv
from pclpv.synthesis import attempts
from pclpv.synthesis.outcomes import Log
from tests.kinds import KINDS


@pytest.mark.parametrize("unproved", [0, 1])
def test_a_proved_form_is_preferred_to_a_cheaper_one_that_is_only_checked(unproved, monkeypatch):
    found, attempt = [], attempts._attempt

    def one_only_checked(*arguments):
        own = attempt(*arguments)
        if len(found) == unproved:
            own = replace(own, objective=own.objective / 2, proof=replace(own.proof, verdict="checked"))
        found.append(own)
        return own

    monkeypatch.setattr(attempts, "_attempt", one_only_checked)
    best = attempts.best_attempt(pclpv.load_spec(KINDS["observer"]), Log(), None)
    assert len(found) == 2 and best.is_proved and best.objective == found[1 - unproved].objective
