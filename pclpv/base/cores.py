"""Work shared among the processor's cores, by threads."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # more would mostly wait for the interpreter's lock


def machine_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    """How many threads a design may use. OMP_NUM_THREADS lowers it, and a batch's workers have one each."""
    if multiprocessing.parent_process() or threading.current_thread() is not threading.main_thread():
        return 1
    cores, asked = machine_cores(), os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(asked) if asked.isdecimal() else cores, _MOST_THREADS))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """This process's pool of threads. A forked process inherits none."""
    return ThreadPoolExecutor(threads, "pclpv")


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """[function(item) for item in items], on all the cores. Only time spent in large NumPy calls is shared.

    Results do not depend on the number of cores, provided that the items do not, and that the calls are independent.
    """
    items = list(items)
    if len(items) < 2 or (threads := usable_cores()) == 1:
        return [function(item) for item in items]
    # NumPy keeps its error state in the context.
    futures = [_pool(threads, os.getpid()).submit(copy_context().run, function, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()
