"""Work shared among threads."""

import threading

import numpy as np
import pytest

from pclpv.base import cores


@pytest.fixture
def three_cores(monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(cores.multiprocessing, "parent_process", lambda: None)
    own = threading.current_thread()
    monkeypatch.setattr(cores.threading, "main_thread", lambda: own)


def test_calls_run_together_and_come_back_in_order(three_cores):
    together = threading.Barrier(3, timeout=30)
    assert cores.in_parallel(lambda k: (together.wait(), k)[1], range(6)) == list(range(6))


def test_a_call_inherits_the_error_state_and_starts_no_threads_of_its_own(three_cores):
    with np.errstate(divide="raise"):
        assert cores.in_parallel(lambda _: (np.geterr()["divide"], cores.usable_cores()), "ab") == [("raise", 1)] * 2
    with pytest.raises(ZeroDivisionError):
        cores.in_parallel(lambda k: 1 / k, [1, 0, 2])


def test_the_environment_and_a_batch_limit_the_threads(three_cores, monkeypatch):
    assert cores.usable_cores() == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert cores.usable_cores() == 2
    monkeypatch.setattr(cores.multiprocessing, "parent_process", object)
    assert cores.usable_cores() == 1
