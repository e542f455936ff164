"""Worker processes on this machine. The standard pools lose every job when one worker dies; this loses one."""

import multiprocessing
import signal
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from pclpv.batch.jobs import Job, Result, failure, run_job


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    with suppress(EOFError, OSError):  # the parent is gone
        while True:
            pipe.send(run_job(pipe.recv()))


def run_locally(jobs: Iterable[Job], workers: int) -> Iterator[tuple[Job, Result]]:
    """Yields results as they finish. Jobs are drawn only as workers fall free, so memory stays flat."""
    context, waiting = multiprocessing.get_context("spawn"), iter(jobs)
    processes: dict[Any, Any] = {}
    busy: dict[Any, Job] = {}

    def start() -> Any:
        ours, theirs = context.Pipe()
        processes[ours] = context.Process(target=_serve, args=(theirs,), daemon=True)
        processes[ours].start()
        theirs.close()
        return ours

    def give(pipe: Any, job: Job) -> None:
        busy[pipe] = job
        with suppress(OSError):  # a dead worker shows when its pipe is read
            pipe.send(job)

    try:
        upcoming = next(waiting, None)
        while upcoming or busy:
            if upcoming and len(busy) < workers:
                give(start(), upcoming)
                upcoming = next(waiting, None)
                continue
            pipe: Any = wait(list(busy))[0]
            job = busy.pop(pipe)
            try:
                result = pipe.recv()
            except (EOFError, OSError):
                process = processes.pop(pipe)
                process.join()
                reason = (
                    f"The worker process died (exit code {process.exitcode}), perhaps for lack of memory. Run it again."
                )
                result = failure(job.document["name"], reason)
            if upcoming and pipe in processes:
                give(pipe, upcoming)
                upcoming = next(waiting, None)
            yield job, result
    finally:
        for process in processes.values():
            process.terminate()
            process.join()
