"""The items of a batch, and how a batch is run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pclpv.base.errors import Exit, InputError, describe_os_error
from pclpv.base.files import as_typed
from pclpv.batch import folders
from pclpv.batch.jobs import Job, Result, failure
from pclpv.spec.reader import read_file

Runner = Callable[[Iterable[Job]], Iterator[tuple[Job, Result]]]


@dataclass(frozen=True)
class Item:
    """A job, or why there is none. `labels` are added to its row."""

    work: Job | Result
    source: Path
    labels: dict[str, Any] = field(default_factory=dict)


def file_items(
    paths: Sequence[Path], settings: Sequence[str], parent: Path, folder: Path | None = None
) -> Iterator[Item]:
    """An item for each spec file. Each design goes under `parent`; a lone one may be given its `folder`."""
    taken: set[str] = set()
    for path in paths:
        work: Job | Result
        try:
            spec = read_file(path, map(as_typed, settings))
            work = Job.of(spec, str(folder or folders.folder_for(spec.name, path, parent, taken)))
        except InputError as error:
            work = failure(path.stem, str(error), Exit.BAD_INPUT)
        except OSError as error:
            work = failure(path.stem, describe_os_error(error), Exit.SYSTEM)
        yield Item(work, path, {"source": str(path)})


def run_batch(items: Iterable[Item], runner: Runner, fresh: bool, advance: Callable[[], None]) -> Iterator[Result]:
    """Yields results in the items' order. Files are written as soon as a job ends, whatever its turn."""
    running: dict[str, tuple[int, Item]] = {}
    ready: dict[int, Result] = {}

    def settle(number: int, item: Item, result: Result, reused: bool) -> None:
        ready[number] = Result(result.row | item.labels | {"reused": reused, "exit": int(result.exit)}, result.exit)
        advance()

    def jobs() -> Iterator[Job]:
        for number, item in enumerate(items):
            if isinstance(item.work, Result):
                settle(number, item, item.work, False)
            elif stored := None if fresh else folders.finished(item.work):
                settle(number, item, stored, True)
            else:
                running[item.work.output] = number, item
                yield item.work

    turn = 0
    for job, result in runner(jobs()):
        number, item = running.pop(job.output)
        try:
            result = folders.keep(job, result, item.source)
        except OSError as error:
            result = failure(result.row["name"], describe_os_error(error), Exit.SYSTEM)
        settle(number, item, result, False)
        while turn in ready:
            yield ready.pop(turn)
            turn += 1
    yield from (ready[number] for number in sorted(ready))
