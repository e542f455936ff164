"""A sign of life every few seconds, however long one stage of the work takes."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SECONDS = 4.5  # between signs, so that none is more than five seconds late on a busy machine


class Pulse:
    """Shows `stage` with the time so far. It is quiet while `stage` is None."""

    def __init__(self) -> None:
        self.stage: str | None = None

    @contextmanager
    def beating(self, show: Callable[[str], None]) -> Iterator[None]:
        start, done = time.monotonic(), threading.Event()

        def beat() -> None:
            while not done.wait(SECONDS):
                if stage := self.stage:
                    show(f"{stage}, {time.monotonic() - start:.0f} s so far")

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            with self.saying("working"):
                yield
        finally:
            done.set()
            thread.join()

    @contextmanager
    def saying(self, stage: str | None) -> Iterator[Callable[[str], None]]:
        """A context for a part of the work, which gets a function to name its own stages with."""
        before, self.stage = self.stage, stage
        try:
            yield lambda text: setattr(self, "stage", text)
        finally:
            self.stage = before
